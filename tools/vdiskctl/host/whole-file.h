/* SPDX-License-Identifier: GPL-2.0 */
/* Files that are there whole, or not at all, whenever the power fails. */
#ifndef VDISKCTL_HOST_WHOLE_FILE_H
#define VDISKCTL_HOST_WHOLE_FILE_H

#include "cli/cli.h"

/* Renames a finished file. Returns an errno; -EEXIST unless it may @replace one. */
int put_in_place(const char *temporary, const char *path, bool replace);
/* Makes the name @path durable. Returns an errno. */
int sync_folder_of(const char *path);

/* Writes a file that only its owner may read, and then does both of the above. */
int write_whole_file(const char *path, const void *data, size_t size, bool replace);
/* The same for a file that the user asked for, which is never replaced. */
void write_new_file(const char *path, const void *data, size_t size);

#endif
