/* SPDX-License-Identifier: GPL-2.0 */
/* Telling block devices apart, and what sysfs says about them. */
#ifndef VDISKCTL_HOST_BLOCK_H
#define VDISKCTL_HOST_BLOCK_H

#include <sys/sysmacros.h>

#include "cli/cli.h"

/* "MAJOR:MINOR", as in tables. */
struct text device_number_text(dev_t number);
/* The reverse, or 0. */
dev_t device_number(const char *text);
/* The number of the block device at @path, or 0. */
dev_t block_number(const char *path);

/* The block devices that are not empty and whose kernel names match @pattern, and then 0. */
dev_t *block_list(const char *pattern);
/* All of them that are not mapped devices. */
dev_t *block_list_unmapped(void);
/* The mapped devices that are not empty and are built on none of the devices in @bases. */
dev_t *block_list_mapped_except(const dev_t *bases);
/* A file of the device's folder in sysfs, or NULL. */
char *block_attribute(dev_t number, const char *name);
bool block_flag(dev_t number, const char *name);
/* Its node. */
char *block_path(dev_t number);
/* Visits the mapped and RAID devices that are built on it, until @visit returns true. */
void block_visit_holders(dev_t number, bool (*visit)(void *context, dev_t holder), void *context);
/* One of those, or 0. */
dev_t block_holder(dev_t number);
/* The devices that it is built on, and then 0. */
dev_t *block_slaves(dev_t number);

/* Where the file system that holds @path is mounted, or else @path. */
char *mount_point_of(const char *path);

/* Whether both are the same file or the same block device. */
bool same_device(const struct stat *a, const struct stat *b);
bool same_path(const char *a, const char *b);

#endif
