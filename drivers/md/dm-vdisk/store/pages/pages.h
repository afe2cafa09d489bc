/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The pages layer: reading pages through a cache, writing them, and pinning them. A read
 * may sleep unless it is told not to wait. The caller holds a pin, or keeps checkpoints out.
 *
 * dm-bufio is only the cache. It is keyed by address, never does I/O, and holds
 * only pages that have been verified or sealed. Nobody keeps a buffer: a reader
 * copies out what it needs under a spinlock, so a page can be replaced when its
 * address is reused.
 */
#ifndef DM_VDISK_STORE_PAGES_H
#define DM_VDISK_STORE_PAGES_H

#include "pin.h"
#include "spool.h"

#define VD_PAGE_LOCK_BITS	8
#define VD_SEALED_BITS		10

/* A map page that is dirty, or sealed and not yet on the devices. */
struct vd_node {
	struct hlist_node hash;
	struct list_head link;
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
	struct dm_bufio_client *cache;
	spinlock_t content[1 << VD_PAGE_LOCK_BITS];	/* of cached buffers, by address */
	struct mutex loading[1 << VD_PAGE_LOCK_BITS];	/* by address */
	spinlock_t sealed_lock;				/* protects @sealed, and their content */
	struct hlist_head sealed[1 << VD_SEALED_BITS];
};

int vd_pages_open(struct vd_pages *pages, struct vd_devices *devices, struct block_device *bdev);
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

/* Not from a target's map function. */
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

#endif
