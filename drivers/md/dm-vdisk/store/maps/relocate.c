// SPDX-License-Identifier: GPL-2.0
#include <linux/hash.h>
#include <linux/sched.h>

#include "relocate.h"

static_assert(VD_MAX_HEIGHT < VD_BUFFER_BUNDLE);

int vd_relocation_init(struct vd_relocation *relocation, struct vd_maps *maps,
		       const struct vd_family *family)
{
	relocation->maps = maps;
	INIT_LIST_HEAD(&relocation->blocks);
	INIT_LIST_HEAD(&relocation->spares);
	relocation->family = kvmalloc_array(family->nr_maps, sizeof(*relocation->family), GFP_NOIO);
	if (!relocation->family)
		return -ENOMEM;
	for (unsigned int i = 0; i < maps->registry.count; i++)
		if (maps->registry.order[i]->family == family)
			relocation->family[relocation->nr_maps++] = maps->registry.order[i];
	return vd_buffers_alloc(relocation->pages, ARRAY_SIZE(relocation->pages));
}

void vd_relocation_drop(struct vd_relocation *relocation, struct vd_relocated *block)
{
	vd_addr_t fresh[2] = {};

	for (unsigned int copy = 0; copy < 2; copy++)
		if (block->fresh & BIT(copy))
			fresh[copy] = block->new.addr[copy];
	if (fresh[0] || fresh[1])
		vd_alloc_undo(relocation->maps->space, fresh, 1);
	block->fresh = 0;
	block->new = block->old;
}

void vd_relocation_exit(struct vd_relocation *relocation)
{
	struct vd_relocated *block, *next;

	list_for_each_entry_safe(block, next, &relocation->blocks, link) {
		vd_relocation_drop(relocation, block);
		kfree(block);
		cond_resched();
	}
	vd_buffers_free(relocation->pages, ARRAY_SIZE(relocation->pages));
	list_for_each_entry_safe(block, next, &relocation->spares, link)
		kfree(block);
	kvfree(relocation->family);
}

static struct hlist_head *chain_of(struct vd_relocation *relocation, const struct vd_ptr *ptr,
				   struct vd_pos pos)
{
	u64 key = pos.first + pos.level + (vd_gen_number(ptr->birth) << 32);

	return &relocation->table[hash_64(key, VD_RELOCATION_BITS)];
}

/* One address in common will do, since damage may have spoiled the other in one of the maps. */
static bool same_block(const struct vd_ptr *a, const struct vd_ptr *b)
{
	for (unsigned int copy = 0; copy < 2; copy++)
		if (vd_ptr_owns(a, copy) && vd_ptr_owns(b, copy) && a->addr[copy] == b->addr[copy])
			return a->birth == b->birth;
	return false;
}

static struct vd_relocated *find(struct vd_relocation *relocation, const struct vd_ptr *ptr,
				 struct vd_pos pos)
{
	struct vd_relocated *block;

	hlist_for_each_entry(block, chain_of(relocation, ptr, pos), hash)
		if (block->pos.first == pos.first && block->pos.level == pos.level &&
		    same_block(&block->old, ptr))
			return block;
	return NULL;
}

int vd_relocation_stock(struct vd_relocation *relocation, size_t count)
{
	for (; relocation->nr_spares < count; relocation->nr_spares++) {
		struct vd_relocated *block = kmalloc(sizeof(*block), GFP_NOIO);

		if (!block)
			return -ENOMEM;
		list_add(&block->link, &relocation->spares);
	}
	return 0;
}

static struct vd_relocated *take_spare(struct vd_relocation *relocation)
{
	struct vd_relocated *block = list_first_entry_or_null(&relocation->spares,
							      struct vd_relocated, link);

	if (block) {
		list_del(&block->link);
		relocation->nr_spares--;
	}
	return block;
}

struct vd_relocated *vd_relocation_add(struct vd_relocation *relocation, struct vd_map *map,
				       const struct vd_ptr *ptr, struct vd_pos pos)
{
	struct vd_relocated *block;

	if (find(relocation, ptr, pos))
		return ERR_PTR(-EEXIST);
	block = take_spare(relocation) ?:
		kmalloc(sizeof(*block), GFP_NOIO | __GFP_NORETRY | __GFP_NOWARN);
	if (!block)
		return ERR_PTR(-ENOMEM);
	*block = (struct vd_relocated){ .map = map, .pos = pos, .old = *ptr, .new = *ptr };
	hlist_add_head(&block->hash, chain_of(relocation, ptr, pos));
	list_add_tail(&block->link, &relocation->blocks);
	relocation->nr_blocks++;
	return block;
}

static bool has_moved(const struct vd_relocated *block)
{
	return block && block->reached && !vd_ptr_same(&block->old, &block->new);
}

/* The first chunk from @chunk on that is under one of the leaves, or U64_MAX. */
static u64 next_chunk(const struct vd_relocation *relocation, u64 chunk)
{
	unsigned int low = 0, high = relocation->nr_leaves;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (relocation->leaves[middle] + relocation->maps->fanout > chunk)
			high = middle;
		else
			low = middle + 1;
	}
	return low < relocation->nr_leaves ? max(relocation->leaves[low], chunk) : U64_MAX;
}

/* The pointers of the page at @pos that lead to one of the leaves, or are in one. */
#define for_each_child(child, relocation, pos)						\
	for ((child) = next_child(relocation, pos, (pos).first); (child).first != U64_MAX;	\
	     (child) = next_child(relocation, pos,						\
				  (child).first + (relocation)->maps->span[(child).level]))

static struct vd_pos next_child(const struct vd_relocation *relocation, struct vd_pos pos, u64 from)
{
	const u64 *span = relocation->maps->span;
	u64 chunk = next_chunk(relocation, from);

	if (chunk >= pos.first + span[pos.level])
		return vd_map_pos(0, U64_MAX);
	return vd_map_pos(pos.level - 1, rounddown(chunk, span[pos.level - 1]));
}

static int reach(struct vd_relocation *relocation, struct vd_map *map, struct vd_ptr *ptr,
		 struct vd_pos pos);

/* A page that is @fresh already has been chosen to move, whatever happens below it. */
static int rewrite_page(struct vd_relocation *relocation, struct vd_relocated *block)
{
	void *page = relocation->pages[block->pos.level];
	struct vd_maps *maps = relocation->maps;
	bool changed = block->fresh;
	struct vd_pos child;
	struct vd_ptr ptr;
	int r;

	cond_resched();
	r = vd_page_copy(maps->pages, &block->old, block->pos, false, 0, VD_BLOCK_SIZE, page);
	if (r)
		return r;
	for_each_child(child, relocation, block->pos) {
		vd_page_get(maps, page, block->pos, block->old.birth, child.first, &ptr);
		r = reach(relocation, block->map, &ptr, child);
		if (r < 0)
			return r;
		if (r)
			vd_page_set(maps, page, block->pos, child.first, &ptr);
		changed |= r;
	}
	return changed ? relocation->write_page(relocation, block, page) : 0;
}

/*
 * Returns 1 if *@ptr has changed. Every page is listed, also one that stays, and so none is gone
 * through twice. Going by births instead would miss a page that damage has cut off from its
 * oldest map. Recurses VD_MAX_HEIGHT deep.
 */
static int reach(struct vd_relocation *relocation, struct vd_map *map, struct vd_ptr *ptr,
		 struct vd_pos pos)
{
	struct vd_relocated *block;
	int r = 0;

	if (ptr->type != VD_PTR_BLOCK)
		return 0;
	/* A page that owns no address could not be recognised again. */
	if (pos.level && !vd_ptr_blocks(ptr))
		return -EILSEQ;
	block = find(relocation, ptr, pos);
	if (!block && pos.level)
		block = vd_relocation_add(relocation, map, ptr, pos);
	if (IS_ERR_OR_NULL(block))
		return PTR_ERR_OR_ZERO(block);

	if (!block->reached) {
		block->reached = true;
		block->map = map;
		r = pos.level ? rewrite_page(relocation, block) : 0;
	}
	if (r || !has_moved(block))
		return r;
	*ptr = block->new;
	return 1;
}

static int reach_dirty_leaf(struct vd_relocation *relocation, struct vd_map *disk, u64 first)
{
	int r = vd_leaf_lookup(relocation->maps, disk, first, relocation->leaf);

	for (unsigned int i = 0; i < relocation->maps->fanout && r >= 0; i++)
		r = reach(relocation, disk, &relocation->leaf[i], vd_map_pos(0, first + i));
	return r;
}

/* A page that a guest makes dirty meanwhile can only have pointers that have been reached. */
int vd_relocation_rewrite(struct vd_relocation *relocation)
{
	struct vd_descent at;
	int r = 0;

	for (unsigned int i = 0; i < relocation->nr_maps && r >= 0; i++) {
		struct vd_map *map = relocation->family[i];

		for (u64 chunk = next_chunk(relocation, 0); chunk != U64_MAX && r >= 0;
		     chunk = next_chunk(relocation, at.end)) {
			vd_map_enter(relocation->maps, map, chunk, 1, &at);
			r = at.ptr.type == VD_PTR_DIRTY ? reach_dirty_leaf(relocation, map, at.first) :
			    reach(relocation, map, &at.ptr, vd_descent_pos(&at));
		}
	}
	return min(r, 0);
}

static void switch_dirty_page(struct vd_relocation *relocation, struct vd_node *node)
{
	struct vd_relocated *block;
	struct vd_pos child;
	struct vd_ptr ptr;

	for_each_child(child, relocation, node->pos) {
		vd_node_get(relocation->maps, node, child.first, &ptr);
		block = find(relocation, &ptr, child);
		if (has_moved(block))
			vd_node_set(relocation->maps, node, child.first, &block->new);
	}
}

static struct vd_relocated *find_root(struct vd_relocation *relocation, struct vd_map *map)
{
	return find(relocation, &map->now.tree.root, vd_map_pos(map->now.tree.height, 0));
}

/* A snapshot's identity follows from its root until it is recorded, which takes a catalog. */
static int keep_identities(struct vd_relocation *relocation)
{
	u8 identity[VD_SNAPSHOT_ID_SIZE];
	int r;

	for (unsigned int i = 0; i < relocation->nr_maps; i++) {
		struct vd_map *map = relocation->family[i];

		if (map->kind != VD_MAP_SNAPSHOT || !has_moved(find_root(relocation, map)))
			continue;
		r = vd_snapshot_identity(relocation->maps, map, identity);
		if (r)
			return r;
		memcpy(map->identity, identity, sizeof(identity));
		map->identified = true;
		vd_catalog_extend(relocation->maps);
	}
	return 0;
}

/* No checkpoint has come between, so the generation lists all that guests have freed since. */
static bool was_freed(struct vd_maps *maps, const struct vd_ptr *ptr)
{
	return (vd_ptr_owns(ptr, 0) && vd_runs_has(&maps->deltas.freed, ptr->addr[0])) ||
	       (vd_ptr_owns(ptr, 1) && vd_runs_has(&maps->deltas.freed, ptr->addr[1]));
}

static void account(struct vd_maps *maps, struct vd_relocated *block)
{
	const struct vd_ptr *old = &block->old, *new = &block->new;
	int growth = vd_ptr_blocks(new) - vd_ptr_blocks(old);

	for (unsigned int copy = 0; copy < 2; copy++) {
		if (block->fresh & BIT(copy))
			vd_runs_add(&maps->deltas.taken, new->addr[copy], 1);
		if (vd_ptr_owns(old, copy) && old->addr[copy] != new->addr[0] &&
		    old->addr[copy] != new->addr[1])
			vd_runs_add(&maps->deltas.freed, old->addr[copy], 1);
	}
	if (block->pos.level)
		vd_cache_forget(&maps->pages->cache, old);
	maps->leaked |= old->suspect;
	maps->used += growth;
	if (growth)
		vd_map_charge(maps, block->map, growth);
	block->fresh = 0;
}

long vd_relocation_switch(struct vd_relocation *relocation)
{
	struct vd_maps *maps = relocation->maps;
	struct vd_relocated *block;
	struct vd_node *node;
	long moved;

	lockdep_assert_held(&maps->lock);
	moved = maps->deltas.freed.overflow ? -ENOMEM :
		vd_maps_reserve_deltas(maps, 2 * relocation->nr_blocks) ?: keep_identities(relocation);
	if (moved)
		return moved;

	vd_runs_sort(&maps->deltas.freed);
	list_for_each_entry(block, &relocation->blocks, link)
		block->reached = has_moved(block) && !was_freed(maps, &block->old);

	for (unsigned int level = 1; level <= VD_MAX_HEIGHT; level++)
		list_for_each_entry(node, &maps->levels[level], link)
			if (maps->registry.disks[node->pos.writer]->family ==
			    relocation->family[0]->family)
				switch_dirty_page(relocation, node);
	for (unsigned int i = 0; i < relocation->nr_maps; i++) {
		block = find_root(relocation, relocation->family[i]);
		if (has_moved(block)) {
			relocation->family[i]->now.tree.root = block->new;
			vd_map_changed(maps, relocation->family[i]);
		}
	}

	list_for_each_entry(block, &relocation->blocks, link) {
		if (has_moved(block)) {
			account(maps, block);
			moved++;
		}
	}
	return moved;
}
