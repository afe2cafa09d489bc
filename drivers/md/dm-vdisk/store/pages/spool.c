// SPDX-License-Identifier: GPL-2.0
#include "pages.h"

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

static int settle(struct vd_spool *spool, struct vd_mirror *mirror)
{
	int r = vd_mirror_settle(spool->devices, mirror, &spool->moves);

	spool->full |= r == -ENOSPC;
	if (r != -EAGAIN)
		return r;
	spool->incomplete = true;
	vd_runs_add(&spool->refused, mirror->addr[0], mirror->count);
	vd_runs_sort(&spool->refused);
	return spool->refused.overflow ? -ENOMEM : 0;
}

static int drain(struct vd_spool *spool)
{
	int r = 0;

	vd_mirror_run_all(spool->devices, spool->mirrors, spool->nr_mirrors);
	for (unsigned int i = 0; i < spool->nr_mirrors; i++)
		r = settle(spool, &spool->mirrors[i]) ?: r;
	spool->nr_pages = 0;
	spool->nr_mirrors = 0;
	return r;
}

int vd_spool_end(struct vd_spool *spool)
{
	int r = drain(spool);

	vd_moves_next(&spool->moves);
	return r ?: spool->incomplete ? -EAGAIN : 0;
}

int vd_spool_add(struct vd_spool *spool, const void *page, const struct vd_ptr *ptr,
		 enum vd_kind kind)
{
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
	return spool->nr_pages == VD_SPOOL_PAGES ? drain(spool) : 0;
}
