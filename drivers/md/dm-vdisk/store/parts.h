/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An open store is its layers. Only the files in this directory see them together.
 *
 * This is the order of all locks, outermost first. Those marked * are held across device
 * I/O, and no read or whole write that finds its pages in memory takes one of them.
 *
 *   requests  partial.locks[] *	one edit of a chunk at a time
 *   store     admin_lock *		one command, job step, start or stop at a time
 *   jobs      gauge.lock		one sample of the fragmentation at a time
 *   commit    sweep.lock *		one step of applying the buffer at a time
 *             log.commit_lock *	one commit at a time
 *             checkpoint.lock *	one checkpoint at a time
 *             flush_lock *		a flush, and the FUA writes that rely on it
 *   space     alloc.trim_lock *	free blocks are held while they are discarded
 *             lock *			the roots of the space index
 *   pages     loading[] *		one read of a page at a time
 *   devices   super_lock *		the superblock, the history, the members' states
 *             ping_lock *		asking a device whether it is still there
 *   the maps' lock, alloc.lock and trimmer.lock, of which a thread holds only one
 *   the spinlocks, of which a thread holds only one, and never in an interrupt
 *
 * A thread that holds a pin takes nothing above pages.loading, and never waits
 * for a checkpoint or a commit.
 */
#ifndef DM_VDISK_STORE_PARTS_H
#define DM_VDISK_STORE_PARTS_H

#include "devices/lease.h"
#include "jobs/jobs.h"
#include "store.h"

struct vd_store {
	struct mutex admin_lock;
	struct vd_record record;
	bool rolled_back;
	bool heeds_hosts;		/* it follows its heartbeats */
	struct vd_map *closed_to_opens;	/* a disk and its snapshots; also under the maps' lock */

	struct vd_base base;
	struct vd_format format;
	struct vd_devices devices;
	struct vd_leases leases;
	struct vd_pages pages;
	struct vd_space space;
	struct vd_maps maps;
	struct vd_commit commit;
	struct vd_requests requests;
	struct vd_jobs jobs;
};

/* For all but the steps of jobs, which end early for it. */
static inline void vd_admin_lock(struct vd_store *store)
{
	atomic_inc(&store->base.nr_commands);
	mutex_lock(&store->admin_lock);
	atomic_dec(&store->base.nr_commands);
}

/* Whether vd_store_start() may go ahead. */
int vd_store_startable(struct vd_store *store, struct vd_error *err);
/* Makes sure that no other host writes, if the store has multihost. */
int vd_store_claim(struct vd_store *store, struct vd_error *err);
enum vd_health vd_store_health(struct vd_store *store, bool lost, bool backing_failed);

/* names.c. They need admin_lock or the maps' lock, and give an ERR_PTR() for what is deleted. */
struct vd_map *vd_find_map(struct vd_store *store, vd_map_t id, struct vd_error *err);
struct vd_map *vd_find_disk(struct vd_store *store, vd_map_t id, struct vd_error *err);
struct vd_map *vd_find_disk_named(struct vd_store *store, const char *name, struct vd_error *err);
struct vd_map *vd_find_snapshot(struct vd_store *store, vd_map_t disk, const char *name,
				struct vd_error *err);

/* Commands: edit.c */

/* Takes admin_lock, also if it refuses to let the store be changed. The second passes @r on. */
int vd_command_begin(struct vd_store *store, struct vd_error *err);
int vd_command_end(struct vd_store *store, int r);

/* Like vd_command_begin(), for a command on one disk. */
int vd_command_begin_on_disk(struct vd_store *store, vd_map_t id, struct vd_map **disk,
			     struct vd_error *err);
/* Refuses a map that is open or, with @unheld, held. It stays closed until the command ends. */
int vd_check_closed(struct vd_store *store, struct vd_map *map, bool unheld, struct vd_error *err);

/* Empties the buffer of @disk, and keeps it so until the command ends. */
int vd_command_drain(struct vd_store *store, struct vd_map *disk, struct vd_error *err);

struct vd_edit {
	unsigned int added;		/* maps, at most */
	unsigned int deleted;
	struct vd_map *changed;		/* one more, if any */
	bool extends;			/* a plain store cannot describe the result */
	const char *what, *name;	/* for a refusal, unless one map is merely changed */
	u64 to_merge;			/* bytes; set between the beginning and the end */
	unsigned int reserved;		/* blocks */
};

/* Like vd_checkpoint_begin() and vd_checkpoint_end(), with the memory and room for @edit. */
int vd_edit_begin(struct vd_store *store, struct vd_edit *edit, struct vd_error *err);
int vd_edit_end(struct vd_store *store, struct vd_edit *edit, struct vd_error *err);
/* Only the room, which the caller returns to the budget. */
int vd_edit_reserve(struct vd_store *store, struct vd_edit *edit, struct vd_error *err);

/* The parts of commands that other commands are made of. */
int vd_check_new_disk_name(struct vd_store *store, const char *name, struct vd_error *err);
int vd_check_new_snapshot(struct vd_store *store, struct vd_map *disk, const char *name,
			  struct vd_error *err);
int vd_check_staging(const struct vd_map *map, struct vd_error *err);
int vd_delete_disk(struct vd_store *store, struct vd_map *disk, struct vd_error *err);
int vd_delete_snapshot(struct vd_store *store, struct vd_map *snapshot, struct vd_error *err);

/* Temporary maps: expire.c. The second is for a freeze, and the third deletes those that it can. */
int vd_check_may_expire(struct vd_store *store, struct vd_map *map, struct vd_error *err);
void vd_expire(struct vd_store *store, struct vd_map *map);
void vd_reap(struct vd_store *store);

/* Synchronous I/O on a map that cannot go away: sync.c */
int vd_map_transfer(struct vd_store *store, enum vd_op op, struct vd_map *map, void *buffer,
		    u64 length, u64 offset);

/* After the replay: makes an incomplete plan complete, or refuses it. */
int vd_survivors_check(struct vd_store *store, struct vd_error *err);

#endif
