/* SPDX-License-Identifier: GPL-2.0 */
/* What the map of a disk or a snapshot says, in a store that is open or closed. */
#ifndef VDISKCTL_OPEN_OUTLINE_H
#define VDISKCTL_OPEN_OUTLINE_H

#include "catalog.h"

struct map_extent {
	u64 offset;
	u64 length;
	enum vd_extent_type type;
};

struct outline {
	struct catalog *catalog;
	struct disk_entry disk;
	struct snapshot_entry snapshot;		/* its name is empty for the disk itself */
	u64 size;
	bool needs_backing;
	vd_gen_t since;
	struct disk_entry base_disk;		/* these two are set by outline_set_base() */
	struct snapshot_entry base;

	/* The kernel's last reply. It leaves out what is unchanged. */
	struct map_extent *known;
	size_t nr_known;
	u64 known_from;
	u64 known_to;
};

/* @disk is as for catalog_disk(). Without a @snapshot, it is the disk itself. */
void outline_init(struct outline *outline, struct catalog *catalog, const char *disk,
		  const char *snapshot);
void outline_exit(struct outline *outline);

/* Whether the map is, or stems from, this snapshot of that @disk. */
bool outline_stems_from(const struct outline *outline, const char *disk, const char *snapshot);
/* From now on, all that is no newer than @since, which is SNAP or DISK@SNAP, is unchanged. */
void outline_set_base(struct outline *outline, const char *since);
/* Dies if the snapshot or the base is no longer the one that it was. */
void outline_check_same(const struct outline *outline, bool base_too);

/* Like vd_extent(). It is quickest if the offsets ascend. */
enum vd_extent_type outline_at(struct outline *outline, u64 offset, u64 *length);
/* The same, but the next extent is of another type. */
enum vd_extent_type outline_run_at(struct outline *outline, u64 offset, u64 *length);

static inline bool extent_needs_reading(enum vd_extent_type type)
{
	return type == VD_EXTENT_DATA || type == VD_EXTENT_BACKING;
}

/* The sum of the extents from @offset on that need reading. */
u64 outline_bytes_to_read(struct outline *outline, u64 offset);

#endif
