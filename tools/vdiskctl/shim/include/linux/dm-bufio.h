/* SPDX-License-Identifier: GPL-2.0 */
/* dm-bufio as a bounded cache. It never does I/O. */
#ifndef SHIM_LINUX_DM_BUFIO_H
#define SHIM_LINUX_DM_BUFIO_H

#include <linux/err.h>

struct block_device;
struct dm_bufio_client;
struct dm_buffer;

struct dm_bufio_client *dm_bufio_client_create(struct block_device *bdev, unsigned int block_size,
					       unsigned int reserved, unsigned int aux_size,
					       void (*on_alloc)(struct dm_buffer *buffer),
					       void (*on_write)(struct dm_buffer *buffer),
					       unsigned int flags);
void dm_bufio_client_destroy(struct dm_bufio_client *client);

/* NULL unless @block is cached. */
void *dm_bufio_get(struct dm_bufio_client *client, sector_t block, struct dm_buffer **buffer);
/* The content is undefined unless @block was cached. */
void *dm_bufio_new(struct dm_bufio_client *client, sector_t block, struct dm_buffer **buffer);
void dm_bufio_release(struct dm_buffer *buffer);

void *dm_bufio_get_aux_data(struct dm_buffer *buffer);

#endif
