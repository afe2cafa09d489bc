/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The commit layer: making changes of the maps durable, through the log and checkpoints,
 * and holding changes back when those cannot keep up.
 *
 * Unless their comment says otherwise, these functions may wait for a whole checkpoint. So
 * the caller holds no pin, and no lock of a lower layer.
 */
#ifndef DM_VDISK_STORE_COMMIT_H
#define DM_VDISK_STORE_COMMIT_H

#include "log.h"
#include "sweep.h"

struct vd_checkpoint {
	struct delayed_work work;
	struct mutex lock;		/* protects the rest */
	struct vd_disk_super *super;	/* being built */
	struct vd_draft draft;
	struct vd_runs untrimmed;	/* freed by the checkpoint before */
};

struct vd_commit {
	struct vd_base *base;
	struct vd_format *format;
	struct vd_devices *devices;
	struct vd_pages *pages;
	struct vd_space *space;
	struct vd_maps *maps;
	const struct vd_record *record;
	const struct vd_job_record *job;
	struct mutex flush_lock;	/* so that no flush hides the failure of another */
	struct vd_log log;
	struct vd_checkpoint checkpoint;
	struct vd_sweep sweep;
};

void vd_commit_init(struct vd_commit *commit, struct vd_maps *maps, const struct vd_record *record,
		    const struct vd_job_record *job);
int vd_commit_prepare(struct vd_commit *commit);
/* Once the store is no longer running: nothing is written unasked after this. */
void vd_commit_stop(struct vd_commit *commit);
/* Waits for the reads in flight, which may be using a device that is being let go. */
void vd_commit_drain(struct vd_commit *commit);
void vd_commit_exit(struct vd_commit *commit);

/* Checkpoints: checkpoint.c */

#define vd_checkpoints_lock(commit)	mutex_lock(&(commit)->checkpoint.lock)
#define vd_checkpoints_unlock(commit)	mutex_unlock(&(commit)->checkpoint.lock)

/*
 * If the first succeeds, the second must follow. Between them lies the freeze: the maps are
 * locked and no page is dirty, and what the caller changes becomes durable with those maps.
 *
 * When a device is out of room, as a sparse file is on a full file system, the checkpoint
 * stalls, and is tried again each second. Then the first gives -ENOSPC, and the second
 * -EINPROGRESS. Any other failure fails the store.
 */
int vd_checkpoint_begin(struct vd_commit *commit, struct vd_error *err);
int vd_checkpoint_end(struct vd_commit *commit, struct vd_error *err);
/* Both, with no change between. A stall gives -ENOSPC. */
int vd_checkpoint(struct vd_commit *commit);
/* Writes one, unless the checkpoint of @generation is durable by the time that it could. */
int vd_checkpoint_reach(struct vd_commit *commit, vd_gen_t generation);
/* Writes one that includes up to VD_MAX_REWRITES pages of the catalog or the space index. */
int vd_checkpoint_rewrite(struct vd_commit *commit, const struct vd_pos *pages, unsigned int count);

/* Changing the map of a disk: apply.c. Before the store is started, nothing is logged. */

/* Gets a promise of room, and applies the buffer and writes checkpoints if that will do. */
int vd_reserve(struct vd_commit *commit, unsigned int blocks, enum vd_floor floor);

/* What the pages above one leaf can take. */
static inline unsigned int vd_path_blocks(struct vd_commit *commit)
{
	return 2 * VD_MAX_HEIGHT + (READ_ONCE(commit->maps->catalog.plain) ? 0 : VD_CATALOG_PATH);
}

/*
 * Every change lies between these two. The first locks the maps once there is room for one
 * leaf's worth of changes. -ENOSPC: the checkpoint that would make room is stalled.
 */
int vd_step_begin(struct vd_commit *commit);
void vd_step_end(struct vd_commit *commit);
/* With the maps locked: whether the generation can record what one more step takes and frees. */
bool vd_step_fits(const struct vd_maps *maps);

/*
 * Where a write goes. A replay repeats the choice that was made, so that it needs no more room
 * than was promised then, and no leaf that was not read then.
 */
enum vd_route {
	VD_ROUTE_ANY,
	VD_ROUTE_LEAF,		/* the only one that goes with @expect */
	VD_ROUTE_BUFFER,	/* unless the leaf is dirty */
};

/* Like vd_map_install(), for any number of chunks, and vd_map_discard(). */
int vd_apply_write(struct vd_commit *commit, struct vd_map *disk, u64 chunk, unsigned int count,
		   struct vd_ptr *ptrs, const struct vd_ptr *expect, enum vd_route route);
int vd_apply_discard(struct vd_commit *commit, struct vd_map *disk, u64 *chunk, u64 end);
/* Has the next checkpoint write the map page at @pos anew, on a running store. */
int vd_apply_rewrite(struct vd_commit *commit, struct vd_map *disk, struct vd_pos pos);

#endif
