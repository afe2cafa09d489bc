/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The cache of pages that have been verified or sealed.
 *
 * An entry never changes, and is found under RCU, so reading one takes no lock and writes
 * nothing that another CPU reads. Addresses are reused, so an entry counts only for the check
 * that it was verified against. Nothing here sleeps, and nothing relies on a page being cached.
 */
#ifndef DM_VDISK_CACHE_H
#define DM_VDISK_CACHE_H

#include <linux/xarray.h>

#include "../devices/devices.h"

struct vd_cache {
	struct xarray entries;	/* by address */
};

static inline u64 vd_cache_key(const struct vd_ptr *ptr)
{
	return vd_addr_number(ptr->addr[!vd_ptr_owns(ptr, 0)]);
}

/* The page, or NULL. It stays valid until rcu_read_unlock(). */
const void *vd_cache_find(struct vd_cache *cache, const struct vd_ptr *ptr);

/* Memory for a page, or NULL. Reclaim may be waiting for a write that waits for this. */
void *vd_cache_alloc(void);
/* Takes over such a page. */
void vd_cache_insert(struct vd_cache *cache, const struct vd_ptr *ptr, void *page);
void vd_cache_forget(struct vd_cache *cache, const struct vd_ptr *ptr);
void vd_cache_exit(struct vd_cache *cache);

#endif
