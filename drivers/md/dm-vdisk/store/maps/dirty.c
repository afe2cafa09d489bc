// SPDX-License-Identifier: GPL-2.0
/* The life of a map page that is being changed: copied, edited in memory, sealed. */
#include "maps.h"

static const struct vd_ptr dirty_ptr = { .type = VD_PTR_DIRTY };

static void free_node(struct rcu_head *rcu)
{
	struct vd_node *node = container_of(rcu, struct vd_node, rcu);

	mempool_free(node->page, &node->pools->pages);
	mempool_free(node, &node->pools->nodes);
}

/* A lookup without the lock may still be reading it. */
void vd_node_free(struct vd_node *node)
{
	call_rcu(&node->rcu, free_node);
}

struct vd_node *vd_node_alloc(struct vd_maps *maps)
{
	struct vd_node *node = mempool_alloc(&maps->pools.nodes, vd_maps_gfp(maps));

	if (!node)
		return NULL;
	node->page = mempool_alloc(&maps->pools.pages, vd_maps_gfp(maps));
	if (!node->page) {
		mempool_free(node, &maps->pools.nodes);
		return NULL;
	}
	node->pools = &maps->pools;
	return node;
}

static struct vd_node *alloc_node(struct vd_maps *maps, struct vd_pos pos)
{
	struct vd_node *node = NULL;

	if (!maps->base->started || maps->nr_dirty < READ_ONCE(vd_limits.dirty_pages))
		node = vd_node_alloc(maps);
	if (node)
		node->pos = pos;
	return node;
}

static void count(struct vd_maps *maps, struct vd_map *map, int blocks)
{
	maps->used += blocks;
	vd_map_charge(maps, map, blocks);
}

void vd_map_take(struct vd_maps *maps, struct vd_map *disk, struct vd_ptr *ptr)
{
	ptr->birth = maps->generation;
	maps->untidy += VD_TIDY_PER_WRITE;
	vd_runs_add_ptr(&maps->deltas.taken, ptr);
	count(maps, disk, vd_ptr_blocks(ptr));
}

void vd_map_free(struct vd_maps *maps, struct vd_map *map, const struct vd_ptr *ptr)
{
	lockdep_assert_held(&maps->lock);
	vd_runs_add_ptr(&maps->deltas.freed, ptr);
	count(maps, map, -(int)vd_ptr_blocks(ptr));
	if (ptr->suspect)
		maps->leaked = true;
}

/* Returns whether the checkpoint that is placing the page will free it. */
static bool free_later(struct vd_maps *maps, struct vd_map *disk, const struct vd_ptr *ptr,
		       struct vd_pos pos)
{
	struct vd_node *node;

	if (!pos.level || ptr->birth != maps->unplaced)
		return false;
	node = vd_page_sealed(maps->pages, pos, ptr->birth);
	if (!node)
		return false;
	node->dropped = true;
	count(maps, disk, -2);
	return true;
}

void vd_map_drop(struct vd_maps *maps, struct vd_map *disk, const struct vd_ptr *ptr,
		 struct vd_pos pos)
{
	u64 end = pos.first + maps->span[pos.level];

	if (ptr->type == VD_PTR_LOST)
		maps->leaked = true;
	if (ptr->type != VD_PTR_BLOCK)
		return;

	if (vd_gen_after(ptr->birth, vd_disk_floor(maps, disk, end))) {
		if (pos.level)
			vd_cache_forget(&maps->pages->cache, ptr);
		/* Behind the cursor of a merge, the disk also frees what counts for the victim. */
		if (!vd_gen_after(ptr->birth, vd_map_base(disk)))
			vd_map_free(maps, disk->parent, ptr);
		else if (!free_later(maps, disk, ptr, pos))
			vd_map_free(maps, disk, ptr);
	} else if (disk->parent == maps->merge.victim && end > maps->merge.cursor) {
		maps->merge.first_kept = min(maps->merge.first_kept, pos.first);
	}
}

void vd_dirty_repoint(struct vd_maps *maps, struct vd_map *disk, struct vd_pos pos,
		      const struct vd_ptr *ptr)
{
	if (pos.level == disk->now.tree.height)
		disk->now.tree.root = *ptr;
	else
		vd_node_set(maps, vd_map_find_dirty(maps, disk, pos.level + 1, pos.first),
			    pos.first, ptr);
}

/* Room for two copies is promised to a dirty page until a checkpoint gives it addresses. */
static void attach(struct vd_maps *maps, struct vd_map *disk, struct vd_node *node)
{
	hlist_add_head_rcu(&node->hash, vd_dirty_chain(maps, node->pos));
	list_add_tail(&node->link, &maps->levels[node->pos.level]);
	maps->nr_dirty++;
	count(maps, disk, 2);
	vd_budget_charge(maps->space, 2);
	vd_dirty_repoint(maps, disk, node->pos, &dirty_ptr);
}

void vd_dirty_collapse(struct vd_maps *maps, struct vd_map *disk, struct vd_node *node,
		       const struct vd_ptr *ptr)
{
	vd_dirty_repoint(maps, disk, node->pos, ptr);
	hlist_del_rcu(&node->hash);
	list_del(&node->link);
	vd_node_free(node);
	maps->nr_dirty--;
	count(maps, disk, -2);
	vd_budget_return(maps->space, 2);
}

int vd_dirty_grow(struct vd_maps *maps, struct vd_map *disk, u64 chunk)
{
	struct vd_tree *tree = &disk->now.tree;
	struct vd_node *node;

	while (chunk >= maps->span[tree->height]) {
		if (tree->root.type == VD_PTR_HOLE) {
			tree->height++;
			continue;
		}
		node = alloc_node(maps, vd_pos_in(disk, tree->height + 1, 0));
		if (!node)
			return -ENOMEM;
		memset(node->page, 0, VD_BLOCK_SIZE);
		vd_node_set(maps, node, 0, &tree->root);
		tree->height++;
		attach(maps, disk, node);
	}
	return 0;
}

/* Fills a page with the hole or mark that it replaces. A loss stops at the end of the disk. */
static void expand(struct vd_maps *maps, struct vd_map *disk, struct vd_node *node,
		   const struct vd_ptr *mark)
{
	u64 span = maps->span[node->pos.level - 1];
	u64 chunk = node->pos.first, end = chunk + span * maps->fanout;

	if (mark->type == VD_PTR_LOST)
		end = min(end, vd_map_chunks(disk));
	memset(node->page, 0, VD_BLOCK_SIZE);
	for (; mark->type != VD_PTR_HOLE && chunk < end; chunk += span)
		vd_node_set(maps, node, chunk, mark);
}

/* What load() returns for a page that has to be given up. */
#define GIVE_UP		1

/*
 * A page that cannot be read fails the change that needs it, unless a repair or a
 * scrub has declared it lost. A replay gives it up in memory only: see give_up().
 */
static int read_old(struct vd_maps *maps, struct vd_node *node, const struct vd_ptr *ptr)
{
	int r = vd_page_copy(maps->pages, ptr, node->pos, false, 0, VD_BLOCK_SIZE, node->page);
	bool unconditional = maps->base->salvage || !maps->base->started;

	if (!r || !(unconditional ||
		    (vd_lost_is_condemned(maps, ptr) && !vd_copy_away(maps->devices, ptr))))
		return r;
	if (!vd_copies_insist(maps->devices, ptr, node->pos, node->page))
		return 0;
	return unconditional || vd_members_answer(maps->devices) ? GIVE_UP : r;
}

/* Reads a page with the lock dropped. -ESTALE: the map has moved on meanwhile. */
static int load(struct vd_maps *maps, struct vd_node *node, const struct vd_descent *old)
{
	unsigned int pin = vd_pin(&maps->pages->pins);
	struct vd_descent now;
	int r;

	vd_maps_unlock(maps);
	r = read_old(maps, node, &old->ptr);
	vd_unpin(&maps->pages->pins, pin);
	vd_maps_lock(maps);

	vd_map_enter_locked(maps, old->map, old->chunk, old->level, &now);
	return now.level == old->level && vd_ptr_same(&now.ptr, &old->ptr) ? r : -ESTALE;
}

/* The old page and all below it stay allocated, until a repair finds that nothing owns them. */
static void give_up(struct vd_maps *maps, struct vd_map *disk, struct vd_node *node,
		    const struct vd_descent *old)
{
	const struct vd_ptr lost = { .type = VD_PTR_LOST, .birth = maps->generation };

	expand(maps, disk, node, &lost);
	vd_lost_add(maps, disk, old->first, old->end - old->first);
	maps->leaked = true;
	if (maps->base->started)
		vd_maps_bar(maps);
	else
		maps->base->salvaged |= VD_SALVAGED_MAP;
}

static int make_dirty(struct vd_maps *maps, const struct vd_descent *descent)
{
	struct vd_node *node = alloc_node(maps, vd_descent_pos(descent));
	struct vd_map *disk = descent->map;
	bool unlocked = false, buffered;
	int r = 0;

	if (!node)
		return -ENOMEM;

	if (descent->ptr.type == VD_PTR_BLOCK)
		unlocked = vd_page_copy(maps->pages, &descent->ptr, node->pos, true, 0,
					VD_BLOCK_SIZE, node->page);
	else
		expand(maps, disk, node, &descent->ptr);
	if (unlocked)
		r = load(maps, node, descent);
	buffered = r >= 0 && descent->level == 1 && vd_bucket_find(maps, disk, descent->first);
	if (buffered && !vd_journal_reserve(maps))
		r = -ENOMEM;
	if (r < 0) {
		vd_node_free(node);
		return r == -ESTALE ? -EAGAIN : r;
	}

	if (r == GIVE_UP)
		give_up(maps, disk, node, descent);
	else
		vd_map_drop(maps, disk, &descent->ptr, node->pos);
	attach(maps, disk, node);
	if (buffered)
		vd_buffer_apply(maps, disk, node);
	return unlocked ? -EAGAIN : 0;
}

struct vd_node *vd_dirty_reach(struct vd_maps *maps, struct vd_map *disk, unsigned int level,
			       u64 chunk)
{
	int r = vd_dirty_grow(maps, disk, chunk);
	struct vd_descent descent;
	struct vd_node *node;

	while (!r) {
		node = vd_map_enter_locked(maps, disk, chunk, level, &descent);
		if (descent.ptr.type == VD_PTR_DIRTY)
			return node ?: ERR_PTR(-EINVAL);
		r = make_dirty(maps, &descent);
	}
	return ERR_PTR(r);
}

int vd_dirty_seal(struct vd_maps *maps, struct vd_places *places)
{
	struct vd_node *node, *next;
	int r;

	lockdep_assert_held(&maps->lock);
	maps->unplaced = maps->generation;
	for (unsigned int level = 1; level <= VD_MAX_HEIGHT; level++) {
		list_for_each_entry_safe(node, next, &maps->levels[level], link) {
			vd_places_pop(places, node->ptr.addr);
			node->ptr.birth = maps->generation;
			r = vd_page_seal(maps->format, node->page, node->pos, &node->ptr);
			if (r)
				return r;
			node->unwritten = true;
			node->dropped = false;

			hlist_del_rcu(&node->hash);
			list_move_tail(&node->link, &maps->sealed);
			vd_page_publish(maps->pages, node);
			vd_dirty_repoint(maps, maps->registry.disks[node->pos.writer], node->pos,
					 &node->ptr);
			maps->nr_dirty--;
			vd_budget_return(maps->space, 2);
		}
	}
	return 0;
}
