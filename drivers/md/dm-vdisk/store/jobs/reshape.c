// SPDX-License-Identifier: GPL-2.0
/*
 * Removing a device, and changing the copies.
 *
 * Both begin while the store is stopped, by changing where new blocks go. One pass then brings
 * all older blocks into line. What the store promises of its blocks is lowered at the start, and
 * raised only at the end, so it holds wherever the job is interrupted or cancelled.
 */
#include "mover.h"

/* The stages before those of a walk, in the cursor's @after. */
enum { STAGE_BUFFER, STAGE_MAPS };

/* The pages that a step writes anew need a place before their old ones are free. */
#define SLACK		(VD_MAX_PROMISE + 2 * VD_LOAD_BLOCKS)

static unsigned int count_members(struct vd_devices *devices)
{
	unsigned int count = 0;

	for (unsigned int i = 0; i < devices->nr_members; i++)
		count += !vd_member_is_gap(&devices->members[i]);
	return count;
}

static int plan_removal(struct vd_jobs *jobs, const struct vd_reshape *reshape,
			struct vd_move_record *move, struct vd_error *err)
{
	unsigned int staying = count_members(jobs->devices) - 1 + !!reshape->extra;

	if (reshape->member >= jobs->devices->nr_members ||
	    vd_member_is_gap(&jobs->devices->members[reshape->member]))
		return vd_explain(err, -ENODEV, "No such device",
				  "the store has no device %u; see vdiskctl status", reshape->member);
	if (!reshape->extra && !(vd_members_in_use(jobs->devices) & ~BIT(reshape->member)))
		return vd_explain(err, -EINVAL, "Last device",
				  "device %u is the only one that works; add another first",
				  reshape->member);
	move->member = reshape->member;
	move->flags = (jobs->format->copies == 2 ? VD_MOVE_TWO : 0) |
		      (jobs->format->spread && staying >= 2 ? VD_MOVE_APART : 0);
	return 0;
}

static int plan_copies(struct vd_jobs *jobs, unsigned int copies, struct vd_move_record *move,
		       struct vd_error *err)
{
	bool several = count_members(jobs->devices) > 1;
	const struct vd_format *format = jobs->format;

	if (copies != 1 && copies != 2)
		return vd_explain(err, -EINVAL, "Invalid copies", "a store has 1 or 2 copies, not %u",
				  copies);
	/* A job that was cancelled may have left second copies in a store with one. */
	if (copies == format->copies && (copies == 1 ? !format->reshaped : format->spread || !several))
		return vd_explain(err, -EALREADY, "Nothing to change", "the store has %s already",
				  copies == 1 ? "one copy" : "two copies");
	if (copies == 2 && vd_members_any(jobs->devices, VD_MEMBER_OUT))
		return vd_explain(err, -ENODEV, "Device is missing",
				  "a device is out; bring it back, replace it or remove it first");
	if (copies == 2)
		move->flags = VD_MOVE_TWO | (several ? VD_MOVE_APART : 0);
	return 0;
}

static int count_single(void *context, const struct vd_block *block)
{
	*(u64 *)context += !block->pos.level && vd_ptr_blocks(&block->ptr) == 1;
	return 0;
}

/* Adds the chunks that have one copy to *@blocks. This reads all maps. */
static int count_singles(struct vd_jobs *jobs, u64 *blocks)
{
	struct vd_walk *walk = kzalloc(sizeof(*walk), GFP_NOIO);
	unsigned int pin;
	int r;

	if (!walk)
		return -ENOMEM;
	walk->visit = count_single;
	walk->context = blocks;
	r = vd_walk_buffer(jobs->maps, walk);
	while (!r && walk->cursor.after < VD_WALK_TABLE) {
		pin = vd_pin(&jobs->pages->pins);
		r = vd_walk_step(jobs->maps, walk);
		vd_unpin(&jobs->pages->pins, pin);
	}
	kfree(walk);
	return r;
}

static int check_fit(struct vd_jobs *jobs, const struct vd_move_record *move, u64 extra,
		     struct vd_error *err)
{
	struct vd_placement placement = vd_placement_for(jobs->format, move);
	struct vd_space *space = jobs->maps->space;
	u64 room = vd_space_room(space, &placement, extra, true), used = READ_ONCE(jobs->maps->used);
	u64 spare = vd_budget_floor(space, VD_FLOOR_BACKGROUND) + SLACK, needed = used + spare;
	int r;

	if (move->kind == VD_JOB_REMOVE)
		return vd_move_check_room(room, needed, "removing the device", err);
	if (placement.copies == 1)
		return 0;

	r = jobs->format->copies == 2 || needed + used <= room ? 0 : count_singles(jobs, &needed);
	if (r)
		return vd_explain(err, r, "Cannot read the map",
				  "the maps cannot be read (error %d); check the devices", r);
	return vd_move_check_room(room, needed, "keeping two copies", err) ?:
	       vd_move_check_room(vd_space_room(space, &placement, 0, false), spare,
				  "keeping two copies", err);
}

static void change_placement(struct vd_jobs *jobs)
{
	struct vd_placement placement = vd_placement_for(jobs->format, &jobs->record.move);

	WRITE_ONCE(jobs->format->placement.copies, placement.copies);
	WRITE_ONCE(jobs->format->placement.apart, placement.apart);
	WRITE_ONCE(jobs->format->placement.leaving, placement.leaving);
}

int vd_reshape_start(struct vd_jobs *jobs, const struct vd_reshape *reshape, struct vd_error *err)
{
	u64 extra = reshape->extra ? vd_geometry_new_usable(reshape->extra) : 0;
	struct vd_move_record move = { reshape->kind };
	int r = vd_move_check_none(jobs, err);

	if (!r && vd_stalled(jobs->base))
		r = vd_explain_unwritten(err, -ENOSPC);
	r = r ?: move.kind == VD_JOB_REMOVE ? plan_removal(jobs, reshape, &move, err) :
					      plan_copies(jobs, reshape->copies, &move, err);
	r = r ?: reshape->checked ? 0 : check_fit(jobs, &move, extra, err);
	if (r || reshape->dry_run)
		return r;

	vd_maps_lock(jobs->maps);
	move.total = jobs->maps->used << VD_BLOCK_SHIFT;
	vd_move_begin(jobs, &move);
	jobs->format->reshaped = true;
	if (!(move.flags & VD_MOVE_TWO)) {
		WRITE_ONCE(jobs->format->spread, false);
		WRITE_ONCE(jobs->format->copies, 1);
	}
	change_placement(jobs);
	vd_maps_unlock(jobs->maps);
	vd_defrag_reset(&jobs->move.defrag);
	return 0;
}

static int choose(struct vd_mover *mover, const struct vd_block *block)
{
	const struct vd_placement *placement = &mover->jobs->format->placement;
	const struct vd_ptr *ptr = &block->ptr;
	unsigned int leave = 0;

	if (!vd_misplaced(placement, ptr->addr) &&
	    vd_ptr_blocks(ptr) == (block->pos.level ? 2 : placement->copies))
		return 0;
	for (unsigned int copy = 0; copy < 2; copy++)
		if (placement->leaving & BIT(vd_addr_member(ptr->addr[copy])))
			leave |= BIT(copy);
	return vd_mover_take(mover, vd_map_find(mover->jobs->maps, block->map), ptr, block->pos, leave,
			     VD_ALL_MEMBERS);
}

/* Afterwards every older block is in a tree, and the journal has no older page. */
static int empty_buffer(struct vd_jobs *jobs)
{
	int r = vd_drain_begin(jobs->commit);

	jobs->move.skipped |= r == -EILSEQ;
	r = r && r != -EILSEQ ? r : vd_checkpoint(jobs->commit);
	vd_drain_end(jobs->commit);
	return r;
}

/* The misplaced pages of the catalog and the space index, which only a checkpoint writes. */
struct strays {
	struct vd_jobs *jobs;
	unsigned int count;
	struct vd_pos pages[VD_MAX_REWRITES];
	struct vd_walk walk;
};

static int note_stray(void *context, const struct vd_block *block)
{
	struct strays *strays = context;
	const struct vd_placement *placement = &strays->jobs->format->placement;

	if (block->error && vd_pos_kind(block->pos) == VD_KIND_SPACE)
		return block->error;
	if (!vd_misplaced(placement, block->ptr.addr) && !vd_misplaced(placement, block->spare))
		return 0;
	if (strays->count == VD_MAX_REWRITES)
		return -E2BIG;
	strays->pages[strays->count++] = block->pos;
	return 0;
}

/* Leaves @cursor before the first page that it has no room for. */
static int find_strays(struct strays *strays, struct vd_cursor *cursor)
{
	struct vd_jobs *jobs = strays->jobs;
	int r = 0;

	vd_checkpoints_lock(jobs->commit);
	strays->walk.cursor = *cursor;
	for (unsigned int i = 0; i < 4 * VD_MAX_REWRITES && cursor->after < VD_WALK_END && !r; i++) {
		r = vd_stalled(jobs->base) ? -EINPROGRESS : vd_walk_step(jobs->maps, &strays->walk);
		if (!r)
			*cursor = strays->walk.cursor;
	}
	vd_checkpoints_unlock(jobs->commit);
	return r == -E2BIG ? 0 : r;
}

static int move_strays(struct vd_jobs *jobs, struct vd_cursor *cursor)
{
	struct strays *strays = kzalloc(sizeof(*strays), GFP_NOIO);
	struct vd_cursor next = *cursor;
	unsigned int blocks;
	int r;

	if (!strays)
		return -ENOMEM;
	strays->jobs = jobs;
	strays->walk.visit = note_stray;
	strays->walk.context = strays;
	r = find_strays(strays, &next);
	blocks = strays->count * VD_CATALOG_PATH;
	if (!r && blocks) {
		r = vd_reserve(jobs->commit, blocks, VD_FLOOR_PAGES);
		if (!r) {
			r = vd_checkpoint_rewrite(jobs->commit, strays->pages, strays->count);
			vd_budget_return(jobs->maps->space, blocks);
		}
	}
	kfree(strays);
	if (!r)
		*cursor = next;
	return r ?: (blocks + 1) * VD_BLOCK_SIZE;
}

int vd_reshape_step(struct vd_jobs *jobs, struct vd_cursor *cursor)
{
	struct vd_rule rule = { choose };
	int r;

	if (cursor->after >= VD_WALK_END)
		return 0;
	if (cursor->after >= VD_WALK_TABLE)
		return move_strays(jobs, cursor);

	r = cursor->after == STAGE_BUFFER ? empty_buffer(jobs) : vd_mover_pass(jobs, &rule, cursor);
	if (r)
		return r;
	*cursor = (struct vd_cursor){
		.after = cursor->after == STAGE_BUFFER ? STAGE_MAPS : VD_WALK_TABLE,
		.done = cursor->done,
	};
	return VD_BLOCK_SIZE;
}

/* The pages that describe an empty device are on the others, and nothing changes them any more. */
static int free_index(struct vd_jobs *jobs, unsigned int member)
{
	struct vd_maps *maps = jobs->maps;
	struct vd_runs pages = {};
	u64 blocks;
	int r;

	vd_checkpoints_lock(jobs->commit);
	r = vd_stalled(jobs->base) ? -EINPROGRESS : vd_space_list_index(maps->space, member, &pages);
	blocks = pages.blocks;
	vd_maps_lock(maps);
	r = r ?: vd_maps_reserve_deltas(maps, pages.count);
	if (!r) {
		vd_runs_move(&maps->deltas.freed, &pages);
		maps->used -= min(maps->used, blocks);
	}
	vd_maps_unlock(maps);
	if (!r)
		vd_space_forget_index(maps->space, member, blocks);
	vd_checkpoints_unlock(jobs->commit);
	vd_runs_exit(&pages);
	return r;
}

/*
 * A device goes only when its bitmaps say that it is empty, whatever the pass has seen.
 * -EILSEQ: blocks that cannot be read are left. -EUCLEAN: so are some that damage has leaked.
 */
static int check_complete(struct vd_jobs *jobs)
{
	const struct vd_move_record *move = &jobs->record.move;
	bool skipped = move->flags & VD_MOVE_SKIPPED;

	if (vd_misplaced(&jobs->format->placement, jobs->commit->log.place.address))
		return -EAGAIN;
	if (move->kind == VD_JOB_COPIES)
		return skipped ? -EILSEQ : 0;
	if (vd_space_used(jobs->maps->space, move->member))
		return skipped ? -EILSEQ : -EUCLEAN;
	return 0;
}

static void start_again(struct vd_jobs *jobs)
{
	vd_maps_lock(jobs->maps);
	jobs->record.move.cursor = (struct vd_cursor){};
	jobs->record.move.flags &= ~VD_MOVE_SKIPPED;
	vd_maps_unlock(jobs->maps);
}

int vd_reshape_finish(struct vd_jobs *jobs)
{
	struct vd_move_record *move = &jobs->record.move;
	struct vd_format *format = jobs->format;
	bool removing = move->kind == VD_JOB_REMOVE;
	int r = vd_checkpoint(jobs->commit);

	if (r)
		return r;
	r = check_complete(jobs);
	if (r) {
		start_again(jobs);
		return r;
	}
	r = (removing ? free_index(jobs, move->member) : 0) ?: vd_checkpoint_begin(jobs->commit, NULL);
	if (r)
		return r;

	/* The placement stays as it is, since a device gets nothing even before it has gone. */
	WRITE_ONCE(format->copies, format->placement.copies);
	WRITE_ONCE(format->spread, format->placement.apart);
	if (removing)
		WRITE_ONCE(jobs->devices->departing, BIT(move->member));
	vd_move_end(jobs, 0);
	return vd_checkpoint_end(jobs->commit, NULL);
}

void vd_reshape_cancel(struct vd_jobs *jobs)
{
	WRITE_ONCE(jobs->format->spread, jobs->format->spread && jobs->format->placement.apart);
	vd_move_end(jobs, -ECANCELED);
	change_placement(jobs);
}
