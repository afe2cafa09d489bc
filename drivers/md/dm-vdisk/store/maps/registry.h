/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The maps that a store has: its disks, their snapshots, and what reverts have left behind.
 *
 * Maps come, go and are edited only within a checkpoint's freeze, for a command or a job step.
 * So the registry is stable during any of those, while checkpoints are kept out, and under
 * the maps' lock. A map that is open stays. Nothing here does I/O.
 */
#ifndef DM_VDISK_STORE_REGISTRY_H
#define DM_VDISK_STORE_REGISTRY_H

#include "../space/space.h"
#include "query.h"

struct vd_maps;

/* What a disk has in common with its snapshots and clones, and with theirs. */
struct vd_family {
	struct hlist_node hash;
	vd_map_t id;
	unsigned int nr_maps;
	unsigned int sector_size;
	struct vd_backing backing;
};

/* What a disk and its snapshots take of the store, in blocks. */
struct vd_account {
	s64 used;
	u64 quota;			/* bytes, or 0 */
	u64 promised;			/* to writes in flight, if there is a quota */
	enum vd_space_state state;
	unsigned long full_since;
};

/* The requests layer queues each disk's writes here, under its own locks. */
struct vd_lane {
	struct list_head writes;
	struct list_head link;
	unsigned int nr_parked;		/* writes that wait for room */
};

/* How much is buffered, for a disk or for all of them. */
struct vd_tally {
	u32 entries;
	u32 buckets;
	u32 stuck;			/* buckets whose leaf could not be read */
	u32 promised;			/* blocks, for the pages that applying them will write */
};

/* A disk's part of the buffer: see buffer.h. */
struct vd_buffered {
	struct xarray buckets;		/* by leaf */
	struct vd_tally tally;
	u64 closed_for;			/* a command that needs it to stay empty */
};

/* The part of a map that changes between checkpoints. */
struct vd_content {
	struct vd_tree tree;
	s64 share;			/* the blocks that it has, and its parent has not */
};

struct vd_map {
	/* See struct vd_disk_map. These never change. */
	vd_map_t id;
	vd_map_t disk;
	vd_gen_t generation;
	u64 time;
	struct vd_family *family;
	enum vd_map_kind kind;
	u16 number;
	bool identified;		/* otherwise the identity follows from the root */
	bool recovered;			/* a disk whose slot is lost, and so its number too */

	char name[VD_NAME_SIZE];
	u64 size;			/* bytes */
	u32 flags;			/* VD_MAP_* */
	unsigned int holds;
	struct vd_receipt receipt;
	struct vd_map *owner;		/* @disk, until that is deleted */
	struct vd_map *parent;
	struct list_head children;
	struct list_head sibling;
	struct hlist_node hash;
	unsigned int slot;		/* in the catalog, if that lists all maps */

	/* Under the maps' lock. */
	unsigned int opens;
	bool awaited;			/* it is temporary, and has yet to be opened and closed */
	struct vd_content now;
	struct list_head changed;
	struct vd_account account;	/* these two are for a disk */
	struct vd_buffered buffered;

	struct vd_content frozen;	/* the checkpoint's */
	union {
		struct vd_lane lane;			/* of a disk */
		u8 identity[VD_SNAPSHOT_ID_SIZE];	/* of a snapshot that is @identified */
	};

	/* For whatever has all maps in view: opening the store, or one command. */
	bool doomed;
	union {
		vd_map_t parent_id;
		struct vd_map *stand_in[2];
		s64 counted;
		bool spared;
		u64 next_own;
	};
};

#define VD_MAP_HASH_BITS	10

struct vd_registry {
	/*
	 * In the order of a walk: each disk comes after its snapshots, and disks and remnants
	 * by age. So a map comes after its parent, and a merge only moves blocks forward.
	 */
	struct vd_map **order;
	unsigned int count;
	unsigned int capacity;

	struct vd_map *disks[VD_MAX_DISKS];	/* by number */
	struct vd_map *usual;			/* the only disk, or else "main" */
	struct hlist_head by_id[1 << VD_MAP_HASH_BITS];
	struct hlist_head families[1 << VD_MAP_HASH_BITS];

	unsigned int nr_disks;
	unsigned int nr_staging;		/* of those */
	unsigned int nr_temporary;		/* maps that are not deleted yet */
	unsigned int nr_snapshots;		/* without the forks */
	unsigned int nr_forks;
	s64 forks_share;

	/* Taken before a freeze, so that nothing in it can fail. */
	struct list_head spares;
	struct vd_family *spare_family;
};

/* Where a map stands in the order: the snapshots of @disk by @rank, and then the disk. */
struct vd_rank {
	u64 disk;
	u64 rank;
};

#define VD_RANK_LAST	(VD_MAX_GENERATION + 1)

#define vd_map_chunks(map)	DIV_ROUND_UP(READ_ONCE((map)->size), VD_BLOCK_SIZE)

static inline bool vd_map_deleted(const struct vd_map *map)
{
	return map->flags & VD_MAP_DELETED;
}

/* Users do not see staging disks. */
static inline unsigned int vd_nr_visible_disks(const struct vd_registry *registry)
{
	return registry->nr_disks - registry->nr_staging;
}

/* Each of these gives NULL if there is no such map. */
struct vd_map *vd_map_find(struct vd_maps *maps, vd_map_t id);
struct vd_map *vd_disk_named(struct vd_maps *maps, const char *name);
struct vd_map *vd_snapshot_named(struct vd_maps *maps, struct vd_map *disk, const char *name);
struct vd_family *vd_family_find(struct vd_maps *maps, vd_map_t id);

struct vd_rank vd_map_rank(const struct vd_map *map);
/* The index of the first map that comes after @rank, or the number of maps. */
unsigned int vd_map_index_after(struct vd_maps *maps, struct vd_rank rank);
struct vd_map *vd_map_after(struct vd_maps *maps, struct vd_rank rank);

/* From the oldest, with those that are deleted. A disk follows its last snapshot. */
#define vd_for_each_snapshot(snapshot, maps, of)					\
	for (struct vd_map **at_ = (maps)->registry.order +				\
		vd_map_index_after(maps, (struct vd_rank){ vd_map_number((of)->id) });	\
	     ((snapshot) = *at_) != (of); at_++)

/*
 * Takes the memory for @count new maps and a family. Checkpoints must be kept out, and the maps
 * must not be locked.
 */
int vd_registry_prepare(struct vd_maps *maps, unsigned int count);
void vd_registry_exit(struct vd_maps *maps);

/* The rest is for a freeze, or for opening. These two use what has been prepared. */
struct vd_map *vd_map_new(struct vd_maps *maps);
struct vd_family *vd_family_new(struct vd_maps *maps, vd_map_t id);

/* Enters a map that has been filled in, but has no parent or owner yet. */
void vd_registry_add(struct vd_maps *maps, struct vd_map *map);
/* The same for many: the order is wrong until the second call, which refuses ties. */
void vd_registry_append(struct vd_maps *maps, struct vd_map *map);
int vd_registry_sort(struct vd_maps *maps);
/* Frees a deleted map that has neither parent nor children. */
void vd_registry_remove(struct vd_maps *maps, struct vd_map *map);

/* Changes VD_MAP_* flags, and what is counted or found by them. */
void vd_map_set_flags(struct vd_maps *maps, struct vd_map *map, u32 flags);
void vd_map_set_parent(struct vd_map *map, struct vd_map *parent);
/* After a disk has come, gone or been renamed. */
void vd_registry_choose_usual(struct vd_maps *maps);
/* A number that no disk has. There must be one. */
u16 vd_registry_free_number(struct vd_maps *maps);

#endif
