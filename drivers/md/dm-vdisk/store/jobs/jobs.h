/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The jobs layer: scrub, resilver, merge, stream and the moves, one step at a time.
 *
 * Every function may sleep. The caller runs them one at a time, and beside no change of the
 * registry. Only the status may be asked for at any time: what it shows changes with the
 * maps locked. store.h says what the commands do.
 */
#ifndef DM_VDISK_STORE_JOBS_H
#define DM_VDISK_STORE_JOBS_H

#include "gauge.h"
#include "resilver.h"

struct vd_jobs {
	struct vd_base *base;
	struct vd_format *format;
	struct vd_devices *devices;
	struct vd_pages *pages;
	struct vd_maps *maps;
	struct vd_commit *commit;
	struct vd_requests *requests;

	struct vd_job_record record;
	struct vd_resilver resilver;
	struct vd_move move;
	struct vd_gauge gauge;
	vd_gen_t scrub_began;		/* or the store was opened, if that was later */
	vd_gen_t pass_began;		/* the same, for the resilver */
	bool cancelled;
	int error;
	enum vd_job_kind ending;	/* it has ended, in a checkpoint that is being written */
	vd_map_t ending_disk;
	int ending_error;
	enum vd_job_kind last_kind;
	int last_error;
	u64 nr_ended;
};

void vd_jobs_init(struct vd_jobs *jobs, struct vd_requests *requests);
void vd_jobs_stop(struct vd_jobs *jobs);

int vd_jobs_start(struct vd_jobs *jobs, enum vd_job_kind kind, struct vd_map *disk,
		  struct vd_error *err);
int vd_jobs_set_pace(struct vd_jobs *jobs, const struct vd_pace *pace, struct vd_error *err);
int vd_jobs_pause(struct vd_jobs *jobs, bool pause, struct vd_error *err);
/* After vd_merge_choose_spared(). */
int vd_jobs_cancel(struct vd_jobs *jobs, struct vd_error *err);
int vd_jobs_step(struct vd_jobs *jobs);
int vd_jobs_tidy(struct vd_jobs *jobs);
void vd_jobs_status(struct vd_jobs *jobs, struct vd_job_status *status);
/* Returns -EBUSY. */
int vd_jobs_busy(struct vd_jobs *jobs, struct vd_error *err);

/* With the maps locked: a job that is to be the only one starts at the default pace. */
void vd_jobs_reset_if_idle(struct vd_jobs *jobs);
/* Within a freeze. Beginning the job that there is already adds to its total. */
void vd_jobs_begin(struct vd_jobs *jobs, enum vd_job_kind kind, u64 total);
void vd_jobs_end(struct vd_jobs *jobs, int error);
/* Within a freeze: blocks have gone from @from to @to, which a walk may have passed already. */
void vd_jobs_revisit(struct vd_jobs *jobs, const struct vd_map *from, const struct vd_map *to);
/* Shows the end in the status, if that checkpoint is durable and so the space is free too. */
void vd_jobs_announce_end(struct vd_jobs *jobs);
void vd_jobs_save_cursor(struct vd_jobs *jobs, struct vd_cursor *saved,
			 const struct vd_cursor *cursor);

/* Steps return their bytes of I/O, or 0 if they have reached the end. */
int vd_scrub_step(struct vd_jobs *jobs, struct vd_cursor *cursor, bool resilver);
int vd_stream_step(struct vd_jobs *jobs, struct vd_cursor *cursor);
int vd_merge_step(struct vd_jobs *jobs);

/* Within a freeze. */
void vd_stream_finish(struct vd_jobs *jobs);
/* Lets a stream go on that has stopped because the backing of @family was away. */
void vd_stream_retry(struct vd_jobs *jobs, const struct vd_family *family);
/* See vd_map_usage(). It is for the maps that are @doomed, and leaves none so. */
int vd_usage_step(struct vd_jobs *jobs, u64 *cursor, u64 *bytes);

#endif
