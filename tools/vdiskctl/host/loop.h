/* SPDX-License-Identifier: GPL-2.0 */
/* Files as loop devices. */
#ifndef VDISKCTL_HOST_LOOP_H
#define VDISKCTL_HOST_LOOP_H

#include "block.h"

/* The reference of a loop device that vdiskctl has attached read-only, or of its NBD device. */
#define BACKING_MARK	"dm-vdisk-backing"

/*
 * A new loop device on the open @file. It keeps the file's lock, and goes away
 * once neither vdiskctl nor a table holds it.
 */
dev_t loop_attach(int file, const char *name);
/* Whether @fd is a loop device with BACKING_MARK. */
bool loop_is_marked(int fd);
/* A loop device that @file is attached to, or 0. */
dev_t loop_find(const struct stat *file, bool writable_only);
/* Makes a loop device as large as its file is now. Does nothing to other devices. */
void loop_refresh(dev_t number);
/* Whether this block device is @file, or a loop device on it. */
bool loop_leads_to(dev_t number, const struct stat *file);
/* What users call a device: the file if loop_attach() made it, or else its node. */
char *device_name(dev_t number);
/* A copy of the kernel's @text, with device_name() in place of each word like "loop3". */
char *loop_name_files(const char *text);

#endif
