// SPDX-License-Identifier: GPL-2.0
/* The life of a map page that is being changed: copied, edited in memory, sealed. */
#include "../internal.h"

/* With no free memory at all, a generation still gets this far. */
#define RESERVED_NODES	256

static const struct vd_ptr dirty_ptr = { .type = VD_PTR_DIRTY };

int vd_map_init(struct vd_store *store)
{
	struct vd_map *map = &store->map;
	unsigned int level;

	map->ptr_size = VD_PTR_SIZE(store->crypto.check_size);
	map->fanout = VD_FANOUT(store->crypto.check_size);
	for (level = 0; level <= VD_MAX_HEIGHT; level++) {
		map->span[level] = level ? map->span[level - 1] * map->fanout : 1;
		INIT_LIST_HEAD(&map->levels[level]);
	}
	return mempool_init_kmalloc_pool(&map->nodes, RESERVED_NODES, sizeof(struct vd_node)) ?:
	       mempool_init_kmalloc_pool(&map->node_pages, RESERVED_NODES, VD_BLOCK_SIZE);
}

void vd_node_free(struct vd_map *map, struct vd_node *node)
{
	mempool_free(node->page, &map->node_pages);
	mempool_free(node, &map->nodes);
}

void vd_map_exit(struct vd_store *store)
{
	struct vd_map *map = &store->map;
	struct vd_node *node, *next;
	unsigned int level;

	for (level = 1; map->nr_dirty && level <= VD_MAX_HEIGHT; level++)
		list_for_each_entry_safe(node, next, &map->levels[level], link)
			vd_node_free(map, node);
	mempool_exit(&map->node_pages);
	mempool_exit(&map->nodes);
	vd_runs_exit(&map->deltas.taken);
	vd_runs_exit(&map->deltas.freed);
}

/* Only a checkpoint refills the pools, and it needs the lock; replay has neither. */
static struct vd_node *alloc_node(struct vd_store *store, struct vd_pos pos)
{
	gfp_t flags = store->started ? GFP_NOWAIT | __GFP_NOWARN : GFP_NOIO;
	struct vd_map *map = &store->map;
	struct vd_node *node;

	node = mempool_alloc(&map->nodes, flags);
	if (!node)
		return NULL;
	node->page = mempool_alloc(&map->node_pages, flags);
	if (!node->page) {
		mempool_free(node, &map->nodes);
		return NULL;
	}
	node->pos = pos;
	return node;
}

void vd_map_free(struct vd_store *store, const struct vd_ptr *ptr)
{
	lockdep_assert_held(&store->map.lock);
	vd_runs_add_ptr(&store->map.deltas.freed, ptr);
	store->map.used -= vd_ptr_owns(ptr, 0) + vd_ptr_owns(ptr, 1);
	if (ptr->suspect)
		store->flags |= VD_FLAG_LEAKED;
}

/* Returns whether the checkpoint that is placing the page will free it. */
static bool free_later(struct vd_store *store, const struct vd_ptr *ptr, struct vd_pos pos)
{
	struct vd_node *node;

	if (!pos.level || ptr->birth != store->map.unplaced)
		return false;
	spin_lock(&store->pages.sealed_lock);
	node = vd_page_sealed(store, pos, ptr->birth);
	spin_unlock(&store->pages.sealed_lock);
	if (!node)
		return false;
	node->dropped = true;
	store->map.used -= 2;
	return true;
}

void vd_map_drop(struct vd_store *store, const struct vd_ptr *ptr, struct vd_pos pos)
{
	u64 end = pos.first + store->map.span[pos.level];

	if (ptr->type == VD_PTR_LOST)
		store->flags |= VD_FLAG_LEAKED;
	if (ptr->type != VD_PTR_BLOCK)
		return;

	if (vd_gen_after(ptr->birth, vd_snapshot_floor(store, end))) {
		if (!free_later(store, ptr, pos))
			vd_map_free(store, ptr);
	} else if (end > store->merge.cursor) {
		store->merge.first_kept = min(store->merge.first_kept, pos.first);
	}
}

void vd_dirty_repoint(struct vd_store *store, struct vd_pos pos, const struct vd_ptr *ptr)
{
	struct vd_map *map = &store->map;

	if (pos.level == map->live.height)
		map->live.root = *ptr;
	else
		vd_node_set(store, vd_map_find_dirty(map, pos.level + 1, pos.first), pos.first,
			    ptr);
}

/* A dirty page holds room for its two copies until it has them. */
static void attach(struct vd_store *store, struct vd_node *node)
{
	struct vd_map *map = &store->map;

	hlist_add_head(&node->hash, vd_map_bucket(map, node->pos.level, node->pos.first));
	list_add_tail(&node->link, &map->levels[node->pos.level]);
	map->nr_dirty++;
	map->used += 2;
	vd_budget_charge(store, 2);
	vd_dirty_repoint(store, node->pos, &dirty_ptr);
}

void vd_dirty_collapse(struct vd_store *store, struct vd_node *node, const struct vd_ptr *ptr)
{
	struct vd_map *map = &store->map;

	vd_dirty_repoint(store, node->pos, ptr);
	hlist_del(&node->hash);
	list_del(&node->link);
	vd_node_free(map, node);
	map->nr_dirty--;
	map->used -= 2;
	vd_budget_return(store, 2);
}

int vd_dirty_grow(struct vd_store *store, u64 chunk)
{
	struct vd_tree *live = &store->map.live;
	struct vd_node *node;

	while (chunk >= store->map.span[live->height]) {
		if (live->root.type == VD_PTR_HOLE) {
			live->height++;
			continue;
		}
		node = alloc_node(store, vd_map_pos(live->height + 1, 0));
		if (!node)
			return -ENOMEM;
		memset(node->page, 0, VD_BLOCK_SIZE);
		vd_node_set(store, node, 0, &live->root);
		live->height++;
		attach(store, node);
	}
	return 0;
}

/* Spells out a hole or a mark, one level down. Nothing beyond the end of the disk is lost. */
static void expand(struct vd_store *store, struct vd_node *node, const struct vd_ptr *mark)
{
	u64 span = store->map.span[node->pos.level - 1];
	u64 chunk = node->pos.first, end = chunk + span * store->map.fanout;

	if (mark->type == VD_PTR_LOST)
		end = min(end, vd_store_chunks(store));
	memset(node->page, 0, VD_BLOCK_SIZE);
	for (; mark->type != VD_PTR_HOLE && chunk < end; chunk += span)
		vd_node_set(store, node, chunk, mark);
}

/* What load() returns for a page that has to be given up. */
#define GIVE_UP		1

/*
 * A page that cannot be read fails the change that needs it, unless a repair or a
 * scrub has declared it lost. A replay gives it up in memory only: see give_up().
 */
static int read_old(struct vd_store *store, struct vd_node *node, const struct vd_ptr *ptr)
{
	int r = vd_page_copy(store, ptr, node->pos, false, 0, VD_BLOCK_SIZE, node->page);
	bool unconditional = store->salvage || !store->started;

	if (!r || !(unconditional || (vd_lost_is_condemned(store, ptr) && !vd_copy_away(store, ptr))))
		return r;
	if (!vd_copies_insist(store, ptr, node->pos, node->page))
		return 0;
	return unconditional || vd_members_answer(store) ? GIVE_UP : r;
}

/* Reads a page with the lock dropped. -ESTALE: the map has moved on meanwhile. */
static int load(struct vd_store *store, struct vd_node *node, const struct vd_descent *old)
{
	unsigned int pin = vd_pin(&store->pins);
	struct vd_descent now;
	int r;

	mutex_unlock(&store->map.lock);
	r = read_old(store, node, &old->ptr);
	vd_unpin(&store->pins, pin);
	mutex_lock(&store->map.lock);

	vd_map_enter_locked(store, VD_LIVE, old->chunk, old->level, &now);
	return now.level == old->level && vd_ptr_same(&now.ptr, &old->ptr) ? r : -ESTALE;
}

/* The old page and all below it stay allocated, until a repair finds that nothing owns them. */
static void give_up(struct vd_store *store, struct vd_node *node, const struct vd_descent *old)
{
	const struct vd_ptr lost = { .type = VD_PTR_LOST, .birth = store->map.generation };

	expand(store, node, &lost);
	vd_lost_add(store, VD_LIVE, old->first, old->end - old->first);
	store->flags |= VD_FLAG_LEAKED;
	if (store->started)
		vd_log_bar(store);
	else
		store->salvaged |= VD_SALVAGED_MAP;
}

static int make_dirty(struct vd_store *store, const struct vd_descent *descent)
{
	struct vd_node *node = alloc_node(store, vd_descent_pos(descent));
	bool unlocked = false;
	int r = 0;

	if (!node)
		return -ENOMEM;

	if (descent->ptr.type == VD_PTR_BLOCK)
		unlocked = vd_page_copy(store, &descent->ptr, node->pos, true, 0, VD_BLOCK_SIZE,
					node->page);
	else
		expand(store, node, &descent->ptr);
	if (unlocked)
		r = load(store, node, descent);
	if (r < 0) {
		vd_node_free(&store->map, node);
		return r == -ESTALE ? -EAGAIN : r;
	}

	if (r == GIVE_UP)
		give_up(store, node, descent);
	else
		vd_map_drop(store, &descent->ptr, node->pos);
	attach(store, node);
	return unlocked ? -EAGAIN : 0;
}

struct vd_node *vd_dirty_reach(struct vd_store *store, unsigned int level, u64 chunk)
{
	int r = vd_dirty_grow(store, chunk);
	struct vd_descent descent;
	struct vd_node *node;

	while (!r) {
		node = vd_map_enter_locked(store, VD_LIVE, chunk, level, &descent);
		if (descent.ptr.type == VD_PTR_DIRTY)
			return node ?: ERR_PTR(-EINVAL);
		r = make_dirty(store, &descent);
	}
	return ERR_PTR(r);
}

int vd_dirty_seal(struct vd_store *store, struct vd_places *places, struct list_head *sealed)
{
	struct vd_map *map = &store->map;
	struct vd_node *node, *next;
	unsigned int level;
	int r;

	lockdep_assert_held(&map->lock);
	map->unplaced = map->generation;
	for (level = 1; level <= map->live.height; level++) {
		list_for_each_entry_safe(node, next, &map->levels[level], link) {
			vd_places_pop(places, node->ptr.addr);
			node->ptr.birth = map->generation;
			r = vd_page_seal(store, node->page, node->pos, &node->ptr);
			if (r)
				return r;
			node->unwritten = true;
			node->dropped = false;

			hlist_del(&node->hash);
			list_move_tail(&node->link, sealed);
			vd_page_publish(store, node);
			vd_dirty_repoint(store, node->pos, &node->ptr);
			map->nr_dirty--;
			vd_budget_return(store, 2);
		}
	}
	return 0;
}
