/* SPDX-License-Identifier: GPL-2.0 */
/* The disks and snapshots of a store that runs in vdiskctl. They mirror disk/mapped-disks.h. */
#ifndef VDISKCTL_OPEN_CLOSED_DISKS_H
#define VDISKCTL_OPEN_CLOSED_DISKS_H

#include "closed.h"

struct disk_entry *closed_disks(const struct closed_store *closed, const char *disk);
struct snapshot_entry *closed_snapshots(const struct closed_store *closed, const char *disk);
bool closed_usage(const struct closed_store *closed, const char *disk, const struct words *snapshots,
		  u64 *bytes);
/* These two need a store that has been started. */
int closed_edit(struct closed_store *closed, const struct edit *edit, struct vd_error *err);
void closed_finish_merge(struct closed_store *closed);

#endif
