// SPDX-License-Identifier: GPL-2.0
/* The bitmaps that the allocator keeps in memory. */
#include <linux/hash.h>

#include "space.h"

#define MAX_IDLE	64
#define CROWDED		128
#define RESERVED_GROUPS	(MAX_IDLE + 2 * CROWDED)
#define PAGES_GROUPS	64

/* A group that a search has just loaded must still be there when it looks again. */
#define MIN_IDLE	8

static_assert(sizeof(struct vd_group) <= VD_BLOCK_SIZE);

int vd_groups_init(struct vd_alloc *alloc)
{
	return mempool_init_kmalloc_pool(&alloc->pool, RESERVED_GROUPS, sizeof(struct vd_group)) ?:
	       mempool_init_kmalloc_pool(&alloc->pages_pool, PAGES_GROUPS, sizeof(struct vd_group));
}

static void free_group(struct vd_group *group)
{
	hlist_del(&group->hash);
	mempool_free(group, group->pool);
}

void vd_groups_forget(struct vd_alloc *alloc)
{
	struct hlist_node *next;
	struct vd_group *group;

	for (unsigned int i = 0; i < ARRAY_SIZE(alloc->groups); i++)
		hlist_for_each_entry_safe(group, next, &alloc->groups[i], hash)
			free_group(group);
	INIT_LIST_HEAD(&alloc->idle);
	alloc->nr_idle = 0;
	WRITE_ONCE(alloc->nr_held, 0);
}

static vd_addr_t group_start(vd_addr_t addr)
{
	return vd_addr_from(vd_addr_number(addr) - vd_group_bit(addr));
}

static struct hlist_head *bucket_of(struct vd_alloc *alloc, vd_addr_t first)
{
	return &alloc->groups[hash_64(vd_addr_number(first), VD_GROUP_HASH_BITS)];
}

struct vd_group *vd_group_find(struct vd_alloc *alloc, vd_addr_t addr)
{
	vd_addr_t first = group_start(addr);
	struct vd_group *group;

	lockdep_assert_held(&alloc->lock);
	hlist_for_each_entry(group, bucket_of(alloc, first), hash)
		if (group->first == first)
			return group;
	return NULL;
}

void vd_group_hold(struct vd_alloc *alloc, struct vd_group *group, int blocks)
{
	bool was_held = group->held;

	group->held = max((int)group->held + blocks, 0);
	if (group->held && !was_held) {
		list_del(&group->link);
		alloc->nr_idle--;
		WRITE_ONCE(alloc->nr_held, alloc->nr_held + 1);
	} else if (!group->held && was_held) {
		list_add_tail(&group->link, &alloc->idle);
		alloc->nr_idle++;
		WRITE_ONCE(alloc->nr_held, alloc->nr_held - 1);
	}
}

bool vd_alloc_crowded(const struct vd_alloc *alloc)
{
	return READ_ONCE(alloc->nr_held) >= CROWDED;
}

static void evict_idle(struct vd_alloc *alloc, unsigned int keep)
{
	struct vd_group *group;

	lockdep_assert_held(&alloc->lock);
	for (; alloc->nr_idle > keep; alloc->nr_idle--) {
		group = list_first_entry(&alloc->idle, struct vd_group, link);
		list_del(&group->link);
		free_group(group);
	}
}

void vd_groups_shrink(struct vd_alloc *alloc)
{
	evict_idle(alloc, MAX_IDLE);
}

struct vd_group *vd_group_new(struct vd_space *space, enum vd_alloc_mode mode)
{
	struct vd_alloc *alloc = &space->alloc;
	mempool_t *pool = mode == VD_ALLOC_PAGES ? &alloc->pages_pool : &alloc->pool;
	struct vd_group *group = mempool_alloc(pool, GFP_NOWAIT | __GFP_NOWARN);

	if (!group) {
		mutex_lock(&alloc->lock);
		evict_idle(alloc, MIN_IDLE);
		mutex_unlock(&alloc->lock);
		/* The other groups come free when a checkpoint has recorded their blocks. */
		vd_want_checkpoint(space->base, 0);
		group = mempool_alloc(pool, GFP_NOIO);
	}
	group->pool = pool;
	return group;
}

struct vd_group *vd_group_lock(struct vd_space *space, vd_addr_t addr, struct vd_group *new)
{
	struct vd_alloc *alloc = &space->alloc;
	struct vd_group *group;
	int r;

	lockdep_assert_held(&space->lock);
	mutex_lock(&alloc->lock);
	group = vd_group_find(alloc, addr);
	if (group) {
		mempool_free(new, new->pool);
		return group;
	}
	evict_idle(alloc, MAX_IDLE - 1);
	mutex_unlock(&alloc->lock);

	group = new;
	group->first = group_start(addr);
	group->held = 0;
	r = vd_space_bitmap(space, group->first, group->busy);
	if (r) {
		mempool_free(group, group->pool);
		return ERR_PTR(r);
	}
	vd_geometry_reserve(&space->format->geometry[vd_addr_member(addr)],
			    vd_addr_block(group->first), group->busy);

	mutex_lock(&alloc->lock);
	hlist_add_head(&group->hash, bucket_of(alloc, group->first));
	list_add_tail(&group->link, &alloc->idle);
	alloc->nr_idle++;
	return group;
}
