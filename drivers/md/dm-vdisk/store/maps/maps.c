// SPDX-License-Identifier: GPL-2.0
/* Opening the maps, freezing them for a checkpoint, and counting the blocks that they use. */
#include "maps.h"

/* With no free memory at all, a generation can still make this many pages dirty. */
#define RESERVED_NODES	256

int vd_maps_open(struct vd_maps *maps, struct vd_space *space, const struct vd_disk_super *super)
{
	maps->base = space->base;
	maps->format = space->format;
	maps->devices = space->devices;
	maps->pages = space->pages;
	maps->space = space;
	mutex_init(&maps->lock);
	seqcount_init(&maps->sequence);
	spin_lock_init(&maps->lost.lock);
	INIT_LIST_HEAD(&maps->sealed);
	INIT_LIST_HEAD(&maps->registry.spares);
	INIT_LIST_HEAD(&maps->catalog.changed);
	vd_journal_init(&maps->journal);
	maps->buffer.command = 1;
	maps->ptr_size = VD_PTR_SIZE(maps->format->crypto.check_size);
	maps->fanout = VD_FANOUT(maps->format->crypto.check_size);
	for (unsigned int level = 0; level <= VD_MAX_HEIGHT; level++) {
		maps->span[level] = level ? maps->span[level - 1] * maps->fanout : 1;
		INIT_LIST_HEAD(&maps->levels[level]);
	}

	maps->catalog.plain = vd_super_is_plain(super);
	maps->leaked = le32_to_cpu(super->flags) & VD_FLAG_LEAKED;
	maps->generation = vd_gen_add(space->devices->durable, VD_GENERATION_GAP);
	maps->index_blocks = space->roots.blocks;
	maps->untidy = le64_to_cpu(super->untidy);

	return mempool_init_kmalloc_pool(&maps->pools.nodes, RESERVED_NODES,
					 sizeof(struct vd_node)) ?:
	       mempool_init_kmalloc_pool(&maps->pools.pages, RESERVED_NODES, VD_BLOCK_SIZE);
}

int vd_maps_load(struct vd_maps *maps, const struct vd_disk_super *super, struct vd_error *err)
{
	int r = vd_catalog_read(maps, super, err);

	if (r)
		return r;
	maps->estimated = maps->catalog.plain ? maps->registry.count > 1 :
			  le32_to_cpu(super->flags) & VD_FLAG_ESTIMATED;
	vd_lost_decode(maps, super);
	return 0;
}

void vd_maps_exit(struct vd_maps *maps)
{
	struct vd_node *node, *next;

	for (unsigned int level = 1; level <= VD_MAX_HEIGHT; level++)
		list_splice_init(&maps->levels[level], &maps->sealed);
	list_for_each_entry_safe(node, next, &maps->sealed, link)
		vd_node_free(node);
	vd_buffer_forget_all(maps);
	vd_journal_exit(&maps->journal);
	rcu_barrier();
	mempool_exit(&maps->pools.pages);
	mempool_exit(&maps->pools.nodes);
	vd_deltas_exit(&maps->deltas);
	vd_registry_exit(maps);
	kvfree(maps->catalog.pages);
	kvfree(maps->catalog.slots);
}

int vd_maps_seal(struct vd_maps *maps, struct vd_places *places)
{
	unsigned int dirty;
	int r;

	for (;;) {
		vd_maps_lock(maps);
		dirty = maps->nr_dirty;
		if (dirty <= vd_places_count(places))
			break;
		vd_maps_unlock(maps);
		r = vd_places_fill(maps->space, places, dirty, NULL);
		if (r)
			return r;
	}
	maps->left = NULL;
	r = vd_gen_number(maps->generation) + VD_GENERATION_GAP >= VD_MAX_GENERATION ? -EOVERFLOW :
	    vd_dirty_seal(maps, places);
	if (r)
		vd_maps_unlock(maps);
	return r;
}

void vd_maps_freeze(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_super *super)
{
	const struct vd_map *victim = maps->merge.victim;
	vd_map_t merging = victim ? victim->id : VD_NO_MAP;

	if (maps->catalog.plain && (!victim || victim->kind == VD_MAP_REMNANT))
		merging = VD_FIRST_DISK;
	if (!maps->catalog.plain && maps->estimated)
		super->flags |= cpu_to_le32(VD_FLAG_ESTIMATED);
	super->flags |= cpu_to_le32(maps->leaked ? VD_FLAG_LEAKED : 0);
	super->generation = cpu_to_le64(vd_gen_number(maps->generation));
	super->merge.map = cpu_to_le64(vd_map_number(merging));
	super->merge.cursor = cpu_to_le64(maps->merge.cursor);
	maps->untidy = min(maps->untidy, VD_TIDY_PER_WRITE * maps->used);
	super->untidy = cpu_to_le64(maps->untidy);
	vd_lost_encode(maps, super);

	vd_catalog_freeze(maps);
	vd_journal_freeze(maps);
	maps->frozen_freed = maps->deltas.freed.blocks;
	swap(maps->deltas, draft->deltas);
	draft->generation = maps->generation;
	maps->generation = vd_gen_add(maps->generation, 1);
	vd_maps_unlock(maps);
}

void vd_maps_count_draft(struct vd_maps *maps, const struct vd_draft *draft)
{
	vd_maps_lock(maps);
	maps->used += draft->own.taken.blocks + maps->frozen_freed - draft->deltas.freed.blocks;
	maps->index_blocks = draft->roots.blocks;
	vd_maps_unlock(maps);
	vd_catalog_written(maps);
	vd_journal_written(maps);
}

void vd_maps_retire(struct vd_maps *maps)
{
	struct vd_node *node, *next;

	list_for_each_entry_safe(node, next, &maps->sealed, link) {
		list_del(&node->link);
		vd_page_retire(maps->pages, node);
		vd_node_free(node);
	}
}

/* A plain store records no shares. Their sum is known, and the disk gets what is not placed. */
static void estimate_shares(struct vd_maps *maps)
{
	struct vd_map *disk = maps->registry.usual;
	s64 total = maps->used - maps->index_blocks - vd_catalog_blocks(&maps->catalog) -
		    (2 * maps->journal.nr_pages - maps->journal.promised);

	vd_map_charge(maps, disk,
		      clamp_t(s64, total, 0, BIT_ULL(VD_ADDR_BITS)) - disk->account.used);
}

int vd_maps_recount(struct vd_maps *maps)
{
	u64 indexed;
	int r = vd_alloc_reset(maps->space, &maps->deltas.taken, &indexed);

	vd_maps_lock(maps);
	maps->used = indexed + maps->deltas.taken.blocks + 2 * maps->nr_dirty;
	maps->used -= min(maps->used, maps->deltas.freed.blocks);
	if (maps->catalog.plain)
		estimate_shares(maps);
	vd_maps_unlock(maps);
	return r;
}

bool vd_maps_will_fit(struct vd_maps *maps, unsigned int blocks, enum vd_floor floor)
{
	bool fits;

	vd_maps_lock(maps);
	fits = vd_budget_room(maps->space, maps->used, floor) >=
	       (u64)blocks + maps->buffer.tally.promised + maps->journal.promised;
	vd_maps_unlock(maps);
	return fits;
}

/* The checkpoint adds its own pages. Memory is needed only for many thousands of snapshots. */
int vd_maps_reserve_deltas(struct vd_maps *maps, size_t count)
{
	size_t total = count + max(maps->deltas.taken.count, maps->deltas.freed.count);

	/* Every lookup would wait for the memory, so a checkpoint is to make room if it can. */
	if (total > VD_MAX_DELTAS && count <= VD_MAX_DELTAS / 4)
		return -EAGAIN;
	return vd_deltas_reserve(&maps->deltas, total + 3 * VD_MAX_DIRTY);
}

/* Buffered writes mostly replace older blocks, so they are no reason to raise an alarm. */
void vd_maps_review_locked(struct vd_maps *maps)
{
	u64 buffered = (u64)maps->buffer.tally.entries * maps->format->placement.copies;

	vd_budget_review(maps->space, maps->used - min(maps->used, buffered));
}

void vd_maps_review(struct vd_maps *maps)
{
	vd_maps_lock(maps);
	vd_maps_review_locked(maps);
	vd_maps_unlock(maps);
}
