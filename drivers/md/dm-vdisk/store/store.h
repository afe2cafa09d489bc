/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The store, as the target and vdiskctl see it. The files beside this one put the layers
 * together, and the headers below add the plain types that cross this interface.
 *
 * Functions return 0 or a negative errno, may sleep, and may be called from
 * several threads at once, unless their comment says otherwise. Sizes and
 * offsets are bytes. Those that take a struct vd_error fill it when they fail.
 */
#ifndef DM_VDISK_STORE_STORE_H
#define DM_VDISK_STORE_STORE_H

#include "base/limits.h"
#include "devices/device.h"
#include "jobs/job-status.h"
#include "maps/lost.h"
#include "maps/query.h"
#include "requests/request.h"
#include "space/budget.h"

struct vd_map;
struct vd_store;

/*
 * Creating and recognising stores. vd_create() and vd_label() are not part of
 * the module: the kernel never formats.
 */

struct vd_create_params {
	struct vd_device **devices;
	unsigned int nr_devices;
	u8 uuid[VD_UUID_SIZE];
	bool empty;			/* no disk yet; the size and the backing are ignored */
	u64 size;
	unsigned int copies;
	unsigned int sector_size;
	enum vd_checksum checksum;	/* ignored with a cipher */
	enum vd_cipher cipher;
	const u8 *key;			/* VD_KEY_SIZE bytes, with a cipher */
	struct vd_device *backing;	/* or NULL */
	u8 properties_digest[VD_DIGEST_SIZE];	/* see vd_store_pin_properties() */
	bool unfinished;		/* until vd_store_finish() */
	bool scratch;
};

/* Also zeroes the first block of each properties and keys area. */
int vd_create(const struct vd_create_params *params, struct vd_error *err);

/*
 * The largest disk that the devices can hold when it is fully written, or 0.
 * Looks only at the devices' sizes, the copies, the checksum and the cipher.
 */
u64 vd_create_capacity(const struct vd_create_params *params);

/*
 * Marks @device to join the store that @store describes: in the place of
 * @member, or as a new one if the store has no such member. The next
 * vd_store_start() or vd_store_set_devices() that sees it takes it in. The
 * caller copies the properties and keys; vd_probe() says where they go.
 */
int vd_label(struct vd_device *device, const struct vd_identity *store, unsigned int member,
	     struct vd_error *err);

/* Opening and closing. The caller runs these one at a time. */

struct vd_open_params {
	struct vd_device **devices;	/* in any order */
	unsigned int nr_devices;
	struct vd_device *prefer;	/* whose history wins if they have diverged */
	const u8 *key;			/* VD_KEY_SIZE bytes; not used after the call */
	const struct vd_disk_anchor *anchor;
	bool writable;			/* refuse now what vd_store_start() would refuse */
	bool degraded;			/* go on without missing, blank or unreadable devices */
	bool allow_rollback;		/* report an anchor that fails, but open */
	bool allow_unfinished;
	bool ignore_hosts;		/* neither heed nor write the heartbeats of multihost */
	/*
	 * For check and export: go on past a damaged log, space index, map page
	 * or catalog, and say so in vd_status.salvaged.
	 */
	bool salvage;
	/*
	 * Only to find and describe disks and snapshots. Unless an anchor or a missing device has
	 * to be judged, the journal and the log are not read, and the store counts as failed.
	 */
	bool catalog_only;
	/*
	 * Health, space or the job has changed, or there is work for
	 * vd_job_step(). Must not sleep or call into the store. May be NULL.
	 */
	void (*event)(void *context);
	/*
	 * A step that moves blocks has done @bytes more, which it will not return, and asks whether
	 * it may go on. It may call vd_job_status(). NULL means always.
	 */
	bool (*may_go_on)(void *context, unsigned int bytes);
	void *context;
};

/*
 * Reads the superblocks and replays the log in memory. Writes nothing: the
 * store serves reads only, and heals nothing, until it is started.
 *
 * -ENOKEY: needs a key. -EKEYREJECTED: wrong key, or tampered superblocks.
 * -ESTALE: fails the anchor. -ENODEV: a device is missing. -EXDEV: diverged.
 * -EBUSY: another host has it open. With multihost, this and the first start take seconds.
 */
int vd_store_open(const struct vd_open_params *params, struct vd_store **store,
		  struct vd_error *err);

/* Lets the store be written. May follow vd_store_stop(). */
int vd_store_start(struct vd_store *store, struct vd_error *err);

/*
 * Writes a checkpoint and leaves the devices alone. No write or job step may
 * be in flight. Reads, snapshot changes and job control still work.
 */
int vd_store_stop(struct vd_store *store);

/* Frees the store and wipes its keys. Writes only a last heartbeat; nothing may be in flight. */
void vd_store_close(struct vd_store *store);

/*
 * Gives a store that is not running its new set of devices: those that came
 * back, grew or carry a label are taken in by the next vd_store_start(), and
 * those left out are no longer used once this returns. A device that the
 * store already has must be the same struct vd_device. With @dry_run it only
 * says whether the set would do, and the store may be running.
 */
int vd_store_set_devices(struct vd_store *store, struct vd_device **devices,
			 unsigned int nr_devices, bool degraded, bool dry_run,
			 struct vd_error *err);

/*
 * Attaches the backing of the family that @map belongs to, if its size and a sample of its
 * content are those on record. NULL detaches it. Without it, reads that need it fail. @map may
 * also be the family itself, even if its first disk is gone.
 */
int vd_store_set_backing(struct vd_store *store, vd_map_t map, struct vd_device *backing,
			 struct vd_error *err);

/*
 * A stream stops with -ESTALE rather than copy in what it has read from a backing
 * that has changed. The store takes over @watch, also if it fails, and releases it
 * with the backing.
 */
int vd_store_watch_backing(struct vd_store *store, vd_map_t map, struct vd_backing_watch *watch,
			   struct vd_error *err);

/* Gives a started store a UUID of its own. Older releases no longer open it. */
int vd_store_set_uuid(struct vd_store *store, const u8 *uuid, struct vd_error *err);

/*
 * The store does not read the properties, but keeps a digest of them for vdiskctl in
 * its superblocks, where a key authenticates it. It is all zeros until it is first
 * pinned, and cannot be removed. Pinning is durable on return.
 */
void vd_store_properties_digest(struct vd_store *store, u8 *digest);
int vd_store_pin_properties(struct vd_store *store, const u8 *digest, struct vd_error *err);

/* Turns one VD_SETTING_* on or off, durably. */
int vd_store_set(struct vd_store *store, u8 setting, bool on, struct vd_error *err);
/* Clears VD_FLAG_UNFINISHED, with a checkpoint. */
int vd_store_finish(struct vd_store *store);

/* Returns when all completed writes have left the buffer, and are in a durable checkpoint. */
int vd_store_checkpoint(struct vd_store *store);

/* Flushes, and describes the state that is now durable. Needs a key. */
int vd_store_anchor(struct vd_store *store, struct vd_disk_anchor *anchor);

/* VD_KEY_SIZE bytes that only the key of the store gives, or -ENOKEY. */
int vd_store_transfer_secret(struct vd_store *store, u8 *secret);

/* Checks an open store as vd_store_open() does. @name is for the log. */
int vd_store_check_anchor(struct vd_store *store, const struct vd_disk_anchor *anchor,
			  bool allow_rollback, const char *name, struct vd_error *err);

/* With a timeout of 0, a write that finds no space fails at once. */
void vd_store_set_space_policy(struct vd_store *store, unsigned int timeout_s,
			       unsigned int low_water_percent);

/* Whether freed space is discarded on the devices that can. It is by default. */
void vd_store_set_passdown(struct vd_store *store, bool on);

/* Before a store that has been stopped is closed: sends the discards that wait, for 10 s at most. */
void vd_store_finish_discards(struct vd_store *store);

/* While @on, the writes of all disks end with -ERESTART instead of waiting for space. */
void vd_store_interrupt_waits(struct vd_store *store, bool on);

/*
 * Disks and snapshots. Each is a map, and is known by a vd_map_t that no other map of the
 * store ever gets. The disk that vd_create() makes is VD_FIRST_DISK, and is named "main".
 *
 * A name is 1 to 63 bytes, without controls, spaces, '/' or '\'. A disk's has no '@' either.
 * Finding and describing never wait for I/O. A map that is gone gives -ENOENT.
 */

enum vd_health {
	VD_HEALTH_OK,
	VD_HEALTH_DEGRADED,	/* a device is out or lacks blocks, or the backing fails */
	VD_HEALTH_DAMAGED,	/* some range has no good copy */
	VD_HEALTH_FAILED,	/* nothing can be written any more */
};

const char *vd_health_name(enum vd_health health);

struct vd_disk_info {
	char name[VD_NAME_SIZE];
	vd_map_t map;
	vd_map_t family;	/* a disk and its clones have one backing and one sector size */
	vd_map_t parent;	/* the nearest snapshot that it stems from, or VD_NO_MAP */
	vd_map_t origin;	/* the nearest of another disk, or VD_NO_MAP */
	u64 time;
	u64 size;
	u64 used;		/* device bytes that it and its snapshots have added to the store */
	u64 quota;		/* for @used, or 0 */
	u64 free;		/* what the store and the quota leave it */
	u64 buffered;		/* guest bytes; @used counts what they replace too */
	u64 backing_size;	/* 0 if it never had a backing */
	u64 backing_print;
	u64 backing_errors;
	struct vd_receipt receipt;	/* of a staging disk */
	unsigned int sector_size;
	unsigned int opens;
	unsigned int nr_snapshots;
	unsigned int nr_lost;	/* ranges, of it and its snapshots */
	enum vd_health health;	/* the store's, without the listed losses of other disks */
	enum vd_space_state space;
	bool unfinished;
	bool staging;
	bool expired;		/* a staging disk that only waits to be deleted */
	bool backing_failed;	/* the last read of it did */
	bool needs_backing;	/* the disk itself */
	bool snapshots_need_backing;
};

struct vd_snapshot_info {
	char name[VD_NAME_SIZE];
	/* Equal in copies of a store only for a snapshot with the same content. */
	u8 id[VD_SNAPSHOT_ID_SIZE];
	vd_map_t map;
	vd_map_t disk;
	vd_map_t parent;	/* the nearest snapshot that it stems from, or VD_NO_MAP */
	vd_gen_t generation;	/* unique among the snapshots of a disk */
	u64 time;
	u64 size;
	unsigned int holds;
	unsigned int opens;
	u8 replicas;		/* a bit for each that needs it */
	bool deleting;		/* or it will be, as soon as that can be done */
	bool temporary;
	bool automatic;
	bool needs_backing;
};

/* Without a @name: the only disk, or else "main". */
int vd_disk_find(struct vd_store *store, const char *name, struct vd_disk_info *info,
		 struct vd_error *err);
int vd_disk_get(struct vd_store *store, vd_map_t disk, struct vd_disk_info *info);
/* Only its name, which takes no time however many snapshots it has. */
int vd_disk_name(struct vd_store *store, vd_map_t disk, char name[VD_NAME_SIZE]);
/* The oldest disk that was made after @after. VD_NO_MAP gives the first. */
int vd_disk_next(struct vd_store *store, vd_map_t after, struct vd_disk_info *info);

int vd_snapshot_find(struct vd_store *store, vd_map_t disk, const char *name,
		     struct vd_snapshot_info *info, struct vd_error *err);
int vd_snapshot_get(struct vd_store *store, vd_map_t snapshot, struct vd_snapshot_info *info);
/* The oldest snapshot of @disk after @after. Generation 0 gives the first. */
int vd_snapshot_next(struct vd_store *store, vd_map_t disk, vd_gen_t after,
		     struct vd_snapshot_info *info);

/* Whether @map stems from the snapshot @ancestor, directly or not. */
bool vd_map_stems_from(struct vd_store *store, vd_map_t map, vd_map_t ancestor);

/* Keeps a map from being deleted or renamed until it is closed. Returns an ERR_PTR() on failure. */
struct vd_map *vd_map_open(struct vd_store *store, vd_map_t map, struct vd_error *err);
void vd_map_close(struct vd_store *store, struct vd_map *map);

/*
 * Adds to @bytes what deleting a snapshot, or a disk with its snapshots, would free. It does
 * a bounded piece at a time: start with a @cursor of 0. Returns 1 while there is more.
 */
int vd_map_usage(struct vd_store *store, vd_map_t map, u64 *cursor, u64 *bytes,
		 struct vd_error *err);

#define VD_MAX_NAMED		1024

/* The same for up to that many snapshots of @disk together, or without names for all of them. */
int vd_snapshots_usage(struct vd_store *store, vd_map_t disk, char *const *names, unsigned int count,
		       u64 *cursor, u64 *bytes, struct vd_error *err);

/* Samples @disk, unless it is VD_NO_MAP, and the free space. It waits two seconds at most. */
int vd_store_fragmentation(struct vd_store *store, vd_map_t disk, struct vd_fragmentation *result);

/*
 * Changing disks and snapshots. A change is durable on return. One that format 1 cannot
 * describe sets VD_INCOMPAT_CATALOG, and older releases no longer open the store.
 */

#define VD_MIN_QUOTA	(1ULL << 20)

struct vd_disk_params {
	const char *name;
	u64 time;
	u64 quota;
	bool staging;		/* it is to receive a snapshot; see vd_disk_adopt() */
	vd_map_t origin;	/* the snapshot to clone, or VD_NO_MAP. A clone ignores the rest */
	u64 size;
	unsigned int sector_size;
	struct vd_device *backing;	/* or NULL. It is sampled, and not attached */
	bool unfinished;	/* until vd_disk_finish(). The host lets no guest use it */
};

int vd_disk_create(struct vd_store *store, const struct vd_disk_params *params, vd_map_t *disk,
		   struct vd_error *err);
int vd_disk_finish(struct vd_store *store, vd_map_t disk, struct vd_error *err);
/*
 * Like vd_store_checkpoint(), for the buffered writes of one disk. A snapshot, a revert and a
 * deletion begin with the same, so they are quick after this.
 */
int vd_disk_drain(struct vd_store *store, vd_map_t disk, struct vd_error *err);
/* Unless it or one of its snapshots is open. */
int vd_disk_rename(struct vd_store *store, vd_map_t disk, const char *name, struct vd_error *err);
/* Grows a disk. */
int vd_disk_resize(struct vd_store *store, vd_map_t disk, u64 size, struct vd_error *err);
/*
 * Shrinking takes two steps. The first discards all from @size on, in a running store, and
 * without @force refuses with -ENOTEMPTY if that is not all zeros. The second refuses the same
 * if the disk has been written there since. No I/O may be in flight on the disk for it.
 */
int vd_disk_clear_end(struct vd_store *store, vd_map_t disk, u64 size, bool force,
		      struct vd_error *err);
int vd_disk_shrink(struct vd_store *store, vd_map_t disk, u64 size, struct vd_error *err);
int vd_disk_set_quota(struct vd_store *store, vd_map_t disk, u64 quota, struct vd_error *err);
/* With all of its snapshots, unless one is open or held. Its clones stay. A merge follows. */
int vd_disk_delete(struct vd_store *store, vd_map_t disk, struct vd_error *err);

#define VD_MAX_TOGETHER	64

/*
 * Gives each of @count disks a snapshot of this name, at one instant, or none of them. @flags is
 * 0, VD_MAP_AUTOMATIC or VD_MAP_TEMPORARY. A temporary snapshot expires when it has been opened
 * and closed, when it has not been opened for a minute, or with the store's close or crash.
 */
int vd_snapshot_create_as(struct vd_store *store, const vd_map_t *disks, unsigned int count,
			  const char *name, u64 time, u32 flags, struct vd_error *err);

static inline int vd_snapshot_create(struct vd_store *store, const vd_map_t *disks,
				     unsigned int count, const char *name, u64 time,
				     struct vd_error *err)
{
	return vd_snapshot_create_as(store, disks, count, name, time, 0, err);
}

/* Starts a merge job, or joins the one that runs. */
int vd_snapshot_delete(struct vd_store *store, vd_map_t disk, const char *name,
		       struct vd_error *err);
/* Deletes all snapshots of @disk that were taken after @name, or none if one is open or held. */
int vd_snapshot_delete_after(struct vd_store *store, vd_map_t disk, const char *name,
			     struct vd_error *err);
/*
 * To the newest snapshot or, with @keep, to any. No I/O may be in flight on the disk, which
 * keeps its size unless the snapshot is larger. A merge frees what it leaves behind.
 */
int vd_snapshot_revert(struct vd_store *store, vd_map_t disk, const char *name, bool keep,
		       struct vd_error *err);
/* Takes or drops a lasting hold, for a clone in another store. */
int vd_snapshot_hold(struct vd_store *store, vd_map_t disk, const char *name, bool hold,
		     struct vd_error *err);

/* Records that the replicas with these bits need the snapshot, or no longer do. */
int vd_snapshot_mark(struct vd_store *store, vd_map_t disk, const char *name, u8 replicas, bool on,
		     struct vd_error *err);

/*
 * Deletes a snapshot or a staging disk, now or as soon as neither a reader nor a job is in the
 * way. A snapshot that is held or that a replica needs is refused.
 */
int vd_map_expire(struct vd_store *store, vd_map_t map, struct vd_error *err);
/* Deletes what has expired and can go now. The host calls it now and then. */
void vd_store_reap(struct vd_store *store);

/* Makes all completed writes durable, together with @receipt. */
int vd_disk_note_progress(struct vd_store *store, vd_map_t stage, const struct vd_receipt *receipt,
			  struct vd_error *err);

struct vd_adoption {
	const char *disk;
	const char *snapshot;
	u8 id[VD_SNAPSHOT_ID_SIZE];
	u64 time;
	bool force;		/* give up what the disk has had written since the base */
};

/*
 * Makes the content of a closed staging disk that of a disk, and of a new snapshot of that. If the
 * disk exists, no I/O may be in flight on it, and the staging disk must be a clone of one of its
 * snapshots or of its origin, the base. -ETXTBSY: the disk differs from the base.
 */
int vd_disk_adopt(struct vd_store *store, vd_map_t stage, const struct vd_adoption *adoption,
		  struct vd_error *err);

/* Guest I/O */

/* May sleep, but never waits for I/O: fit for a target's map function. */
void vd_submit(struct vd_store *store, struct vd_request *rq);

/* The same, synchronous and of any length. In the kernel, not on vmalloc memory. */
int vd_read(struct vd_store *store, vd_map_t map, void *buffer, u64 length, u64 offset);
int vd_write(struct vd_store *store, vd_map_t disk, const void *buffer, u64 length, u64 offset);
int vd_discard(struct vd_store *store, vd_map_t disk, u64 length, u64 offset);
/* A flush covers all disks. */
int vd_flush(struct vd_store *store);

/*
 * What lies at @offset, and for how many bytes; the next extent may be of the same type.
 * @since is 0, or the generation of a snapshot that @map stems from. Then the ranges that
 * were not written after it are VD_EXTENT_UNCHANGED. Reads map pages only.
 */
int vd_extent(struct vd_store *store, vd_map_t map, vd_gen_t since, u64 offset,
	      enum vd_extent_type *type, u64 *length);

/*
 * Jobs. The store knows how to take one step; the host decides when. One
 * scrub, merge or stream exists at a time. A resilver starts by itself and
 * goes first. Beside them there may be one job that moves blocks, which goes last.
 */

/* Starts a scrub or a balance of the store, or a stream or a defrag of @disk, at the default pace. */
int vd_job_start(struct vd_store *store, enum vd_job_kind kind, vd_map_t disk,
		 struct vd_error *err);
/*
 * Starts a removal or a change of the copies, with the next vd_store_start(). Except for a dry
 * run, the store must be stopped. -ENOSPC: it would not fit. -EALREADY: it would change nothing.
 */
int vd_store_reshape(struct vd_store *store, const struct vd_reshape *reshape, struct vd_error *err);
int vd_job_set_pace(struct vd_store *store, const struct vd_pace *pace, struct vd_error *err);
int vd_job_pause(struct vd_store *store, bool pause, struct vd_error *err);
/* A merge still finishes the snapshot that it has begun, and keeps the others. */
int vd_job_cancel(struct vd_store *store, struct vd_error *err);
/* Lets a resilver that has paused with -EILSEQ end without the blocks that it cannot read. */
int vd_job_accept_loss(struct vd_store *store, struct vd_error *err);
/* Does not wait for I/O. */
void vd_job_status(struct vd_store *store, struct vd_job_status *status);

/*
 * Does about 1 MiB of I/O, or up to 32 MiB in a move, and returns how many bytes (at least 1).
 * Returns 0 if there is nothing to do or the job is paused. An error pauses
 * the job. Only on a running store.
 */
int vd_job_step(struct vd_store *store);
/* The same for the automatic defrag, which is no job. The host calls it while the guests rest. */
int vd_store_tidy(struct vd_store *store);

/* Status. None of these waits for I/O. */

enum vd_device_state {
	VD_DEVICE_OK,
	VD_DEVICE_REMOVED,		/* the number is not in use */
	VD_DEVICE_REBUILDING,
	VD_DEVICE_FAILED,
	VD_DEVICE_MISSING,
};

struct vd_device_status {
	struct vd_device *device;	/* NULL if missing */
	struct vd_device *replacement;	/* being filled to take its place, or NULL */
	enum vd_device_state state;
	bool stuck;			/* the resilver cannot write some blocks to it, */
	bool replacement_stuck;		/* or to its replacement */
	bool standby;			/* it was added to a degraded store, and is still empty */
	bool full;			/* it has refused the last write for lack of room */
	u64 size;
	u64 used;
	u64 avoided;			/* bytes around the places where writes have failed */
	u64 read_errors;
	u64 write_errors;
	u64 check_errors;
	u64 total_errors;		/* of the three kinds, since the device joined the store */
};

struct vd_status {
	u8 uuid[VD_UUID_SIZE];
	enum vd_health health;
	enum vd_space_state space;
	unsigned int copies;
	enum vd_checksum checksum;
	enum vd_cipher cipher;
	vd_gen_t generation;
	u32 flags;		/* VD_FLAG_* */
	u32 salvaged;
	u8 settings;			/* VD_SETTING_* */
	u64 used;		/* device bytes that data and pages take, all copies */
	u64 free;		/* device bytes that new writes may still take */
	u64 buffered;		/* guest bytes; @used counts what they replace too */
	u64 detected;		/* copies found bad since the open */
	u64 healed;
	u64 unrecoverable;
	bool rolled_back;
	bool taken_over;	/* by another host */
	bool many_disks;	/* see VD_INCOMPAT_CATALOG */
	bool reshaped;		/* see VD_INCOMPAT_RESHAPED */
	unsigned int nr_disks;
	unsigned int nr_snapshots;
	unsigned int nr_forks;	/* deleted snapshots that several maps still share */
	u64 forks_used;		/* device bytes that they hold */
	unsigned int nr_lost;
	unsigned int nr_devices;
	struct vd_device_status devices[VD_MAX_DEVICES];
};

/* The result is too large for the kernel's stack. */
void vd_store_status(struct vd_store *store, struct vd_status *status);

/* What reads and the last scrub found lost and nothing has rewritten, or -ENOENT. */
int vd_store_lost_range(struct vd_store *store, unsigned int index, struct vd_lost_range *range);

#endif
