// SPDX-License-Identifier: GPL-2.0
#include "../internal.h"

int vd_places_fill(struct vd_store *store, struct vd_places *places, size_t pairs,
		   struct vd_runs *taken)
{
	unsigned int copy;
	vd_addr_t addr[2];
	int count, i;

	while (vd_places_count(places) < pairs) {
		count = vd_alloc(store, 2,
				 min_t(size_t, pairs - vd_places_count(places), VD_MAX_IO_BLOCKS),
				 VD_ALLOC_PAGES, addr);
		if (count < 0)
			return count;
		for (i = 0; i < count; i++)
			for (copy = 0; copy < 2; copy++)
				vd_runs_push(&places->addrs, vd_addr_add(addr[copy], i), 1);
		if (places->addrs.overflow)
			return -ENOMEM;
		for (copy = 0; taken && copy < 2; copy++)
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

void vd_places_undo(struct vd_store *store, struct vd_places *places)
{
	vd_addr_t addr[2];

	while (vd_places_count(places)) {
		vd_places_pop(places, addr);
		vd_alloc_undo(store, addr, 1);
	}
}

void vd_spool_reset(struct vd_spool *spool, bool hurry)
{
	vd_runs_reset(&spool->refused);
	spool->moves = (struct vd_moves){};
	if (hurry)
		vd_moves_cut_short(&spool->moves);
}

void vd_spool_begin(struct vd_spool *spool)
{
	spool->nr_pages = 0;
	spool->nr_mirrors = 0;
	spool->incomplete = false;
	spool->full = false;
}

static int settle(struct vd_store *store, struct vd_spool *spool, struct vd_mirror *mirror)
{
	int r = vd_mirror_settle(store, mirror, &spool->moves);

	spool->full |= r == -ENOSPC;
	if (r != -EAGAIN)
		return r;
	spool->incomplete = true;
	vd_runs_add(&spool->refused, mirror->addr[0], mirror->count);
	vd_runs_sort(&spool->refused);
	return spool->refused.overflow ? -ENOMEM : 0;
}

static int drain(struct vd_store *store, struct vd_spool *spool)
{
	unsigned int i;
	int r = 0;

	vd_mirror_run_all(store, spool->mirrors, spool->nr_mirrors);
	for (i = 0; i < spool->nr_mirrors; i++)
		r = settle(store, spool, &spool->mirrors[i]) ?: r;
	spool->nr_pages = 0;
	spool->nr_mirrors = 0;
	return r;
}

int vd_spool_end(struct vd_store *store)
{
	struct vd_spool *spool = &store->checkpoint.spool;
	int r = drain(store, spool);

	vd_moves_next(&spool->moves);
	return r ?: spool->incomplete ? -EAGAIN : 0;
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
	return spool->nr_pages == VD_SPOOL_PAGES ? drain(store, spool) : 0;
}
