// SPDX-License-Identifier: GPL-2.0
/* Changing a map and the log together, a leaf at a time, and waiting for room to do so. */
#include "commit.h"

/* The most that one step adds: a leaf's chunks, those of its bucket, and its ancestors. */
#define STEP_DELTAS	(2 * (2 * VD_MAX_FANOUT + VD_MAX_HEIGHT))
/* Freed space that may wait for a checkpoint, in blocks for each copy. */
#define MAX_PENDING	(256U << (20 - VD_BLOCK_SHIFT))

/* A log spans the generation that is being written and the one after it. */
#define MAX_REPLAY_DIRTY	(3 * VD_MAX_DIRTY)

static size_t nr_deltas(const struct vd_maps *maps)
{
	return max(maps->deltas.taken.count, maps->deltas.freed.count);
}

bool vd_step_fits(const struct vd_maps *maps)
{
	return nr_deltas(maps) + STEP_DELTAS <= VD_MAX_DELTAS;
}

/* Drops the lock, and waits until a checkpoint or a commit has got further. */
static int wait_for_room(struct vd_commit *commit, bool checkpoint)
{
	int seen = atomic_read(&commit->base->progress);

	vd_maps_unlock(commit->maps);
	if (vd_stalled(commit->base))
		return -ENOSPC;
	if (checkpoint)
		vd_want_checkpoint(commit->base, 0);
	else
		queue_work(commit->base->queues[VD_QUEUE_COMMIT], &commit->log.work);
	wait_event(commit->base->progress_wait, atomic_read(&commit->base->progress) != seen ||
		   vd_failed(commit->base) || vd_stalled(commit->base));
	return 0;
}

int vd_step_begin(struct vd_commit *commit)
{
	struct vd_maps *maps = commit->maps;
	int r = 0;

	while (!r) {
		vd_maps_lock(maps);
		if (vd_failed(commit->base))
			r = -EIO;
		if (!commit->base->started && (maps->nr_dirty > MAX_REPLAY_DIRTY ||
					       vd_buffer_is_absurd(&maps->buffer)))
			r = -EUCLEAN;
		if (r) {
			vd_maps_unlock(maps);
			return r;
		}

		if (!commit->base->started)
			return 0;
		if (!vd_step_fits(maps) || vd_log_full(&commit->log))
			r = wait_for_room(commit, true);
		else if (vd_log_backlogged(&commit->log))
			r = wait_for_room(commit, false);
		else
			return 0;
	}
	return r;
}

static bool checkpoint_due(struct vd_commit *commit)
{
	const struct vd_maps *maps = commit->maps;

	return maps->nr_dirty >= READ_ONCE(vd_limits.dirty_pages) / 4 * 3 ||
	       nr_deltas(maps) >= VD_MAX_DELTAS / 4 * 3 || vd_journal_filling(&maps->journal) ||
	       maps->deltas.freed.blocks >= min_t(u64, MAX_PENDING * commit->format->placement.copies,
						  READ_ONCE(commit->space->alloc.room) / 2) ||
	       vd_log_filling(&commit->log) || vd_alloc_crowded(&commit->space->alloc);
}

void vd_step_end(struct vd_commit *commit)
{
	if (commit->base->started) {
		vd_want_checkpoint(commit->base, checkpoint_due(commit) ? 0 :
				   VD_CHECKPOINT_INTERVAL);
		vd_maps_review_locked(commit->maps);
		vd_sweep_review(commit);
	}
	vd_maps_unlock(commit->maps);
}

/* Ends a step that gave @r. -EAGAIN: take it again. */
static int end_step(struct vd_commit *commit, int r)
{
	if (r == -ENOMEM && commit->base->started)
		return wait_for_room(commit, true) ?: -EAGAIN;
	vd_step_end(commit);
	return r;
}

static bool goes_to_buffer(struct vd_maps *maps, struct vd_map *disk, u64 chunk, unsigned int count,
			   enum vd_route route)
{
	if (route == VD_ROUTE_LEAF || vd_map_find_dirty(maps, disk, 1, chunk))
		return false;
	return route == VD_ROUTE_BUFFER || vd_buffer_wants(maps, disk, chunk, count);
}

/* Returns how many of the chunks it has dealt with, which are all in one leaf. */
static int write_step(struct vd_commit *commit, struct vd_map *disk, u64 chunk, unsigned int count,
		      struct vd_ptr *ptrs, const struct vd_ptr *expect, enum vd_route route)
{
	struct vd_maps *maps = commit->maps;
	unsigned int done = 0, type = VD_LOG_BUFFERED;
	int r;

	if (goes_to_buffer(maps, disk, chunk, count, route))
		while (done < count && !vd_buffer_put(maps, disk, chunk + done, &ptrs[done]))
			done++;
	if (!done) {
		r = vd_map_install(maps, disk, chunk, count, ptrs, expect);
		if (r)
			return r;
		done = count;
		type = VD_LOG_WRITE;
	}

	for (unsigned int i = 0; i < done && commit->base->started; i++)
		if (ptrs[i].birth)
			vd_log_write(commit, type, disk, chunk + i, &ptrs[i]);
	return done;
}

int vd_apply_write(struct vd_commit *commit, struct vd_map *disk, u64 chunk, unsigned int count,
		   struct vd_ptr *ptrs, const struct vd_ptr *expect, enum vd_route route)
{
	unsigned int fanout = commit->maps->fanout;

	while (count) {
		unsigned int piece = min_t(unsigned int, count, fanout - chunk % fanout);
		int r = vd_step_begin(commit) ?:
			end_step(commit,
				 write_step(commit, disk, chunk, piece, ptrs, expect, route));

		if (r == -EAGAIN)
			continue;
		if (r < 0)
			return r;
		chunk += r;
		ptrs += r;
		count -= r;
	}
	return 0;
}

static int discard_step(struct vd_commit *commit, struct vd_map *disk, u64 *chunk, u64 end)
{
	u64 first = *chunk;
	int r = vd_map_discard(commit->maps, disk, chunk, end);

	if (r > 0 && commit->base->started)
		vd_log_zero(commit, disk, first, *chunk - first);
	return min(r, 0);
}

int vd_apply_discard(struct vd_commit *commit, struct vd_map *disk, u64 *chunk, u64 end)
{
	int r;

	do {
		r = vd_step_begin(commit) ?: end_step(commit,
						      discard_step(commit, disk, chunk, end));
	} while (r == -EAGAIN);
	return r;
}

/* Overwrites have a lower floor, so they are held back, or they would take all that is released. */
int vd_reserve(struct vd_commit *commit, unsigned int blocks, enum vd_floor floor)
{
	struct vd_space *space = commit->space;
	s64 needed = blocks + vd_budget_floor(space, floor) -
		     vd_budget_floor(space, VD_FLOOR_RECYCLE);
	int r = 0;

	if (vd_budget_take(space, blocks, floor, false))
		return 0;
	vd_budget_hold_back(space, needed);
	if (!vd_maps_will_fit(commit->maps, blocks, floor))
		r = vd_drain(commit);
	while (!r && !vd_budget_take(space, blocks, floor, true))
		r = vd_maps_will_fit(commit->maps, blocks, floor) ? vd_checkpoint(commit) : -ENOSPC;
	vd_budget_hold_back(space, -needed);
	vd_wake_writes(commit->base);
	return r;
}

static int touch_step(struct vd_commit *commit, struct vd_map *disk, struct vd_pos pos)
{
	if (!pos.level || pos.level > disk->now.tree.height)
		return -EINVAL;
	return PTR_ERR_OR_ZERO(vd_dirty_reach(commit->maps, disk, pos.level, pos.first));
}

int vd_apply_rewrite(struct vd_commit *commit, struct vd_map *disk, struct vd_pos pos)
{
	unsigned int blocks = vd_path_blocks(commit);
	int r = commit->base->running ? vd_reserve(commit, blocks, VD_FLOOR_RECYCLE) : -EROFS;

	if (r)
		return r;
	do {
		r = vd_step_begin(commit) ?: end_step(commit, touch_step(commit, disk, pos));
	} while (r == -EAGAIN);
	vd_budget_return(commit->space, blocks);
	return r;
}
