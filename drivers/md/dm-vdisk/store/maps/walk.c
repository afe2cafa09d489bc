// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "maps.h"

/* Of the catalog, in one step. */
#define STEP_PAGES	128

static_assert(VD_RANK_LAST < VD_WALK_TABLE);

/* All before this has been merged away. */
static u64 start_of(struct vd_maps *maps, const struct vd_map *map)
{
	return map == maps->merge.victim ? maps->merge.cursor : 0;
}

bool vd_map_reaches(struct vd_maps *maps, struct vd_map *map, const struct vd_block *block)
{
	DECLARE_BITMAP(buffered, VD_MAX_FANOUT);
	struct vd_descent at;

	vd_bucket_slots(maps, map, block->pos.first, buffered);
	if (!block->pos.level && test_bit(block->pos.first % maps->fanout, buffered))
		return false;
	return !vd_map_seek(maps, map, block->pos.first, block->pos.level, vd_gen(0), &at) &&
	       vd_ptr_same(&at.ptr, &block->ptr);
}

/* A block that an older map has lost its way to is still ours to visit. */
static bool seen_before(struct vd_maps *maps, const struct vd_walk *walk, struct vd_map *map,
			struct vd_block *block)
{
	u64 end = block->pos.first + maps->span[block->pos.level];

	for (; map->parent && !vd_gen_after(block->ptr.birth,
					    vd_map_base(map)); map = map->parent) {
		if (vd_merged(&maps->merge, map->parent, end))
			continue;
		/* That its page can be read now does not show that the walk could read it. */
		if (walk->passes_over && map->parent->flags & VD_MAP_FORK &&
		    READ_ONCE(maps->leaked))
			continue;
		if (!walk->damaged || vd_map_reaches(maps, map->parent, block))
			return true;
		block->orphaned = true;
	}
	return false;
}

static bool is_wanted(const struct vd_walk *walk, const struct vd_ptr *ptr)
{
	return (ptr->type == VD_PTR_BLOCK || ptr->type == VD_PTR_LOST) &&
	       vd_gen_after(ptr->birth, walk->since);
}

/* Fills in @block, and returns whether it is to be visited in this map. */
static bool describe(struct vd_maps *maps, const struct vd_walk *walk, struct vd_map *map,
		     const struct vd_ptr *ptr, struct vd_pos pos, struct vd_block *block)
{
	u64 chunks = vd_map_chunks(map);

	if (!is_wanted(walk, ptr))
		return false;
	*block = (struct vd_block){
		.ptr = *ptr,
		.pos = pos,
		.chunks = min(maps->span[pos.level], chunks - min(chunks, pos.first)),
		.map = map->id,
		.disk = map->disk,
		.dropped = vd_map_deleted(map),
	};
	return !seen_before(maps, walk, map, block);
}

static void ignore_page(const void *page, void *context)
{
}

/* Sets @block->error, and visits it unless that was done on an earlier step. */
static int enter_page(struct vd_maps *maps, struct vd_walk *walk, struct vd_block *block,
		      const struct vd_space_entry *entry, bool first_time)
{
	if (block->ptr.type == VD_PTR_BLOCK)
		block->error = entry ? vd_space_read(maps->space, entry, ignore_page, NULL) :
			       vd_page_read(maps->pages, &block->ptr, block->pos, false,
					    ignore_page, NULL);
	walk->damaged |= block->error || block->ptr.type == VD_PTR_LOST;
	return first_time || block->error ? walk->visit(walk->context, block) : 0;
}

/* Visits what @walk->leaf points to. */
static int visit_leaf(struct vd_maps *maps, struct vd_walk *walk, struct vd_map *map, u64 first,
		      const unsigned long *replaced)
{
	struct vd_block block;
	int r = 0;

	for (unsigned int i = 0; i < maps->fanout && !r; i++) {
		if (!describe(maps, walk, map, &walk->leaf[i], vd_map_pos(0, first + i), &block))
			continue;
		block.replaced = replaced && test_bit(i, replaced);
		walk->damaged |= block.ptr.type == VD_PTR_LOST;
		r = walk->visit(walk->context, &block);
	}
	return r;
}

static int walk_leaf(struct vd_maps *maps, struct vd_walk *walk, struct vd_map *map, u64 first)
{
	DECLARE_BITMAP(replaced, VD_MAX_FANOUT);
	int r = vd_leaf_lookup(maps, map, first, walk->leaf);

	vd_bucket_slots(maps, map, first, replaced);
	return r ?: visit_leaf(maps, walk, map, first, replaced);
}

static int walk_bucket(struct vd_maps *maps, struct vd_walk *walk, struct vd_map *disk, u64 first)
{
	DECLARE_BITMAP(found, VD_MAX_FANOUT) = {};
	struct vd_bucket *bucket;

	memset(walk->leaf, 0, sizeof(walk->leaf));
	vd_maps_lock(maps);
	bucket = vd_bucket_find(maps, disk, first);
	if (bucket)
		vd_bucket_read(maps, bucket, first, maps->fanout, walk->leaf, found);
	vd_maps_unlock(maps);
	cond_resched();
	return visit_leaf(maps, walk, disk, first, NULL);
}

int vd_walk_buffer(struct vd_maps *maps, struct vd_walk *walk)
{
	struct vd_map *disk;
	u64 first;
	int r = 0;

	vd_for_each_bucket(maps, disk, first)
		r = r ?: walk_bucket(maps, walk, disk, first);
	return r;
}

int vd_walk_journal(struct vd_maps *maps, struct vd_walk *walk)
{
	struct vd_segment *segment;
	struct vd_block block;
	int r = 0;

	list_for_each_entry(segment, &maps->journal.segments, link) {
		if (r || !list_empty(&segment->nodes))
			break;
		block = (struct vd_block){ segment->ptr, vd_segment_pos(segment->number) };
		r = walk->visit(walk->context, &block);
		for (unsigned int i = 0; i < segment->nr_pages && !r; i++) {
			block.pos = vd_records_pos(segment, i);
			vd_segment_page(maps, segment, i, &block.ptr);
			r = walk->visit(walk->context, &block);
		}
	}
	return r;
}

static int walk_path(struct vd_maps *maps, struct vd_walk *walk, struct vd_map *map,
		     struct vd_descent *at)
{
	struct vd_block block;
	int r;

	while (at->ptr.type != VD_PTR_DIRTY) {
		if (!describe(maps, walk, map, &at->ptr, vd_descent_pos(at), &block))
			return 0;
		r = enter_page(maps, walk, &block, NULL, at->first == at->chunk ||
			       at->chunk == start_of(maps, map));
		if (r || block.error || block.ptr.type == VD_PTR_LOST)
			return r;
		if (at->level == 1)
			break;
		r = vd_map_descend(maps, at, false);
		if (r)
			return r;
	}
	return walk_leaf(maps, walk, map, at->first);
}

int vd_walk_leaf(struct vd_maps *maps, struct vd_walk *walk, struct vd_map *map, u64 *chunk)
{
	struct vd_descent at;
	int r;

	vd_map_enter(maps, map, *chunk, 1, &at);
	r = walk_path(maps, walk, map, &at);
	*chunk = at.end;
	return r;
}

struct vd_map *vd_walk_map(struct vd_maps *maps, const struct vd_cursor *cursor)
{
	return cursor->after >= VD_WALK_TABLE ? NULL :
	       vd_map_after(maps, (struct vd_rank){ cursor->disk, cursor->after });
}

/* Returns whether the cursor is past the end of @map. */
static bool is_through(struct vd_maps *maps, const struct vd_map *map, struct vd_cursor *cursor)
{
	u64 start = start_of(maps, map);

	cursor->chunk = max(cursor->chunk, start);
	/* A merge frees a page last, so it may have left some that reach past the map's end. */
	return cursor->chunk >= (cursor->chunk == start ? VD_MAX_CHUNKS : vd_map_chunks(map));
}

static int walk_maps(struct vd_maps *maps, struct vd_walk *walk)
{
	struct vd_cursor *cursor = &walk->cursor;
	struct vd_map *map = vd_walk_map(maps, cursor);
	struct vd_rank rank = { 0, VD_WALK_TABLE };

	if (map && !is_through(maps, map, cursor))
		return vd_walk_leaf(maps, walk, map, &cursor->chunk);
	if (map && vd_map_after(maps, vd_map_rank(map)))
		rank = vd_map_rank(map);
	*cursor = (struct vd_cursor){ .disk = rank.disk, .after = rank.rank, .done = cursor->done };
	return 0;
}

static int walk_catalog(struct vd_maps *maps, struct vd_walk *walk)
{
	const struct vd_catalog *catalog = &maps->catalog;
	unsigned int page = min_t(u64, walk->cursor.chunk, catalog->nr_pages), visited = 0;
	struct vd_block block;
	int r = 0;

	for (; page < catalog->nr_pages && visited < STEP_PAGES && !r; page++) {
		block = (struct vd_block){
			.ptr = catalog->pages[page].ptr,
			.pos = vd_catalog_pos(catalog, page),
		};
		if (is_wanted(walk, &block.ptr)) {
			r = enter_page(maps, walk, &block, NULL, true);
			visited++;
		}
	}
	walk->cursor.chunk = page;
	if (page == catalog->nr_pages) {
		walk->cursor.after = VD_WALK_SPACE;
		walk->cursor.chunk = 0;
	}
	return r;
}

static int walk_space(struct vd_maps *maps, struct vd_walk *walk)
{
	vd_addr_t addr = vd_addr_from(walk->cursor.chunk);
	u64 member = walk->cursor.chunk >> VD_ADDR_BLOCK_BITS;
	struct vd_space_entry entry;
	struct vd_block block;
	int r = 0;

	if (member >= maps->devices->nr_members) {
		walk->cursor.after = VD_WALK_END;
		return 0;
	}

	vd_space_root(maps->space, member, &entry);
	while (!r && vd_addr_block(addr) < entry.end && is_wanted(walk, &entry.ptr)) {
		block = (struct vd_block){
			.ptr = entry.ptr,
			.pos = vd_space_pos(&entry),
			.spare = { entry.spare[0], entry.spare[1] },
		};
		r = enter_page(maps, walk, &block, &entry, entry.first == vd_addr_block(addr));
		if (r || block.error || block.ptr.type == VD_PTR_LOST || !entry.level)
			break;
		r = vd_space_descend(maps->space, &entry, vd_addr_block(addr));
	}

	if (entry.end < maps->format->geometry[member].blocks)
		walk->cursor.chunk = vd_addr_number(vd_addr(member, entry.end));
	else
		walk->cursor.chunk = (member + 1) << VD_ADDR_BLOCK_BITS;
	return r;
}

int vd_walk_step(struct vd_maps *maps, struct vd_walk *walk)
{
	cond_resched();
	if (walk->cursor.after < VD_WALK_TABLE)
		return walk_maps(maps, walk);
	return walk->cursor.after == VD_WALK_TABLE ? walk_catalog(maps, walk) :
						     walk_space(maps, walk);
}
