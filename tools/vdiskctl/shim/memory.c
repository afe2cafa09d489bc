// SPDX-License-Identifier: GPL-2.0
/* kmalloc and mempools, with failures on demand. */
#include <linux/mempool.h>

#include "internal.h"

#define PAGE_BYTES 4096

static void *allocate(size_t size)
{
	if (size > PTRDIFF_MAX)
		return NULL;
	return size && size % PAGE_BYTES == 0 ? aligned_alloc(PAGE_BYTES, size) : malloc(size);
}

void *kmalloc(size_t size, gfp_t flags)
{
	bool tries_hard = (flags & SHIM_GFP_SLEEP) && !(flags & __GFP_NORETRY);
	void *memory;

	if (flags & SHIM_GFP_SLEEP)
		might_sleep();
	if (!tries_hard && shim_chance(shim_settings.failure_percent))
		return NULL;
	memory = allocate(size);
	if (memory && (flags & __GFP_ZERO))
		memset(memory, 0, size);
	return memory;
}

int mempool_init_kmalloc_pool(mempool_t *pool, int min_nr, size_t size)
{
	*pool = (mempool_t){ .size = size, .min_nr = min_nr };
	init_waitqueue_head(&pool->wait);
	return 0;
}

void mempool_exit(mempool_t *pool)
{
	WARN_ON(pool->taken);
}

static bool pool_can_give(const mempool_t *pool)
{
	return !shim_settings.starve_pools || pool->taken < pool->min_nr;
}

void *mempool_alloc(mempool_t *pool, gfp_t flags)
{
	void *element;

	if (flags & SHIM_GFP_SLEEP)
		wait_event(pool->wait, pool_can_give(pool));
	else if (!pool_can_give(pool) ||
		 (pool->taken >= pool->min_nr && shim_chance(shim_settings.failure_percent)))
		return NULL;

	element = allocate(pool->size);
	if (!element)
		shim_panic("out of memory");
	pool->taken++;
	return element;
}

void mempool_free(void *element, mempool_t *pool)
{
	if (!element)
		return;
	free(element);
	pool->taken--;
	wake_up_all(&pool->wait);
}
