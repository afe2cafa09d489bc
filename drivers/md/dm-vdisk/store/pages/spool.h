/* SPDX-License-Identifier: GPL-2.0 */
/* Finding places for a checkpoint's pages, and writing them. Under checkpoint.lock. */
#ifndef DM_VDISK_STORE_SPOOL_H
#define DM_VDISK_STORE_SPOOL_H

#include "../devices/mirror.h"
#include "../format/runs.h"

/* A queue of pairs of addresses. */
struct vd_places {
	struct vd_runs addrs;
	size_t popped;
};

static inline size_t vd_places_count(const struct vd_places *places)
{
	return (places->addrs.count - places->popped) / 2;
}

/* Allocates until there are @pairs. The new ones are added to @taken, if given. */
int vd_places_fill(struct vd_store *store, struct vd_places *places, size_t pairs,
		   struct vd_runs *taken);
void vd_places_pop(struct vd_places *places, vd_addr_t addr[2]);
/* Forgets those that are left, or gives them back. */
void vd_places_reset(struct vd_places *places);
void vd_places_undo(struct vd_store *store, struct vd_places *places);

/* Bounds what a checkpoint has in flight, and so what a guest's I/O queues behind. */
#define VD_SPOOL_PAGES	64

struct vd_spool {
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
int vd_spool_add(struct vd_store *store, const void *page, const struct vd_ptr *ptr,
		 enum vd_kind kind);
/* -EAGAIN: the pages at the places that were refused have to be written elsewhere. */
int vd_spool_end(struct vd_store *store);

static inline bool vd_spool_refused(const struct vd_spool *spool, vd_addr_t addr)
{
	return vd_runs_has(&spool->refused, addr);
}

#endif
