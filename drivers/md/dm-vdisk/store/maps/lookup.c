// SPDX-License-Identifier: GPL-2.0
/* Looking chunks up in a map. */
#include <linux/hash.h>

#include "../internal.h"

/* Some neighbouring pointers to take from a page. */
struct pointers {
	struct vd_store *store;
	struct vd_pos page;
	vd_gen_t parent;
	u64 chunk;
	unsigned int count;
	struct vd_ptr *to;
};

static struct vd_disk_ptr *slot_of(const struct vd_map *map, const void *page, struct vd_pos pos,
				   u64 chunk, struct vd_pos *child)
{
	u64 span = map->span[pos.level - 1];
	u64 index = (chunk - pos.first) / span;

	*child = vd_map_pos(pos.level - 1, pos.first + index * span);
	return vd_page_payload(page) + index * map->ptr_size;
}

static void decode_pointers(const void *page, void *context)
{
	const struct pointers *wanted = context;
	const struct vd_map *map = &wanted->store->map;
	struct vd_pos child;
	const void *raw = slot_of(map, page, wanted->page, wanted->chunk, &child);
	unsigned int i;

	for (i = 0; i < wanted->count; i++) {
		vd_ptr_decode(wanted->store, raw, child, wanted->parent, &wanted->to[i]);
		raw += map->ptr_size;
		child.first += map->span[child.level];
	}
}

static void read_node(struct vd_store *store, struct vd_node *node, u64 chunk, unsigned int count,
		      struct vd_ptr *to)
{
	struct pointers wanted = { store, node->pos, store->map.generation, chunk, count, to };

	decode_pointers(node->page, &wanted);
}

static int read_page(struct vd_store *store, const struct vd_descent *descent, unsigned int count,
		     struct vd_ptr *to, bool nowait)
{
	struct pointers wanted = {
		store, vd_descent_pos(descent), descent->ptr.birth, descent->chunk, count, to
	};
	int r = vd_page_read(store, &descent->ptr, wanted.page, nowait, decode_pointers, &wanted);

	if (r && r != -EAGAIN)
		vd_lost_add(store, descent->snapshot, descent->first,
			    descent->end - descent->first);
	return r;
}

void vd_node_get(struct vd_store *store, struct vd_node *node, u64 chunk, struct vd_ptr *ptr)
{
	read_node(store, node, chunk, 1, ptr);
}

void vd_node_set(struct vd_store *store, struct vd_node *node, u64 chunk, const struct vd_ptr *ptr)
{
	struct vd_pos child;
	struct vd_disk_ptr *raw = slot_of(&store->map, node->page, node->pos, chunk, &child);

	vd_ptr_encode(store, ptr, child, raw);
}

struct hlist_head *vd_map_bucket(struct vd_map *map, unsigned int level, u64 first)
{
	return &map->dirty[hash_64(first + level, VD_DIRTY_BITS)];
}

struct vd_node *vd_map_find_dirty(struct vd_map *map, unsigned int level, u64 chunk)
{
	u64 first = rounddown(chunk, map->span[level]);
	struct vd_node *node;

	lockdep_assert_held(&map->lock);
	hlist_for_each_entry(node, vd_map_bucket(map, level, first), hash)
		if (node->pos.first == first && node->pos.level == level)
			return node;
	return NULL;
}

static void aim(const struct vd_map *map, struct vd_descent *descent, unsigned int level)
{
	descent->level = level;
	descent->first = rounddown(descent->chunk, map->span[level]);
	descent->end = descent->first + map->span[level];
}

struct vd_node *vd_map_enter_locked(struct vd_store *store, vd_gen_t snapshot, u64 chunk,
				    unsigned int level, struct vd_descent *descent)
{
	const struct vd_tree *tree = vd_snapshot_tree(store, snapshot);
	struct vd_map *map = &store->map;
	struct vd_node *node = NULL;
	unsigned int at;

	descent->snapshot = snapshot;
	descent->chunk = chunk;
	descent->backed = tree->backed;
	descent->ptr = tree->root;
	aim(map, descent, tree->height);

	/* A map grows only when it must. All beyond it is one hole. */
	if (descent->first) {
		descent->ptr = (struct vd_ptr){ .type = VD_PTR_HOLE };
		descent->end = map->span[VD_MAX_HEIGHT];
		return NULL;
	}
	if (tree->root.type != VD_PTR_DIRTY)
		return NULL;

	for (at = max(level, 1U); at <= tree->height && !node; at++)
		node = vd_map_find_dirty(map, at, chunk);
	if (node && node->pos.level == level) {
		aim(map, descent, level);
	} else if (node) {
		aim(map, descent, node->pos.level - 1);
		vd_node_get(store, node, chunk, &descent->ptr);
	}
	return node;
}

void vd_map_enter(struct vd_store *store, vd_gen_t snapshot, u64 chunk, unsigned int level,
		  struct vd_descent *descent)
{
	mutex_lock(&store->map.lock);
	vd_map_enter_locked(store, snapshot, chunk, level, descent);
	mutex_unlock(&store->map.lock);
}

int vd_map_descend(struct vd_store *store, struct vd_descent *descent, bool nowait)
{
	struct vd_ptr child;
	int r = read_page(store, descent, 1, &child, nowait);

	if (r)
		return r;
	descent->ptr = child;
	aim(&store->map, descent, descent->level - 1);
	return 0;
}

static int descend_to(struct vd_store *store, struct vd_descent *descent, unsigned int level,
		      vd_gen_t since, bool nowait)
{
	int r = 0;

	while (!r && descent->level > level && descent->ptr.type == VD_PTR_BLOCK &&
	       vd_gen_after(descent->ptr.birth, since))
		r = vd_map_descend(store, descent, nowait);
	return r;
}

int vd_map_seek(struct vd_store *store, vd_gen_t snapshot, u64 chunk, unsigned int level,
		vd_gen_t since, struct vd_descent *descent)
{
	vd_map_enter(store, snapshot, chunk, level, descent);
	return descend_to(store, descent, level, since, false);
}

void vd_map_resolve_hole(struct vd_store *store, bool backed, u64 chunk, struct vd_ptr *ptr)
{
	if (ptr->type == VD_PTR_HOLE &&
	    (!backed || chunk >= DIV_ROUND_UP(store->backing_size, VD_BLOCK_SIZE)))
		ptr->type = VD_PTR_ZERO;
}

static int lookup_in_leaf(struct vd_store *store, vd_gen_t snapshot, u64 chunk, unsigned int count,
			  struct vd_ptr *ptrs, bool nowait)
{
	struct vd_descent descent;
	struct vd_node *node;
	unsigned int i;
	int r;

	mutex_lock(&store->map.lock);
	node = vd_map_enter_locked(store, snapshot, chunk, 1, &descent);
	if (descent.ptr.type == VD_PTR_DIRTY)
		read_node(store, node, chunk, count, ptrs);
	mutex_unlock(&store->map.lock);

	r = descend_to(store, &descent, 1, vd_gen(0), nowait);
	if (!r && descent.ptr.type == VD_PTR_BLOCK)
		r = read_page(store, &descent, count, ptrs, nowait);

	for (i = 0; i < count && !r; i++) {
		if (descent.ptr.type != VD_PTR_BLOCK && descent.ptr.type != VD_PTR_DIRTY)
			ptrs[i] = descent.ptr;
		vd_map_resolve_hole(store, descent.backed, chunk + i, &ptrs[i]);
	}
	return r;
}

int vd_map_lookup(struct vd_store *store, vd_gen_t snapshot, u64 chunk, unsigned int count,
		  struct vd_ptr *ptrs, bool nowait)
{
	unsigned int fanout = store->map.fanout;
	int r = 0;

	while (count && !r) {
		unsigned int piece = min_t(unsigned int, count, fanout - chunk % fanout);

		r = lookup_in_leaf(store, snapshot, chunk, piece, ptrs, nowait);
		chunk += piece;
		ptrs += piece;
		count -= piece;
	}
	return r;
}
