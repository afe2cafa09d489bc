// SPDX-License-Identifier: GPL-2.0
/* Looking chunks up in a map. */
#include <linux/hash.h>

#include "maps.h"

/* Some neighbouring pointers to take from a page. */
struct pointers {
	struct vd_maps *maps;
	struct vd_pos page;
	vd_gen_t parent;
	u64 chunk;
	unsigned int count;
	struct vd_ptr *to;
	const unsigned long *skipped;	/* a bit for each that is known already, or NULL */
};

static struct vd_disk_ptr *slot_of(const struct vd_maps *maps, const void *page, struct vd_pos pos,
				   u64 chunk, struct vd_pos *child)
{
	u64 span = maps->span[pos.level - 1];
	u64 index = (chunk - pos.first) / span;

	*child = vd_map_pos(pos.level - 1, pos.first + index * span);
	return vd_page_payload(page) + index * maps->ptr_size;
}

static void decode_pointers(const void *page, void *context)
{
	const struct pointers *wanted = context;
	const struct vd_maps *maps = wanted->maps;
	struct vd_pos child;
	const void *raw = slot_of(maps, page, wanted->page, wanted->chunk, &child);

	for (unsigned int i = 0; i < wanted->count; i++) {
		if (!wanted->skipped || !test_bit(i, wanted->skipped))
			vd_ptr_decode(maps->format, raw, child, wanted->parent, &wanted->to[i]);
		raw += maps->ptr_size;
		child.first += maps->span[child.level];
	}
}

static void read_node(struct vd_maps *maps, struct vd_node *node, u64 chunk, unsigned int count,
		      struct vd_ptr *to)
{
	struct pointers wanted = { maps, node->pos, maps->generation, chunk, count, to };

	decode_pointers(node->page, &wanted);
}

static int read_page(struct vd_maps *maps, const struct vd_descent *descent, unsigned int count,
		     struct vd_ptr *to, const unsigned long *skipped, bool nowait)
{
	struct pointers wanted = {
		maps, vd_descent_pos(descent), descent->ptr.birth, descent->chunk, count, to,
		skipped
	};
	int r = vd_page_read(maps->pages, &descent->ptr, wanted.page, nowait, decode_pointers,
			     &wanted);

	if (r && r != -EAGAIN)
		vd_lost_add(maps, descent->map, descent->first, descent->end - descent->first);
	return r;
}

void vd_page_get(struct vd_maps *maps, const void *page, struct vd_pos pos, vd_gen_t birth,
		 u64 chunk, struct vd_ptr *ptr)
{
	decode_pointers(page, &(struct pointers){ maps, pos, birth, chunk, 1, ptr });
}

void vd_page_set(struct vd_maps *maps, void *page, struct vd_pos pos, u64 chunk,
		 const struct vd_ptr *ptr)
{
	struct vd_pos child;
	struct vd_disk_ptr *raw = slot_of(maps, page, pos, chunk, &child);

	vd_ptr_encode(maps->format, ptr, child, raw);
}

void vd_node_get(struct vd_maps *maps, struct vd_node *node, u64 chunk, struct vd_ptr *ptr)
{
	vd_page_get(maps, node->page, node->pos, maps->generation, chunk, ptr);
}

void vd_node_set(struct vd_maps *maps, struct vd_node *node, u64 chunk, const struct vd_ptr *ptr)
{
	vd_page_set(maps, node->page, node->pos, chunk, ptr);
}

struct hlist_head *vd_dirty_chain(struct vd_maps *maps, struct vd_pos pos)
{
	return &maps->dirty[hash_64(vd_pos_key(pos), VD_DIRTY_BITS)];
}

struct vd_node *vd_map_find_dirty(struct vd_maps *maps, struct vd_map *disk, unsigned int level,
				  u64 chunk)
{
	struct vd_pos pos = vd_pos_in(disk, level, rounddown(chunk, maps->span[level]));
	struct vd_node *node;

	hlist_for_each_entry_rcu(node, vd_dirty_chain(maps, pos), hash,
				 lockdep_is_held(&maps->lock))
		if (node->pos.first == pos.first && node->pos.level == level &&
		    node->pos.writer == pos.writer)
			return node;
	return NULL;
}

static void aim(const struct vd_maps *maps, struct vd_descent *descent, unsigned int level)
{
	descent->level = level;
	descent->first = rounddown(descent->chunk, maps->span[level]);
	descent->end = descent->first + maps->span[level];
}

/* Without the lock the result may be nonsense, but finding it does no harm. */
static struct vd_node *enter(struct vd_maps *maps, struct vd_map *map, u64 chunk,
			     unsigned int level, struct vd_descent *descent)
{
	const struct vd_tree *tree = &map->now.tree;
	unsigned int height = READ_ONCE(tree->height), at;
	struct vd_node *node = NULL;

	descent->map = map;
	descent->chunk = chunk;
	descent->backed = tree->backed;
	descent->ptr = tree->root;
	aim(maps, descent, height);

	/* A map grows only when it must. All beyond it is one hole. */
	if (descent->first) {
		descent->ptr = (struct vd_ptr){ .type = VD_PTR_HOLE };
		descent->end = maps->span[VD_MAX_HEIGHT];
		return NULL;
	}
	if (descent->ptr.type != VD_PTR_DIRTY)
		return NULL;

	for (at = max(level, 1U); at <= height && !node; at++)
		node = vd_map_find_dirty(maps, map, at, chunk);
	if (node && node->pos.level == level) {
		aim(maps, descent, level);
	} else if (node) {
		aim(maps, descent, node->pos.level - 1);
		vd_node_get(maps, node, chunk, &descent->ptr);
	}
	return node;
}

struct vd_node *vd_map_enter_locked(struct vd_maps *maps, struct vd_map *map, u64 chunk,
				    unsigned int level, struct vd_descent *descent)
{
	lockdep_assert_held(&maps->lock);
	return enter(maps, map, chunk, level, descent);
}

void vd_map_enter(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned int level,
		  struct vd_descent *descent)
{
	vd_maps_lock_to_read(maps);
	vd_map_enter_locked(maps, map, chunk, level, descent);
	vd_maps_unlock_read(maps);
}

int vd_map_descend(struct vd_maps *maps, struct vd_descent *descent, bool nowait)
{
	struct vd_ptr child;
	int r = read_page(maps, descent, 1, &child, NULL, nowait);

	if (r)
		return r;
	descent->ptr = child;
	aim(maps, descent, descent->level - 1);
	return 0;
}

static int descend_to(struct vd_maps *maps, struct vd_descent *descent, unsigned int level,
		      vd_gen_t since, bool nowait)
{
	int r = 0;

	while (!r && descent->level > level && descent->ptr.type == VD_PTR_BLOCK &&
	       vd_gen_after(descent->ptr.birth, since))
		r = vd_map_descend(maps, descent, nowait);
	return r;
}

int vd_map_seek(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned int level,
		vd_gen_t since, struct vd_descent *descent)
{
	vd_map_enter(maps, map, chunk, level, descent);
	return descend_to(maps, descent, level, since, false);
}

void vd_map_resolve_hole(const struct vd_map *map, bool backed, u64 chunk, struct vd_ptr *ptr)
{
	if (ptr->type == VD_PTR_HOLE &&
	    (!backed || chunk >= DIV_ROUND_UP(map->family->backing.size, VD_BLOCK_SIZE)))
		ptr->type = VD_PTR_ZERO;
}

/* A lookup within one leaf. */
struct lookup {
	struct vd_map *map;
	u64 chunk;
	unsigned int count;
	struct vd_ptr *ptrs;
	bool with_buffer;
	DECLARE_BITMAP(found, VD_MAX_FANOUT);
	struct vd_descent at;
};

/* The part that looks at what may change: the dirty pages and the buffer. */
static void look_in_memory(struct vd_maps *maps, struct lookup *lookup)
{
	struct vd_node *node = enter(maps, lookup->map, lookup->chunk, 1, &lookup->at);
	struct vd_bucket *bucket = NULL;

	bitmap_zero(lookup->found, VD_MAX_FANOUT);
	if (node && node->pos.level == 1) {
		read_node(maps, node, lookup->chunk, lookup->count, lookup->ptrs);
		bitmap_set(lookup->found, 0, lookup->count);
	} else if (lookup->with_buffer) {
		bucket = vd_bucket_find(maps, lookup->map, lookup->chunk);
	}
	if (bucket)
		vd_bucket_read(maps, bucket, lookup->chunk, lookup->count, lookup->ptrs,
			       lookup->found);
}

static int look_in_pages(struct vd_maps *maps, struct lookup *lookup, bool nowait)
{
	int r = descend_to(maps, &lookup->at, 1, vd_gen(0), nowait);

	if (r || lookup->at.ptr.type == VD_PTR_BLOCK)
		return r ?: read_page(maps, &lookup->at, lookup->count, lookup->ptrs, lookup->found,
				      nowait);
	for (unsigned int i = 0; i < lookup->count; i++)
		if (!test_bit(i, lookup->found))
			lookup->ptrs[i] = lookup->at.ptr;
	return 0;
}

static int lookup_in_leaf(struct vd_maps *maps, struct lookup *lookup, bool nowait)
{
	unsigned int sequence = raw_read_seqcount(&maps->sequence);
	int r = 0;

	if (!(sequence & 1)) {
		rcu_read_lock();
		look_in_memory(maps, lookup);
		rcu_read_unlock();
	}
	if (sequence & 1 || read_seqcount_retry(&maps->sequence, sequence)) {
		vd_maps_lock_to_read(maps);
		look_in_memory(maps, lookup);
		vd_maps_unlock_read(maps);
	}

	if (find_next_zero_bit(lookup->found, lookup->count, 0) < lookup->count)
		r = look_in_pages(maps, lookup, nowait);
	for (unsigned int i = 0; i < lookup->count && !r; i++)
		vd_map_resolve_hole(lookup->map, lookup->at.backed, lookup->chunk + i,
				    &lookup->ptrs[i]);
	return r;
}

int vd_leaf_lookup(struct vd_maps *maps, struct vd_map *map, u64 first, struct vd_ptr *ptrs)
{
	return lookup_in_leaf(maps, &(struct lookup){ map, first, maps->fanout, ptrs }, false);
}

int vd_map_lookup(struct vd_maps *maps, struct vd_map *map, u64 chunk, unsigned int count,
		  struct vd_ptr *ptrs, bool nowait)
{
	unsigned int fanout = maps->fanout;
	int r = 0;

	while (count && !r) {
		unsigned int piece = min_t(unsigned int, count, fanout - chunk % fanout);

		r = lookup_in_leaf(maps, &(struct lookup){ map, chunk, piece, ptrs, true }, nowait);
		chunk += piece;
		ptrs += piece;
		count -= piece;
	}
	return r;
}

void vd_map_fetch(struct vd_maps *maps, struct vd_map *map, const u64 *chunks, unsigned int count)
{
	struct vd_wanted *wanted = kmalloc_array(count, sizeof(*wanted), GFP_NOWAIT | __GFP_NOWARN);
	struct vd_descent at;
	unsigned int i;

	if (!wanted)
		return;
	for (i = 0; i < count && !vd_map_seek(maps, map, chunks[i], 1, vd_gen(0), &at); i++)
		wanted[i] = (struct vd_wanted){ at.ptr, vd_descent_pos(&at) };
	vd_pages_fetch(maps->pages, wanted, i);
	kfree(wanted);
}

void vd_node_patch(struct vd_maps *maps, struct vd_node *node, u64 chunk, const struct vd_ptr *ptr)
{
	struct vd_pos child;
	struct vd_disk_ptr raw, *slot = slot_of(maps, node->page, node->pos, chunk, &child);

	vd_ptr_encode(maps->format, ptr, child, &raw);
	vd_page_patch(maps->pages, slot, &raw, maps->ptr_size);
}
