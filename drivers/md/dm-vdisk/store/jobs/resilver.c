// SPDX-License-Identifier: GPL-2.0
#include "jobs.h"

/* A pass that has fallen short is repeated, but such passes take a tenth of the time at most. */
#define MIN_REST	(30UL * HZ)
#define MAX_REST	(24UL * 60 * 60 * HZ)
#define REST_PER_WORK	9

static bool shadow_lacks(struct vd_jobs *jobs, const struct vd_ptr *ptr, unsigned int copy)
{
	struct vd_device *targets[2];

	vd_member_targets(jobs->devices, vd_addr_member(ptr->addr[copy]), targets);
	return targets[1] && vd_gen_after(ptr->birth, READ_ONCE(jobs->devices->shadow.good));
}

static bool member_lacks(struct vd_jobs *jobs, const struct vd_ptr *ptr, unsigned int copy)
{
	return vd_copy_device(jobs->devices, ptr, copy) && !vd_copy_sound(jobs->devices, ptr, copy);
}

bool vd_resilver_wants(struct vd_jobs *jobs, const struct vd_ptr *ptr, unsigned int copy)
{
	return vd_ptr_owns(ptr, copy) &&
	       (shadow_lacks(jobs, ptr, copy) || member_lacks(jobs, ptr, copy));
}

void vd_resilver_unreadable(struct vd_jobs *jobs, const struct vd_block *block)
{
	struct vd_resilver *resilver = &jobs->resilver;
	const struct vd_ptr *ptr = &block->ptr;

	if (resilver->accept_loss) {
		/* Should it become readable again, it has one copy too few until a scrub. */
		vd_lost_add_unlisted(jobs->maps);
		resilver->lost = true;
		return;
	}
	resilver->shortfall.unreadable = true;

	/* The blocks below a page that cannot be read may be of any age, and on any device. */
	for (unsigned int i = 0; block->error && i < jobs->devices->nr_members; i++) {
		vd_member_owe(jobs->devices, i, false, vd_gen(1));
		vd_member_owe(jobs->devices, i, true, vd_gen(1));
	}
	for (unsigned int i = 0; i < 2; i++) {
		if (!vd_ptr_owns(ptr, i))
			continue;
		vd_member_owe(jobs->devices, vd_addr_member(ptr->addr[i]), false, ptr->birth);
		vd_member_owe(jobs->devices, vd_addr_member(ptr->addr[i]), true, ptr->birth);
	}
}

static void leave_stuck(struct vd_jobs *jobs, const struct vd_stuck *stuck)
{
	struct vd_shortfall *shortfall = &jobs->resilver.shortfall;

	vd_member_owe(jobs->devices, stuck->member, stuck->shadow, stuck->birth);
	if (stuck->shadow)
		shortfall->shadow_unwritable = true;
	else if (stuck->no_room)
		shortfall->no_room = true;
	else
		shortfall->unwritable |= BIT(stuck->member);
}

/* The pointers of a snapshot never change, so only what is a disk's alone can move. */
void vd_resilver_unwritable(struct vd_jobs *jobs, const struct vd_block *block, unsigned int copy,
			    bool shadow, int error)
{
	struct vd_resilver *resilver = &jobs->resilver;
	struct vd_stuck stuck = {
		.map = block->map,
		.pos = block->pos,
		.birth = block->ptr.birth,
		.member = vd_addr_member(block->ptr.addr[copy]),
		.shadow = shadow,
		.no_room = error == -ENOSPC,
	};

	if (block->map == block->disk && !block->dropped && resilver->nr_stuck < VD_MAX_STUCK)
		resilver->stuck[resilver->nr_stuck++] = stuck;
	else
		leave_stuck(jobs, &stuck);
}

/* Has the block written anew, which gives it other places. */
static int move(struct vd_jobs *jobs, vd_map_t disk, struct vd_pos pos)
{
	if (pos.type == VD_TYPE_DATA)
		return vd_rewrite_chunk(jobs->requests, vd_map_find(jobs->maps, disk), pos.first);
	if (pos.type == VD_TYPE_MAP)
		return vd_apply_rewrite(jobs->commit, vd_map_find(jobs->maps, disk), pos);
	return vd_checkpoint_rewrite(jobs->commit, &pos, 1);
}

static bool refuses(struct vd_jobs *jobs, const struct vd_stuck *stuck)
{
	return !stuck->shadow && READ_ONCE(jobs->devices->members[stuck->member].refusal);
}

static void move_stuck(struct vd_jobs *jobs)
{
	struct vd_resilver *resilver = &jobs->resilver;

	while (resilver->nr_stuck) {
		const struct vd_stuck *stuck = &resilver->stuck[--resilver->nr_stuck];
		bool tried = resilver->shortfall.no_room ||
			     resilver->shortfall.unwritable & BIT(stuck->member);

		/* One try in each pass shows whether a device still refuses every place. */
		if ((tried && refuses(jobs, stuck)) || move(jobs, stuck->map, stuck->pos) ||
		    refuses(jobs, stuck))
			leave_stuck(jobs, stuck);
	}
}

/* The checkpoint puts in the maps all that the pass has to cover. */
static int begin_pass(struct vd_jobs *jobs)
{
	struct vd_resilver *resilver = &jobs->resilver;
	u64 misses = vd_members_begin_pass(jobs->devices);
	int r = vd_checkpoint(jobs->commit);

	if (r)
		return r;
	WRITE_ONCE(jobs->devices->covered, misses);
	jobs->pass_began = READ_ONCE(jobs->maps->generation);
	resilver->began = jiffies;
	resilver->shortfall = (struct vd_shortfall){};
	return 0;
}

/* The checkpoint flushes all that the pass has written. */
static int end_pass(struct vd_jobs *jobs)
{
	struct vd_resilver *resilver = &jobs->resilver;
	int r = vd_checkpoint_begin(jobs->commit, NULL);
	vd_gen_t good;

	if (r)
		return r;
	jobs->record.resilver = (struct vd_cursor){};
	r = vd_checkpoint_end(jobs->commit, NULL) ?: vd_members_end_pass(jobs->devices);
	if (r)
		return r;
	resilver->accept_loss = false;
	if (!vd_members_behind(jobs->devices, &good))
		resilver->shortfall = (struct vd_shortfall){};
	vd_maps_lock(jobs->maps);
	resilver->last = resilver->shortfall;
	vd_maps_unlock(jobs->maps);

	if (resilver->last.unreadable) {
		DMERR("the resilver cannot read some blocks; write or delete the lost ranges, or accept their loss");
		return -EILSEQ;
	}
	if (resilver->last.unwritable || resilver->last.shadow_unwritable)
		return -EIO;
	return resilver->last.no_room ? -ENOSPC : VD_BLOCK_SIZE;
}

static int take_step(struct vd_jobs *jobs)
{
	struct vd_cursor cursor = jobs->record.resilver;
	int r = 0;

	if (vd_cursor_at_start(&cursor) && vd_members_missed_more(jobs->devices))
		r = begin_pass(jobs);
	r = r ?: vd_scrub_step(jobs, &cursor, true);
	move_stuck(jobs);
	if (r > 0)
		vd_jobs_save_cursor(jobs, &jobs->record.resilver, &cursor);
	return r ?: end_pass(jobs);
}

int vd_resilver_step(struct vd_jobs *jobs)
{
	struct vd_resilver *resilver = &jobs->resilver;
	int r = take_step(jobs);
	unsigned long rest = 0;

	if (r >= 0 || r == -EINPROGRESS)
		return r;
	if (vd_cursor_at_start(&jobs->record.resilver))
		rest = min(jiffies - resilver->began, MAX_REST / REST_PER_WORK) * REST_PER_WORK;
	resilver->began = jiffies;

	vd_maps_lock(jobs->maps);
	resilver->error = r;
	vd_maps_unlock(jobs->maps);
	mod_delayed_work(jobs->base->queues[VD_QUEUE_CHECKPOINT], &resilver->retry,
			 max(rest, MIN_REST));
	return r;
}

void vd_resilver_restart(struct vd_jobs *jobs)
{
	vd_maps_lock(jobs->maps);
	jobs->record.resilver = (struct vd_cursor){};
	jobs->resilver.last = (struct vd_shortfall){};
	vd_maps_unlock(jobs->maps);
	jobs->resilver.accept_loss = false;
}

void vd_resilver_retry(struct vd_jobs *jobs)
{
	bool failed;

	vd_maps_lock(jobs->maps);
	failed = jobs->resilver.error;
	jobs->resilver.error = 0;
	vd_maps_unlock(jobs->maps);
	if (failed)
		vd_notify(jobs->base);
}

static void retry_work(struct work_struct *work)
{
	vd_resilver_retry(container_of(to_delayed_work(work), struct vd_jobs, resilver.retry));
}

void vd_resilver_init(struct vd_resilver *resilver)
{
	INIT_DELAYED_WORK(&resilver->retry, retry_work);
	resilver->began = jiffies;
}

int vd_resilver_accept_loss(struct vd_jobs *jobs, struct vd_error *err)
{
	vd_gen_t good;
	int r;

	if (!vd_members_behind(jobs->devices, &good) || !jobs->resilver.last.unreadable)
		return vd_explain(err, -EINVAL, "No loss to accept",
				  "no resilver is waiting for blocks that cannot be read; see vdiskctl status");
	r = vd_checkpoint_begin(jobs->commit, err);
	if (r)
		return r;
	jobs->record.resilver = (struct vd_cursor){};
	jobs->resilver.accept_loss = true;
	jobs->resilver.error = 0;
	return vd_checkpoint_end(jobs->commit, err);
}
