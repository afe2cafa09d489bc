// SPDX-License-Identifier: GPL-2.0
/* Starting, steering and stepping jobs. Each kind has a file for the work itself. */
#include "jobs.h"

/* A resilver that cannot go on makes way for the job, which may be freeing space or its device. */
static enum vd_job_kind current_kind(struct vd_jobs *jobs)
{
	enum vd_job_kind kind = jobs->record.kind ?: jobs->record.move.kind;
	vd_gen_t good;

	if (vd_members_behind(jobs->devices, &good) && !(jobs->resilver.error && kind))
		return VD_JOB_RESILVER;
	return kind;
}

static bool is_move(const struct vd_jobs *jobs, enum vd_job_kind kind)
{
	return kind && kind == jobs->record.move.kind;
}

void vd_jobs_reset_if_idle(struct vd_jobs *jobs)
{
	if (current_kind(jobs))
		return;
	jobs->record.paused = false;
	jobs->record.pace = (struct vd_pace){};
}

void vd_jobs_begin(struct vd_jobs *jobs, enum vd_job_kind kind, u64 total)
{
	lockdep_assert_held(&jobs->maps->lock);
	vd_jobs_reset_if_idle(jobs);
	jobs->record.kind = kind;
	jobs->record.total += total;
	jobs->cancelled = false;
}

static void note_end(struct vd_jobs *jobs, enum vd_job_kind kind, int error)
{
	jobs->last_kind = kind;
	jobs->last_error = error;
	jobs->nr_ended++;
	vd_jobs_reset_if_idle(jobs);
}

void vd_jobs_end(struct vd_jobs *jobs, int error)
{
	lockdep_assert_held(&jobs->maps->lock);
	jobs->ending = jobs->record.kind;
	jobs->ending_disk = vd_map_id(jobs->record.cursor.disk);
	jobs->ending_error = error;
	jobs->record.kind = VD_JOB_NONE;
	jobs->error = 0;
	jobs->record.total = 0;
	jobs->record.cursor = (struct vd_cursor){};
}

void vd_jobs_announce_end(struct vd_jobs *jobs)
{
	enum vd_job_kind kind = jobs->ending;

	if (!kind || (vd_stalled(jobs->base) && !vd_failed(jobs->base)))
		return;
	vd_maps_lock(jobs->maps);
	jobs->ending = VD_JOB_NONE;
	note_end(jobs, kind, vd_failed(jobs->base) ? -EIO : jobs->ending_error);
	vd_maps_unlock(jobs->maps);
	vd_notify(jobs->base);
}

int vd_jobs_busy(struct vd_jobs *jobs, struct vd_error *err)
{
	return vd_explain(err, -EBUSY, "Another job is running",
			  "a %s job is already running; wait for it, or cancel it",
			  vd_job_name(jobs->record.kind));
}

void vd_jobs_status(struct vd_jobs *jobs, struct vd_job_status *status)
{
	vd_maps_lock(jobs->maps);
	*status = (struct vd_job_status){
		.kind = current_kind(jobs) ?: jobs->ending,
		.disk = jobs->record.kind ? vd_map_id(jobs->record.cursor.disk) : jobs->ending_disk,
		.error = jobs->error,
		.done = jobs->record.cursor.done,
		.total = jobs->record.total,
		.pace = jobs->record.pace,
		.last_kind = jobs->last_kind,
		.last_error = jobs->last_error,
		.nr_ended = jobs->nr_ended,
		.move = jobs->record.move.kind,
		.leaving = jobs->record.move.member,
		.copies = jobs->format->placement.copies,
		.tidy_due = !current_kind(jobs) && !jobs->ending && vd_tidy_due(jobs),
		.tidied = jobs->move.tidied << VD_BLOCK_SHIFT,
	};
	if (status->kind == VD_JOB_RESILVER) {
		status->urgent = vd_members_any(jobs->devices, VD_MEMBER_STALE);
		status->error = jobs->resilver.error;
		status->done = jobs->record.resilver.done;
		status->total = jobs->maps->used << VD_BLOCK_SHIFT;
	} else if (is_move(jobs, status->kind)) {
		status->disk = vd_map_id(jobs->record.move.cursor.disk);
		status->urgent = status->kind == VD_JOB_REMOVE &&
				 READ_ONCE(jobs->devices->members[status->leaving].state) !=
				 VD_MEMBER_CURRENT;
		status->error = jobs->move.error;
		status->done = jobs->record.move.cursor.done;
		status->total = jobs->record.move.total;
	} else if (status->kind == VD_JOB_MERGE && jobs->maps->merge.victim) {
		status->done += min(jobs->maps->merge.cursor,
				    vd_map_chunks(jobs->maps->merge.victim)) << VD_BLOCK_SHIFT;
	}
	status->paused = status->kind && (jobs->record.paused || status->error);
	status->done = min(status->done, status->total);
	vd_maps_unlock(jobs->maps);
}

static int prepare_start(struct vd_jobs *jobs, enum vd_job_kind kind, struct vd_map *disk,
			 struct vd_error *err)
{
	if (jobs->record.kind)
		return vd_jobs_busy(jobs, err);
	if (kind == VD_JOB_SCRUB)
		return jobs->base->running ?
		       vd_explain_unwritten(err, vd_super_scrub(jobs->devices)) : 0;
	if (kind != VD_JOB_STREAM)
		return vd_explain(err, -EINVAL, "Invalid job",
				  "only a scrub, a stream, a defrag or a balance is started");
	if (!disk->now.tree.backed)
		return vd_explain(err, -EINVAL, "Nothing to stream",
				  "the disk does not read from a backing, so there is nothing to stream");
	if (!disk->family->backing.device)
		return vd_explain(err, -ENODEV, "Backing is missing",
				  "the backing is missing; open the disk with it, and stream again");
	return 0;
}

/* The checkpoint also empties the log, so that a scrub need not read it. */
int vd_jobs_start(struct vd_jobs *jobs, enum vd_job_kind kind, struct vd_map *disk,
		  struct vd_error *err)
{
	int r;

	if (kind == VD_JOB_DEFRAG || kind == VD_JOB_BALANCE)
		return vd_move_start(jobs, kind, disk, err);
	r = prepare_start(jobs, kind, disk, err) ?: vd_checkpoint_begin(jobs->commit, err);
	if (r)
		return r;
	jobs->scrub_began = jobs->maps->generation;
	if (kind == VD_JOB_SCRUB)
		vd_lost_begin_scrub(jobs->maps);
	else
		jobs->record.cursor.disk = vd_map_number(disk->id);
	vd_jobs_begin(jobs, kind, kind == VD_JOB_SCRUB ? jobs->maps->used << VD_BLOCK_SHIFT :
							 disk->family->backing.size);
	return vd_checkpoint_end(jobs->commit, err);
}

static int check_exists(struct vd_jobs *jobs, struct vd_error *err)
{
	return current_kind(jobs) ? 0 :
	       vd_explain(err, -ESRCH, "No job", "there is no job; see vdiskctl status");
}

int vd_jobs_set_pace(struct vd_jobs *jobs, const struct vd_pace *pace, struct vd_error *err)
{
	int r;

	if (pace->mode > VD_PACE_RATE)
		return vd_explain(err, -EINVAL, "Invalid pace", "there is no such pace");
	r = check_exists(jobs, err) ?: vd_checkpoint_begin(jobs->commit, err);
	if (r)
		return r;
	jobs->record.pace = *pace;
	return vd_checkpoint_end(jobs->commit, err);
}

int vd_jobs_pause(struct vd_jobs *jobs, bool pause, struct vd_error *err)
{
	int r = check_exists(jobs, err) ?: vd_checkpoint_begin(jobs->commit, err);

	if (r)
		return r;
	jobs->record.paused = pause;
	if (!pause) {
		jobs->error = 0;
		jobs->resilver.error = 0;
		jobs->move.error = 0;
	}
	return vd_checkpoint_end(jobs->commit, err);
}

static int cancel_move(struct vd_jobs *jobs, struct vd_error *err)
{
	int r = vd_checkpoint_begin(jobs->commit, err);

	if (r)
		return r;
	jobs->record.paused = false;
	if (vd_job_reshapes(jobs->record.move.kind))
		vd_reshape_cancel(jobs);
	else
		vd_move_end(jobs, -ECANCELED);
	r = vd_checkpoint_end(jobs->commit, err);
	vd_zones_review(jobs->maps->space);
	vd_defrag_reset(&jobs->move.defrag);
	return r;
}

int vd_jobs_cancel(struct vd_jobs *jobs, struct vd_error *err)
{
	u64 spared;
	int r;

	if (jobs->record.move.kind && !jobs->record.kind)
		return cancel_move(jobs, err);
	if (current_kind(jobs) && !jobs->record.kind)
		return vd_explain(err, -EINVAL, "Cannot cancel a resilver",
				  "a resilver cannot be cancelled; pause it, or take its device out");
	r = check_exists(jobs, err) ?: vd_checkpoint_begin(jobs->commit, err);
	if (r)
		return r;
	spared = vd_merge_cancel(jobs->maps);
	jobs->record.total -= min(jobs->record.total, spared);
	jobs->record.paused = false;
	jobs->cancelled = true;
	jobs->error = 0;
	if (!vd_merge_victim(jobs->maps))
		vd_jobs_end(jobs, -ECANCELED);
	return vd_checkpoint_end(jobs->commit, err);
}

void vd_jobs_save_cursor(struct vd_jobs *jobs, struct vd_cursor *saved,
			 const struct vd_cursor *cursor)
{
	vd_maps_lock(jobs->maps);
	*saved = *cursor;
	vd_maps_unlock(jobs->maps);
	vd_want_checkpoint(jobs->base, VD_CHECKPOINT_INTERVAL);
}

/* A walk owes nothing to a map that is younger than it, and so is sent back once at most. */
static void revisit(struct vd_maps *maps, struct vd_cursor *cursor, vd_gen_t began,
		    const struct vd_map *from, const struct vd_map *to)
{
	struct vd_map *at = vd_walk_map(maps, cursor);
	unsigned int index = at ? vd_map_index_after(maps, vd_map_rank(at)) : 0;
	struct vd_rank rank = vd_map_rank(to);

	if (!vd_gen_after(from->generation, began) && index >= vd_map_index_after(maps, rank) &&
	    index <= vd_map_index_after(maps, vd_map_rank(from)) && !vd_cursor_at_start(cursor))
		*cursor = (struct vd_cursor){ rank.disk, rank.rank - 1, 0, cursor->done };
}

void vd_jobs_revisit(struct vd_jobs *jobs, const struct vd_map *from, const struct vd_map *to)
{
	if (jobs->record.kind == VD_JOB_SCRUB)
		revisit(jobs->maps, &jobs->record.cursor, jobs->scrub_began, from, to);
	revisit(jobs->maps, &jobs->record.resilver, jobs->pass_began, from, to);
}

static int complete_job(struct vd_jobs *jobs)
{
	int r = vd_checkpoint_begin(jobs->commit, NULL);

	if (r)
		return r;
	if (jobs->record.kind == VD_JOB_STREAM)
		vd_stream_finish(jobs);
	else
		vd_lost_end_scrub(jobs->maps);
	vd_jobs_end(jobs, 0);
	return vd_checkpoint_end(jobs->commit, NULL);
}

static int job_step(struct vd_jobs *jobs)
{
	struct vd_cursor cursor = jobs->record.cursor;
	int r;

	if (!jobs->record.kind)
		return vd_move_step(jobs);
	if (jobs->record.kind == VD_JOB_MERGE)
		return vd_merge_step(jobs);

	r = jobs->record.kind == VD_JOB_SCRUB ? vd_scrub_step(jobs, &cursor, false) :
					vd_stream_step(jobs, &cursor);
	if (r > 0)
		vd_jobs_save_cursor(jobs, &jobs->record.cursor, &cursor);
	return r ?: complete_job(jobs) ?: VD_BLOCK_SIZE;
}

/* It has failed if it ended because its device did, or if it gave blocks up. */
static void end_resilver(struct vd_jobs *jobs, int r)
{
	struct vd_resilver *resilver = &jobs->resilver;

	if (vd_members_missed_more(jobs->devices))
		r = -EIO;
	note_end(jobs, VD_JOB_RESILVER, r < 0 ? r : resilver->lost ? -EILSEQ : 0);
	resilver->lost = false;
	resilver->error = 0;
}

static void after_step(struct vd_jobs *jobs, enum vd_job_kind kind, int r)
{
	bool ended;
	vd_gen_t good;

	vd_maps_lock(jobs->maps);
	ended = kind == VD_JOB_RESILVER && !vd_members_behind(jobs->devices, &good);
	if (ended)
		end_resilver(jobs, r);
	else if (r < 0 && is_move(jobs, kind))
		jobs->move.error = r;
	else if (r < 0 && kind != VD_JOB_RESILVER && jobs->record.kind)
		jobs->error = r;
	vd_maps_unlock(jobs->maps);

	if (r < 0) {
		DMERR_LIMIT("the %s job has stopped (error %d)", vd_job_name(kind), r);
		vd_want_checkpoint(jobs->base, VD_CHECKPOINT_INTERVAL);
	}
	if (ended || r < 0)
		vd_notify(jobs->base);
	vd_jobs_announce_end(jobs);
}

int vd_jobs_step(struct vd_jobs *jobs)
{
	struct vd_job_status status;
	int r = 0;

	vd_jobs_announce_end(jobs);
	vd_jobs_status(jobs, &status);
	/* A merge must not free the pages of a stalled checkpoint, which may still move. */
	if (status.kind && !status.paused && jobs->base->running && !vd_stalled(jobs->base) &&
	    !jobs->ending) {
		if (status.kind == VD_JOB_RESILVER)
			r = vd_resilver_step(jobs);
		else
			r = vd_failed(jobs->base) ? -EIO : job_step(jobs);
		/* A stalled checkpoint is no error. The job goes on when that has been written. */
		if (r == -EINPROGRESS)
			r = 0;
		after_step(jobs, status.kind, r);
	}
	return r;
}

int vd_jobs_tidy(struct vd_jobs *jobs)
{
	struct vd_job_status status;

	vd_jobs_status(jobs, &status);
	return status.tidy_due ? vd_tidy_step(jobs) : 0;
}

void vd_jobs_stop(struct vd_jobs *jobs)
{
	cancel_delayed_work_sync(&jobs->resilver.retry);
	/* Another set of devices may follow, for which the regions would be wrong. */
	vd_defrag_reset(&jobs->move.defrag);
	jobs->move.defrag.choice = 0;
}

void vd_jobs_init(struct vd_jobs *jobs, struct vd_requests *requests)
{
	jobs->base = requests->base;
	jobs->format = requests->format;
	jobs->devices = requests->devices;
	jobs->pages = requests->pages;
	jobs->maps = requests->maps;
	jobs->commit = requests->commit;
	jobs->requests = requests;
	jobs->scrub_began = jobs->maps->generation;
	jobs->pass_began = jobs->maps->generation;
	vd_resilver_init(&jobs->resilver);
	vd_gauge_init(&jobs->gauge, jobs->maps);
	vd_job_decode(&jobs->record, jobs->devices->super.image);
}
