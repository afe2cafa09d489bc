/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The disks and snapshots of an open store, through messages to any of its mapped devices.
 * A store with one disk gets only the messages that a module without "disk list" knows.
 */
#ifndef VDISKCTL_DISK_MAPPED_DISKS_H
#define VDISKCTL_DISK_MAPPED_DISKS_H

#include "entries.h"
#include "mapped.h"

/* All disks, or the one named @disk. Both lists are empty if there is no such disk. */
struct disk_entry *mapped_disks(const struct mapped *mapped, const char *disk);
struct snapshot_entry *mapped_snapshots(const struct mapped *mapped, const char *disk);
/* See catalog_usage(). False if one has gone meanwhile. */
bool mapped_usage(const struct mapped *mapped, const char *disk, const struct words *snapshots,
		  u64 *bytes);
int mapped_edit(const struct mapped *mapped, const struct edit *edit, struct vd_error *err);

struct lost_range {
	u64 offset;
	u64 length;
	char disk[VD_NAME_SIZE];
	char snapshot[VD_NAME_SIZE];	/* empty for the disk itself, and for a fork */
	bool in_fork;
};

/* The ranges without a good copy, and then one of length 0. */
struct lost_range *mapped_lost(const struct mapped *mapped);
/* The names of the snapshots of its disk that still read from the backing. */
struct words mapped_backed_snapshots(const struct mapped *mapped);

#endif
