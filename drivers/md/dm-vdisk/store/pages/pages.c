// SPDX-License-Identifier: GPL-2.0
#include <linux/hash.h>

#include "pages.h"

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

int vd_pages_open(struct vd_pages *pages, struct vd_devices *devices)
{
	pages->format = devices->format;
	pages->devices = devices;
	xa_init(&pages->cache.entries);
	for (unsigned int i = 0; i < ARRAY_SIZE(pages->loading); i++)
		mutex_init(&pages->loading[i]);
	spin_lock_init(&pages->sealed_lock);
	return vd_pins_init(&pages->pins);
}

void vd_pages_exit(struct vd_pages *pages)
{
	vd_cache_exit(&pages->cache);
	vd_pins_exit(&pages->pins);
}

void vd_page_cache(struct vd_pages *pages, const struct vd_ptr *ptr, const void *page)
{
	void *copy = vd_cache_alloc();

	if (copy)
		vd_cache_insert(&pages->cache, ptr, memcpy(copy, page, VD_BLOCK_SIZE));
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
	/* A lookup without the lock may still be passing through it, as a dirty page. */
	hlist_add_head_rcu(&node->hash, sealed_bucket(pages, node->pos));
	spin_unlock(&pages->sealed_lock);
}

void vd_page_retire(struct vd_pages *pages, struct vd_node *node)
{
	vd_page_cache(pages, &node->ptr, node->page);
	spin_lock(&pages->sealed_lock);
	hlist_del_rcu(&node->hash);
	spin_unlock(&pages->sealed_lock);
}

static bool read_cached(struct vd_pages *pages, const struct reader *reader)
{
	const void *page;
	bool found;

	rcu_read_lock();
	page = vd_cache_find(&pages->cache, reader->ptr);
	found = page && vd_page_belongs(pages->format, page, reader->pos, reader->ptr->birth);
	if (found)
		reader->use(page, reader->context);
	rcu_read_unlock();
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
	struct mutex *loading = &pages->loading[hash_64(vd_cache_key(ptr), VD_PAGE_LOCK_BITS)];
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

struct fetch {
	struct vd_io ios[VD_MAX_FETCH];
	void *buffers[VD_MAX_FETCH];
};

/* A page that is younger than the last checkpoint may not be on the devices yet. */
static bool is_worth_fetching(struct vd_pages *pages, const struct vd_ptr *ptr)
{
	bool cached;

	if (ptr->type != VD_PTR_BLOCK ||
	    vd_gen_after(ptr->birth, READ_ONCE(pages->devices->durable)))
		return false;
	rcu_read_lock();
	cached = vd_cache_find(&pages->cache, ptr);
	rcu_read_unlock();
	return !cached;
}

void vd_pages_fetch(struct vd_pages *pages, const struct vd_wanted *wanted, unsigned int count)
{
	struct fetch *fetch = kmalloc(sizeof(*fetch), GFP_NOWAIT | __GFP_NOWARN);
	unsigned int nr_ios = 0, i;
	struct vd_io *io;

	if (!fetch)
		return;
	count = min_t(unsigned long, count, READ_ONCE(vd_limits.cache_pages) / 2);
	for (i = 0; i < count; i++) {
		const struct vd_ptr *ptr = &wanted[i].ptr;
		struct vd_io next = {
			.op = VD_READ, .kind = vd_pos_kind(wanted[i].pos),
			.buffers = &fetch->buffers[i],
		};

		if (!is_worth_fetching(pages, ptr))
			continue;
		next.copy = !vd_copy_sound(pages->devices, ptr, 0);
		next.device = vd_copy_device(pages->devices, ptr, next.copy);
		next.block = vd_addr_block(ptr->addr[next.copy]);
		fetch->buffers[i] = next.device ? vd_cache_alloc() : NULL;
		if (fetch->buffers[i])
			nr_ios = vd_io_append(fetch->ios, nr_ios, &next);
	}
	vd_io_run_all(fetch->ios, nr_ios);

	for (io = fetch->ios; io < fetch->ios + nr_ios; io++) {
		for (i = 0; i < io->count; i++) {
			const struct vd_wanted *page = &wanted[io->buffers - fetch->buffers + i];

			if (io->error || vd_copy_verify(pages->devices, &page->ptr, page->pos,
							io->buffers[i], NULL))
				kfree(io->buffers[i]);
			else
				vd_cache_insert(&pages->cache, &page->ptr, io->buffers[i]);
		}
	}
	kfree(fetch);
}
