/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The maps: radix trees from chunk to pointer.
 *
 * Only the live map changes, and only in its dirty pages, which are found by
 * level and chunk. Every ancestor of a dirty page is dirty. A lookup holds the
 * lock just to step off the lowest dirty page; all below it is immutable, and
 * stays readable for as long as the reader holds a pin.
 */
#ifndef DM_VDISK_STORE_MAPS_H
#define DM_VDISK_STORE_MAPS_H

#include <linux/mempool.h>

#include "../format/runs.h"
#include "../pages/pages.h"
#include "../pages/spool.h"

/* In place of a snapshot: the map that a revert left behind. */
#define VD_DROPPED	((__force vd_gen_t)(VD_MAX_GENERATION + 1))

#define VD_MAX_CHUNKS	(VD_MAX_DISK_SIZE >> VD_BLOCK_SHIFT)

/* What one generation may hold in memory. A checkpoint starts at three quarters. */
#define VD_MAX_DIRTY	4096
#define VD_MAX_DELTAS	131072

#define VD_DIRTY_BITS	12

struct vd_map {
	struct mutex lock;		/* see internal.h */
	struct vd_tree live;
	vd_gen_t generation;		/* the birth of what enters the map now */
	vd_gen_t unplaced;		/* the birth of sealed pages that may still move, or 0 */
	struct vd_deltas deltas;	/* since the last freeze */
	u64 used;			/* blocks, once all changes are in a checkpoint */
	u64 index_blocks;		/* those of them that the space index takes */

	struct hlist_head dirty[1 << VD_DIRTY_BITS];
	struct list_head levels[VD_MAX_HEIGHT + 1];
	unsigned int nr_dirty;
	mempool_t nodes;
	mempool_t node_pages;

	unsigned int ptr_size;
	unsigned int fanout;
	u64 span[VD_MAX_HEIGHT + 1];	/* chunks under a pointer of each level */
};

/* Reading: map.c. The caller holds a pin. */

/* A pointer on the way down to @chunk, which stands for @first up to @end. */
struct vd_descent {
	struct vd_ptr ptr;
	vd_gen_t snapshot;
	u64 chunk;
	u64 first;
	u64 end;
	unsigned int level;
	bool backed;
};

static inline struct vd_pos vd_descent_pos(const struct vd_descent *descent)
{
	return vd_map_pos(descent->level, descent->first);
}

/* Starts at the lowest pointer, not below @level, that takes no page read. */
void vd_map_enter(struct vd_store *store, vd_gen_t snapshot, u64 chunk, unsigned int level,
		  struct vd_descent *descent);
/* One level down from a pointer to a page. On failure @descent stays as it was. */
int vd_map_descend(struct vd_store *store, struct vd_descent *descent, bool nowait);
/* Both: down to @level, or to what is no page, or to what was born up to @since. */
int vd_map_seek(struct vd_store *store, vd_gen_t snapshot, u64 chunk, unsigned int level,
		vd_gen_t since, struct vd_descent *descent);

/* A hole comes back only if it reads from the backing; otherwise a zero, with no birth. */
int vd_map_lookup(struct vd_store *store, vd_gen_t snapshot, u64 chunk, unsigned int count,
		  struct vd_ptr *ptrs, bool nowait);
void vd_map_resolve_hole(struct vd_store *store, bool backed, u64 chunk, struct vd_ptr *ptr);

/* Like vd_extent(), but needs no pin, and a page that cannot be read is an error: query.c */
int vd_map_extent(struct vd_store *store, vd_gen_t snapshot, vd_gen_t since, u64 offset,
		  enum vd_extent_type *type, u64 *length);

/* With the lock held. Entering returns the lowest dirty page on the way, if any. */
struct vd_node *vd_map_enter_locked(struct vd_store *store, vd_gen_t snapshot, u64 chunk,
				    unsigned int level, struct vd_descent *descent);
struct hlist_head *vd_map_bucket(struct vd_map *map, unsigned int level, u64 first);
struct vd_node *vd_map_find_dirty(struct vd_map *map, unsigned int level, u64 chunk);
void vd_node_get(struct vd_store *store, struct vd_node *node, u64 chunk, struct vd_ptr *ptr);
void vd_node_set(struct vd_store *store, struct vd_node *node, u64 chunk, const struct vd_ptr *ptr);

/* The dirty pages: dirty.c. All but the first three need the lock. */

int vd_map_init(struct vd_store *store);
void vd_map_exit(struct vd_store *store);
void vd_node_free(struct vd_map *map, struct vd_node *node);

/*
 * Makes the page at @level over @chunk dirty. -EAGAIN: the lock was dropped for
 * a read. -ENOMEM: wait for a checkpoint. Try again after either.
 */
struct vd_node *vd_dirty_reach(struct vd_store *store, unsigned int level, u64 chunk);
int vd_dirty_grow(struct vd_store *store, u64 chunk);

/* Puts @ptr in the place of a pointer whose parent is dirty, or of the root. */
void vd_dirty_repoint(struct vd_store *store, struct vd_pos pos, const struct vd_ptr *ptr);
/* Forgets a page with no dirty children, in favour of @ptr. */
void vd_dirty_collapse(struct vd_store *store, struct vd_node *node, const struct vd_ptr *ptr);

/* For a pointer that has left the live map: frees its block unless a snapshot has it. */
void vd_map_drop(struct vd_store *store, const struct vd_ptr *ptr, struct vd_pos pos);
void vd_map_free(struct vd_store *store, const struct vd_ptr *ptr);

/* Gives each dirty page a pair from @places, children first, and moves it to @sealed. */
int vd_dirty_seal(struct vd_store *store, struct vd_places *places, struct list_head *sealed);

/* Changing the live map: update.c. Before the store is started, nothing is logged. */

/*
 * Every change lies between these two. The first takes the lock once there is
 * room for one leaf's worth of changes, and may wait for a checkpoint or a commit.
 * -ENOSPC: that checkpoint is stalled.
 */
int vd_map_begin(struct vd_store *store);
void vd_map_end(struct vd_store *store);

/*
 * Points @count chunks at blocks that have been written. With @expect, only
 * those that still have that pointer. Gives a birth to each one that it installs.
 */
int vd_map_install(struct vd_store *store, u64 chunk, unsigned int count, struct vd_ptr *ptrs,
		   const struct vd_ptr *expect);

/* Makes chunks from *@chunk towards @end read as zeros, one leaf at most, and moves on. */
int vd_map_discard(struct vd_store *store, u64 *chunk, u64 end);

/*
 * Has the page at @pos written anew by the next checkpoint, on a running store. In a
 * repair, a page that has no good copy is given up, so that its range can be written again.
 */
int vd_map_rewrite(struct vd_store *store, struct vd_pos pos);

#endif
