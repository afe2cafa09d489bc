// SPDX-License-Identifier: GPL-2.0
/* Opening the layer, and the memory and places for a generation that is being written. */
#include <linux/sched.h>

#include "space.h"

int vd_space_open(struct vd_space *space, struct vd_pages *pages, const struct vd_disk_super *super)
{
	space->base = pages->devices->base;
	space->format = pages->format;
	space->devices = pages->devices;
	space->pages = pages;
	mutex_init(&space->lock);
	mutex_init(&space->alloc.lock);
	mutex_init(&space->alloc.trim_lock);
	spin_lock_init(&space->budget.lock);
	vd_budget_set_policy(space, VD_DEFAULT_NO_SPACE_TIMEOUT, VD_DEFAULT_LOW_WATER);
	vd_trim_init(&space->trimmer);

	for (unsigned int i = 0; i < super->nr_members; i++)
		space->roots.entries[i] = super->members[i].space;
	space->roots.generation = vd_gen(le64_to_cpu(super->generation));
	space->roots.blocks = le64_to_cpu(super->space_blocks);
	return vd_groups_init(&space->alloc);
}

void vd_space_exit(struct vd_space *space)
{
	vd_groups_forget(&space->alloc);
	mempool_exit(&space->alloc.pool);
	mempool_exit(&space->alloc.pages_pool);
	vd_runs_exit(&space->alloc.avoid);
	vd_runs_exit(&space->trimmer.backlog);
}

void vd_space_encode(const struct vd_space_roots *roots, struct vd_disk_super *super)
{
	for (unsigned int i = 0; i < VD_MAX_DEVICES; i++)
		super->members[i].space = roots->entries[i];
	super->space_blocks = cpu_to_le64(roots->blocks);
}

/* Recurses VD_SPACE_HEIGHT deep. */
static int list_pages(struct vd_space *space, const struct vd_space_entry *entry,
		      struct vd_runs *freed)
{
	struct vd_space_entry child;
	int r = 0;

	if (entry->ptr.type != VD_PTR_BLOCK)
		return entry->ptr.type == VD_PTR_HOLE ? 0 : -EILSEQ;
	vd_runs_add_ptr(freed, &entry->ptr);
	for (unsigned int copy = 0; copy < 2; copy++)
		if (entry->spare[copy])
			vd_runs_add(freed, entry->spare[copy], 1);

	for (u64 block = entry->first; entry->level && block < entry->end && !r; block = child.end) {
		child = *entry;
		r = vd_space_descend(space, &child, block) ?: list_pages(space, &child, freed);
		cond_resched();
	}
	return r;
}

int vd_space_list_index(struct vd_space *space, unsigned int member, struct vd_runs *freed)
{
	struct vd_space_entry root;

	vd_space_root(space, member, &root);
	return list_pages(space, &root, freed) ?: freed->overflow ? -ENOMEM : 0;
}

void vd_space_forget_index(struct vd_space *space, unsigned int member, u64 blocks)
{
	mutex_lock(&space->lock);
	memset(&space->roots.entries[member], 0, sizeof(space->roots.entries[member]));
	space->roots.blocks -= min(space->roots.blocks, blocks);
	mutex_unlock(&space->lock);
}

int vd_places_fill(struct vd_space *space, struct vd_places *places, size_t pairs,
		   struct vd_runs *taken)
{
	vd_addr_t addr[2];
	int count, i;

	while (vd_places_count(places) < pairs) {
		count = vd_alloc(space, 2,
				 min_t(size_t, pairs - vd_places_count(places), VD_MAX_IO_BLOCKS),
				 VD_ALLOC_PAGES, addr);
		if (count < 0)
			return count;
		for (i = 0; i < count; i++)
			for (unsigned int copy = 0; copy < 2; copy++)
				vd_runs_push(&places->addrs, vd_addr_add(addr[copy], i), 1);
		if (places->addrs.overflow)
			return -ENOMEM;
		for (unsigned int copy = 0; taken && copy < 2; copy++)
			vd_runs_add(taken, addr[copy], count);
	}
	return 0;
}

void vd_places_reset(struct vd_places *places)
{
	vd_runs_reset(&places->addrs);
	places->popped = 0;
}

void vd_places_pop(struct vd_places *places, vd_addr_t addr[2])
{
	addr[0] = vd_runs_addr(&places->addrs, places->popped++);
	addr[1] = vd_runs_addr(&places->addrs, places->popped++);
	if (!vd_places_count(places))
		vd_places_reset(places);
}

void vd_places_undo(struct vd_space *space, struct vd_places *places)
{
	vd_addr_t addr[2];

	while (vd_places_count(places)) {
		vd_places_pop(places, addr);
		vd_alloc_undo(space, addr, 1);
	}
}

int vd_draft_prepare(struct vd_draft *draft, struct vd_devices *devices, size_t pages)
{
	draft->spool.devices = devices;
	return vd_buffers_alloc(draft->pages, ARRAY_SIZE(draft->pages)) ?:
	       vd_buffers_alloc(draft->spool.buffers, VD_SPOOL_PAGES) ?:
	       vd_runs_reserve(&draft->places.addrs, 3 * pages) ?:
	       vd_runs_reserve(&draft->spool.refused, pages) ?:
	       vd_deltas_reserve(&draft->own, pages);
}

void vd_draft_exit(struct vd_draft *draft)
{
	vd_deltas_exit(&draft->deltas);
	vd_deltas_exit(&draft->own);
	vd_runs_exit(&draft->spool.refused);
	vd_runs_exit(&draft->places.addrs);
	vd_buffers_free(draft->spool.buffers, VD_SPOOL_PAGES);
	vd_buffers_free(draft->pages, ARRAY_SIZE(draft->pages));
}
