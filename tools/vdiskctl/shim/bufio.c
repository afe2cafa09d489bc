// SPDX-License-Identifier: GPL-2.0
/* A cache of blocks that drops the one released longest ago. */
#include <linux/dm-bufio.h>
#include <linux/hash.h>
#include <linux/sched.h>
#include <linux/slab.h>

#include "internal.h"

#define BUCKET_BITS 12

struct dm_bufio_client {
	unsigned int block_size;
	unsigned int aux_size;
	void (*on_alloc)(struct dm_buffer *buffer);
	unsigned int nr_buffers;
	struct list_head idle;		/* buffers that nobody holds, oldest first */
	struct hlist_head buckets[1 << BUCKET_BITS];
};

struct dm_buffer {
	struct dm_bufio_client *client;
	struct hlist_node bucket;
	struct list_head idle;
	sector_t block;
	unsigned int holds;
	void *data;
	u64 aux[];
};

struct dm_bufio_client *dm_bufio_client_create(struct block_device *bdev, unsigned int block_size,
					       unsigned int reserved, unsigned int aux_size,
					       void (*on_alloc)(struct dm_buffer *buffer),
					       void (*on_write)(struct dm_buffer *buffer),
					       unsigned int flags)
{
	struct dm_bufio_client *client = kzalloc(sizeof(*client), GFP_KERNEL);

	if (!client)
		return ERR_PTR(-ENOMEM);
	client->block_size = block_size;
	client->aux_size = aux_size;
	client->on_alloc = on_alloc;
	INIT_LIST_HEAD(&client->idle);
	return client;
}

static void drop(struct dm_buffer *buffer)
{
	buffer->client->nr_buffers--;
	hlist_del(&buffer->bucket);
	list_del(&buffer->idle);
	kfree(buffer->data);
	kfree(buffer);
}

static void shrink(struct dm_bufio_client *client, unsigned int limit)
{
	while (client->nr_buffers > limit && !list_empty(&client->idle))
		drop(list_first_entry(&client->idle, struct dm_buffer, idle));
}

void dm_bufio_client_destroy(struct dm_bufio_client *client)
{
	shrink(client, 0);
	WARN_ON(client->nr_buffers);
	kfree(client);
}

static struct hlist_head *bucket_of(struct dm_bufio_client *client, sector_t block)
{
	return &client->buckets[hash_64(block, BUCKET_BITS)];
}

static struct dm_buffer *find(struct dm_bufio_client *client, sector_t block)
{
	struct dm_buffer *buffer;

	hlist_for_each_entry(buffer, bucket_of(client, block), bucket)
		if (buffer->block == block)
			break;
	return buffer;
}

static void *hold(struct dm_buffer *buffer, struct dm_buffer **result)
{
	buffer->holds++;
	list_del_init(&buffer->idle);
	*result = buffer;
	return buffer->data;
}

void *dm_bufio_get(struct dm_bufio_client *client, sector_t block, struct dm_buffer **result)
{
	struct dm_buffer *buffer;

	shim_preempt();
	buffer = find(client, block);
	return buffer ? hold(buffer, result) : NULL;
}

void *dm_bufio_new(struct dm_bufio_client *client, sector_t block, struct dm_buffer **result)
{
	struct dm_buffer *buffer;
	void *data;

	might_sleep();
	data = dm_bufio_get(client, block, result);
	if (data)
		return data;

	buffer = kmalloc(sizeof(*buffer) + client->aux_size, GFP_NOIO);
	data = kmalloc(client->block_size, GFP_NOIO);
	if (!buffer || !data)
		shim_panic("out of memory");
	*buffer = (struct dm_buffer){ .client = client, .block = block, .data = data };
	INIT_LIST_HEAD(&buffer->idle);
	hlist_add_head(&buffer->bucket, bucket_of(client, block));
	client->nr_buffers++;
	if (client->on_alloc)
		client->on_alloc(buffer);
	return hold(buffer, result);
}

void dm_bufio_release(struct dm_buffer *buffer)
{
	struct dm_bufio_client *client = buffer->client;

	WARN_ON(!buffer->holds);
	if (!--buffer->holds)
		list_add_tail(&buffer->idle, &client->idle);
	shrink(client, shim_settings.cache_blocks);
}

void *dm_bufio_get_aux_data(struct dm_buffer *buffer)
{
	return buffer->aux;
}
