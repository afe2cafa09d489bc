/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_MEMPOOL_H
#define SHIM_LINUX_MEMPOOL_H

#include <linux/slab.h>
#include <linux/wait.h>

typedef struct {
	size_t size;
	int min_nr;
	int taken;
	wait_queue_head_t wait;
} mempool_t;

int mempool_init_kmalloc_pool(mempool_t *pool, int min_nr, size_t size);
void mempool_exit(mempool_t *pool);
void *mempool_alloc(mempool_t *pool, gfp_t flags);
void mempool_free(void *element, mempool_t *pool);

#endif
