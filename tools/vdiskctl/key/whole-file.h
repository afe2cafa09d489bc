/* SPDX-License-Identifier: GPL-2.0 */
/* Small files that are there whole, or not at all, whenever the power fails. */
#ifndef VDISKCTL_KEY_WHOLE_FILE_H
#define VDISKCTL_KEY_WHOLE_FILE_H

#include "util.h"

/* Only the owner may read the file. Returns an errno; -EEXIST unless it may @replace one. */
int write_whole_file(const char *path, const void *data, size_t size, bool replace);
/* The same for a file that the user asked for, which is never replaced. */
void write_new_file(const char *path, const void *data, size_t size);

#endif
