/* SPDX-License-Identifier: GPL-2.0 */
/* Adding a disk to a store in several steps, so that it is there whole or not at all. */
#ifndef VDISKCTL_TASKS_NEW_DISK_H
#define VDISKCTL_TASKS_NEW_DISK_H

#include "open/catalog.h"

struct new_disk {
	struct catalog *catalog;
	const char *name;
};

/* The value of --quota, or 0. */
u64 arg_quota(const struct args *args);
/* @text is a size, or "none" for 0. */
u64 parse_quota(const char *text);

/*
 * Makes the disk that @edit describes, unfinished. If the command dies before
 * new_disk_finish(), it is deleted again. A crash leaves it unfinished.
 */
void new_disk_start(struct new_disk *disk, struct catalog *catalog, struct edit edit);
void new_disk_finish(struct new_disk *disk);

#endif
