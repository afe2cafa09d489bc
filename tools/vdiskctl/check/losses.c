// SPDX-License-Identifier: GPL-2.0
/* Telling which ranges of which disks and snapshots an audit's flaws have cost. */
#include <linux/slab.h>
#include "audit.h"
#include "cli/array.h"

/* A disk or a snapshot. */
struct view {
	struct vd_lost_range range;
	u64 size;
};

static struct view view_of_disk(const struct vd_disk_info *info)
{
	return (struct view){ { info->map, info->map }, info->size };
}

static struct view view_of_snapshot(const struct vd_snapshot_info *info)
{
	return (struct view){ { info->map, info->disk, info->generation }, info->size };
}

static int add_lost(struct audit *audit, struct view view, u64 offset, u64 length)
{
	struct vd_lost_range *lost = growarray(audit->lost, audit->nr_lost, sizeof(*lost));

	if (!lost)
		return -ENOMEM;
	view.range.offset = offset;
	view.range.length = length;
	audit->lost = lost;
	lost[audit->nr_lost++] = view.range;
	return 0;
}

/* How far from @offset on @map does, or does not, share what its ancestor with @flaw has. */
static bool is_inherited(struct vd_store *store, const struct flaw *flaw, vd_map_t map, u64 offset,
			 u64 *length)
{
	enum vd_extent_type type;

	if (!vd_extent(store, map, vd_map_generation(flaw->map), offset, &type, length) && *length)
		return type == VD_EXTENT_UNCHANGED;
	*length = VD_BLOCK_SIZE;
	return false;
}

bool flaw_reaches(struct vd_store *store, const struct flaw *flaw, vd_map_t disk)
{
	u64 length;

	return flaw->map == disk ||
	       (vd_map_stems_from(store, disk, flaw->map) &&
		is_inherited(store, flaw, disk, flaw->pos.first << VD_BLOCK_SHIFT, &length));
}

/* A lost page of an ancestor may point to chunks that @map reaches through its own. */
static bool is_lost_in(struct vd_store *store, const struct flaw *flaw, vd_map_t map, u64 offset,
		       u64 *length)
{
	enum vd_extent_type type;

	if (map != flaw->map && !flaw->pos.level)
		return is_inherited(store, flaw, map, offset, length);
	if (map != flaw->map && !vd_extent(store, map, vd_gen(0), offset, &type, length) && *length)
		return type == VD_EXTENT_LOST;
	*length = flaw->chunks << VD_BLOCK_SHIFT;
	return true;
}

static int name_in(struct audit *audit, const struct flaw *flaw, struct view view)
{
	u64 end = flaw->pos.first + flaw->chunks, offset = flaw->pos.first << VD_BLOCK_SHIFT;
	u64 length;
	int error = 0;

	end = end < DIV_ROUND_UP(view.size, VD_BLOCK_SIZE) ? end << VD_BLOCK_SHIFT : view.size;
	for (; !error && offset < end; offset += length)
		if (is_lost_in(audit->store, flaw, view.range.map, offset, &length))
			error = add_lost(audit, view, offset, min(length, end - offset));
	return error;
}

/* A deleted map has no name, so its losses go to the first snapshots after it that have one. */
static int name_in_heirs(struct audit *audit, const struct flaw *flaw, vd_map_t disk)
{
	struct vd_snapshot_info info = {};
	int error = 0;

	while (!error && !vd_snapshot_next(audit->store, disk, info.generation, &info))
		if (!info.deleting && vd_map_stems_from(audit->store, info.map, flaw->map) &&
		    !vd_map_stems_from(audit->store, info.parent, flaw->map))
			error = name_in(audit, flaw, view_of_snapshot(&info));
	return error;
}

static int name_loss(struct audit *audit, const struct flaw *flaw)
{
	struct vd_disk_info disk = { .map = VD_NO_MAP };
	struct vd_snapshot_info snapshot;
	size_t before = audit->nr_lost;
	int error = 0;

	if (!flaw->dropped && !vd_snapshot_get(audit->store, flaw->map, &snapshot))
		error = name_in(audit, flaw, view_of_snapshot(&snapshot));
	while (!error && !vd_disk_next(audit->store, disk.map, &disk)) {
		if (disk.map == flaw->map || vd_map_stems_from(audit->store, disk.map, flaw->map))
			error = name_in(audit, flaw, view_of_disk(&disk));
		if (!error && flaw->dropped)
			error = name_in_heirs(audit, flaw, disk.map);
	}
	if (!flaw->dropped || audit->nr_lost > before)
		audit->findings.count[FOUND_LOST_BLOCKS] += flaw->blocks;
	return error;
}

static int compare_ranges(const void *left, const void *right)
{
	const struct vd_lost_range *a = left, *b = right;

	if (a->snapshot != b->snapshot)
		return vd_gen_after(a->snapshot, b->snapshot) ? 1 : -1;
	if (a->disk != b->disk)
		return vd_map_number(a->disk) > vd_map_number(b->disk) ? 1 : -1;
	return (a->offset > b->offset) - (a->offset < b->offset);
}

static void join_lost(struct audit *audit)
{
	struct vd_lost_range *last = audit->lost;

	if (!audit->nr_lost)
		return;
	qsort(audit->lost, audit->nr_lost, sizeof(*last), compare_ranges);
	for (const struct vd_lost_range *next = last + 1; next < audit->lost + audit->nr_lost;
	     next++) {
		if (next->map == last->map && next->offset <= last->offset + last->length)
			last->length = max(last->length,
					   next->offset + next->length - last->offset);
		else
			*++last = *next;
	}
	audit->nr_lost = last + 1 - audit->lost;
}

int audit_name_losses(struct audit *audit)
{
	int error = 0;

	for (size_t i = 0; !error && i < audit->nr_flaws; i++)
		if (audit->flaws[i].lost)
			error = name_loss(audit, &audit->flaws[i]);
	join_lost(audit);
	return error;
}
