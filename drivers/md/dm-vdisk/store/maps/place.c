// SPDX-License-Identifier: GPL-2.0
/*
 * Writing the map pages of a checkpoint, and moving those that a device refuses.
 *
 * The pages are sealed before they are written, so each address is already in a
 * parent, and perhaps in a dirty copy of that parent. Moving a page changes its
 * parent's check, and so on up to the root. None of them is durable yet, so the
 * parents are simply written again where they are.
 */
#include "../internal.h"

static void repoint_root(struct vd_tree *tree, const struct vd_ptr *old, const struct vd_ptr *new)
{
	if (vd_ptr_same(&tree->root, old))
		tree->root = *new;
}

static void repoint_frozen_root(struct vd_store *store, struct vd_disk_tree *raw,
				const struct vd_ptr *old, const struct vd_ptr *new)
{
	struct vd_tree tree;

	vd_tree_decode(store, raw, old->birth, &tree);
	repoint_root(&tree, old, new);
	vd_tree_encode(store, &tree, raw);
}

/* The freeze may have made the root that of a snapshot, or of the map that a revert left. */
static void repoint_roots(struct vd_store *store, const struct vd_ptr *old, const struct vd_ptr *new)
{
	struct vd_snapshots *snapshots = &store->snapshots;

	if (snapshots->count)
		repoint_root(&snapshots->list[snapshots->count - 1].tree, old, new);
	repoint_root(&store->merge.dropped, old, new);
	repoint_frozen_root(store, &store->checkpoint.super->map, old, new);
	repoint_frozen_root(store, &store->checkpoint.super->merge.dropped, old, new);
}

/* Gives @node the pointer @new wherever it has one. */
static void repoint(struct vd_store *store, struct vd_node *node, const struct vd_ptr *new)
{
	unsigned int level = node->pos.level;
	struct vd_node *parent = NULL;
	struct vd_descent live;

	mutex_lock(&store->map.lock);
	vd_map_enter_locked(store, VD_LIVE, node->pos.first, level, &live);
	if (live.level == level && vd_ptr_same(&live.ptr, &node->ptr))
		vd_dirty_repoint(store, node->pos, new);

	spin_lock(&store->pages.sealed_lock);
	if (level < VD_MAX_HEIGHT)
		parent = vd_page_sealed(store, vd_map_pos(level + 1,
							  rounddown(node->pos.first, store->map.span[level + 1])),
					new->birth);
	if (parent) {
		vd_node_set(store, parent, node->pos.first, new);
		parent->unwritten = true;
	}
	spin_unlock(&store->pages.sealed_lock);

	if (!parent)
		repoint_roots(store, &node->ptr, new);
	node->ptr = *new;
	mutex_unlock(&store->map.lock);
}

/* A page for which there is no other place stays where it is. */
static int reseal(struct vd_store *store, struct vd_node *node, bool move)
{
	struct vd_ptr old = node->ptr, new = old;
	int r;

	r = vd_crypto_digest(&store->crypto, node->page, VD_BLOCK_SIZE, new.check);
	if (r)
		return r;
	move = move && vd_alloc(store, 2, 1, VD_ALLOC_PAGES, new.addr) == 1;
	if (!move)
		memcpy(new.addr, old.addr, sizeof(new.addr));
	repoint(store, node, &new);
	if (move)
		vd_alloc_undo(store, old.addr, 1);
	return 0;
}

/* Children come before their parents in the list. */
static int move_refused(struct vd_store *store)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_node *node;
	bool refused;
	int r = 0;

	list_for_each_entry(node, &checkpoint->sealed, link)
		node->unwritten = false;
	list_for_each_entry(node, &checkpoint->sealed, link) {
		refused = vd_spool_refused(&checkpoint->spool, node->ptr.addr[0]);
		node->unwritten |= refused;
		if (node->unwritten && !r)
			r = reseal(store, node, refused);
	}
	/* An old pointer finds its page only for as long as that is in memory. */
	vd_pins_drain(&store->pins);
	return r;
}

static int write_unwritten(struct vd_store *store)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_node *node;
	int r;

	vd_spool_begin(&checkpoint->spool);
	list_for_each_entry(node, &checkpoint->sealed, link) {
		r = node->unwritten ? vd_spool_add(store, node->page, &node->ptr, VD_KIND_MAP) : 0;
		if (r)
			return r;
	}
	return vd_spool_end(store);
}

/* Only now that the addresses are final do they enter the lists of a generation. */
static void account(struct vd_store *store)
{
	struct vd_checkpoint *checkpoint = &store->checkpoint;
	struct vd_node *node;

	mutex_lock(&store->map.lock);
	list_for_each_entry(node, &checkpoint->sealed, link) {
		vd_runs_add_ptr(&checkpoint->deltas.taken, &node->ptr);
		if (node->dropped)
			vd_runs_add_ptr(&store->map.deltas.freed, &node->ptr);
	}
	store->map.unplaced = vd_gen(0);
	mutex_unlock(&store->map.lock);
}

int vd_place_pages(struct vd_store *store)
{
	int r;

	while ((r = write_unwritten(store)) == -EAGAIN) {
		r = move_refused(store);
		if (r)
			return r;
	}
	if (!r)
		account(store);
	return r;
}
