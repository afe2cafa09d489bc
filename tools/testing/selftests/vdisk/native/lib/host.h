/* SPDX-License-Identifier: GPL-2.0 */
/* A store on simulated disks. Functions fail the test unless they return an error. */
#ifndef NATIVE_HOST_H
#define NATIVE_HOST_H

#include "check/repair.h"
#include "sim-disk.h"
#include "test.h"

#define KIB (1ULL << 10)
#define MIB (1ULL << 20)
#define GIB (1ULL << 30)

#define HOST_MAX_DISKS		6
#define HOST_MAX_BACKINGS	2

struct shape {
	u64 devices[HOST_MAX_DISKS];	/* their sizes, up to the first 0 */
	u64 size;			/* all that fits, unless given */
	unsigned int copies;
	enum vd_checksum checksum;	/* xxhash64 unless given */
	enum vd_cipher cipher;
	struct sim_disk *backing;	/* stays the caller's */
	bool empty;			/* it has no disk yet */
};

struct host {
	struct sim_disk *disks[HOST_MAX_DISKS];
	unsigned int nr_disks;
	struct sim_disk *backings[HOST_MAX_BACKINGS];	/* of different sizes */
	struct sim_disk *prefer;
	const u8 *key;			/* or NULL */
	const struct vd_disk_anchor *anchor;
	u64 nr_events;
	struct vd_store *store;		/* NULL while it is closed */
	struct vd_error error;
};

#define HOST_READ_ONLY	0x1
#define HOST_DEGRADED	0x2
#define HOST_SALVAGE	0x4
#define HOST_ACCEPT_LOSS 0x8	/* for a repair */

/* For a call that fills in host->error. */
#define host_must(host, call) host_expect_ok(host, call, #call)
void host_expect_ok(const struct host *host, int error, const char *call);

/* These three leave the new host's store closed. */
struct host *host_create(const struct shape *shape);
struct host *host_copy(const struct host *host);
struct host *host_after_cut(const struct host *host);
void host_free(struct host *host);

/* Also attaches the backings that the store needs. */
int host_try_open(struct host *host, unsigned int flags);
void host_open(struct host *host, unsigned int flags);
int host_attach_backings(struct host *host);
/* Opens the store if it is closed. */
void host_start(struct host *host);
/* Without a checkpoint. */
void host_close(struct host *host);
/* With one. */
void host_shut_down(struct host *host);

/* Tells a stopped store about the disks that the host has now. */
int host_try_set_devices(struct host *host, bool degraded);
void host_set_devices(struct host *host, bool degraded);
/* What a disk's superblock says, whatever faults it has. Without one, it names no members. */
struct vd_identity host_identify(const struct sim_disk *disk);
/* A new disk that is to join the host's store as @member. It is not yet among its disks. */
struct sim_disk *host_label(struct host *host, unsigned int member, u64 size);
/* Switches off the faults that can pass. */
void host_stop_faults(struct host *host);
void host_remove_disk(struct host *host, struct sim_disk *disk);

/* Of all disks, since the last call. */
struct sim_traffic host_traffic(struct host *host);

/* Valid until the next call. */
const struct vd_status *host_status(struct host *host);
struct vd_disk_info host_disk(struct host *host, vd_map_t disk);
struct vd_job_status host_job(struct host *host);
/* What deleting @map is said to free, and what the data and map pages of all maps take. */
u64 host_usage(struct host *host, vd_map_t map);
u64 host_map_bytes(struct host *host);
/* Lets the automatic defrag move as much as if the guests had written the whole store. */
void host_allow_tidying(struct host *host);
/* Whether @disk is a member or a replacement. */
bool host_uses(struct host *host, const struct sim_disk *disk);
/* NULL if the member is missing. */
struct sim_disk *host_member(struct host *host, unsigned int member);

/* The pattern for @stamp. STAMP_ZEROS is written with a discard. */
int host_write_to(struct host *host, vd_map_t disk, u64 offset, u64 length, u32 stamp);
void host_expect_in(struct host *host, vd_map_t map, u64 offset, u64 length, u32 stamp);
/* The same, on the first disk. */
int host_write(struct host *host, u64 offset, u64 length, u32 stamp);
void host_expect_data(struct host *host, u64 offset, u64 length, u32 stamp);

/* These act on the first disk, and fill in host->error. */
int host_snapshot(struct host *host, const char *name);
int host_delete_snapshot(struct host *host, const char *name);
int host_revert(struct host *host, const char *name);
int host_start_job(struct host *host, enum vd_job_kind kind);

/* A clone of @origin, or an empty disk if that is VD_NO_MAP. */
int host_try_add_disk(struct host *host, const char *name, u64 size, vd_map_t origin,
		      vd_map_t *disk);
vd_map_t host_add_disk(struct host *host, const char *name, u64 size);
vd_map_t host_add_clone(struct host *host, vd_map_t snapshot, const char *name);
vd_map_t host_add_snapshot(struct host *host, vd_map_t disk, const char *name);
/* Whether @disk has this snapshot, and it can be opened. */
bool host_has_snapshot(struct host *host, vd_map_t disk, const char *name,
		       struct vd_snapshot_info *info);

int host_try_finish_jobs(struct host *host);
void host_finish_jobs(struct host *host);
void host_scrub(struct host *host);

/* What "vdiskctl check" finds in an open store. */
struct findings host_audit(struct host *host);
void host_expect_clean(struct host *host);
/* "vdiskctl check --repair" on a closed store. Returns what is left. */
int host_try_repair(struct host *host, unsigned int flags, struct findings *left);

/* One copy of something that the store needs. */
struct located {
	unsigned int disk;		/* index into host->disks */
	u64 block;
	enum vd_kind kind;
	unsigned int copy;
	bool has_twin;
	struct vd_block what;		/* unless it is a superblock or a log page */
};

/*
 * Lists the superblocks, the log pages that were ever written, and all pages
 * and data, of an open store. Two copies of a page or a chunk are adjacent.
 */
size_t host_locate(struct host *host, struct located **list);

#endif
