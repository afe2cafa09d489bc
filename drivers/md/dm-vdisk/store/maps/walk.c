// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "maps.h"

/* The map that a walk is in. */
struct stage {
	vd_gen_t snapshot;
	unsigned int index;	/* how many snapshots are older */
	u64 start;		/* all before this has been merged away */
	bool dropped;
};

bool vd_map_reaches(struct vd_maps *maps, vd_gen_t snapshot, const struct vd_block *block)
{
	struct vd_descent at;

	return !vd_map_seek(maps, snapshot, block->pos.first, block->pos.level, vd_gen(0),
			    &at) && vd_ptr_same(&at.ptr, &block->ptr);
}

/* A block that an older map has lost its way to is still ours to visit. */
static bool seen_before(struct vd_maps *maps, const struct vd_walk *walk, const struct stage *stage,
			const struct vd_block *block)
{
	u64 end = block->pos.first + maps->span[block->pos.level];
	const struct vd_snapshot *list = maps->snapshots.list;
	unsigned int i = stage->index;

	if (stage->snapshot == VD_DROPPED)
		return !vd_gen_after(block->ptr.birth, maps->merge.dropped_floor);

	while (i-- && !vd_gen_after(block->ptr.birth, list[i].generation))
		if (!vd_merged(&maps->merge, list[i].generation, end) &&
		    (!walk->damaged || vd_map_reaches(maps, list[i].generation, block)))
			return true;
	return false;
}

static bool is_wanted(const struct vd_walk *walk, const struct vd_ptr *ptr)
{
	return (ptr->type == VD_PTR_BLOCK || ptr->type == VD_PTR_LOST) &&
	       vd_gen_after(ptr->birth, walk->since);
}

/* Fills in @block, and returns whether it is to be visited in this map. */
static bool describe(struct vd_maps *maps, const struct vd_walk *walk, const struct stage *stage,
		     const struct vd_ptr *ptr, struct vd_pos pos, struct vd_block *block)
{
	u64 chunks = vd_maps_chunks(maps);

	if (!is_wanted(walk, ptr))
		return false;
	*block = (struct vd_block){
		.ptr = *ptr,
		.pos = pos,
		.chunks = min(maps->span[pos.level], chunks - min(chunks, pos.first)),
		.snapshot = stage->snapshot == VD_DROPPED ? VD_LIVE : stage->snapshot,
		.dropped = stage->dropped,
	};
	return !seen_before(maps, walk, stage, block);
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

static int walk_leaf(struct vd_maps *maps, struct vd_walk *walk, const struct stage *stage,
		     u64 first)
{
	struct vd_block block;
	int r = vd_map_lookup(maps, stage->snapshot, first, maps->fanout, walk->leaf, false);

	for (unsigned int i = 0; i < maps->fanout && !r; i++) {
		if (!describe(maps, walk, stage, &walk->leaf[i], vd_map_pos(0, first + i), &block))
			continue;
		walk->damaged |= block.ptr.type == VD_PTR_LOST;
		r = walk->visit(walk->context, &block);
	}
	return r;
}

static int walk_path(struct vd_maps *maps, struct vd_walk *walk, const struct stage *stage,
		     struct vd_descent *at)
{
	struct vd_block block;
	int r;

	while (at->ptr.type != VD_PTR_DIRTY) {
		if (!describe(maps, walk, stage, &at->ptr, vd_descent_pos(at), &block))
			return 0;
		r = enter_page(maps, walk, &block, NULL, at->first == at->chunk ||
			       at->chunk == stage->start);
		if (r || block.error || block.ptr.type == VD_PTR_LOST)
			return r;
		if (at->level == 1)
			break;
		r = vd_map_descend(maps, at, false);
		if (r)
			return r;
	}
	return walk_leaf(maps, walk, stage, at->first);
}

static void find_stage(struct vd_maps *maps, u64 after, struct stage *stage)
{
	const struct vd_merge *merge = &maps->merge;
	const struct vd_snapshot *snapshot;

	*stage = (struct stage){ .snapshot = VD_LIVE };
	if (after == VD_WALK_DROPPED) {
		stage->snapshot = VD_DROPPED;
		stage->start = merge->snapshot ? 0 : merge->cursor;
		stage->dropped = true;
		return;
	}
	stage->index = vd_snapshot_after(maps, vd_gen(after));
	if (stage->index < maps->snapshots.count) {
		snapshot = &maps->snapshots.list[stage->index];
		stage->snapshot = snapshot->generation;
		stage->start = snapshot->generation == merge->snapshot ? merge->cursor : 0;
		stage->dropped = snapshot->deleting;
	}
}

static int walk_maps(struct vd_maps *maps, struct vd_walk *walk)
{
	struct vd_cursor *cursor = &walk->cursor;
	struct vd_descent at;
	struct stage stage;
	int r = 0;

	find_stage(maps, cursor->after, &stage);
	cursor->chunk = max(cursor->chunk, stage.start);
	/* A merge frees a page last, so it may have left some that reach past the disk's end. */
	if (cursor->chunk < (cursor->chunk == stage.start ? VD_MAX_CHUNKS : vd_maps_chunks(maps))) {
		vd_map_enter(maps, stage.snapshot, cursor->chunk, 1, &at);
		r = walk_path(maps, walk, &stage, &at);
		cursor->chunk = at.end;
		return r;
	}

	cursor->chunk = 0;
	if (stage.snapshot == VD_LIVE)
		cursor->after = VD_WALK_DROPPED;
	else if (stage.snapshot == VD_DROPPED)
		cursor->after = VD_WALK_TABLE;
	else
		cursor->after = vd_gen_number(stage.snapshot);
	return 0;
}

static int walk_table(struct vd_maps *maps, struct vd_walk *walk)
{
	const struct vd_snapshots *snapshots = &maps->snapshots;
	struct vd_block block;
	int r = 0;

	for (unsigned int i = 0; i <= VD_MAX_TABLE_PAGES && !r; i++) {
		block = (struct vd_block){
			.ptr = i ? snapshots->pages[i - 1] : snapshots->index,
			.pos = i ? vd_table_page_pos(i - 1) : vd_table_index_pos(),
		};
		if (is_wanted(walk, &block.ptr))
			r = enter_page(maps, walk, &block, NULL, true);
	}
	walk->cursor.after = VD_WALK_SPACE;
	walk->cursor.chunk = 0;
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
	return walk->cursor.after == VD_WALK_TABLE ? walk_table(maps, walk) :
						     walk_space(maps, walk);
}
