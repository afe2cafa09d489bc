/* SPDX-License-Identifier: GPL-2.0 */
/* A file or a block device, as a device of the store. Its I/O is synchronous. */
#ifndef VDISKCTL_HOST_FILE_DEVICE_H
#define VDISKCTL_HOST_FILE_DEVICE_H

#include "cli/cli.h"

enum device_access {
	ACCESS_PEEK,		/* read, even while it is in use */
	ACCESS_BACKING,		/* read, beside other readers in the kernel too */
	ACCESS_READ,		/* read; refused if it is in use */
	ACCESS_WRITE,		/* read and write; refused if it is in use */
	ACCESS_UPDATE,		/* read and write beside the kernel: properties and keys only */
};

struct file_device {
	struct vd_device vd;	/* its name is the path as given */
	int fd;			/* a block device is open with O_DIRECT */
	struct stat stat;
	u64 unstarted;		/* bytes written since the last writeback was started */
	bool needs_room;	/* the command dies if a write finds no room beneath it */
	bool found_full;
};

/* Says that there is no room for @path, and where. @error is ENOSPC or EDQUOT. To be freed. */
char *lack_of_room(const char *path, int error);

/* -EBUSY: it is in use. */
int file_device_try_open(const char *path, enum device_access access, struct file_device **device,
			 struct vd_error *err);
struct file_device *file_device_open(const char *path, enum device_access access);
/* Makes @file ready for a table. Returns what to name there: itself, or a new loop device. */
dev_t file_device_share(struct file_device *file);
void file_device_close(struct file_device *device);

#endif
