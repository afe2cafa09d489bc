/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Snapshots: a line of frozen maps, each sharing with the next all that was born
 * no later than itself.
 *
 * The list changes only inside a checkpoint's freeze, by the holder of admin_lock.
 * So it is stable under any one of admin_lock, checkpoint.lock and map.lock.
 */
#ifndef DM_VDISK_STORE_SNAPSHOTS_H
#define DM_VDISK_STORE_SNAPSHOTS_H

#include "../format/runs.h"

#define VD_MAX_TABLE_PAGES	DIV_ROUND_UP(VD_MAX_SNAPSHOTS, VD_SNAPSHOTS_PER_PAGE)

struct vd_snapshot {
	char name[VD_NAME_SIZE];
	vd_gen_t generation;
	u64 time;
	u64 size;
	struct vd_tree tree;
	unsigned int holds;
	unsigned int opens;		/* under map.lock alone */
	bool deleting;
};

struct vd_snapshots {
	struct vd_snapshot *list;	/* oldest first */
	unsigned int count;

	/* Under checkpoint.lock. */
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

/* snapshot.c */

bool vd_snapshot_name_valid(const char *name);

/* The index of the oldest snapshot after @after, or their number. */
unsigned int vd_snapshot_after(struct vd_store *store, vd_gen_t after);
struct vd_snapshot *vd_snapshot_at(struct vd_store *store, vd_gen_t generation);
/* One that is not being deleted. */
struct vd_snapshot *vd_snapshot_named(struct vd_store *store, const char *name,
				      struct vd_error *err);

/* These two need map.lock. A map that does not exist is lost altogether. */
const struct vd_tree *vd_snapshot_tree(struct vd_store *store, vd_gen_t snapshot);
/* A block of the disk that ends at @end is its alone if it was born after this. */
vd_gen_t vd_snapshot_floor(struct vd_store *store, u64 end);

bool vd_snapshots_need_backing(struct vd_store *store);

/* The table on disk: snapshot-table.c */

static inline struct vd_pos vd_table_index_pos(void)
{
	return (struct vd_pos){ .type = VD_TYPE_SNAPSHOT_INDEX, .level = 1 };
}

static inline struct vd_pos vd_table_page_pos(unsigned int page)
{
	return (struct vd_pos){ page * VD_SNAPSHOTS_PER_PAGE, VD_TYPE_SNAPSHOT_TABLE };
}

int vd_snapshots_read(struct vd_store *store, struct vd_error *err);
/* Spools a new table if it has changed, and leaves its pointer in @raw. */
int vd_snapshots_write(struct vd_store *store, struct vd_deltas *deltas, vd_gen_t generation,
		       struct vd_disk_ptr *raw);
/* Forgets the table's places, and has it written anew. */
void vd_snapshots_unplace(struct vd_snapshots *snapshots);
/* Adds the blocks of the table to @runs. */
void vd_snapshots_list_blocks(const struct vd_snapshots *snapshots, struct vd_runs *runs);

/* merge.c */

void vd_merge_decode(struct vd_store *store, const struct vd_disk_merge *raw);
void vd_merge_encode(struct vd_store *store, struct vd_disk_merge *raw);

/* Whether nothing may read this part of @snapshot any more. */
static inline bool vd_merged(const struct vd_merge *merge, vd_gen_t snapshot, u64 end)
{
	return snapshot == merge->snapshot && end <= merge->cursor;
}

/* Whether there is anything left to free. */
bool vd_merge_pending(struct vd_store *store);
/* Within a freeze: keeps the snapshots that have not been begun. */
void vd_merge_cancel(struct vd_store *store);
int vd_merge_step(struct vd_store *store);

#endif
