/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The space layer: which blocks are used, handing out free ones, and who may have them.
 *
 * The allocator may sleep to read a bitmap, or until a checkpoint returns memory for one. So
 * its callers hold no lock of the maps, and no pin. The budget never sleeps.
 */
#ifndef DM_VDISK_STORE_SPACE_H
#define DM_VDISK_STORE_SPACE_H

#include "alloc.h"
#include "budget.h"
#include "regions.h"
#include "trim.h"

struct vd_space {
	struct vd_base *base;
	struct vd_format *format;
	struct vd_devices *devices;
	struct vd_pages *pages;
	struct vd_alloc alloc;
	struct vd_budget budget;
	struct vd_trimmer trimmer;
	bool damaged;		/* a page could not be read from devices that answer */
	struct mutex lock;	/* protects @roots */
	struct vd_space_roots roots;
};

int vd_space_open(struct vd_space *space, struct vd_pages *pages,
		  const struct vd_disk_super *super);
void vd_space_exit(struct vd_space *space);

/* Writing a generation: space.c and index-write.c */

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
int vd_places_fill(struct vd_space *space, struct vd_places *places, size_t pairs,
		   struct vd_runs *taken);
void vd_places_pop(struct vd_places *places, vd_addr_t addr[2]);
/* Forgets those that are left, or gives them back. */
void vd_places_reset(struct vd_places *places);
void vd_places_undo(struct vd_space *space, struct vd_places *places);

#define VD_MAX_REWRITES		64

/* A generation that is being written. The checkpoint owns it, and lends it to each part. */
struct vd_draft {
	vd_gen_t generation;
	struct vd_deltas deltas;	/* what the maps took and freed in it */
	struct vd_deltas own;		/* the same, for one attempt at the table and the index */
	struct vd_space_roots roots;
	struct vd_pos rewrites[VD_MAX_REWRITES];	/* pages of the index to write anew */
	unsigned int nr_rewrites;
	struct vd_places places;
	struct vd_spool spool;
	void *pages[VD_BUFFER_BUNDLE];	/* one for each level of the space index */
	DECLARE_BITMAP(bitmap, VD_GROUP_BLOCKS);
};

static_assert(VD_SPACE_HEIGHT < VD_BUFFER_BUNDLE);

int vd_draft_prepare(struct vd_draft *draft, struct vd_devices *devices, size_t pages);
void vd_draft_exit(struct vd_draft *draft);

/* Spools the next version of the index. May be called again if a device refuses a page. */
int vd_space_write(struct vd_space *space, struct vd_draft *draft);
/* With checkpoints kept out, for a member that has no blocks. Its pages are to be @freed. */
int vd_space_list_index(struct vd_space *space, unsigned int member, struct vd_runs *freed);
void vd_space_forget_index(struct vd_space *space, unsigned int member, u64 blocks);
void vd_space_encode(const struct vd_space_roots *roots, struct vd_disk_super *super);

#endif
