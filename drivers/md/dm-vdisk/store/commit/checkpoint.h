/* SPDX-License-Identifier: GPL-2.0 */
/* Checkpoints: writing a generation, and releasing what only the one before had. */
#ifndef DM_VDISK_STORE_CHECKPOINT_H
#define DM_VDISK_STORE_CHECKPOINT_H

#include <linux/jiffies.h>
#include <linux/workqueue.h>

#include "../devices/member.h"
#include "../pages/spool.h"
#include "../space/index.h"

#define VD_CHECKPOINT_INTERVAL	(30 * HZ)
#define VD_CHECKPOINT_SOON	HZ

/*
 * An open skips generations. A crash may have left blocks of the two after the
 * last checkpoint behind, and they must not share a birth with anything new.
 */
#define VD_GENERATION_GAP	3

struct vd_checkpoint {
	spinlock_t timer_lock;		/* protects @armed and @deadline */
	bool armed;
	unsigned long deadline;
	struct delayed_work work;

	struct mutex lock;		/* protects what follows */
	bool stalled;			/* it is frozen, and waits for a device to have room */
	struct vd_disk_super *super;	/* being built */
	struct list_head sealed;
	struct vd_deltas deltas;
	u64 map_freed;			/* the blocks in @deltas that the maps have freed */
	struct vd_deltas own;		/* of one attempt at the snapshot table and the space index */
	struct vd_runs untrimmed;	/* freed by the checkpoint before */
	struct vd_space_roots roots;
	struct vd_places places;
	struct vd_spool spool;
	void *pages[VD_BUFFER_BUNDLE];	/* one for each level of the space index */
	DECLARE_BITMAP(bitmap, VD_GROUP_BLOCKS);
};

void vd_checkpoint_init(struct vd_checkpoint *checkpoint);
int vd_checkpoint_prepare(struct vd_store *store);
void vd_checkpoint_exit(struct vd_store *store);

/* Has one start within @delay jiffies, if the store is running. Does not sleep. */
void vd_checkpoint_request(struct vd_store *store, unsigned long delay);

/* Once the store is no longer running: none starts by itself after this. */
void vd_checkpoint_cancel(struct vd_store *store);

typedef void (*vd_change_fn)(struct vd_store *store, void *context);

/*
 * Writes one now. @change, if given, is called with map.lock held and no page
 * dirty, and what it does becomes durable together with the map that it sees.
 *
 * When a device is out of room, as a sparse file is on a full file system, the checkpoint
 * stalls, and is tried again each second. That gives -EINPROGRESS if @change has been
 * made, and -ENOSPC if not. Any other failure fails the store.
 */
int vd_checkpoint(struct vd_store *store, vd_change_fn change, void *context);

/* Writes one, unless the checkpoint of @generation is durable by the time that it could. */
int vd_checkpoint_reach(struct vd_store *store, vd_gen_t generation);

/* Writes the sealed map pages, wherever the devices take them: place.c */
int vd_place_pages(struct vd_store *store);

#endif
