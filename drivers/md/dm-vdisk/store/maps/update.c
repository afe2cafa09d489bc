// SPDX-License-Identifier: GPL-2.0
/* Writes and discards enter the live map and the log here, a leaf at a time. */
#include <linux/sched.h>

#include "../internal.h"

/* The most that one step adds: both copies of a leaf's chunks and of its ancestors. */
#define STEP_DELTAS	(2 * (VD_MAX_FANOUT + VD_MAX_HEIGHT))

/* Freed space that may wait for a checkpoint, in blocks for each copy. */
#define MAX_PENDING	(256U << (20 - VD_BLOCK_SHIFT))

/* A log spans the generation that is being written and the one after it. */
#define MAX_REPLAY_DIRTY	(3 * VD_MAX_DIRTY)

static size_t nr_deltas(const struct vd_map *map)
{
	return max(map->deltas.taken.count, map->deltas.freed.count);
}

/* Drops the lock, and waits until a checkpoint or a commit has got further. */
static int wait_for_room(struct vd_store *store, bool checkpoint)
{
	int seen = atomic_read(&store->progress);

	mutex_unlock(&store->map.lock);
	if (vd_store_stalled(store))
		return -ENOSPC;
	if (checkpoint)
		vd_checkpoint_request(store, 0);
	else
		queue_work(store->queues[VD_QUEUE_COMMIT], &store->log.work);
	wait_event(store->progress_wait, atomic_read(&store->progress) != seen ||
					 vd_store_failed(store) || vd_store_stalled(store));
	return 0;
}

int vd_map_begin(struct vd_store *store)
{
	struct vd_map *map = &store->map;
	int r = 0;

	while (!r) {
		mutex_lock(&map->lock);
		if (vd_store_failed(store))
			r = -EIO;
		if (!store->started && map->nr_dirty > MAX_REPLAY_DIRTY)
			r = -EUCLEAN;
		if (r) {
			mutex_unlock(&map->lock);
			return r;
		}

		if (!store->started)
			return 0;
		if (map->nr_dirty >= VD_MAX_DIRTY || nr_deltas(map) + STEP_DELTAS > VD_MAX_DELTAS ||
		    vd_log_full(&store->log))
			r = wait_for_room(store, true);
		else if (vd_log_backlogged(&store->log))
			r = wait_for_room(store, false);
		else
			return 0;
	}
	return r;
}

static bool checkpoint_due(struct vd_store *store)
{
	const struct vd_map *map = &store->map;

	return map->nr_dirty >= VD_MAX_DIRTY / 4 * 3 || nr_deltas(map) >= VD_MAX_DELTAS / 4 * 3 ||
	       map->deltas.freed.blocks >= min_t(u64, MAX_PENDING * store->copies,
						 READ_ONCE(store->alloc.room) / 2) ||
	       vd_log_filling(&store->log) || vd_alloc_crowded(&store->alloc);
}

void vd_map_end(struct vd_store *store)
{
	if (store->started) {
		vd_checkpoint_request(store, checkpoint_due(store) ? 0 : VD_CHECKPOINT_INTERVAL);
		vd_budget_review(store);
	}
	mutex_unlock(&store->map.lock);
}

/* Ends a step that gave @r. -EAGAIN: take it again. */
static int end_step(struct vd_store *store, int r)
{
	if (r == -ENOMEM)
		return wait_for_room(store, true) ?: -EAGAIN;
	vd_map_end(store);
	return r;
}

static int install_in_leaf(struct vd_store *store, u64 chunk, unsigned int count,
			   struct vd_ptr *ptr, const struct vd_ptr *expect)
{
	struct vd_node *leaf = vd_dirty_reach(store, 1, chunk);
	struct vd_map *map = &store->map;
	struct vd_ptr old;

	if (IS_ERR(leaf))
		return PTR_ERR(leaf);

	for (; count--; chunk++, ptr++) {
		vd_node_get(store, leaf, chunk, &old);
		vd_map_resolve_hole(store, map->live.backed, chunk, &old);
		if (expect && !vd_ptr_same(&old, expect))
			continue;

		ptr->birth = map->generation;
		vd_node_set(store, leaf, chunk, ptr);
		vd_runs_add_ptr(&map->deltas.taken, ptr);
		map->used += store->copies;
		vd_map_drop(store, &old, vd_map_pos(0, chunk));
		vd_lost_remove(store, VD_LIVE, chunk, 1);
		if (store->started)
			vd_log_write(store, chunk, ptr);
	}
	return 0;
}

int vd_map_install(struct vd_store *store, u64 chunk, unsigned int count, struct vd_ptr *ptrs,
		   const struct vd_ptr *expect)
{
	unsigned int fanout = store->map.fanout;
	int r = 0;

	while (count && !r) {
		unsigned int piece = min_t(unsigned int, count, fanout - chunk % fanout);

		do {
			r = vd_map_begin(store) ?:
			    end_step(store, install_in_leaf(store, chunk, piece, ptrs, expect));
		} while (r == -EAGAIN);
		chunk += piece;
		ptrs += piece;
		count -= piece;
	}
	return r;
}

static bool reads_as_zeros(struct vd_store *store, struct vd_ptr ptr, u64 first)
{
	vd_map_resolve_hole(store, store->map.live.backed, first, &ptr);
	return ptr.type == VD_PTR_ZERO;
}

/* A hole has no birth, so it would not show as a change since a snapshot. */
static struct vd_ptr zeros(struct vd_store *store)
{
	if (!store->map.live.backed && !store->snapshots.count)
		return (struct vd_ptr){ .type = VD_PTR_HOLE };
	return (struct vd_ptr){ .type = VD_PTR_ZERO, .birth = store->map.generation };
}

/* A dirty child decodes as lost, which keeps its parent. */
static bool is_empty(struct vd_store *store, struct vd_node *node)
{
	u64 span = store->map.span[node->pos.level - 1];
	unsigned int i = store->map.fanout;
	struct vd_ptr ptr;

	/* Discards mostly ascend, so what is left is at the end. */
	while (i--) {
		vd_node_get(store, node, node->pos.first + i * span, &ptr);
		if (!reads_as_zeros(store, ptr, node->pos.first + i * span))
			return false;
	}
	return true;
}

static void clear_pointer(struct vd_store *store, const struct vd_ptr *old, struct vd_pos pos)
{
	struct vd_ptr mark = zeros(store);

	vd_map_drop(store, old, pos);
	vd_dirty_repoint(store, pos, &mark);
}

static void clear_chunks(struct vd_store *store, struct vd_node *leaf, u64 chunk, u64 end)
{
	struct vd_ptr old;

	for (; chunk < end; chunk++) {
		vd_node_get(store, leaf, chunk, &old);
		if (!reads_as_zeros(store, old, chunk))
			clear_pointer(store, &old, vd_map_pos(0, chunk));
	}
}

static void prune(struct vd_store *store, unsigned int level, u64 chunk)
{
	struct vd_ptr mark = zeros(store);
	struct vd_node *node;

	for (; level <= store->map.live.height; level++) {
		node = vd_map_find_dirty(&store->map, level, chunk);
		if (!is_empty(store, node))
			break;
		vd_dirty_collapse(store, node, &mark);
	}
}

/* Whether a pointer can go without a look at what is under it. */
static bool goes_whole(struct vd_store *store, const struct vd_descent *at, u64 end)
{
	return at->first == at->chunk && at->end <= end &&
	       (at->ptr.type != VD_PTR_BLOCK ||
		!vd_gen_after(at->ptr.birth, vd_snapshot_floor(store, at->end)));
}

static int discard_step(struct vd_store *store, u64 *chunk, u64 end)
{
	struct vd_descent at;
	struct vd_node *node;
	bool beyond;
	int r;

	for (;;) {
		node = vd_map_enter_locked(store, VD_LIVE, *chunk, 1, &at);
		if (reads_as_zeros(store, at.ptr, at.chunk)) {
			*chunk = min(at.end, end);
			return 0;
		}
		beyond = *chunk >= store->map.span[store->map.live.height];
		if (!beyond && (at.ptr.type == VD_PTR_DIRTY || goes_whole(store, &at, end)))
			break;
		r = beyond ? vd_dirty_grow(store, *chunk) :
			     PTR_ERR_OR_ZERO(vd_dirty_reach(store, at.level, *chunk));
		if (r)
			return r;
	}

	end = min(at.end, end);
	if (at.ptr.type == VD_PTR_DIRTY)
		clear_chunks(store, node, *chunk, end);
	else
		clear_pointer(store, &at.ptr, vd_descent_pos(&at));
	if (node)
		prune(store, node->pos.level, *chunk);

	vd_lost_remove(store, VD_LIVE, *chunk, end - *chunk);
	if (store->started)
		vd_log_zero(store, *chunk, end - *chunk);
	*chunk = end;
	return 0;
}

int vd_map_discard(struct vd_store *store, u64 *chunk, u64 end)
{
	int r;

	do {
		r = vd_map_begin(store) ?: end_step(store, discard_step(store, chunk, end));
	} while (r == -EAGAIN);
	return r;
}

static int touch_step(struct vd_store *store, struct vd_pos pos)
{
	if (!pos.level || pos.level > store->map.live.height)
		return -EINVAL;
	return PTR_ERR_OR_ZERO(vd_dirty_reach(store, pos.level, pos.first));
}

int vd_map_rewrite(struct vd_store *store, struct vd_pos pos)
{
	int r = store->running ? vd_budget_wait(store, 2 * VD_MAX_HEIGHT, VD_FLOOR_RECYCLE) : -EROFS;

	if (r)
		return r;
	do {
		r = vd_map_begin(store) ?: end_step(store, touch_step(store, pos));
	} while (r == -EAGAIN);
	vd_budget_return(store, 2 * VD_MAX_HEIGHT);
	return r;
}
