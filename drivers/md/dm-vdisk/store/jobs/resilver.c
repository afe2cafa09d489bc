// SPDX-License-Identifier: GPL-2.0
#include "../internal.h"

/* A pass that has fallen short is repeated, but such passes take a tenth of the time at most. */
#define MIN_REST	(30UL * HZ)
#define MAX_REST	(24UL * 60 * 60 * HZ)
#define REST_PER_WORK	9

static bool shadow_lacks(struct vd_store *store, const struct vd_ptr *ptr, unsigned int copy)
{
	struct vd_device *targets[2];

	vd_member_targets(store, vd_addr_member(ptr->addr[copy]), targets);
	return targets[1] && vd_gen_after(ptr->birth, READ_ONCE(store->shadow.good));
}

static bool member_lacks(struct vd_store *store, const struct vd_ptr *ptr, unsigned int copy)
{
	return vd_copy_device(store, ptr, copy) && !vd_copy_sound(store, ptr, copy);
}

bool vd_resilver_wants(struct vd_store *store, const struct vd_ptr *ptr, unsigned int copy)
{
	return vd_ptr_owns(ptr, copy) &&
	       (shadow_lacks(store, ptr, copy) || member_lacks(store, ptr, copy));
}

void vd_resilver_unreadable(struct vd_store *store, const struct vd_block *block)
{
	struct vd_resilver *resilver = &store->job.resilver;
	const struct vd_ptr *ptr = &block->ptr;
	unsigned int i;

	if (resilver->accept_loss) {
		/* Should it become readable again, it has one copy too few until a scrub. */
		vd_lost_add_unlisted(store);
		resilver->lost = true;
		return;
	}
	resilver->shortfall.unreadable = true;

	/* A page hides blocks of any age, on any device. */
	for (i = 0; block->error && i < store->nr_members; i++) {
		vd_member_owe(store, i, false, vd_gen(1));
		vd_member_owe(store, i, true, vd_gen(1));
	}
	for (i = 0; i < 2; i++) {
		if (!vd_ptr_owns(ptr, i))
			continue;
		vd_member_owe(store, vd_addr_member(ptr->addr[i]), false, ptr->birth);
		vd_member_owe(store, vd_addr_member(ptr->addr[i]), true, ptr->birth);
	}
}

static void leave_stuck(struct vd_store *store, const struct vd_stuck *stuck)
{
	struct vd_shortfall *shortfall = &store->job.resilver.shortfall;

	vd_member_owe(store, stuck->member, stuck->shadow, stuck->birth);
	if (stuck->shadow)
		shortfall->shadow_unwritable = true;
	else if (stuck->no_room)
		shortfall->no_room = true;
	else
		shortfall->unwritable |= BIT(stuck->member);
}

/* The pointers of a snapshot never change, so only what is the disk's alone can move. */
void vd_resilver_unwritable(struct vd_store *store, const struct vd_block *block,
			    unsigned int copy, bool shadow, int error)
{
	struct vd_resilver *resilver = &store->job.resilver;
	struct vd_stuck stuck = {
		.pos = block->pos,
		.birth = block->ptr.birth,
		.member = vd_addr_member(block->ptr.addr[copy]),
		.shadow = shadow,
		.no_room = error == -ENOSPC,
	};

	if (block->snapshot == VD_LIVE && !block->dropped && resilver->nr_stuck < VD_MAX_STUCK)
		resilver->stuck[resilver->nr_stuck++] = stuck;
	else
		leave_stuck(store, &stuck);
}

/* Has the block written anew, which gives it other places. */
static int move(struct vd_store *store, struct vd_pos pos)
{
	if (pos.type == VD_TYPE_DATA)
		return vd_rewrite_chunk(store, pos.first);
	if (pos.type == VD_TYPE_MAP)
		return vd_map_rewrite(store, pos);

	mutex_lock(&store->checkpoint.lock);
	if (vd_pos_kind(pos) == VD_KIND_SNAPSHOTS)
		store->snapshots.changed = true;
	else
		store->space.rewrite = pos;
	mutex_unlock(&store->checkpoint.lock);
	return vd_checkpoint(store, NULL, NULL);
}

static bool refuses(struct vd_store *store, const struct vd_stuck *stuck)
{
	return !stuck->shadow && READ_ONCE(store->members[stuck->member].refusal);
}

static void move_stuck(struct vd_store *store)
{
	struct vd_resilver *resilver = &store->job.resilver;

	while (resilver->nr_stuck) {
		const struct vd_stuck *stuck = &resilver->stuck[--resilver->nr_stuck];
		bool tried = resilver->shortfall.no_room ||
			     resilver->shortfall.unwritable & BIT(stuck->member);

		/* One try in each pass shows whether a device still refuses every place. */
		if ((tried && refuses(store, stuck)) || move(store, stuck->pos) ||
		    refuses(store, stuck))
			leave_stuck(store, stuck);
	}
}

static void rewind_cursor(struct vd_store *store, void *context)
{
	store->job.resilver.cursor = (struct vd_cursor){};
}

/* The checkpoint puts in the maps all that the pass has to cover. */
static int begin_pass(struct vd_store *store)
{
	struct vd_resilver *resilver = &store->job.resilver;
	u64 misses = vd_members_begin_pass(store);
	int r = vd_checkpoint(store, NULL, NULL);

	if (r)
		return r;
	WRITE_ONCE(resilver->misses, misses);
	resilver->began = jiffies;
	resilver->shortfall = (struct vd_shortfall){};
	return 0;
}

/* The checkpoint flushes all that the pass has written. */
static int end_pass(struct vd_store *store)
{
	struct vd_resilver *resilver = &store->job.resilver;
	int r = vd_checkpoint(store, rewind_cursor, NULL) ?: vd_members_end_pass(store);
	vd_gen_t good;

	if (r)
		return r;
	resilver->accept_loss = false;
	if (!vd_members_behind(store, &good))
		resilver->shortfall = (struct vd_shortfall){};
	mutex_lock(&store->map.lock);
	resilver->last = resilver->shortfall;
	mutex_unlock(&store->map.lock);

	if (resilver->last.unreadable) {
		DMERR("the resilver cannot read some blocks; write or delete the lost ranges, or accept their loss");
		return -EILSEQ;
	}
	if (resilver->last.unwritable || resilver->last.shadow_unwritable)
		return -EIO;
	return resilver->last.no_room ? -ENOSPC : VD_BLOCK_SIZE;
}

static bool is_at_start(const struct vd_cursor *cursor)
{
	return !cursor->after && !cursor->chunk;
}

static int take_step(struct vd_store *store)
{
	struct vd_resilver *resilver = &store->job.resilver;
	struct vd_cursor cursor = resilver->cursor;
	int r = 0;

	if (is_at_start(&cursor) && resilver->misses != READ_ONCE(store->misses))
		r = begin_pass(store);
	r = r ?: vd_scrub_step(store, &cursor, true);
	move_stuck(store);
	if (r > 0)
		vd_job_save_cursor(store, &resilver->cursor, &cursor);
	return r ?: end_pass(store);
}

int vd_resilver_step(struct vd_store *store)
{
	struct vd_resilver *resilver = &store->job.resilver;
	int r = take_step(store);
	unsigned long rest = 0;

	if (r >= 0 || r == -EINPROGRESS)
		return r;
	if (is_at_start(&resilver->cursor))
		rest = min(jiffies - resilver->began, MAX_REST / REST_PER_WORK) * REST_PER_WORK;
	resilver->began = jiffies;

	mutex_lock(&store->map.lock);
	resilver->error = r;
	mutex_unlock(&store->map.lock);
	mod_delayed_work(store->queues[VD_QUEUE_CHECKPOINT], &resilver->retry, max(rest, MIN_REST));
	return r;
}

void vd_resilver_restart(struct vd_store *store)
{
	mutex_lock(&store->map.lock);
	rewind_cursor(store, NULL);
	store->job.resilver.last = (struct vd_shortfall){};
	mutex_unlock(&store->map.lock);
	store->job.resilver.accept_loss = false;
}

void vd_resilver_retry(struct vd_store *store)
{
	bool failed;

	mutex_lock(&store->map.lock);
	failed = store->job.resilver.error;
	store->job.resilver.error = 0;
	mutex_unlock(&store->map.lock);
	if (failed)
		vd_notify(store);
}

static void retry_work(struct work_struct *work)
{
	vd_resilver_retry(container_of(to_delayed_work(work), struct vd_store, job.resilver.retry));
}

void vd_resilver_init(struct vd_resilver *resilver)
{
	INIT_DELAYED_WORK(&resilver->retry, retry_work);
	resilver->began = jiffies;
}

static int check_accept(struct vd_store *store, void *context, struct vd_error *err)
{
	vd_gen_t good;

	if (vd_members_behind(store, &good) && store->job.resilver.last.unreadable)
		return 0;
	return vd_explain(err, -EINVAL, "No loss to accept",
			  "no resilver is waiting for blocks that cannot be read; see vdiskctl status");
}

static void allow_loss(struct vd_store *store, void *context)
{
	rewind_cursor(store, NULL);
	store->job.resilver.accept_loss = true;
	store->job.resilver.error = 0;
}

int vd_job_accept_loss(struct vd_store *store, struct vd_error *err)
{
	int r = vd_store_change(store, check_accept, allow_loss, NULL, err);

	if (!r)
		vd_notify(store);
	return r;
}
