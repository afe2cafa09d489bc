/* SPDX-License-Identifier: GPL-2.0 */
/* What the target says about an open disk. */
#ifndef VDISKCTL_DISK_MAPPED_H
#define VDISKCTL_DISK_MAPPED_H

#include "members.h"

struct mapped_member {
	dev_t number;		/* 0 if it is missing */
	dev_t replacement;	/* or 0 */
	const char *state;
	bool out;		/* failed or missing */
	bool full;		/* the file system or pool beneath it is */
	bool stuck;		/* a resilver cannot write to it, */
	bool replacement_stuck;	/* or to its replacement */
	bool standby;		/* it was added to a degraded store, and is still empty */
	u64 size;
	u64 used;
	u64 read_errors;
	u64 write_errors;
	u64 check_errors;
	u64 total_errors;	/* since it joined the store */
	u64 avoided;
};

struct mapped {
	const char *name;
	struct words status;	/* see word_value() */
	const char *snapshot;	/* that it presents, or NULL */
	unsigned int nr_devices;
	struct mapped_member devices[VD_MAX_DEVICES];
};

/* @name must outlive the result. */
struct mapped *mapped_read(const char *name);
void mapped_free(struct mapped *mapped);
/* Whether the store uses this block device. */
bool mapped_uses(const struct mapped *mapped, dev_t number);
bool mapped_has_full_device(const struct mapped *mapped);

bool presents_snapshot(const char *name);
/* Like mapper_name(), but refuses a snapshot's device. */
const char *live_name(const char *operand);

/* Opens the devices that work, with ACCESS_PEEK or ACCESS_UPDATE. */
struct members *mapped_members(const char *name, enum device_access access);

/* The open disks and snapshots on any of these devices. The disk comes first. */
struct words mapped_on(const struct members *members);

/* The snapshots of a disk, oldest first, and then an entry whose name is empty. */
struct vd_snapshot_info *disk_snapshots(const char *name);
/* One of them, by name. */
struct vd_snapshot_info disk_snapshot(const char *name, const char *snapshot);
/* What deleting the snapshot would free. False if it has gone meanwhile. */
bool disk_snapshot_usage(const char *name, const struct vd_snapshot_info *info, u64 *bytes);

struct lost_range {
	u64 offset;
	u64 length;
	char snapshot[VD_NAME_SIZE];	/* empty for the disk itself */
};

/* The ranges without a good copy, and then one of length 0. */
struct lost_range *mapped_lost(const struct mapped *mapped);
/* The names of the snapshots that still read from the backing. */
struct words mapped_backed_snapshots(const struct mapped *mapped);

/* Sends "snapshot @verb @snapshot". */
void disk_snapshot_message(const char *name, const char *verb, const char *snapshot);

#endif
