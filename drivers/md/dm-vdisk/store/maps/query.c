// SPDX-License-Identifier: GPL-2.0
#include "maps.h"

static enum vd_extent_type type_of(const struct vd_ptr *ptr, vd_gen_t since)
{
	/* No new hole appears in a map that has a parent, so one has always been there. */
	if (since && !vd_gen_after(ptr->birth, since))
		return VD_EXTENT_UNCHANGED;

	switch (ptr->type) {
	case VD_PTR_BLOCK:
		return VD_EXTENT_DATA;
	case VD_PTR_ZERO:
		return VD_EXTENT_ZERO;
	case VD_PTR_HOLE:
		return VD_EXTENT_BACKING;
	default:
		return VD_EXTENT_LOST;
	}
}

/* Shortens @at to the chunks that are like its first. */
static int query_leaf(struct vd_maps *maps, struct vd_descent *at, vd_gen_t since,
		      enum vd_extent_type *type)
{
	unsigned int count = at->end - at->chunk, same = 1;
	struct vd_ptr *ptrs = kmalloc_array(count, sizeof(*ptrs), GFP_NOIO);
	int r = ptrs ? vd_map_lookup(maps, at->map, at->chunk, count, ptrs, false) : -ENOMEM;

	if (!r) {
		*type = type_of(&ptrs[0], since);
		while (same < count && type_of(&ptrs[same], since) == *type)
			same++;
		at->end = at->chunk + same;
	}
	kfree(ptrs);
	return r;
}

/* With @error, the leaf cannot be reached, so each chunk has its own answer. */
static int query_buffered(struct vd_maps *maps, struct vd_descent *at, vd_gen_t since,
			  enum vd_extent_type *type, int error)
{
	error = error ?: query_leaf(maps, at, since, type);
	if (!error)
		return 0;
	at->end = at->chunk + 1;
	return query_leaf(maps, at, since, type);
}

static int query(struct vd_maps *maps, struct vd_map *map, vd_gen_t since, u64 chunk,
		 struct vd_descent *at, enum vd_extent_type *type)
{
	/* The buffer comes first, since a change only ever moves from there to the tree. */
	u64 buffered = vd_bucket_next(maps, map, chunk);
	int r = vd_map_seek(maps, map, chunk, 1, since, at);

	if (buffered <= chunk) {
		at->end = buffered + maps->fanout;
		return query_buffered(maps, at, since, type, r);
	}
	at->end = min(at->end, buffered);
	if (r)
		return r;
	if (at->ptr.type == VD_PTR_DIRTY ||
	    (at->ptr.type == VD_PTR_BLOCK && vd_gen_after(at->ptr.birth, since)))
		return query_leaf(maps, at, since, type);

	vd_map_resolve_hole(map, at->backed, chunk, &at->ptr);
	*type = type_of(&at->ptr, since);
	if (*type == VD_EXTENT_BACKING)
		at->end = min(at->end, DIV_ROUND_UP(map->family->backing.size, VD_BLOCK_SIZE));
	return 0;
}

int vd_map_extent(struct vd_maps *maps, struct vd_map *map, vd_gen_t since, u64 offset,
		  enum vd_extent_type *type, u64 *length)
{
	u64 size = READ_ONCE(map->size);
	struct vd_descent at;
	unsigned int pin;
	int r;

	if (offset >= size)
		return -EINVAL;
	pin = vd_pin(&maps->pages->pins);
	r = query(maps, map, since, offset >> VD_BLOCK_SHIFT, &at, type);
	vd_unpin(&maps->pages->pins, pin);
	*length = min(min(at.end, VD_MAX_CHUNKS) << VD_BLOCK_SHIFT, size) - offset;
	return r;
}
