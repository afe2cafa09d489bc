// SPDX-License-Identifier: GPL-2.0
/* Writes and discards enter the map of a disk here, a leaf at a time. */
#include "maps.h"

void vd_leaf_replace(struct vd_maps *maps, struct vd_map *disk, struct vd_node *leaf, u64 chunk,
		     const struct vd_ptr *ptr)
{
	struct vd_ptr old;

	vd_node_get(maps, leaf, chunk, &old);
	vd_node_set(maps, leaf, chunk, ptr);
	vd_map_drop(maps, disk, &old, vd_map_pos(0, chunk));
	/* The leaf may have been given up only after the write to this chunk was buffered. */
	if (old.type == VD_PTR_LOST)
		vd_lost_remove(maps, disk, chunk, 1);
}

static bool has_pointer(struct vd_maps *maps, struct vd_map *disk, struct vd_node *leaf, u64 chunk,
			const struct vd_ptr *expected)
{
	struct vd_ptr ptr;

	vd_node_get(maps, leaf, chunk, &ptr);
	vd_map_resolve_hole(disk, disk->now.tree.backed, chunk, &ptr);
	return vd_ptr_same(&ptr, expected);
}

int vd_map_install(struct vd_maps *maps, struct vd_map *disk, u64 chunk, unsigned int count,
		   struct vd_ptr *ptr, const struct vd_ptr *expect)
{
	struct vd_node *leaf = vd_dirty_reach(maps, disk, 1, chunk);

	if (IS_ERR(leaf))
		return PTR_ERR(leaf);
	for (; count--; chunk++, ptr++) {
		if (expect && !has_pointer(maps, disk, leaf, chunk, expect))
			continue;
		vd_map_take(maps, disk, ptr);
		vd_leaf_replace(maps, disk, leaf, chunk, ptr);
		vd_lost_remove(maps, disk, chunk, 1);
	}
	return 0;
}

static bool reads_as_zeros(const struct vd_map *disk, struct vd_ptr ptr, u64 first)
{
	vd_map_resolve_hole(disk, disk->now.tree.backed, first, &ptr);
	return ptr.type == VD_PTR_ZERO;
}

/* A hole has no birth, so it would not show as a change since a snapshot. */
static struct vd_ptr zeros(struct vd_maps *maps, const struct vd_map *disk)
{
	if (!disk->now.tree.backed && !disk->parent)
		return (struct vd_ptr){ .type = VD_PTR_HOLE };
	return (struct vd_ptr){ .type = VD_PTR_ZERO, .birth = maps->generation };
}

/* A pointer to a dirty child decodes as lost, so a page that has one is never empty. */
static bool is_empty(struct vd_maps *maps, struct vd_map *disk, struct vd_node *node)
{
	u64 span = maps->span[node->pos.level - 1];
	unsigned int i = maps->fanout;
	struct vd_ptr ptr;

	/* Search from the end, since discards mostly ascend and leave their data there. */
	while (i--) {
		vd_node_get(maps, node, node->pos.first + i * span, &ptr);
		if (!reads_as_zeros(disk, ptr, node->pos.first + i * span))
			return false;
	}
	return true;
}

static void clear_pointer(struct vd_maps *maps, struct vd_map *disk, const struct vd_ptr *old,
			  struct vd_pos pos)
{
	struct vd_ptr mark = zeros(maps, disk);

	vd_map_drop(maps, disk, old, pos);
	vd_dirty_repoint(maps, disk, pos, &mark);
	vd_map_changed(maps, disk);
}

static void clear_chunks(struct vd_maps *maps, struct vd_map *disk, struct vd_node *leaf, u64 chunk,
			 u64 end)
{
	struct vd_ptr old;

	for (; chunk < end; chunk++) {
		vd_node_get(maps, leaf, chunk, &old);
		if (!reads_as_zeros(disk, old, chunk))
			clear_pointer(maps, disk, &old, vd_map_pos(0, chunk));
	}
}

static void prune(struct vd_maps *maps, struct vd_map *disk, unsigned int level, u64 chunk)
{
	struct vd_ptr mark = zeros(maps, disk);
	struct vd_node *node;

	for (; level <= disk->now.tree.height; level++) {
		node = vd_map_find_dirty(maps, disk, level, chunk);
		if (!is_empty(maps, disk, node))
			break;
		vd_dirty_collapse(maps, disk, node, &mark);
	}
}

/* Whether a pointer can go without a look at what is under it. */
static bool goes_whole(struct vd_maps *maps, const struct vd_descent *at, u64 end)
{
	return at->first == at->chunk && at->end <= end &&
	       (at->ptr.type != VD_PTR_BLOCK ||
		!vd_gen_after(at->ptr.birth, vd_disk_floor(maps, at->map, at->end)));
}

int vd_map_discard(struct vd_maps *maps, struct vd_map *disk, u64 *chunk, u64 end)
{
	struct vd_descent at;
	struct vd_node *node;
	bool beyond;
	int r;

	/* A bucket is applied before it is discarded, and no step passes over one. */
	if (vd_bucket_find(maps, disk, *chunk)) {
		r = PTR_ERR_OR_ZERO(vd_dirty_reach(maps, disk, 1, *chunk));
		if (r)
			return r;
	}
	end = min(end, vd_bucket_next(maps, disk, *chunk));

	for (;;) {
		node = vd_map_enter_locked(maps, disk, *chunk, 1, &at);
		if (reads_as_zeros(disk, at.ptr, at.chunk)) {
			*chunk = min(at.end, end);
			return 0;
		}
		beyond = *chunk >= maps->span[disk->now.tree.height];
		if (!beyond && (at.ptr.type == VD_PTR_DIRTY || goes_whole(maps, &at, end)))
			break;
		r = beyond ? vd_dirty_grow(maps, disk, *chunk) :
			     PTR_ERR_OR_ZERO(vd_dirty_reach(maps, disk, at.level, *chunk));
		if (r)
			return r;
	}

	end = min(at.end, end);
	if (at.ptr.type == VD_PTR_DIRTY)
		clear_chunks(maps, disk, node, *chunk, end);
	else
		clear_pointer(maps, disk, &at.ptr, vd_descent_pos(&at));
	if (node)
		prune(maps, disk, node->pos.level, *chunk);

	vd_lost_remove(maps, disk, *chunk, end - *chunk);
	*chunk = end;
	return 1;
}
