// SPDX-License-Identifier: GPL-2.0
#include <linux/delay.h>
#include <linux/sched.h>

#include "commit.h"

/* A buffer that has had no write for this long is applied. */
#define IDLE_TIME		VD_CHECKPOINT_INTERVAL
/* From this load on, each batch of writes waits for longer. */
#define LOAD_BEHIND		110
#define DELAY_US_PER_PERCENT	500

/* The sweep leaves the last of the dirty pages to writes that cannot be buffered. */
static bool has_room(struct vd_maps *maps)
{
	return maps->nr_dirty < READ_ONCE(vd_limits.dirty_pages) / 4 * 3 && vd_step_fits(maps);
}

/* Unless it fails, the bucket is gone, or is stuck and needs no old segment. */
static int try_bucket(struct vd_maps *maps, struct vd_map *disk, u64 chunk,
		      struct vd_sweep_cursor *cursor, bool retry)
{
	struct vd_bucket *bucket = vd_bucket_find(maps, disk, chunk);
	struct vd_descent at;
	int r;

	if (!bucket)
		return 0;
	if (chunk < cursor->unreadable || (bucket->stuck && !retry)) {
		vd_bucket_set_stuck(maps, disk, chunk);
		return vd_bucket_renew(maps, disk, chunk);
	}

	r = has_room(maps) ? PTR_ERR_OR_ZERO(vd_dirty_reach(maps, disk, 1, chunk)) : -ENOMEM;
	if (!r || r == -EAGAIN || r == -ENOMEM)
		return r;
	vd_map_enter_locked(maps, disk, chunk, 1, &at);
	vd_lost_add(maps, disk, at.first, at.end - at.first);
	cursor->unreadable = at.end;
	return -EAGAIN;
}

/* The store need not be running, so this writes the checkpoints that it needs by itself. */
static int apply_bucket(struct vd_commit *commit, struct vd_map *disk, u64 chunk,
			struct vd_sweep_cursor *cursor, bool retry)
{
	vd_gen_t generation;
	int r;

	do {
		if (vd_failed(commit->base))
			return -EIO;
		vd_maps_lock(commit->maps);
		r = try_bucket(commit->maps, disk, chunk, cursor, retry);
		generation = commit->maps->generation;
		vd_step_end(commit);
		if (r == -ENOMEM)
			r = vd_checkpoint_reach(commit, generation) ?: -EAGAIN;
		cond_resched();
	} while (r == -EAGAIN);
	return r;
}

/* Finds the next few buckets of one disk, and returns that disk, or NULL at the end of a round. */
static struct vd_map *choose(struct vd_maps *maps, struct vd_sweep_cursor *cursor, u64 *chunks,
			     unsigned int *count)
{
	u64 chunk = cursor->chunk;
	struct vd_map *disk;

	vd_maps_lock_to_read(maps);
	disk = vd_buffer_seek(maps, cursor->disk, &chunk);
	for (*count = 0; disk && chunk != U64_MAX && *count < VD_MAX_FETCH;
	     chunk = vd_bucket_next(maps, disk, chunk + maps->fanout))
		chunks[(*count)++] = chunk;
	vd_maps_unlock_read(maps);
	return disk;
}

/* Returns 1, or 0 at the end of a round or of the disk @only. Then @cursor starts again. */
static int step(struct vd_commit *commit, struct vd_sweep_cursor *cursor, struct vd_map *only,
		bool retry)
{
	unsigned int count, pin, i;
	u64 chunks[VD_MAX_FETCH];
	struct vd_map *disk;
	int r = 0;

	lockdep_assert_held(&commit->sweep.lock);
	disk = choose(commit->maps, cursor, chunks, &count);
	if (!disk || (only && disk != only)) {
		*cursor = (struct vd_sweep_cursor){};
		return 0;
	}
	if (disk->number != cursor->disk)
		*cursor = (struct vd_sweep_cursor){ .disk = disk->number };

	if (chunks[0] >= cursor->unreadable) {
		pin = vd_pin(&commit->pages->pins);
		vd_map_fetch(commit->maps, disk, chunks, count);
		vd_unpin(&commit->pages->pins, pin);
	}
	for (i = 0; i < count && !r; i++) {
		r = apply_bucket(commit, disk, chunks[i], cursor, retry);
		cursor->chunk = chunks[i] + (r ? 0 : commit->maps->fanout);
	}
	return r ?: 1;
}

/* Also sets the delay for writers. */
static bool is_due(struct vd_commit *commit)
{
	struct vd_maps *maps = commit->maps;
	struct vd_sweep *sweep = &commit->sweep;
	bool able = vd_buffer_can_apply(&maps->buffer.tally) && vd_running(commit->base);
	unsigned int load = able ? vd_buffer_load(maps) : 0;

	WRITE_ONCE(sweep->delay_us, (clamp_t(unsigned int, load, LOAD_BEHIND, VD_LOAD_FULL) -
				     LOAD_BEHIND) * DELAY_US_PER_PERCENT);
	if (!able)
		sweep->hurried = 0;
	return able && (sweep->hurried || load >= VD_LOAD_DUE || vd_buffer_is_dense(maps) ||
			time_after_eq(jiffies, maps->buffer.last_put + IDLE_TIME));
}

void vd_sweep_review(struct vd_commit *commit)
{
	struct workqueue_struct *queue = commit->base->queues[VD_QUEUE_INSTALL];
	struct vd_sweep *sweep = &commit->sweep;

	lockdep_assert_held(&commit->maps->lock);
	if (is_due(commit) && !sweep->active) {
		sweep->active = true;
		mod_delayed_work(queue, &sweep->work, 0);
	} else if (!sweep->active && vd_running(commit->base) &&
		   vd_buffer_can_apply(&commit->maps->buffer.tally)) {
		queue_delayed_work(queue, &sweep->work, IDLE_TIME);
	}
}

static void sweep_work(struct work_struct *work)
{
	struct vd_commit *commit = container_of(to_delayed_work(work), struct vd_commit, sweep.work);
	struct vd_sweep *sweep = &commit->sweep;
	bool due;
	int r = 1;

	vd_maps_lock(commit->maps);
	due = is_due(commit);
	sweep->active = true;
	vd_maps_unlock(commit->maps);

	if (due) {
		mutex_lock(&sweep->lock);
		/* The last step may be long ago, and its page readable again. */
		sweep->cursor.unreadable = 0;
		r = step(commit, &sweep->cursor, NULL, false);
		mutex_unlock(&sweep->lock);
		vd_wake_writes(commit->base);
	}

	vd_maps_lock(commit->maps);
	sweep->hurried -= !r && sweep->hurried;
	sweep->active = r < 0;
	/* A checkpoint that is stalled is tried again each second. */
	if (r == -ENOSPC && vd_running(commit->base))
		queue_delayed_work(commit->base->queues[VD_QUEUE_INSTALL], &sweep->work, HZ);
	vd_sweep_review(commit);
	vd_maps_unlock(commit->maps);
}

void vd_sweep_init(struct vd_sweep *sweep)
{
	INIT_DELAYED_WORK(&sweep->work, sweep_work);
	mutex_init(&sweep->lock);
}

void vd_sweep_start(struct vd_commit *commit)
{
	vd_maps_lock(commit->maps);
	commit->sweep.active = false;
	vd_sweep_review(commit);
	vd_maps_unlock(commit->maps);
}

void vd_sweep_stop(struct vd_commit *commit)
{
	/* Whoever still saw the store running has queued the work by then. */
	vd_maps_lock(commit->maps);
	vd_maps_unlock(commit->maps);
	cancel_delayed_work_sync(&commit->sweep.work);
}

void vd_sweep_throttle(struct vd_commit *commit)
{
	unsigned int delay = READ_ONCE(commit->sweep.delay_us);

	if (unlikely(delay))
		fsleep(delay);
}

bool vd_sweep_hurry(struct vd_commit *commit, struct vd_map *disk)
{
	struct vd_maps *maps = commit->maps;
	bool able;

	vd_maps_lock(maps);
	able = vd_buffer_can_apply(disk ? &disk->buffered.tally : &maps->buffer.tally) &&
	       !vd_stalled(commit->base);
	if (able) {
		/* The round that is under way may have passed some of the buckets. */
		commit->sweep.hurried = 2;
		vd_sweep_review(commit);
	}
	vd_maps_unlock(maps);
	return able;
}

/* For a buffer that takes nothing more. It also waits out a step that is using @only. */
static int drain(struct vd_commit *commit, struct vd_map *only)
{
	struct vd_sweep_cursor cursor = { .disk = only ? only->number : 0 };
	struct vd_maps *maps = commit->maps;
	int r;

	do {
		mutex_lock(&commit->sweep.lock);
		r = step(commit, &cursor, only, true);
		mutex_unlock(&commit->sweep.lock);
	} while (r > 0);

	vd_maps_lock(maps);
	if (!r && (only ? only->buffered.tally : maps->buffer.tally).buckets)
		r = -EILSEQ;
	vd_maps_unlock(maps);
	vd_wake_writes(commit->base);
	return r;
}

int vd_drain_disk(struct vd_commit *commit, struct vd_map *disk)
{
	vd_maps_lock(commit->maps);
	disk->buffered.closed_for = commit->maps->buffer.command;
	vd_maps_unlock(commit->maps);
	return drain(commit, disk);
}

static void close_buffer(struct vd_maps *maps, int step)
{
	vd_maps_lock(maps);
	maps->buffer.closed += step;
	vd_maps_unlock(maps);
}

int vd_drain_begin(struct vd_commit *commit)
{
	close_buffer(commit->maps, 1);
	return drain(commit, NULL);
}

void vd_drain_end(struct vd_commit *commit)
{
	close_buffer(commit->maps, -1);
}

int vd_drain(struct vd_commit *commit)
{
	int r = vd_drain_begin(commit);

	vd_drain_end(commit);
	return r == -EILSEQ ? 0 : r;
}
