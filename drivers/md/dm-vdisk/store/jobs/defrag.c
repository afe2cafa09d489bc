// SPDX-License-Identifier: GPL-2.0
/*
 * Putting the data of disks in order, and making long free runs.
 *
 * The first needs the second. When no long run is left, the regions with the least in them are
 * emptied into the holes of others, and the ordering goes on. Whatever lands in a hole was out
 * of order already, so a store that is nearly full gets there too, in several rounds.
 */
#include "mover.h"

/* One round empties this many regions at most. */
#define MAX_VACATING		65536
/* An automatic defrag leaves a leaf alone if its runs are this long on average. */
#define TIDY_RUN		8
/* Long runs are made unasked only if less than this part of the devices lies in such. */
#define SCARCE_DIVISOR		8

void vd_defrag_reset(struct vd_defrag *defrag)
{
	vd_runs_exit(&defrag->vacating);
	*defrag = (struct vd_defrag){ .choice = defrag->choice };
}

static bool is_movable(const struct vd_ptr *ptr, vd_gen_t floor)
{
	return ptr->type == VD_PTR_BLOCK && vd_gen_after(ptr->birth, floor);
}

struct vd_order vd_order_of(const struct vd_ptr *ptrs, unsigned int count, vd_gen_t floor)
{
	struct vd_order order = {};

	for (const struct vd_ptr *ptr = ptrs + 1; ptr < ptrs + count; ptr++) {
		if (!is_movable(ptr - 1, floor) || !is_movable(ptr, floor))
			continue;
		order.pairs++;
		order.breaks += ptr->addr[0] != vd_addr_add(ptr[-1].addr[0], 1) ||
				ptr->addr[1] != vd_addr_add(ptr[-1].addr[1], 1);
	}
	return order;
}

/*
 * Unasked, the store moves nothing that another disk shares, since that wants another order. Nor
 * does it change the snapshots of a plain store, which would take a newer format.
 */
static vd_gen_t floor_for(struct vd_jobs *jobs, const struct vd_map *disk)
{
	const struct vd_map *map = disk->parent;

	if (!jobs->move.defrag.automatic)
		return vd_gen(0);
	while (map && !jobs->maps->catalog.plain && !vd_map_branches(map))
		map = map->parent;
	return map ? map->generation : vd_gen(0);
}

/* Long runs are half a region at least, so a leaf may keep a few breaks however it is placed. */
static bool is_worth_ordering(const struct vd_defrag *defrag, struct vd_order order)
{
	unsigned int unavoidable = 1 + order.pairs / (VD_REGION_BLOCKS / 2);

	return order.breaks > max(unavoidable, defrag->automatic ? order.pairs / TIDY_RUN : 0);
}

static int order_leaf(struct vd_mover *mover, struct vd_map *disk, vd_gen_t floor)
{
	struct vd_ptr *ptrs = mover->relocation.leaf;
	struct vd_jobs *jobs = mover->jobs;
	unsigned int fanout = jobs->maps->fanout, pin = vd_pin(&jobs->pages->pins);
	struct vd_descent at;
	int r = vd_map_seek(jobs->maps, disk, mover->chunk, 1, floor, &at);
	bool own = at.ptr.type == VD_PTR_DIRTY || is_movable(&at.ptr, floor);

	if (!r && own)
		r = vd_leaf_lookup(jobs->maps, disk, mover->chunk, ptrs);
	vd_unpin(&jobs->pages->pins, pin);
	mover->units++;
	mover->bytes += own ? VD_BLOCK_SIZE : 0;

	if (r) {
		r = vd_carry_skip(mover, disk, at.first, at.end - at.first);
	} else if (own && is_worth_ordering(&jobs->move.defrag, vd_order_of(ptrs, fanout, floor))) {
		r = vd_relocation_stock(&mover->relocation, fanout);
		for (unsigned int i = 0; i < fanout && !r; i++)
			if (is_movable(&ptrs[i], floor))
				r = vd_mover_take(mover, disk, &ptrs[i],
						  vd_map_pos(0, mover->chunk + i), BIT(0) | BIT(1),
						  VD_ALL_MEMBERS);
		return r ?: vd_mover_walk(mover);
	}
	mover->chunk = at.end;
	return r;
}

static u64 allowance(struct vd_jobs *jobs, u64 reserve)
{
	u64 untidy = READ_ONCE(jobs->maps->untidy);

	return jobs->move.defrag.automatic ? untidy - min(untidy, reserve) : U64_MAX;
}

static int order_disk(struct vd_jobs *jobs, struct vd_map *disk, struct vd_cursor *cursor)
{
	struct vd_rule rule = {
		.fit = VD_FIT_LONG, .most = allowance(jobs, jobs->move.defrag.reserve),
	};
	int r = cursor->chunk || jobs->move.defrag.automatic ? 0 : vd_drain(jobs->commit);
	vd_gen_t floor = floor_for(jobs, disk);
	struct vd_mover *mover;

	mover = r ? ERR_PTR(r) : vd_mover_begin(jobs, &rule, disk->family, cursor->chunk);
	if (IS_ERR(mover))
		return PTR_ERR(mover);
	while (!r && !vd_mover_spent(mover))
		r = order_leaf(mover, disk, floor);
	r = vd_mover_end(mover, cursor, r);
	cursor->done = min(cursor->chunk, vd_map_chunks(disk)) << VD_BLOCK_SHIFT;
	return r;
}

/* The disk that @cursor is in. An automatic defrag goes on to the next, and then starts again. */
static struct vd_map *find_disk(struct vd_jobs *jobs, struct vd_cursor *cursor)
{
	struct vd_map *disk = vd_map_find(jobs->maps, vd_map_id(cursor->disk));
	struct vd_rank rank = { cursor->disk, VD_RANK_LAST };

	if (disk && disk->owner == disk && cursor->chunk < vd_map_chunks(disk))
		return disk;
	if (!jobs->move.defrag.automatic)
		return NULL;
	while ((disk = vd_map_after(jobs->maps, rank)) && disk->owner != disk)
		rank = vd_map_rank(disk);
	*cursor = (struct vd_cursor){ .disk = disk ? vd_map_number(disk->id) : 0 };
	return disk;
}

/* The bitmaps show only what is in a checkpoint. */
static int begin_round(struct vd_jobs *jobs)
{
	struct vd_defrag *defrag = &jobs->move.defrag;
	int r = vd_checkpoint(jobs->commit);
	struct vd_free_sample sample;

	if (!r && defrag->last) {
		r = vd_regions_sample(jobs->maps->space, &sample, GFP_NOIO);
		if (!r && (sample.free - sample.scattered >= sample.total / SCARCE_DIVISOR ||
			   sample.scattered < sample.free / 4))
			return 0;
	}
	if (r)
		return r;
	vd_runs_reset(&defrag->vacating);
	defrag->stage = VD_DEFRAG_CHOOSE;
	return VD_BLOCK_SIZE;
}

static int order(struct vd_jobs *jobs, struct vd_cursor *cursor)
{
	struct vd_defrag *defrag = &jobs->move.defrag;
	struct vd_map *disk = defrag->last ? NULL : find_disk(jobs, cursor);
	u64 chunk = cursor->chunk;
	int r;

	if (!disk || !allowance(jobs, defrag->reserve)) {
		defrag->last = true;
		defrag->stuck = false;
		return begin_round(jobs);
	}
	r = order_disk(jobs, disk, cursor);
	defrag->stuck &= cursor->chunk == chunk;
	if (r != -EXFULL)
		return r;
	return defrag->stuck ? 0 : begin_round(jobs);
}

static int choose_regions(struct vd_jobs *jobs)
{
	struct vd_defrag *defrag = &jobs->move.defrag;
	int r = vd_regions_choose(jobs->maps->space, &defrag->choice, &defrag->vacating);

	if (r < 0)
		return r;
	if (!r)
		defrag->choice = 0;
	if (!r || defrag->vacating.count >= MAX_VACATING) {
		vd_runs_sort(&defrag->vacating);
		vd_alloc_unplug(jobs->maps->space);
		defrag->pass = (struct vd_cursor){};
		defrag->stage = VD_DEFRAG_VACATE;
	}
	return VD_BLOCK_SIZE;
}

static int choose_vacating(struct vd_mover *mover, const struct vd_block *block)
{
	struct vd_jobs *jobs = mover->jobs;
	unsigned int leave = 0;

	if (jobs->move.defrag.automatic && jobs->maps->catalog.plain && block->map != block->disk)
		return 0;
	for (unsigned int copy = 0; copy < 2; copy++)
		if (vd_ptr_owns(&block->ptr, copy) &&
		    vd_runs_has(mover->rule->vacating, block->ptr.addr[copy]))
			leave |= BIT(copy);
	return !leave ? 0 : vd_mover_take(mover, vd_map_find(jobs->maps, block->map), &block->ptr,
					  block->pos, leave, VD_ALL_MEMBERS);
}

static int vacate(struct vd_jobs *jobs)
{
	struct vd_defrag *defrag = &jobs->move.defrag;
	struct vd_rule rule = { choose_vacating, VD_FIT_HOLES, &defrag->vacating, allowance(jobs, 0) };
	int r = defrag->vacating.count ? vd_mover_pass(jobs, &rule, &defrag->pass) : 0;

	/* What it cannot read in other maps does not concern the disk that is being put in order. */
	jobs->move.skipped = false;
	if (r && r != -EXFULL)
		return r;
	r = vd_checkpoint(jobs->commit);
	if (r || defrag->last)
		return r;
	defrag->stage = VD_DEFRAG_ORDER;
	defrag->stuck = true;
	return VD_BLOCK_SIZE;
}

int vd_defrag_step(struct vd_jobs *jobs, struct vd_cursor *cursor)
{
	switch (jobs->move.defrag.stage) {
	case VD_DEFRAG_ORDER:
		return order(jobs, cursor);
	case VD_DEFRAG_CHOOSE:
		return choose_regions(jobs);
	default:
		return vacate(jobs);
	}
}
