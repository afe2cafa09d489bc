/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Taking a device for a store, without destroying anything unasked. Once it has
 * been made or checked here, a full file system beneath it ends the command.
 */
#ifndef VDISKCTL_DISK_BLANK_H
#define VDISKCTL_DISK_BLANK_H

#include "host/host.h"

#define CAPACITY_OPTION	{ "capacity", "SIZE", "Size of each file that has to be created" }
#define FORCE_OPTION	{ "force", NULL, "Overwrite a file system, store or other signature" }

/* Whether @path is missing or an empty file, so that blank_make_file() is needed. */
bool blank_needs_file(const char *path);
/*
 * Makes a sparse file of --capacity, or else of @size or as much of it as the
 * file system allows. That is undone if the command dies before blank_keep().
 */
struct file_device *blank_make_file(const struct args *args, const char *path, u64 size);
void blank_keep(void);

/* Refuses a device of an impossible size, or one that holds something, unless forced. */
void blank_check(const struct args *args, struct file_device *file);
/* Erases the signatures that --force has overridden. */
void blank_wipe(const struct file_device *file);

#endif
