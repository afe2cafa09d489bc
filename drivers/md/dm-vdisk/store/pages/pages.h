/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The pages layer: reading pages through a cache, writing them, and pinning them. A read
 * may sleep unless it is told not to wait. The caller holds a pin, or keeps checkpoints out.
 */
#ifndef DM_VDISK_STORE_PAGES_H
#define DM_VDISK_STORE_PAGES_H

#include <linux/rculist.h>

#include "cache.h"
#include "pin.h"
#include "spool.h"

#define VD_PAGE_LOCK_BITS	8
#define VD_SEALED_BITS		10

struct vd_node_pools {
	mempool_t nodes;
	mempool_t pages;
};

/* A map page that is dirty, or sealed and not yet on the devices. */
struct vd_node {
	struct hlist_node hash;
	union {
		struct list_head link;
		struct rcu_head rcu;
	};
	struct vd_node_pools *pools;
	struct vd_pos pos;
	void *page;

	/* Once it is sealed. */
	struct vd_ptr ptr;
	bool unwritten;		/* the checkpoint's */
	bool dropped;		/* under the maps' lock: to be freed when its place is final */
};

struct vd_pages {
	struct vd_format *format;
	struct vd_devices *devices;
	struct vd_pins pins;
	struct vd_cache cache;
	struct mutex loading[1 << VD_PAGE_LOCK_BITS];	/* by address */
	spinlock_t sealed_lock;				/* protects @sealed, and their content */
	struct hlist_head sealed[1 << VD_SEALED_BITS];
};

int vd_pages_open(struct vd_pages *pages, struct vd_devices *devices);
void vd_pages_exit(struct vd_pages *pages);

/* Make a sealed node readable before it is written, and hand it to the cache after. */
void vd_page_publish(struct vd_pages *pages, struct vd_node *node);
void vd_page_retire(struct vd_pages *pages, struct vd_node *node);

/*
 * A sealed page is known by its writer, position and birth, because its
 * addresses and its check change if a device refuses it or a page below it.
 */
struct vd_node *vd_page_sealed(struct vd_pages *pages, struct vd_pos pos, vd_gen_t birth);
/* Changes the content of one while it may be read. */
void vd_page_patch(struct vd_pages *pages, void *to, const void *from, size_t size);

/* Caches a copy of @page, if there is memory for that. */
void vd_page_cache(struct vd_pages *pages, const struct vd_ptr *ptr, const void *page);

typedef void (*vd_page_fn)(const void *page, void *context);

/*
 * Calls @use, which must not sleep, on the verified page. With @nowait it gives
 * -EAGAIN instead of reading a device, and is fit for a target's map function.
 */
int vd_page_read(struct vd_pages *pages, const struct vd_ptr *ptr, struct vd_pos pos, bool nowait,
		 vd_page_fn use, void *context);

/* The same, copying @size bytes from @offset. */
int vd_page_copy(struct vd_pages *pages, const struct vd_ptr *ptr, struct vd_pos pos, bool nowait,
		 size_t offset, size_t size, void *to);

#define VD_MAX_FETCH	32

struct vd_wanted {
	struct vd_ptr ptr;
	struct vd_pos pos;
};

/*
 * Reads up to VD_MAX_FETCH pages into the cache, with one request for those that lie together.
 * It tries one copy once, and leaves whatever goes wrong to the read that follows.
 */
void vd_pages_fetch(struct vd_pages *pages, const struct vd_wanted *wanted, unsigned int count);

#endif
