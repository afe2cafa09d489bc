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

/* Every block device that is not empty, and then 0. */
dev_t *block_list(void);
/* A file of the device's folder in sysfs, or NULL. */
char *block_attribute(dev_t number, const char *name);
bool block_flag(dev_t number, const char *name);
/* Its node. */
char *block_path(dev_t number);
/* A mapped or RAID device that is built on it, or 0. */
dev_t block_holder(dev_t number);
/* The devices that it is built on, and then 0. */
dev_t *block_slaves(dev_t number);

/* Where the file system that holds @path is mounted, or else @path. */
char *mount_point_of(const char *path);

/* Whether both are the same file or the same block device. */
bool same_device(const struct stat *a, const struct stat *b);
bool same_path(const char *a, const char *b);

#endif
