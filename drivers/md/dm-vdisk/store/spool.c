// SPDX-License-Identifier: GPL-2.0
#include "internal.h"

int vd_places_fill(struct vd_store *store, struct vd_places *places, size_t pairs,
		   struct vd_extents *taken)
{
	unsigned int copy;
	vd_addr_t addr[2];
	int count, i;

	while (vd_places_count(places) < pairs) {
		count = vd_alloc(store, 2,
				 min_t(size_t, pairs - vd_places_count(places), VD_MAX_IO_BLOCKS),
				 false, addr);
		if (count < 0)
			return count;
		for (i = 0; i < count; i++)
			for (copy = 0; copy < 2; copy++)
				vd_extents_push(&places->addrs, vd_addr_add(addr[copy], i), 1);
		if (places->addrs.overflow)
			return -ENOMEM;
		for (copy = 0; taken && copy < 2; copy++)
			vd_extents_add(taken, addr[copy], count);
	}
	return 0;
}

void vd_places_pop(struct vd_places *places, vd_addr_t addr[2])
{
	addr[0] = vd_extents_addr(&places->addrs, places->popped++);
	addr[1] = vd_extents_addr(&places->addrs, places->popped++);
	if (!vd_places_count(places)) {
		vd_extents_reset(&places->addrs);
		places->popped = 0;
	}
}

void vd_places_undo(struct vd_store *store, struct vd_places *places)
{
	vd_addr_t addr[2];

	while (vd_places_count(places)) {
		vd_places_pop(places, addr);
		vd_alloc_undo(store, addr, 1);
	}
}

int vd_spool_drain(struct vd_store *store)
{
	struct vd_spool *spool = &store->checkpoint.spool;
	unsigned int count = spool->nr_mirrors;

	spool->nr_pages = 0;
	spool->nr_mirrors = 0;
	return vd_mirror_run_all(store, spool->mirrors, count);
}

int vd_spool_add(struct vd_store *store, const void *page, const struct vd_ptr *ptr,
		 enum vd_kind kind)
{
	struct vd_spool *spool = &store->checkpoint.spool;
	struct vd_mirror *last = spool->nr_mirrors ? &spool->mirrors[spool->nr_mirrors - 1] : NULL;

	if (!last || last->kind != kind ||
	    vd_addr_add(last->addr[0], last->count) != ptr->addr[0] ||
	    vd_addr_add(last->addr[1], last->count) != ptr->addr[1]) {
		last = &spool->mirrors[spool->nr_mirrors++];
		*last = (struct vd_mirror){
			.addr = { ptr->addr[0], ptr->addr[1] },
			.buffers = &spool->buffers[spool->nr_pages],
			.kind = kind,
		};
	}
	memcpy(spool->buffers[spool->nr_pages++], page, VD_BLOCK_SIZE);
	last->count++;
	return spool->nr_pages == VD_SPOOL_PAGES ? vd_spool_drain(store) : 0;
}
