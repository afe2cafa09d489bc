/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Snapshots: a line of frozen maps, each sharing with the next all that was born
 * no later than itself.
 *
 * The list changes only within a checkpoint's freeze, for a command or a job step. So it is
 * stable during any of those, while checkpoints are kept out, and under the maps' lock.
 */
#ifndef DM_VDISK_STORE_SNAPSHOTS_H
#define DM_VDISK_STORE_SNAPSHOTS_H

#include "../space/space.h"
#include "lost.h"

#define VD_MAX_TABLE_PAGES	DIV_ROUND_UP(VD_MAX_SNAPSHOTS, VD_SNAPSHOTS_PER_PAGE)

struct vd_snapshot {
	char name[VD_NAME_SIZE];
	vd_gen_t generation;
	u64 time;
	u64 size;
	struct vd_tree tree;
	unsigned int holds;
	unsigned int opens;		/* under the maps' lock alone */
	bool deleting;
};

struct vd_snapshots {
	struct vd_snapshot *list;	/* oldest first */
	unsigned int count;

	/* Changed only while checkpoints are kept out, or by the checkpoint. */
	bool changed;
	struct vd_ptr index;
	struct vd_ptr pages[VD_MAX_TABLE_PAGES];	/* holes beyond the last */
};

/* What is being freed: the map that a revert left, or else @snapshot, if any. */
struct vd_merge {
	vd_gen_t snapshot;
	u64 cursor;
	struct vd_tree dropped;
	vd_gen_t dropped_floor;
	u64 first_kept;		/* of what the disk has let go ahead of the cursor, unfreed */
};

/* The index of the oldest snapshot after @after, or their number. */
unsigned int vd_snapshot_after(struct vd_maps *maps, vd_gen_t after);
struct vd_snapshot *vd_snapshot_at(struct vd_maps *maps, vd_gen_t generation);
/* One that is not being deleted. */
struct vd_snapshot *vd_snapshot_named(struct vd_maps *maps, const char *name, struct vd_error *err);

/* These two need the maps' lock. A map that does not exist is lost altogether. */
const struct vd_tree *vd_snapshot_tree(struct vd_maps *maps, vd_gen_t snapshot);
/* A block of the disk that ends at @end is its alone if it was born after this. */
vd_gen_t vd_snapshot_floor(struct vd_maps *maps, u64 end);

bool vd_snapshots_need_backing(struct vd_maps *maps);

/* Within a freeze. Reverting returns whether it has left a map for a merge to free. */
void vd_snapshots_add(struct vd_maps *maps, const char *name, u64 time);
bool vd_snapshots_revert(struct vd_maps *maps, const struct vd_snapshot *snapshot);

/* The table on disk: snapshot-table.c */

static inline struct vd_pos vd_table_index_pos(void)
{
	return (struct vd_pos){ .type = VD_TYPE_SNAPSHOT_INDEX, .level = 1 };
}

static inline struct vd_pos vd_table_page_pos(unsigned int page)
{
	return (struct vd_pos){ page * VD_SNAPSHOTS_PER_PAGE, VD_TYPE_SNAPSHOT_TABLE };
}

#define vd_snapshots_touch(maps)	((maps)->snapshots.changed = true)

int vd_snapshots_read(struct vd_maps *maps, const struct vd_disk_super *super,
		      struct vd_error *err);
/* Spools a new table if it has changed, and leaves its pointer in @raw. */
int vd_snapshots_write(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_ptr *raw);
/* Forgets the table's places, and has it written anew. */
void vd_snapshots_unplace(struct vd_snapshots *snapshots);
/* Adds the blocks of the table to @runs. */
void vd_snapshots_list_blocks(const struct vd_snapshots *snapshots, struct vd_runs *runs);

/* Whether nothing may read this part of @snapshot any more. */
static inline bool vd_merged(const struct vd_merge *merge, vd_gen_t snapshot, u64 end)
{
	return snapshot == merge->snapshot && end <= merge->cursor;
}

/* Whether there is anything left to free. */
bool vd_merge_pending(struct vd_maps *maps);
/* The snapshot to free next. NULL stands for the map that a revert left. */
struct vd_snapshot *vd_merge_victim(struct vd_maps *maps);
void vd_merge_resume(struct vd_maps *maps, const struct vd_snapshot *victim);
/* With the maps' lock held: frees @count blocks, and moves the cursor. */
void vd_merge_advance(struct vd_maps *maps, u64 cursor, const struct vd_ptr *freed,
		      unsigned int count, bool leaked);
/* Within a freeze. Cancelling keeps the snapshots that have not been begun, and counts them. */
void vd_merge_finish(struct vd_maps *maps, struct vd_snapshot *victim);
unsigned int vd_merge_cancel(struct vd_maps *maps);

#endif
