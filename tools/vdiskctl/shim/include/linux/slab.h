/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_SLAB_H
#define SHIM_LINUX_SLAB_H

#include <stdlib.h>

#include <linux/log2.h>
#include <linux/overflow.h>
#include <linux/string.h>

#define SHIM_GFP_SLEEP		0x1U
#define __GFP_ZERO		0x2U
#define __GFP_NORETRY		0x4U
#define __GFP_NOWARN		0U
#define GFP_NOWAIT		0U
#define GFP_NOIO		SHIM_GFP_SLEEP
#define GFP_KERNEL		SHIM_GFP_SLEEP

/* Whole pages are aligned to a page, as O_DIRECT needs. */
void *kmalloc(size_t size, gfp_t flags) __attribute__((malloc));

static inline void kfree(const void *memory)
{
	free((void *)memory);
}

static inline void *kmemdup(const void *from, size_t size, gfp_t flags)
{
	void *copy = kmalloc(size, flags);

	return copy ? memcpy(copy, from, size) : NULL;
}

#define kmalloc_size_roundup			roundup_pow_of_two
#define kzalloc(size, flags)			kmalloc(size, (flags) | __GFP_ZERO)
#define kmalloc_array(count, each, flags)	kmalloc(array_size(count, each), flags)
#define kcalloc(count, each, flags)		kzalloc(array_size(count, each), flags)
#define kvzalloc				kzalloc
#define kvmalloc_array				kmalloc_array
#define kvcalloc				kcalloc
#define kvfree					kfree

#endif
