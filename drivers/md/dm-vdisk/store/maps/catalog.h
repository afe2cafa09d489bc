/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The catalog: the registry on the devices. It is a tree of index pages over table pages, in
 * which each map has a slot. A checkpoint writes only the pages that have changed.
 *
 * The catalog of a plain store is one level lower, and has only the snapshots, in order. The
 * superblock has the rest.
 */
#ifndef DM_VDISK_STORE_CATALOG_H
#define DM_VDISK_STORE_CATALOG_H

#include "registry.h"

/* The pages are numbered from the top: that one, the index pages, and then the table pages. */
#define VD_FIRST_INDEX_PAGE	1
#define VD_FIRST_TABLE_PAGE	(VD_FIRST_INDEX_PAGE + VD_CATALOG_FANOUT)

/* The blocks that a change of one map makes a checkpoint write. */
#define VD_CATALOG_PATH		6

struct vd_catalog_page {
	struct vd_ptr ptr;		/* a hole if nothing is below it */
	bool dirty;			/* then so are those above it */
};

struct vd_catalog {
	/* Changed only while checkpoints are kept out, or by the checkpoint. */
	bool plain;
	bool reorder;			/* all maps need a slot anew */
	struct vd_catalog_page *pages;
	unsigned int nr_pages;
	struct vd_map **slots;
	unsigned int nr_slots;
	unsigned int first_free;	/* no slot before it is */
	unsigned int frozen_promise;

	/* Under the maps' lock. */
	struct list_head changed;	/* maps, since the last freeze */
	unsigned int promise;		/* blocks, to write those */
};

static inline unsigned int vd_catalog_slot_size(const struct vd_catalog *catalog)
{
	return catalog->plain ? sizeof(struct vd_disk_snapshot) : sizeof(struct vd_disk_map);
}

static inline unsigned int vd_catalog_per_page(const struct vd_catalog *catalog)
{
	return VD_PER_PAGE(vd_catalog_slot_size(catalog));
}

static inline unsigned int vd_catalog_root(const struct vd_catalog *catalog)
{
	return catalog->plain ? VD_FIRST_INDEX_PAGE : 0;
}

/* The page that the first pointer of index page @page leads to. */
static inline unsigned int vd_catalog_first_child(unsigned int page)
{
	return VD_FIRST_INDEX_PAGE + page * VD_CATALOG_FANOUT;
}

struct vd_pos vd_catalog_pos(const struct vd_catalog *catalog, unsigned int page);

/* With the maps locked. The first is for its tree or its share, and the second for all else. */
void vd_map_changed(struct vd_maps *maps, struct vd_map *map);
void vd_map_edited(struct vd_maps *maps, struct vd_map *map);

/* The blocks that changing @count maps may take, in a store that has or is to get many disks. */
unsigned int vd_catalog_cost(struct vd_maps *maps, unsigned int count);

/* With checkpoints kept out. */

/* Takes the memory for this many slots. */
int vd_catalog_prepare(struct vd_maps *maps, unsigned int slots);
/* Has the next checkpoint write a page anew. */
void vd_catalog_rewrite(struct vd_maps *maps, struct vd_pos pos);
void vd_catalog_list_blocks(const struct vd_catalog *catalog, struct vd_runs *runs);
u64 vd_catalog_blocks(const struct vd_catalog *catalog);

/* Within a freeze. Extending ends the store's being plain, for good. */
void vd_catalog_extend(struct vd_maps *maps);
void vd_catalog_add(struct vd_maps *maps, struct vd_map *map);
void vd_catalog_remove(struct vd_maps *maps, struct vd_map *map);

/* The steps of a checkpoint. After an attempt to write has failed, the places are forgotten. */
void vd_catalog_freeze(struct vd_maps *maps);
int vd_catalog_write(struct vd_maps *maps, struct vd_draft *draft, struct vd_disk_super *super);
void vd_catalog_unplace(struct vd_catalog *catalog);
void vd_catalog_written(struct vd_maps *maps);

/* Fills the registry: catalog-read.c */
int vd_catalog_read(struct vd_maps *maps, const struct vd_disk_super *super, struct vd_error *err);

/* One map and its slot: slot.c */

int vd_snapshot_identity(struct vd_maps *maps, const struct vd_map *snapshot, u8 *identity);
/* Whether a map of @size can stem from a snapshot or a backing that has @earlier. */
bool vd_size_may_follow(const struct vd_maps *maps, u64 size, u64 earlier);
/* @raw is zeroed, and as long as the catalog's slots are. */
int vd_slot_encode(struct vd_maps *maps, const struct vd_map *map, void *raw);
/* Appends a map to the registry, with its parent's id in place of the parent. */
struct vd_map *vd_slot_decode(struct vd_maps *maps, const struct vd_disk_map *raw);
/* What the superblock says of the maps, beside the catalog's root. */
void vd_slots_encode_super(struct vd_maps *maps, struct vd_disk_super *super);
/* The slots that a plain store does not have. Each starts from the disk's, which has no parent. */
void vd_slot_of_plain_disk(const struct vd_disk_super *super, struct vd_disk_map *raw);
void vd_slot_of_plain_snapshot(const struct vd_disk_snapshot *snapshot, struct vd_disk_map *raw);
void vd_slot_of_plain_remnant(const struct vd_disk_super *super, struct vd_disk_map *raw);

#endif
