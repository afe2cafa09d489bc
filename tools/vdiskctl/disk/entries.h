/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The disks and snapshots of a store, and the changes to them, in the same form whether the
 * kernel has the store open or vdiskctl runs it. They are known by name, not by number.
 */
#ifndef VDISKCTL_DISK_ENTRIES_H
#define VDISKCTL_DISK_ENTRIES_H

#include "cli/cli.h"

/* Room for DISK@SNAP. Such a name is empty if there is no such snapshot. */
#define FULL_NAME_SIZE	(2 * VD_NAME_SIZE)

/* A list of either kind is oldest first, and ends with an entry whose name is empty. */

struct disk_entry {
	struct vd_disk_info info;
	char parent[FULL_NAME_SIZE];
	char origin[FULL_NAME_SIZE];
	dev_t open_as;		/* the mapped device that presents it, or 0 */
	dev_t backing;		/* that the kernel has attached for its family, or 0 */
};

struct snapshot_entry {
	struct vd_snapshot_info info;
	char parent[FULL_NAME_SIZE];
};

#define for_each_entry(entry, list)	for ((entry) = (list); (entry)->info.name[0]; (entry)++)

enum edit_kind {
	EDIT_CREATE,		/* with @size, @sector_size, @quota, the backing and @unfinished */
	EDIT_CLONE,		/* @snapshot to @new_name, with @quota */
	EDIT_RENAME,		/* to @new_name */
	EDIT_QUOTA,
	EDIT_RESIZE,		/* of a disk that is not open */
	EDIT_CLEAR_END,		/* from @size on, with @force */
	EDIT_SHRINK,		/* of a disk that is not open, or is suspended */
	EDIT_FINISH,
	EDIT_DELETE,
	/* These take @snapshot. */
	EDIT_SNAPSHOT,		/* with @others and @time */
	EDIT_SNAPSHOT_DELETE,
	EDIT_DELETE_AFTER,
	EDIT_REVERT,
	EDIT_REVERT_KEEP,
	EDIT_HOLD,
	EDIT_RELEASE,
};

struct edit {
	enum edit_kind kind;
	const char *disk;
	const char *snapshot;
	const char *new_name;
	struct words others;		/* disks to take at the same instant */
	u64 time;			/* the kernel takes its own */
	u64 size;
	u64 quota;
	unsigned int sector_size;
	struct vd_device *backing;	/* for a store that runs in vdiskctl, */
	dev_t backing_number;		/* and for one in the kernel */
	bool unfinished;
	bool force;
};

#endif
