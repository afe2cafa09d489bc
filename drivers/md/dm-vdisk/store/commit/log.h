/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The log: what has changed in the maps of the disks since the last checkpoint.
 *
 * Entries collect in memory in the order in which they entered the maps. A commit
 * flushes the devices, so that the data is durable, and only then writes the
 * pages that name it. A page is never written twice.
 */
#ifndef DM_VDISK_STORE_LOG_H
#define DM_VDISK_STORE_LOG_H

#include "../maps/maps.h"
#include "waiter.h"

struct vd_commit;

#define VD_LOG_BUFFERS	256

/* Sequence numbers: @start <= @next, @committed <= @next. All under the maps' lock. */
struct vd_log {
	struct vd_log_place place;
	u64 chain;
	u64 start;			/* the first page that a replay would need */
	u64 committed;			/* all before it is durable, here or in a checkpoint */
	u64 next;			/* the page being filled */
	unsigned int fill;		/* its bytes of entries */
	struct vd_disk_log_entry *last;	/* its last entry */
	void *buffers[VD_LOG_BUFFERS];
	unsigned int damaged[2];	/* pages of each copy that the replay found bad */

	spinlock_t lock;		/* protects @waiting */
	struct list_head waiting;
	struct work_struct work;

	struct mutex commit_lock;	/* protects what follows */
	struct vd_mirror mirrors[4];
};

void vd_log_init(struct vd_log *log, const struct vd_disk_super *super);
/*
 * Begins a new chain with a checkpoint, so that no older page is ever taken for ours. That is
 * also when the log moves, if its place will no longer do.
 */
int vd_log_restart(struct vd_commit *commit);

static inline struct vd_pos vd_log_pos(u64 sequence)
{
	return (struct vd_pos){ .first = sequence, .type = VD_TYPE_LOG };
}

/* An address of the entry that starts with @ptr at @chunk. */
__le64 vd_log_guard(const struct vd_ptr *ptr, u64 chunk, unsigned int copy);

/* With the maps locked. */
bool vd_log_filling(const struct vd_log *log);		/* a checkpoint is due */
bool vd_log_full(const struct vd_log *log);		/* wait for one */
bool vd_log_backlogged(const struct vd_log *log);	/* wait for a commit */
void vd_log_write(struct vd_commit *commit, unsigned int type, struct vd_map *disk, u64 chunk,
		  const struct vd_ptr *ptr);
void vd_log_zero(struct vd_commit *commit, struct vd_map *disk, u64 chunk, u64 count);
void vd_log_set_committed(struct vd_commit *commit, u64 end);
/* Ends the page being filled, and returns the number of the next. */
u64 vd_log_cut(struct vd_log *log);

/* Ends @waiter when all that is in the map now is durable. */
void vd_log_flush(struct vd_commit *commit, struct vd_waiter *waiter);
/* The same, synchronous. */
int vd_log_commit(struct vd_commit *commit);

/* Applies the log to the map in memory: replay.c */
int vd_log_replay(struct vd_commit *commit, struct vd_error *err);

#endif
