/* SPDX-License-Identifier: GPL-2.0 */
/* How much memory stores may use. The host may change these limits at any time. */
#ifndef DM_VDISK_LIMITS_H
#define DM_VDISK_LIMITS_H

struct vd_limits {
	unsigned long cache_pages;	/* for all stores together */
};

extern struct vd_limits vd_limits;

/* The host may also take memory back from the cache. The second returns the pages it freed. */
unsigned long vd_cache_count(void);
unsigned long vd_cache_shrink(unsigned long pages);

#endif
