// SPDX-License-Identifier: GPL-2.0
/*
 * Writing the map pages of a checkpoint, and moving those that a device refuses.
 *
 * The pages are sealed before they are written, so each address is already in a
 * parent, and perhaps in a dirty copy of that parent. Moving a page changes its
 * parent's check, and so on up to the root. None of them is durable yet, so the
 * parents are simply written again where they are.
 */
#include "maps.h"

static void repoint_root(struct vd_map *map, const struct vd_ptr *old, const struct vd_ptr *new)
{
	if (map && vd_ptr_same(&map->now.tree.root, old))
		map->now.tree.root = *new;
	if (map && vd_ptr_same(&map->frozen.tree.root, old))
		map->frozen.tree.root = *new;
}

static void repoint_disk(struct vd_maps *maps, struct vd_map *disk, struct vd_node *node,
			 const struct vd_ptr *new)
{
	struct vd_descent at;

	vd_map_enter_locked(maps, disk, node->pos.first, node->pos.level, &at);
	if (at.level == node->pos.level && vd_ptr_same(&at.ptr, &node->ptr))
		vd_dirty_repoint(maps, disk, node->pos, new);
	/* The freeze may have made its root that of a snapshot too. */
	repoint_root(disk, &node->ptr, new);
	repoint_root(disk->parent, &node->ptr, new);
}

static struct vd_node *sealed_parent(struct vd_maps *maps, const struct vd_node *node)
{
	struct vd_pos pos = node->pos;

	if (++pos.level > VD_MAX_HEIGHT)
		return NULL;
	pos.first = rounddown(pos.first, maps->span[pos.level]);
	return vd_page_sealed(maps->pages, pos, node->ptr.birth);
}

/* Gives @node the pointer @new wherever it has one. */
static void repoint(struct vd_maps *maps, struct vd_node *node, const struct vd_ptr *new)
{
	struct vd_map *disk = maps->registry.disks[node->pos.writer];
	struct vd_node *parent = sealed_parent(maps, node);

	vd_maps_lock(maps);
	if (disk)
		repoint_disk(maps, disk, node, new);
	repoint_root(maps->left, &node->ptr, new);
	if (parent) {
		vd_node_patch(maps, parent, node->pos.first, new);
		parent->unwritten = true;
	}
	node->ptr = *new;
	vd_maps_unlock(maps);
}

/* A page for which there is no other place stays where it is. */
static int reseal(struct vd_maps *maps, struct vd_node *node, bool move)
{
	struct vd_ptr old = node->ptr, new = old;
	int r = vd_crypto_digest(&maps->format->crypto, node->page, VD_BLOCK_SIZE, new.check);

	if (r)
		return r;
	move = move && vd_alloc(maps->space, 2, 1, VD_ALLOC_PAGES, new.addr) == 1;
	if (!move)
		memcpy(new.addr, old.addr, sizeof(new.addr));
	repoint(maps, node, &new);
	if (move)
		vd_alloc_undo(maps->space, old.addr, 1);
	return 0;
}

/* Children come before their parents in the list. */
static int move_refused(struct vd_maps *maps, struct vd_draft *draft)
{
	struct vd_node *node;
	bool refused;
	int r = 0;

	list_for_each_entry(node, &maps->sealed, link)
		node->unwritten = false;
	list_for_each_entry(node, &maps->sealed, link) {
		refused = vd_spool_refused(&draft->spool, node->ptr.addr[0]);
		node->unwritten |= refused;
		if (node->unwritten && !r)
			r = reseal(maps, node, refused);
	}
	/* A reader with a pointer from before the move must finish while the page is in memory. */
	vd_pins_drain(&maps->pages->pins);
	return r;
}

static int write_unwritten(struct vd_maps *maps, struct vd_draft *draft)
{
	struct vd_node *node;
	int r;

	vd_spool_begin(&draft->spool);
	list_for_each_entry(node, &maps->sealed, link) {
		r = node->unwritten ?
		    vd_spool_add(&draft->spool, node->page, &node->ptr, VD_KIND_MAP) : 0;
		if (r)
			return r;
	}
	return vd_spool_end(&draft->spool);
}

/* Only now that the addresses are final do they enter the lists of a generation. */
static void account(struct vd_maps *maps, struct vd_draft *draft)
{
	struct vd_node *node;

	vd_maps_lock(maps);
	list_for_each_entry(node, &maps->sealed, link) {
		vd_runs_add_ptr(&draft->deltas.taken, &node->ptr);
		if (node->dropped)
			vd_runs_add_ptr(&maps->deltas.freed, &node->ptr);
	}
	maps->unplaced = vd_gen(0);
	vd_maps_unlock(maps);
}

int vd_place_pages(struct vd_maps *maps, struct vd_draft *draft)
{
	int r;

	while ((r = write_unwritten(maps, draft)) == -EAGAIN) {
		r = move_refused(maps, draft);
		if (r)
			return r;
	}
	if (!r)
		account(maps, draft);
	return r;
}
