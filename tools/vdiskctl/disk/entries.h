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

static inline bool is_full_name(const char *full_name, const char *disk, const char *snapshot)
{
	const char *rest = after_prefix(full_name, disk);

	return rest && *rest == '@' && streq(rest + 1, snapshot);
}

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
	/* These are for a staging disk. */
	EDIT_PROGRESS,		/* with @receipt */
	EDIT_ADOPT,		/* by the disk @new_name, as @snapshot with @id, @time and @force */
	EDIT_ABANDON,
	/* These take @snapshot. */
	EDIT_SNAPSHOT,		/* with @others, @time and @flags */
	EDIT_SNAPSHOT_DELETE,
	EDIT_DELETE_AFTER,
	EDIT_REVERT,
	EDIT_REVERT_KEEP,
	EDIT_HOLD,
	EDIT_RELEASE,
	EDIT_EXPIRE,
	EDIT_MARK,		/* these two are for @replica */
	EDIT_UNMARK,
};

struct edit {
	enum edit_kind kind;
	const char *disk;
	const char *snapshot;
	const char *new_name;
	struct words others;		/* disks to take at the same instant */
	u64 time;			/* for a new snapshot, the kernel takes its own */
	u64 size;
	u64 quota;
	unsigned int sector_size;
	struct vd_device *backing;	/* for a store that runs in vdiskctl, */
	dev_t backing_number;		/* and for one in the kernel */
	struct vd_receipt receipt;
	u8 id[VD_SNAPSHOT_ID_SIZE];
	u32 flags;			/* see vd_snapshot_create_as() */
	unsigned int replica;		/* from 1 */
	bool unfinished;
	bool staging;			/* for a new disk or a clone */
	bool force;
};

#endif
