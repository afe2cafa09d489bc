// SPDX-License-Identifier: GPL-2.0
/* All stores share one limit and one clock, so the memory goes to those that use it. */
#include <linux/sched.h>

#include "cache.h"

struct entry {
	u8 check[VD_MAX_CHECK_SIZE];
	void *page;
	bool referenced;		/* since the clock last passed it */
	struct vd_cache *cache;
	u64 key;
	union {
		struct list_head link;
		struct rcu_head rcu;
	};
};

/* Protects the clock, and every change of a cache. */
static DEFINE_SPINLOCK(clock_lock);
static LIST_HEAD(clock_entries);
static unsigned long nr_entries;

const void *vd_cache_find(struct vd_cache *cache, const struct vd_ptr *ptr)
{
	struct entry *entry = xa_load(&cache->entries, vd_cache_key(ptr));

	if (!entry || memcmp(entry->check, ptr->check, sizeof(entry->check)))
		return NULL;
	if (!READ_ONCE(entry->referenced))
		WRITE_ONCE(entry->referenced, true);
	return entry->page;
}

static void free_entry(struct rcu_head *rcu)
{
	struct entry *entry = container_of(rcu, struct entry, rcu);

	kfree(entry->page);
	kfree(entry);
}

/* For an entry that can no longer be found, or NULL. */
static void retire(struct entry *entry)
{
	lockdep_assert_held(&clock_lock);
	if (!entry)
		return;
	list_del(&entry->link);
	WRITE_ONCE(nr_entries, nr_entries - 1);
	call_rcu(&entry->rcu, free_entry);
}

/* The search is bounded, since readers may mark the entries as fast as it clears them. */
static void evict_one(void)
{
	struct entry *entry = list_first_entry(&clock_entries, struct entry, link);

	for (unsigned int passed = 0; passed < 64 && READ_ONCE(entry->referenced); passed++) {
		WRITE_ONCE(entry->referenced, false);
		list_move_tail(&entry->link, &clock_entries);
		entry = list_first_entry(&clock_entries, struct entry, link);
	}
	retire(xa_erase(&entry->cache->entries, entry->key));
}

unsigned long vd_cache_count(void)
{
	return READ_ONCE(nr_entries);
}

unsigned long vd_cache_shrink(unsigned long pages)
{
	unsigned long freed = 0;
	bool any = true;

	for (; freed < pages && any; freed += any) {
		spin_lock(&clock_lock);
		any = nr_entries;
		if (any)
			evict_one();
		spin_unlock(&clock_lock);
	}
	return freed;
}

void *vd_cache_alloc(void)
{
	return kmalloc(VD_BLOCK_SIZE, GFP_NOWAIT | __GFP_NOWARN);
}

void vd_cache_insert(struct vd_cache *cache, const struct vd_ptr *ptr, void *page)
{
	struct entry *old, *entry = kmalloc(sizeof(*entry), GFP_NOWAIT | __GFP_NOWARN);

	if (!entry) {
		kfree(page);
		return;
	}
	*entry = (struct entry){ .page = page, .cache = cache, .key = vd_cache_key(ptr) };
	memcpy(entry->check, ptr->check, sizeof(entry->check));

	spin_lock(&clock_lock);
	old = xa_store(&cache->entries, entry->key, entry, GFP_NOWAIT | __GFP_NOWARN);
	if (xa_is_err(old)) {
		free_entry(&entry->rcu);
	} else {
		retire(old);
		list_add_tail(&entry->link, &clock_entries);
		WRITE_ONCE(nr_entries, nr_entries + 1);
	}
	if (nr_entries > READ_ONCE(vd_limits.cache_pages))
		evict_one();
	spin_unlock(&clock_lock);
}

static void remove_key(struct vd_cache *cache, u64 key)
{
	spin_lock(&clock_lock);
	retire(xa_erase(&cache->entries, key));
	spin_unlock(&clock_lock);
}

void vd_cache_forget(struct vd_cache *cache, const struct vd_ptr *ptr)
{
	remove_key(cache, vd_cache_key(ptr));
}

void vd_cache_exit(struct vd_cache *cache)
{
	struct entry *entry;
	unsigned long key;

	xa_for_each(&cache->entries, key, entry) {
		remove_key(cache, key);
		cond_resched();
	}
	/* An eviction may still be using the array, and a failed store may have left nodes in it. */
	spin_lock(&clock_lock);
	xa_destroy(&cache->entries);
	spin_unlock(&clock_lock);
}
