/* SPDX-License-Identifier: GPL-2.0 */
/* How much memory stores may use. The host may change these limits at any time. */
#ifndef DM_VDISK_LIMITS_H
#define DM_VDISK_LIMITS_H

/* The map pages that one generation may ever hold in memory. */
#define VD_MAX_DIRTY		4096

/* For one store that is being written, beside the cache. */
#define VD_MIN_MEMORY_MIB	32
#define VD_DEFAULT_MEMORY_MIB	128
#define VD_MAX_MEMORY_MIB	1024

struct vd_limits {
	unsigned int dirty_pages;	/* of one generation; 16 to VD_MAX_DIRTY */
	unsigned int direct_pages;	/* nothing is buffered before this many are dirty */
	unsigned long buffer_bytes;
	unsigned long cache_pages;	/* for all stores together */
};

extern struct vd_limits vd_limits;

/* Divides the memory of a store between its dirty pages and its buffer. */
void vd_limits_set_memory(unsigned int mib);

/* The host may also take memory back from the cache. The second returns the pages it freed. */
unsigned long vd_cache_count(void);
unsigned long vd_cache_shrink(unsigned long pages);

#endif
