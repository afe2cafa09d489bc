/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a superblock records for the layers above the checkpoint. They own these structures,
 * and change all but @clean with the maps locked, so that a checkpoint sees them whole.
 */
#ifndef DM_VDISK_STORE_RECORD_H
#define DM_VDISK_STORE_RECORD_H

#include "ondisk.h"

struct vd_record {
	u8 uuid[VD_UUID_SIZE];		/* that users know the store by */
	u8 properties_digest[VD_DIGEST_SIZE];
	u32 flags;			/* VD_FLAG_UNFINISHED and VD_FLAG_SCRATCH */
	u8 settings;			/* VD_SETTING_* */
	bool clean;			/* nothing will be logged after the next checkpoint */
};

/* Kept with the job for the host's pacer. All zero is the default. */
struct vd_pace {
	enum vd_pace_mode mode;
	u64 threshold;
	u64 speed;		/* bytes per second, or 0 */
	u32 pause_ms;
	u32 pause_limit_s;
};

struct vd_cursor {
	u64 disk;		/* that a stream is in, or that the last map that is done is of */
	u64 after;		/* the rank of that map, or VD_WALK_* */
	u64 chunk;		/* or, in the space index, the address */
	u64 done;		/* bytes, for whoever shows progress */
};

/* See struct vd_disk_move. The cursor's disk is its subject. */
struct vd_move_record {
	enum vd_job_kind kind;
	unsigned int member;
	unsigned int flags;
	u64 total;
	struct vd_cursor cursor;
};

static inline bool vd_job_reshapes(enum vd_job_kind kind)
{
	return kind == VD_JOB_REMOVE || kind == VD_JOB_COPIES;
}

struct vd_job_record {
	enum vd_job_kind kind;
	bool paused;
	struct vd_pace pace;
	u64 total;
	struct vd_cursor cursor;
	struct vd_cursor resilver;
	struct vd_move_record move;
};

void vd_record_decode(struct vd_record *record, const struct vd_disk_super *super);
void vd_record_encode(const struct vd_record *record, struct vd_disk_super *super);
void vd_move_decode(struct vd_move_record *move, const struct vd_disk_super *super);
void vd_job_decode(struct vd_job_record *job, const struct vd_disk_super *super);
void vd_job_encode(const struct vd_job_record *job, struct vd_disk_super *super);

const char *vd_job_name(enum vd_job_kind kind);
bool vd_snapshot_name_valid(const char *name);
bool vd_disk_name_valid(const char *name);

#define VD_MAIN_DISK	"main"

#endif
