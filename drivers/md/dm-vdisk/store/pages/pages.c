// SPDX-License-Identifier: GPL-2.0
#include <linux/dm-bufio.h>
#include <linux/hash.h>
#include <linux/sched/mm.h>

#include "pages.h"

#define RESERVED_BUFFERS	16

/* The check that a buffer was verified against. Addresses are reused, so they are not enough. */
struct stamp {
	bool valid;
	u8 check[VD_MAX_CHECK_SIZE];
};

struct reader {
	const struct vd_ptr *ptr;
	struct vd_pos pos;
	vd_page_fn use;
	void *context;
};

struct slice {
	size_t offset;
	size_t size;
	void *to;
};

static void clear_stamp(struct dm_buffer *buffer)
{
	struct stamp *stamp = dm_bufio_get_aux_data(buffer);

	stamp->valid = false;
}

int vd_pages_open(struct vd_pages *pages, struct vd_devices *devices, struct block_device *bdev)
{
	struct dm_bufio_client *cache;

	pages->format = devices->format;
	pages->devices = devices;
	vd_pins_init(&pages->pins);
	for (unsigned int i = 0; i < ARRAY_SIZE(pages->loading); i++) {
		spin_lock_init(&pages->content[i]);
		mutex_init(&pages->loading[i]);
	}
	spin_lock_init(&pages->sealed_lock);

	cache = dm_bufio_client_create(bdev, VD_BLOCK_SIZE, RESERVED_BUFFERS, sizeof(struct stamp),
				       clear_stamp, NULL, 0);
	if (IS_ERR(cache))
		return PTR_ERR(cache);
	pages->cache = cache;
	return 0;
}

void vd_pages_exit(struct vd_pages *pages)
{
	if (pages->cache)
		dm_bufio_client_destroy(pages->cache);
}

static u64 key_of(const struct vd_ptr *ptr)
{
	return vd_addr_number(ptr->addr[!vd_ptr_owns(ptr, 0)]);
}

static unsigned int lock_of(const struct vd_ptr *ptr)
{
	return hash_64(key_of(ptr), VD_PAGE_LOCK_BITS);
}

void vd_page_cache(struct vd_pages *pages, const struct vd_ptr *ptr, const void *page)
{
	struct dm_buffer *buffer;
	struct stamp *stamp;
	unsigned int flags;
	void *data;

	/*
	 * Writes wait for this, and reclaim may be waiting for them, so dm-bufio had
	 * better reuse a buffer. Its __GFP_NOMEMALLOC keeps it out of the reserves.
	 */
	flags = memalloc_noreclaim_save();
	data = dm_bufio_new(pages->cache, key_of(ptr), &buffer);
	memalloc_noreclaim_restore(flags);
	if (IS_ERR(data))
		return;
	stamp = dm_bufio_get_aux_data(buffer);

	spin_lock(&pages->content[lock_of(ptr)]);
	memcpy(data, page, VD_BLOCK_SIZE);
	memcpy(stamp->check, ptr->check, sizeof(stamp->check));
	stamp->valid = true;
	spin_unlock(&pages->content[lock_of(ptr)]);
	dm_bufio_release(buffer);
}

static struct hlist_head *sealed_bucket(struct vd_pages *pages, struct vd_pos pos)
{
	return &pages->sealed[hash_64(vd_pos_key(pos), VD_SEALED_BITS)];
}

static struct vd_node *find_sealed(struct vd_pages *pages, struct vd_pos pos, vd_gen_t birth)
{
	struct vd_node *node;

	lockdep_assert_held(&pages->sealed_lock);
	hlist_for_each_entry(node, sealed_bucket(pages, pos), hash)
		if (node->pos.writer == pos.writer &&
		    vd_page_belongs(pages->format, node->page, pos, birth))
			return node;
	return NULL;
}

struct vd_node *vd_page_sealed(struct vd_pages *pages, struct vd_pos pos, vd_gen_t birth)
{
	struct vd_node *node;

	spin_lock(&pages->sealed_lock);
	node = find_sealed(pages, pos, birth);
	spin_unlock(&pages->sealed_lock);
	return node;
}

void vd_page_patch(struct vd_pages *pages, void *to, const void *from, size_t size)
{
	spin_lock(&pages->sealed_lock);
	memcpy(to, from, size);
	spin_unlock(&pages->sealed_lock);
}

void vd_page_publish(struct vd_pages *pages, struct vd_node *node)
{
	spin_lock(&pages->sealed_lock);
	hlist_add_head(&node->hash, sealed_bucket(pages, node->pos));
	spin_unlock(&pages->sealed_lock);
}

void vd_page_retire(struct vd_pages *pages, struct vd_node *node)
{
	vd_page_cache(pages, &node->ptr, node->page);
	spin_lock(&pages->sealed_lock);
	hlist_del(&node->hash);
	spin_unlock(&pages->sealed_lock);
}

static bool read_cached(struct vd_pages *pages, const struct reader *reader)
{
	spinlock_t *lock = &pages->content[lock_of(reader->ptr)];
	struct dm_buffer *buffer;
	struct stamp *stamp;
	bool found;
	void *data;

	data = dm_bufio_get(pages->cache, key_of(reader->ptr), &buffer);
	if (IS_ERR_OR_NULL(data))
		return false;
	stamp = dm_bufio_get_aux_data(buffer);

	spin_lock(lock);
	found = stamp->valid && !memcmp(stamp->check, reader->ptr->check, VD_MAX_CHECK_SIZE) &&
		vd_page_belongs(pages->format, data, reader->pos, reader->ptr->birth);
	if (found)
		reader->use(data, reader->context);
	spin_unlock(lock);
	dm_bufio_release(buffer);
	return found;
}

static bool read_sealed(struct vd_pages *pages, const struct reader *reader)
{
	struct vd_node *node;

	spin_lock(&pages->sealed_lock);
	node = find_sealed(pages, reader->pos, reader->ptr->birth);
	if (node)
		reader->use(node->page, reader->context);
	spin_unlock(&pages->sealed_lock);
	return node;
}

static int load(struct vd_pages *pages, const struct reader *reader)
{
	void *scratch = mempool_alloc(&pages->devices->scratch, GFP_NOIO);
	enum vd_kind kind = vd_pos_kind(reader->pos);
	const struct vd_ptr *ptr = reader->ptr;
	int r;

	r = vd_copies_read(pages->devices, ptr, reader->pos, vd_copy_choose(pages->devices, ptr, 0),
			   0, scratch);
	/* Losing a map page loses one range. Losing any other stops the store, so try harder. */
	if (r && kind != VD_KIND_MAP &&
	    !vd_copies_insist(pages->devices, ptr, reader->pos, scratch))
		r = 0;
	if (!r) {
		vd_page_cache(pages, ptr, scratch);
		reader->use(scratch, reader->context);
	}
	mempool_free(scratch, &pages->devices->scratch);
	return r;
}

int vd_page_read(struct vd_pages *pages, const struct vd_ptr *ptr, struct vd_pos pos, bool nowait,
		 vd_page_fn use, void *context)
{
	struct mutex *loading = &pages->loading[lock_of(ptr)];
	const struct reader reader = { ptr, pos, use, context };
	int r;

	if (ptr->type != VD_PTR_BLOCK)
		return -EILSEQ;
	/* A page stops being a sealed one only after it is written, so a miss may read it. */
	if (read_cached(pages, &reader) || read_sealed(pages, &reader))
		return 0;
	if (nowait)
		return -EAGAIN;

	mutex_lock(loading);
	r = read_cached(pages, &reader) ? 0 : load(pages, &reader);
	mutex_unlock(loading);
	return r;
}

static void copy_slice(const void *page, void *context)
{
	const struct slice *slice = context;

	memcpy(slice->to, page + slice->offset, slice->size);
}

int vd_page_copy(struct vd_pages *pages, const struct vd_ptr *ptr, struct vd_pos pos, bool nowait,
		 size_t offset, size_t size, void *to)
{
	struct slice slice = { offset, size, to };

	return vd_page_read(pages, ptr, pos, nowait, copy_slice, &slice);
}
