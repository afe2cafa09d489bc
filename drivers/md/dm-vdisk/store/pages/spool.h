/* SPDX-License-Identifier: GPL-2.0 */
/* Writing a checkpoint's pages in long runs. A spool has one user at a time. */
#ifndef DM_VDISK_STORE_SPOOL_H
#define DM_VDISK_STORE_SPOOL_H

#include "../devices/devices.h"

/* Bounds what a checkpoint has in flight, and so what a guest's I/O queues behind. */
#define VD_SPOOL_PAGES	64

struct vd_spool {
	struct vd_devices *devices;
	void *buffers[VD_SPOOL_PAGES];
	struct vd_mirror mirrors[VD_SPOOL_PAGES];
	unsigned int nr_pages;
	unsigned int nr_mirrors;

	struct vd_moves moves;
	bool incomplete;		/* some pages are to be moved */
	bool full;			/* a device is out of room */
	struct vd_runs refused;	/* the places of such pages, in any round so far */
};

/* Before the first round of a set of pages. With @hurry they are moved once at most. */
void vd_spool_reset(struct vd_spool *spool, bool hurry);

/* A round of writing lies between vd_spool_begin() and vd_spool_end(). */
void vd_spool_begin(struct vd_spool *spool);
/* Takes a copy of @page, and has written it by the end of the round. */
int vd_spool_add(struct vd_spool *spool, const void *page, const struct vd_ptr *ptr,
		 enum vd_kind kind);
/* -EAGAIN: the pages at the places that were refused have to be written elsewhere. */
int vd_spool_end(struct vd_spool *spool);

static inline bool vd_spool_refused(const struct vd_spool *spool, vd_addr_t addr)
{
	return vd_runs_has(&spool->refused, addr);
}

#endif
