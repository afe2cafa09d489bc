// SPDX-License-Identifier: GPL-2.0
#include <asm/byteorder.h>

#include "../internal.h"

/* A checkpoint adds its own pages to what the map has recorded. */
#define MAX_RUNS	(VD_MAX_DELTAS + 3 * VD_MAX_DIRTY)

static_assert(VD_SPACE_HEIGHT < VD_BUFFER_BUNDLE);

void vd_checkpoint_request(struct vd_store *store, unsigned long delay)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	unsigned long deadline = jiffies + delay;

	spin_lock(&checkpoint->timer_lock);
	if (READ_ONCE(store->running) &&
	    (!checkpoint->armed || time_before(deadline, checkpoint->deadline))) {
		checkpoint->armed = true;
		checkpoint->deadline = deadline;
		mod_delayed_work(store->queues[VD_QUEUE_CHECKPOINT], &checkpoint->work, delay);
	}
	spin_unlock(&checkpoint->timer_lock);
}

/* The freeze satisfies every request that was made before it. */
static void disarm(struct vd_checkpoint *checkpoint)
{
	spin_lock(&checkpoint->timer_lock);
	checkpoint->armed = false;
	cancel_delayed_work(&checkpoint->work);
	spin_unlock(&checkpoint->timer_lock);
}

void vd_checkpoint_cancel(struct vd_store *store)
{
	disarm(&store->checkpoint);
	cancel_delayed_work_sync(&store->checkpoint.work);
}

static bool is_due(struct vd_checkpoint *checkpoint)
{
	bool due;

	spin_lock(&checkpoint->timer_lock);
	due = checkpoint->armed && time_after_eq(jiffies, checkpoint->deadline);
	spin_unlock(&checkpoint->timer_lock);
	return due;
}

/* Unless it fails, returns with map.lock held and a place for every dirty page. */
static int lock_with_places(struct vd_store *store)
{
	struct vd_places *places = &store->checkpoint.places;
	unsigned int dirty;
	int r = 0;

	while (!r) {
		mutex_lock(&store->map.lock);
		dirty = store->map.nr_dirty;
		if (dirty <= vd_places_count(places))
			break;
		mutex_unlock(&store->map.lock);
		r = vd_places_fill(store, places, dirty, NULL);
	}
	return r;
}

static int freeze(struct vd_store *store, vd_change_fn change, void *context)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_map *map = &store->map;
	int r;

	mutex_lock(&store->super_lock);
	*checkpoint->super = *store->super.image;
	mutex_unlock(&store->super_lock);

	r = lock_with_places(store);
	if (r)
		return r;
	if (vd_gen_number(map->generation) + VD_GENERATION_GAP >= VD_MAX_GENERATION)
		r = -EOVERFLOW;
	r = r ?: vd_dirty_seal(store, &checkpoint->places, &checkpoint->sealed);
	if (!r) {
		if (change)
			change(store, context);
		disarm(checkpoint);
		vd_super_encode(store, checkpoint->super);
		swap(map->deltas, checkpoint->deltas);
		checkpoint->map_freed = checkpoint->deltas.freed.blocks;
		map->generation = vd_gen_add(map->generation, 1);
	}
	mutex_unlock(&map->lock);

	vd_places_undo(store, &checkpoint->places);
	vd_progress(store);
	return r;
}

/* Both can be built again from memory, so an attempt that fails is taken back whole. */
static int write_table_and_index(struct vd_store *store, vd_gen_t generation)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_deltas *deltas = &checkpoint->deltas;
	bool table = store->snapshots.changed;
	int r;

	vd_spool_begin(&checkpoint->spool);
	r = vd_snapshots_write(store, deltas, generation, &checkpoint->super->snapshots) ?:
	    vd_space_write(store, deltas, generation, &checkpoint->roots) ?: vd_spool_end(store);
	if (r) {
		vd_places_reset(&checkpoint->places);
		vd_alloc_undo_all(store, &checkpoint->own.taken);
		vd_runs_reset(&checkpoint->own.freed);
		if (table)
			vd_snapshots_unplace(&store->snapshots);
	}
	return r;
}

static int write_pages(struct vd_store *store, vd_gen_t generation)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_deltas *deltas = &checkpoint->deltas;
	int r;

	/* Moving is unlikely to help while a device is out of room. */
	vd_spool_reset(&checkpoint->spool, checkpoint->stalled);
	/* Only we change it, and we hold the lock for that. */
	r = store->map.unplaced ? vd_place_pages(store) : 0;
	if (r)
		return r;
	vd_spool_reset(&checkpoint->spool, checkpoint->stalled);
	do {
		r = write_table_and_index(store, generation);
	} while (r == -EAGAIN);
	if (r)
		return r;

	vd_runs_move(&deltas->freed, &checkpoint->own.freed);
	vd_runs_sort(&deltas->freed);
	mutex_lock(&store->map.lock);
	store->map.used += checkpoint->own.taken.blocks + checkpoint->map_freed -
			   deltas->freed.blocks;
	store->map.index_blocks = checkpoint->roots.blocks;
	mutex_unlock(&store->map.lock);
	vd_runs_move(&deltas->taken, &checkpoint->own.taken);
	store->space.rewrite = (struct vd_pos){};
	return 0;
}

static int write_super(struct vd_store *store, vd_gen_t generation)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_disk_super *super = checkpoint->super;
	unsigned int i;
	int r;

	for (i = 0; i < store->nr_members; i++)
		super->members[i].space = checkpoint->roots.entries[i];
	super->space_blocks = cpu_to_le64(checkpoint->roots.blocks);

	mutex_lock(&store->super_lock);
	*store->super.image = *super;
	r = vd_super_write(store);
	if (!r)
		WRITE_ONCE(store->durable, generation);
	mutex_unlock(&store->super_lock);
	return r;
}

/*
 * A guest that is writing will soon take again what was just freed, so discarding it
 * waits for the next checkpoint, which those writes have asked for.
 */
static void trim(struct vd_store *store)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	bool writing;

	mutex_lock(&store->map.lock);
	writing = store->map.deltas.taken.blocks;
	mutex_unlock(&store->map.lock);

	vd_trim_add(store, &checkpoint->untrimmed);
	vd_runs_reset(&checkpoint->untrimmed);
	if (writing)
		swap(checkpoint->untrimmed, checkpoint->deltas.freed);
	else
		vd_trim_add(store, &checkpoint->deltas.freed);
	vd_trim_wake(store);
}

static void release(struct vd_store *store)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_node *node, *next;

	list_for_each_entry_safe(node, next, &checkpoint->sealed, link) {
		list_del(&node->link);
		vd_page_retire(store, node);
		vd_node_free(&store->map, node);
	}
	mutex_lock(&store->map.lock);
	store->log.start = le64_to_cpu(checkpoint->super->log_start);
	mutex_unlock(&store->map.lock);
	vd_progress(store);

	vd_pins_drain(&store->pins);
	vd_alloc_release(store, &checkpoint->roots, &checkpoint->deltas);
	mutex_lock(&store->map.lock);
	vd_budget_review(store);
	mutex_unlock(&store->map.lock);
	vd_budget_wake(store);

	trim(store);
	vd_runs_reset(&checkpoint->deltas.taken);
	vd_runs_reset(&checkpoint->deltas.freed);
}

/* The sealed pages stay in memory, so that reads go on. */
static int give_up(struct vd_store *store, int error)
{
	vd_store_fail(store, "a checkpoint cannot be written", error);
	return -EIO;
}

static int stall(struct vd_store *store)
{
	WRITE_ONCE(store->checkpoint.stalled, true);
	vd_budget_set_full(store);
	vd_progress(store);
	disarm(&store->checkpoint);
	vd_checkpoint_request(store, VD_CHECKPOINT_SOON);
	return -ENOSPC;
}

/* Writes the generation that has been frozen. */
static int finish(struct vd_store *store)
{
	/* Only a freeze changes it, and we hold the lock for that. */
	vd_gen_t generation = vd_gen_add(store->map.generation, -1);
	int r = write_pages(store, generation);

	if (r && store->checkpoint.spool.full)
		return stall(store);
	if (!r) {
		mutex_lock(&store->flush_lock);
		r = vd_members_flush(store) ?: write_super(store, generation);
		mutex_unlock(&store->flush_lock);
	}
	if (r)
		return give_up(store, r);
	WRITE_ONCE(store->checkpoint.stalled, false);
	release(store);
	return 0;
}

static int run(struct vd_store *store, vd_change_fn change, void *context)
{
	int r;

	if (vd_store_failed(store))
		return -EIO;
	r = store->checkpoint.stalled ? finish(store) : 0;
	if (r)
		return r;
	r = freeze(store, change, context);
	r = r ? give_up(store, r) : finish(store);
	return r == -ENOSPC && change ? -EINPROGRESS : r;
}

int vd_checkpoint(struct vd_store *store, vd_change_fn change, void *context)
{
	int r;

	mutex_lock(&store->checkpoint.lock);
	r = run(store, change, context);
	mutex_unlock(&store->checkpoint.lock);
	return r;
}

int vd_checkpoint_reach(struct vd_store *store, vd_gen_t generation)
{
	int r = 0;

	mutex_lock(&store->checkpoint.lock);
	if (vd_gen_after(generation, store->durable))
		r = run(store, NULL, NULL);
	/* It may be the one after it that has stalled. */
	if (!vd_gen_after(generation, store->durable))
		r = 0;
	mutex_unlock(&store->checkpoint.lock);
	return r;
}

static void checkpoint_work(struct work_struct *work)
{
	struct vd_store *store = container_of(to_delayed_work(work), struct vd_store,
					      checkpoint.work);

	mutex_lock(&store->checkpoint.lock);
	if (READ_ONCE(store->running) && is_due(&store->checkpoint))
		run(store, NULL, NULL);
	mutex_unlock(&store->checkpoint.lock);
}

void vd_checkpoint_init(struct vd_checkpoint *checkpoint)
{
	spin_lock_init(&checkpoint->timer_lock);
	mutex_init(&checkpoint->lock);
	INIT_DELAYED_WORK(&checkpoint->work, checkpoint_work);
	INIT_LIST_HEAD(&checkpoint->sealed);
}

static int reserve_deltas(struct vd_deltas *deltas, size_t runs)
{
	return vd_runs_reserve(&deltas->taken, runs) ?: vd_runs_reserve(&deltas->freed, runs);
}

int vd_checkpoint_prepare(struct vd_store *store)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;

	checkpoint->super = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	if (!checkpoint->super)
		return -ENOMEM;
	return vd_buffers_alloc(checkpoint->pages, ARRAY_SIZE(checkpoint->pages)) ?:
	       vd_buffers_alloc(checkpoint->spool.buffers, VD_SPOOL_PAGES) ?:
	       vd_runs_reserve(&checkpoint->places.addrs, 3 * VD_MAX_DIRTY) ?:
	       vd_runs_reserve(&checkpoint->spool.refused, VD_MAX_DIRTY) ?:
	       reserve_deltas(&checkpoint->own, VD_MAX_DIRTY) ?:
	       vd_runs_reserve(&checkpoint->untrimmed, MAX_RUNS) ?:
	       reserve_deltas(&checkpoint->deltas, MAX_RUNS) ?:
	       reserve_deltas(&store->map.deltas, MAX_RUNS);
}

void vd_checkpoint_exit(struct vd_store *store)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_node *node, *next;

	list_for_each_entry_safe(node, next, &checkpoint->sealed, link)
		vd_node_free(&store->map, node);
	vd_runs_exit(&checkpoint->deltas.taken);
	vd_runs_exit(&checkpoint->deltas.freed);
	vd_runs_exit(&checkpoint->untrimmed);
	vd_runs_exit(&checkpoint->own.taken);
	vd_runs_exit(&checkpoint->own.freed);
	vd_runs_exit(&checkpoint->spool.refused);
	vd_runs_exit(&checkpoint->places.addrs);
	vd_buffers_free(checkpoint->spool.buffers, VD_SPOOL_PAGES);
	vd_buffers_free(checkpoint->pages, ARRAY_SIZE(checkpoint->pages));
	kfree(checkpoint->super);
	checkpoint->super = NULL;
}
