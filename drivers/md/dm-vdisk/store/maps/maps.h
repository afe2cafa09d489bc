/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The maps layer: radix trees from chunk to pointer, for the disks and their snapshots.
 *
 * Only the map of a disk changes, and only in its dirty pages, which are found by disk,
 * level and chunk. Every ancestor of a dirty page is dirty. A lookup needs a stable view
 * just to step off the lowest dirty page; all below it is immutable, and stays readable for
 * as long as the reader holds a pin. It takes that step under RCU, and repeats it with the
 * lock only if somebody has held that meanwhile.
 *
 * A move is the one exception. It gives any map new pages with the same content: see relocate.h.
 *
 * Scattered writes wait in the buffer first: see buffer.h. A lookup sees them, and all that goes
 * by pages, such as a descent or a walk, sees only the tree.
 *
 * Lookups and changes may sleep to read a page, but never wait for a checkpoint. Higher layers
 * hold the lock around a change, and for what a checkpoint must record together with the map.
 */
#ifndef DM_VDISK_STORE_MAPS_H
#define DM_VDISK_STORE_MAPS_H

#include <linux/seqlock.h>

#include "account.h"
#include "buffer.h"
#include "catalog.h"
#include "lineage.h"
#include "query.h"
#include "walk.h"

#define VD_DIRTY_BITS	12

/* The blocks that the store may move by itself, for each chunk that is written. */
#define VD_TIDY_PER_WRITE	2

struct vd_maps {
	struct vd_base *base;
	struct vd_format *format;
	struct vd_devices *devices;
	struct vd_pages *pages;
	struct vd_space *space;
	struct vd_lost lost;

	/* The checkpoint's, from a freeze until that generation is durable. */
	struct list_head sealed;	/* children first */
	struct vd_map *left;		/* the disk that it deleted, or the remnant that it made */
	u64 frozen_freed;		/* blocks */

	struct mutex lock;		/* protects what follows */
	seqcount_t sequence;		/* odd while it is held. No reader waits for this */
	struct vd_registry registry;	/* these three in part; see their headers */
	struct vd_catalog catalog;
	struct vd_journal journal;
	struct vd_buffer buffer;
	struct vd_merge merge;
	bool leaked;			/* see VD_FLAG_LEAKED */
	bool estimated;			/* see VD_FLAG_ESTIMATED */
	vd_gen_t barrier;		/* no commit passes until this checkpoint is durable */
	vd_gen_t generation;		/* the birth of what enters the map now */
	vd_gen_t unplaced;		/* the birth of sealed pages that may still move, or 0 */
	struct vd_deltas deltas;	/* since the last freeze */
	u64 used;			/* blocks, once all changes are in a checkpoint */
	u64 index_blocks;		/* those of them that the space index takes */
	u64 untidy;			/* see struct vd_disk_super */

	struct hlist_head dirty[1 << VD_DIRTY_BITS];
	struct list_head levels[VD_MAX_HEIGHT + 1];
	unsigned int nr_dirty;
	struct vd_node_pools pools;

	unsigned int ptr_size;
	unsigned int fanout;
	u64 span[VD_MAX_HEIGHT + 1];	/* chunks under a pointer of each level */
};

int vd_maps_open(struct vd_maps *maps, struct vd_space *space, const struct vd_disk_super *super);
/* Reads the catalog. The journal comes next. */
int vd_maps_load(struct vd_maps *maps, const struct vd_disk_super *super, struct vd_error *err);
void vd_maps_exit(struct vd_maps *maps);

static inline void vd_maps_lock(struct vd_maps *maps)
{
	mutex_lock(&maps->lock);
	raw_write_seqcount_begin(&maps->sequence);
}

static inline void vd_maps_unlock(struct vd_maps *maps)
{
	raw_write_seqcount_end(&maps->sequence);
	mutex_unlock(&maps->lock);
}

/* For a caller that changes nothing, and so need not disturb the lookups that take no lock. */
#define vd_maps_lock_to_read(maps)	mutex_lock(&(maps)->lock)
#define vd_maps_unlock_read(maps)	mutex_unlock(&(maps)->lock)

/* A writer must not wait for memory, because the checkpoint that returns some needs the lock. */
static inline gfp_t vd_maps_gfp(const struct vd_maps *maps)
{
	return maps->base->started ? GFP_NOWAIT | __GFP_NOWARN : GFP_NOIO;
}

/* Room. These take the lock. Nothing may be in flight for a recount. */
int vd_maps_recount(struct vd_maps *maps);
bool vd_maps_will_fit(struct vd_maps *maps, unsigned int blocks, enum vd_floor floor);
void vd_maps_review(struct vd_maps *maps);
/* The same, with the lock held. */
void vd_maps_review_locked(struct vd_maps *maps);
/* With the lock held: lets the generation record this many more runs. -EAGAIN: after a checkpoint. */
int vd_maps_reserve_deltas(struct vd_maps *maps, size_t count);

/*
 * The steps of a checkpoint, in order. Unless the first fails, it returns with the lock held
 * and no page dirty. The second describes the maps in @super, and drops the lock.
 */
int vd_maps_seal(struct vd_maps *maps, struct vd_places *places);
void vd_maps_freeze(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_super *super);
int vd_place_pages(struct vd_maps *maps, struct vd_draft *draft);
void vd_maps_count_draft(struct vd_maps *maps, const struct vd_draft *draft);
void vd_maps_retire(struct vd_maps *maps);

/* Reading: lookup.c. The caller holds a pin. */

/* A pointer on the way down to @chunk, which stands for @first up to @end. */
struct vd_descent {
	struct vd_ptr ptr;
	struct vd_map *map;
	u64 chunk;
	u64 first;
	u64 end;
	unsigned int level;
	bool backed;
};

static inline struct vd_pos vd_pos_in(const struct vd_map *map, unsigned int level, u64 first)
{
	struct vd_pos pos = vd_map_pos(level, first);

	pos.writer = map->number;
	return pos;
}

static inline struct vd_pos vd_descent_pos(const struct vd_descent *descent)
{
	return vd_pos_in(descent->map, descent->level, descent->first);
}

/* Starts at the lowest pointer, not below @level, that takes no page read. */
void vd_map_enter(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned int level,
		  struct vd_descent *descent);
/* One level down from a pointer to a page. On failure @descent stays as it was. */
int vd_map_descend(struct vd_maps *maps, struct vd_descent *descent, bool nowait);
/* Both: down to @level, or to what is no page, or to what was born up to @since. */
int vd_map_seek(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned int level,
		vd_gen_t since, struct vd_descent *descent);

/* A hole comes back only if it reads from the backing; otherwise a zero, with no birth. */
int vd_map_lookup(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned int count,
		  struct vd_ptr *ptrs, bool nowait);
/* The same for the whole leaf that starts at @first, as it is without the buffer. */
int vd_leaf_lookup(struct vd_maps *maps, struct vd_map *map, u64 first, struct vd_ptr *ptrs);
/* Reads the leaves over up to VD_MAX_FETCH chunks into the cache, as far as that is easy. */
void vd_map_fetch(struct vd_maps *maps, struct vd_map *map, const u64 *chunks, unsigned int count);
void vd_map_resolve_hole(const struct vd_map *map, bool backed, u64 chunk, struct vd_ptr *ptr);

/* With the lock held. Entering returns the lowest dirty page on the way, if any. */
struct vd_node *vd_map_enter_locked(struct vd_maps *maps, struct vd_map *map, u64 chunk,
				    unsigned int level, struct vd_descent *descent);
struct hlist_head *vd_dirty_chain(struct vd_maps *maps, struct vd_pos pos);
struct vd_node *vd_map_find_dirty(struct vd_maps *maps, struct vd_map *disk, unsigned int level,
				  u64 chunk);
/* For any page of a map. @birth is that of the page. */
void vd_page_get(struct vd_maps *maps, const void *page, struct vd_pos pos, vd_gen_t birth,
		 u64 chunk, struct vd_ptr *ptr);
void vd_page_set(struct vd_maps *maps, void *page, struct vd_pos pos, u64 chunk,
		 const struct vd_ptr *ptr);
void vd_node_get(struct vd_maps *maps, struct vd_node *node, u64 chunk, struct vd_ptr *ptr);
void vd_node_set(struct vd_maps *maps, struct vd_node *node, u64 chunk, const struct vd_ptr *ptr);
/* The same for a page that is sealed, and so may be read at any time. */
void vd_node_patch(struct vd_maps *maps, struct vd_node *node, u64 chunk, const struct vd_ptr *ptr);

/* The dirty pages: dirty.c. All but the first two need the lock. */

struct vd_node *vd_node_alloc(struct vd_maps *maps);
void vd_node_free(struct vd_node *node);

/*
 * Makes the page at @level over @chunk dirty. -EAGAIN: the lock was dropped for
 * a read. -ENOMEM: wait for a checkpoint. Try again after either.
 */
struct vd_node *vd_dirty_reach(struct vd_maps *maps, struct vd_map *disk, unsigned int level,
			       u64 chunk);
int vd_dirty_grow(struct vd_maps *maps, struct vd_map *disk, u64 chunk);

/* Puts @ptr in the place of a pointer whose parent is dirty, or of the root. */
void vd_dirty_repoint(struct vd_maps *maps, struct vd_map *disk, struct vd_pos pos,
		      const struct vd_ptr *ptr);
/* Forgets a page with no dirty children, in favour of @ptr. */
void vd_dirty_collapse(struct vd_maps *maps, struct vd_map *disk, struct vd_node *node,
		       const struct vd_ptr *ptr);

/* For the pointer to a chunk that enters a disk: gives it its birth, and counts its blocks. */
void vd_map_take(struct vd_maps *maps, struct vd_map *disk, struct vd_ptr *ptr);
/* For a pointer that has left a disk: frees its block unless a snapshot has it. */
void vd_map_drop(struct vd_maps *maps, struct vd_map *disk, const struct vd_ptr *ptr,
		 struct vd_pos pos);
/* For a block that is in the share of @map. */
void vd_map_free(struct vd_maps *maps, struct vd_map *map, const struct vd_ptr *ptr);

/* Gives each dirty page a pair from @places, children first. */
int vd_dirty_seal(struct vd_maps *maps, struct vd_places *places);

/* Changing the map of a disk, within one leaf: update.c. They fail like vd_dirty_reach(). */

/* Puts @ptr in a dirty leaf, and drops the pointer that was there. */
void vd_leaf_replace(struct vd_maps *maps, struct vd_map *disk, struct vd_node *leaf, u64 chunk,
		     const struct vd_ptr *ptr);
/* With @expect, only for chunks that still have it. Gives a birth to each one that it installs. */
int vd_map_install(struct vd_maps *maps, struct vd_map *disk, u64 chunk, unsigned int count,
		   struct vd_ptr *ptr, const struct vd_ptr *expect);
/* Makes chunks read as zeros, and moves *@chunk past them. Returns 1 if that was a change. */
int vd_map_discard(struct vd_maps *maps, struct vd_map *disk, u64 *chunk, u64 end);

/* For a change that a replay could not repeat, or that gives later log entries another meaning. */
static inline void vd_maps_bar(struct vd_maps *maps)
{
	lockdep_assert_held(&maps->lock);
	maps->barrier = maps->generation;
}

#endif
