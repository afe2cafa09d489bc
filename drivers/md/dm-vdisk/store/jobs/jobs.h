/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The job that a store has, and the resilver that may go before it. The job changes
 * under both map.lock and admin_lock.
 */
#ifndef DM_VDISK_STORE_JOBS_H
#define DM_VDISK_STORE_JOBS_H

#include "resilver.h"

struct vd_job {
	enum vd_job_kind kind;
	bool paused;
	bool cancelled;
	int error;
	struct vd_pace pace;
	u64 total;
	struct vd_cursor cursor;

	struct vd_resilver resilver;

	enum vd_job_kind ending;	/* it has ended, in a checkpoint that is being written */
	int ending_error;
	enum vd_job_kind last_kind;
	int last_error;
	u64 nr_ended;
};

void vd_job_decode(struct vd_job *job, const struct vd_disk_job *raw);
void vd_job_encode(const struct vd_job *job, struct vd_disk_job *raw);

/* Within a freeze. Beginning the job that there is already adds to its total. */
void vd_job_begin(struct vd_store *store, enum vd_job_kind kind, u64 total);
void vd_job_end(struct vd_store *store, int error);
/* Once that checkpoint is durable, and so the space is free too; else later. Needs admin_lock. */
void vd_job_announce_end(struct vd_store *store);

/* Returns -EBUSY. */
int vd_job_busy(struct vd_store *store, struct vd_error *err);

void vd_job_save_cursor(struct vd_store *store, struct vd_cursor *saved,
			const struct vd_cursor *cursor);

/* Steps return their bytes of I/O, or 0 if they have reached the end. */
int vd_scrub_step(struct vd_store *store, struct vd_cursor *cursor, bool resilver);
int vd_stream_step(struct vd_store *store, struct vd_cursor *cursor);

#endif
