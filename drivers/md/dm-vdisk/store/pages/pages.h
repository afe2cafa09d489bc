/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Pages: their headers, and reading them through a cache.
 *
 * dm-bufio is only the cache. It is keyed by address, never does I/O, and holds
 * only pages that have been verified or sealed. Nobody keeps a buffer: a reader
 * copies out what it needs under a spinlock, so a page can be replaced when its
 * address is reused.
 */
#ifndef DM_VDISK_STORE_PAGES_H
#define DM_VDISK_STORE_PAGES_H

#include <linux/list.h>
#include <linux/mutex.h>
#include <linux/spinlock.h>

#include "../format/pointer.h"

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
	bool unwritten;		/* under checkpoint.lock */
	bool dropped;		/* under map.lock: to be freed when its place is final */
};

struct vd_pages {
	struct dm_bufio_client *cache;
	spinlock_t content[1 << VD_PAGE_LOCK_BITS];	/* of cached buffers, by address */
	struct mutex loading[1 << VD_PAGE_LOCK_BITS];	/* by address */
	spinlock_t sealed_lock;				/* protects @sealed, and their content */
	struct hlist_head sealed[1 << VD_SEALED_BITS];
};

int vd_pages_init(struct vd_pages *pages, struct block_device *bdev);
void vd_pages_exit(struct vd_pages *pages);

static inline void *vd_page_payload(const void *page)
{
	return (void *)page + sizeof(struct vd_disk_header);
}

void vd_page_describe(struct vd_store *store, void *page, struct vd_pos pos, vd_gen_t birth);
bool vd_page_belongs(struct vd_store *store, const void *page, struct vd_pos pos, vd_gen_t birth);

/* Completes the header of @page and the check in @ptr, which has its addresses and birth. */
int vd_page_seal(struct vd_store *store, void *page, struct vd_pos pos, struct vd_ptr *ptr);

/* Make a sealed node readable before it is written, and hand it to the cache after. */
void vd_page_publish(struct vd_store *store, struct vd_node *node);
void vd_page_retire(struct vd_store *store, struct vd_node *node);

/*
 * With sealed_lock held. A sealed page is known by its place and birth alone, because
 * its addresses and its check change if a device refuses it or a page below it.
 */
struct vd_node *vd_page_sealed(struct vd_store *store, struct vd_pos pos, vd_gen_t birth);

/* Not from a target's map function. */
void vd_page_cache(struct vd_store *store, const struct vd_ptr *ptr, const void *page);

/*
 * Calls @use, which must not sleep, on the verified page. With @nowait it gives
 * -EAGAIN instead of reading a device, and is fit for a target's map function.
 */
int vd_page_read(struct vd_store *store, const struct vd_ptr *ptr, struct vd_pos pos, bool nowait,
		 void (*use)(const void *page, void *context), void *context);

/* The same, copying @size bytes from @offset. */
int vd_page_copy(struct vd_store *store, const struct vd_ptr *ptr, struct vd_pos pos, bool nowait,
		 size_t offset, size_t size, void *to);

#endif
