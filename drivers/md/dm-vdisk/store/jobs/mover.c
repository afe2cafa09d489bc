// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "mover.h"

/* A step ends at this many blocks, pages to write anew, or leaves of single maps. */
#define STEP_BLOCKS	8192
#define STEP_PAGES	1024U
#define STEP_UNITS	4096
/* The host is asked whether the step may go on after each this many bytes. */
#define TURN_BYTES	(1U << 20)

static void free_mover(struct vd_mover *mover)
{
	vd_relocation_exit(&mover->relocation);
	vd_buffers_free(mover->load.buffers, VD_LOAD_BLOCKS);
	kvfree(mover);
}

static int visit(void *context, const struct vd_block *block)
{
	struct vd_mover *mover = context;
	struct vd_maps *maps = mover->jobs->maps;

	/* Nothing tells which blocks such a page has, so none in its range may move. */
	if (block->error) {
		mover->unreadable = max(mover->unreadable,
					block->pos.first + maps->span[block->pos.level]);
		return vd_carry_skip(mover, vd_map_find(maps, block->map), block->pos.first,
				     block->chunks);
	}
	if (block->ptr.type != VD_PTR_BLOCK)
		return 0;
	mover->visited += vd_ptr_blocks(&block->ptr);
	if (block->pos.level) {
		mover->pages_here++;
		mover->bytes += VD_BLOCK_SIZE;
	}
	return mover->rule->choose ? mover->rule->choose(mover, block) : 0;
}

/* A step leaves most of the spare room to the guests, and is shorter after a failure. */
static unsigned int step_limit(struct vd_jobs *jobs, const struct vd_rule *rule)
{
	u64 limit = min_t(u64, vd_budget_spare(jobs->maps->space) / 4, STEP_BLOCKS);

	return max_t(u64, min(limit >> jobs->move.failures, rule->most ?: limit), 1);
}

struct vd_mover *vd_mover_begin(struct vd_jobs *jobs, struct vd_rule *rule,
				const struct vd_family *family, u64 chunk)
{
	struct vd_mover *mover = kvzalloc(sizeof(*mover), GFP_NOIO);
	struct vd_maps *maps = jobs->maps;
	int r;

	if (!mover)
		return ERR_PTR(-ENOMEM);
	r = vd_relocation_init(&mover->relocation, maps, family) ?:
	    vd_buffers_alloc(mover->load.buffers, VD_LOAD_BLOCKS);
	if (r) {
		free_mover(mover);
		return ERR_PTR(r);
	}
	mover->relocation.write_page = vd_carry_page;
	for (unsigned int i = 0; i < mover->relocation.nr_maps; i++)
		mover->relocation.family[i]->next_own = 0;

	mover->jobs = jobs;
	mover->rule = rule;
	mover->first = rounddown(min(chunk, VD_MAX_CHUNKS), maps->fanout);
	mover->chunk = mover->first;
	mover->again = U64_MAX;
	mover->limit = step_limit(jobs, rule);
	mover->copied = &mover->relocation.blocks;
	mover->walk.visit = visit;
	mover->walk.context = mover;
	mover->walk.damaged = vd_lost_any(&maps->lost) || READ_ONCE(maps->leaked);
	return mover;
}

/* Which copy stays where it is, or -1. */
static int copy_to_keep(struct vd_mover *mover, const struct vd_ptr *ptr, struct vd_pos pos,
			unsigned int leave)
{
	/* Where either will do, long stretches of the disk take turns. */
	unsigned int first = pos.first / STEP_BLOCKS % 2;

	for (unsigned int i = 0; i < 2 && !pos.level; i++)
		if (!(leave & BIT(first ^ i)) && vd_ptr_owns(ptr, first ^ i) &&
		    vd_copy_device(mover->jobs->devices, ptr, first ^ i))
			return first ^ i;
	return -1;
}

int vd_mover_take(struct vd_mover *mover, struct vd_map *map, const struct vd_ptr *ptr,
		  struct vd_pos pos, unsigned int leave, u16 members)
{
	bool two = pos.level || mover->jobs->format->placement.copies == 2;
	int keep = copy_to_keep(mover, ptr, pos, leave);
	struct vd_relocated *block;

	/* With many snapshots, one leaf can have more than a step can take. */
	if (mover->nr_taken >= mover->limit + VD_MAX_FANOUT) {
		mover->again = min(mover->again, mover->chunk);
		return 0;
	}
	block = vd_relocation_add(&mover->relocation, map, ptr, pos);
	if (IS_ERR(block))
		return PTR_ERR(block) == -EEXIST ? 0 : PTR_ERR(block);

	memset(block->new.addr, 0, sizeof(block->new.addr));
	block->new.suspect = 0;
	block->members = members;
	block->fresh = two ? BIT(0) | BIT(1) : BIT(0);
	if (keep >= 0) {
		block->new.addr[two ? keep : 0] = ptr->addr[keep];
		block->fresh &= ~BIT(two ? keep : 0);
	}
	mover->nr_taken++;
	mover->nr_waiting += !pos.level;
	mover->chosen = true;
	return 0;
}

static void begin_writing(struct vd_mover *mover)
{
	if (!mover->writing)
		mover->members = vd_members_begin_move(mover->jobs->devices);
	mover->writing = true;
}

/* Copies the data that waits, for as long as there are @least blocks of it. */
static void copy_waiting(struct vd_mover *mover, unsigned int least)
{
	struct vd_load *load = &mover->load;
	struct vd_relocated *block;

	while (mover->nr_waiting >= least) {
		while (mover->nr_waiting && load->count < VD_LOAD_BLOCKS) {
			mover->copied = mover->copied->next;
			block = list_entry(mover->copied, struct vd_relocated, link);
			if (!block->pos.level) {
				load->blocks[load->count++] = block;
				mover->nr_waiting--;
			}
		}
		begin_writing(mover);
		vd_carry_data(mover);
	}
}

int vd_mover_walk(struct vd_mover *mover)
{
	struct vd_relocation *relocation = &mover->relocation;
	struct vd_jobs *jobs = mover->jobs;
	u64 next = U64_MAX;
	unsigned int pin;
	int r = 0;

	for (unsigned int i = 0; i < relocation->nr_maps && !r; i++) {
		struct vd_map *map = relocation->family[i];

		if (map->next_own <= mover->chunk) {
			r = vd_relocation_stock(relocation, VD_MAX_FANOUT + VD_MAX_HEIGHT);
			if (r)
				break;
			map->next_own = mover->chunk;
			pin = vd_pin(&jobs->pages->pins);
			r = vd_walk_leaf(jobs->maps, &mover->walk, map, &map->next_own);
			vd_unpin(&jobs->pages->pins, pin);
			mover->units++;
			copy_waiting(mover, VD_LOAD_BLOCKS);
			cond_resched();
		}
		next = min(next, map->next_own);
	}

	if (mover->chosen && mover->unreadable <= mover->chunk) {
		relocation->leaves[relocation->nr_leaves++] = mover->chunk;
		mover->nr_pages += mover->pages_here;
	}
	mover->chosen = false;
	mover->pages_here = 0;
	mover->chunk = max(next, mover->unreadable);
	return r;
}

bool vd_mover_spent(struct vd_mover *mover)
{
	struct vd_base *base = mover->jobs->base;
	unsigned int bytes = mover->bytes;

	if (mover->chunk == mover->first)
		return false;
	if (mover->chunk >= VD_MAX_CHUNKS || mover->again != U64_MAX ||
	    mover->nr_taken + mover->nr_pages >= mover->limit || mover->nr_pages >= STEP_PAGES ||
	    mover->relocation.nr_leaves == VD_RELOCATION_LEAVES || mover->units >= STEP_UNITS ||
	    atomic_read(&base->nr_commands) || vd_alloc_crowded(&mover->jobs->maps->space->alloc))
		return true;
	if (bytes < TURN_BYTES || !base->may_go_on)
		return false;
	mover->bytes = 0;
	return !base->may_go_on(base->context, bytes);
}

/* Returns the generation in which blocks have moved, if any. */
static vd_gen_t switch_over(struct vd_mover *mover, int *error)
{
	struct vd_jobs *jobs = mover->jobs;
	unsigned int blocks = vd_catalog_cost(jobs->maps, mover->relocation.nr_maps);
	vd_gen_t generation;
	long moved;

	/* A device that has gone meanwhile may have left a new block with one copy too few. */
	if (mover->members != vd_members_in_use(jobs->devices))
		*error = -EAGAIN;
	else if (!vd_budget_take(jobs->maps->space, blocks, VD_FLOOR_RECYCLE, false))
		*error = -ENOSPC;
	if (*error)
		return vd_gen(0);

	vd_maps_lock(jobs->maps);
	moved = vd_relocation_switch(&mover->relocation);
	jobs->move.moved += max(moved, 0L);
	generation = moved > 0 ? jobs->maps->generation : vd_gen(0);
	vd_step_end(jobs->commit);
	vd_budget_return(jobs->maps->space, blocks);
	*error = min(moved, 0L);
	return generation;
}

static int relocate(struct vd_mover *mover)
{
	struct vd_jobs *jobs = mover->jobs;
	vd_gen_t generation = vd_gen(0);
	int r;

	copy_waiting(mover, 1);
	r = vd_relocation_stock(&mover->relocation, mover->nr_pages + VD_MAX_HEIGHT *
				min(mover->relocation.nr_leaves + mover->relocation.nr_maps,
				    STEP_PAGES));
	if (r)
		return r;
	begin_writing(mover);

	vd_checkpoints_lock(jobs->commit);
	r = vd_failed(jobs->base) ? -EIO : vd_stalled(jobs->base) ? -EINPROGRESS :
	    vd_relocation_rewrite(&mover->relocation) ?: vd_carry_finish(mover);
	if (!r)
		generation = switch_over(mover, &r);
	vd_members_end_move(jobs->devices, generation);
	mover->writing = false;
	vd_checkpoints_unlock(jobs->commit);

	/* Every snapshot that has changed is promised room, until a checkpoint has it. */
	if (!vd_budget_spare(jobs->maps->space))
		vd_want_checkpoint(jobs->base, 0);
	return r;
}

int vd_mover_end(struct vd_mover *mover, struct vd_cursor *cursor, int error)
{
	struct vd_jobs *jobs = mover->jobs;
	int r = error ?: mover->relocation.nr_leaves ? relocate(mover) : 0;

	if (mover->writing)
		vd_members_end_move(jobs->devices, vd_gen(0));
	if (!r) {
		cursor->chunk = min(mover->chunk, mover->again);
		cursor->done += mover->visited << VD_BLOCK_SHIFT;
	}
	r = r ?: mover->error ?: max(mover->bytes, VD_BLOCK_SIZE);
	free_mover(mover);
	vd_wake_writes(jobs->base);
	return r;
}

/* The family with the lowest number from @id on, or NULL. */
static struct vd_family *find_family(struct vd_maps *maps, u64 id)
{
	struct vd_family *best = NULL;

	for (unsigned int i = 0; i < maps->registry.count; i++) {
		struct vd_family *family = maps->registry.order[i]->family;

		if (vd_map_number(family->id) >= id &&
		    (!best || vd_map_number(family->id) < vd_map_number(best->id)))
			best = family;
	}
	return best;
}

int vd_mover_pass(struct vd_jobs *jobs, struct vd_rule *rule, struct vd_cursor *cursor)
{
	struct vd_family *family = find_family(jobs->maps,
					       cursor->disk + (cursor->chunk >= VD_MAX_CHUNKS));
	struct vd_mover *mover;
	int r = 0;

	if (!family)
		return 0;
	if (vd_map_number(family->id) != cursor->disk)
		cursor->chunk = 0;
	cursor->disk = vd_map_number(family->id);

	mover = vd_mover_begin(jobs, rule, family, cursor->chunk);
	if (IS_ERR(mover))
		return PTR_ERR(mover);
	while (!r && !vd_mover_spent(mover))
		r = vd_mover_walk(mover);
	return vd_mover_end(mover, cursor, r);
}
