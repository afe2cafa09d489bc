// SPDX-License-Identifier: GPL-2.0
/* Starting, steering and stepping jobs. Each kind has a file for the work itself. */
#include <asm/byteorder.h>

#include "../internal.h"

static const char * const job_names[] = {
	[VD_JOB_NONE] = "none",
	[VD_JOB_SCRUB] = "scrub",
	[VD_JOB_RESILVER] = "resilver",
	[VD_JOB_MERGE] = "merge",
	[VD_JOB_STREAM] = "stream",
};

const char *vd_job_name(enum vd_job_kind kind)
{
	return kind < ARRAY_SIZE(job_names) ? job_names[kind] : NULL;
}

static struct vd_cursor decode_cursor(const struct vd_disk_cursor *raw)
{
	return (struct vd_cursor){
		le64_to_cpu(raw->after), le64_to_cpu(raw->chunk), le64_to_cpu(raw->done)
	};
}

static struct vd_disk_cursor encode_cursor(const struct vd_cursor *cursor)
{
	return (struct vd_disk_cursor){
		cpu_to_le64(cursor->after), cpu_to_le64(cursor->chunk), cpu_to_le64(cursor->done)
	};
}

void vd_job_decode(struct vd_job *job, const struct vd_disk_job *raw)
{
	job->kind = raw->kind;
	job->paused = raw->paused;
	job->pace.mode = raw->pace_mode;
	job->pace.threshold = le64_to_cpu(raw->threshold);
	job->pace.speed = le64_to_cpu(raw->speed);
	job->pace.pause_ms = le32_to_cpu(raw->pause_ms);
	job->pace.pause_limit_s = le32_to_cpu(raw->pause_limit_s);
	job->total = le64_to_cpu(raw->total);
	job->cursor = decode_cursor(&raw->cursor);
	job->resilver.cursor = decode_cursor(&raw->resilver);
}

void vd_job_encode(const struct vd_job *job, struct vd_disk_job *raw)
{
	raw->kind = job->kind;
	raw->paused = job->paused;
	raw->pace_mode = job->pace.mode;
	raw->threshold = cpu_to_le64(job->pace.threshold);
	raw->speed = cpu_to_le64(job->pace.speed);
	raw->pause_ms = cpu_to_le32(job->pace.pause_ms);
	raw->pause_limit_s = cpu_to_le32(job->pace.pause_limit_s);
	raw->total = cpu_to_le64(job->total);
	raw->cursor = encode_cursor(&job->cursor);
	raw->resilver = encode_cursor(&job->resilver.cursor);
}

/* A resilver that cannot go on makes way for the job, which may be freeing space. */
static enum vd_job_kind current_kind(struct vd_store *store)
{
	vd_gen_t good;

	if (vd_members_behind(store, &good) && !(store->job.resilver.error && store->job.kind))
		return VD_JOB_RESILVER;
	return store->job.kind;
}

static void reset_controls(struct vd_job *job)
{
	job->paused = false;
	job->pace = (struct vd_pace){};
}

void vd_job_begin(struct vd_store *store, enum vd_job_kind kind, u64 total)
{
	struct vd_job *job = &store->job;

	lockdep_assert_held(&store->map.lock);
	if (!current_kind(store))
		reset_controls(job);
	job->kind = kind;
	job->total += total;
	job->cancelled = false;
}

static void note_end(struct vd_store *store, enum vd_job_kind kind, int error)
{
	struct vd_job *job = &store->job;

	job->last_kind = kind;
	job->last_error = error;
	job->nr_ended++;
	if (!current_kind(store))
		reset_controls(job);
}

void vd_job_end(struct vd_store *store, int error)
{
	struct vd_job *job = &store->job;

	lockdep_assert_held(&store->map.lock);
	job->ending = job->kind;
	job->ending_error = error;
	job->kind = VD_JOB_NONE;
	job->error = 0;
	job->total = 0;
	job->cursor = (struct vd_cursor){};
}

void vd_job_announce_end(struct vd_store *store)
{
	struct vd_job *job = &store->job;
	enum vd_job_kind kind = job->ending;

	if (!kind || (vd_store_stalled(store) && !vd_store_failed(store)))
		return;
	mutex_lock(&store->map.lock);
	job->ending = VD_JOB_NONE;
	note_end(store, kind, vd_store_failed(store) ? -EIO : job->ending_error);
	mutex_unlock(&store->map.lock);
	vd_notify(store);
}

int vd_job_busy(struct vd_store *store, struct vd_error *err)
{
	return vd_explain(err, -EBUSY, "Another job is running",
			  "a %s job is already running; wait for it, or cancel it",
			  vd_job_name(store->job.kind));
}

void vd_job_status(struct vd_store *store, struct vd_job_status *status)
{
	const struct vd_job *job = &store->job;

	mutex_lock(&store->map.lock);
	*status = (struct vd_job_status){
		.kind = current_kind(store) ?: job->ending,
		.error = job->error,
		.done = job->cursor.done,
		.total = job->total,
		.pace = job->pace,
		.last_kind = job->last_kind,
		.last_error = job->last_error,
		.nr_ended = job->nr_ended,
	};
	if (status->kind == VD_JOB_RESILVER) {
		status->urgent = vd_members_stale(store);
		status->error = job->resilver.error;
		status->done = job->resilver.cursor.done;
		status->total = store->map.used << VD_BLOCK_SHIFT;
	} else if (status->kind == VD_JOB_MERGE) {
		status->done += min(store->merge.cursor, vd_store_chunks(store)) << VD_BLOCK_SHIFT;
	}
	status->paused = status->kind && (job->paused || status->error);
	status->done = min(status->done, status->total);
	mutex_unlock(&store->map.lock);
}

static int control(struct vd_store *store, vd_check_fn check, vd_change_fn change, void *context,
		   struct vd_error *err)
{
	int r = vd_store_change(store, check, change, context, err);

	if (!r)
		vd_notify(store);
	return r;
}

static int prepare_start(struct vd_store *store, void *context, struct vd_error *err)
{
	enum vd_job_kind kind = *(enum vd_job_kind *)context;

	if (store->job.kind)
		return vd_job_busy(store, err);
	if (kind == VD_JOB_SCRUB)
		return store->running ? vd_explain_unwritten(err, vd_super_scrub(store)) : 0;
	if (kind != VD_JOB_STREAM)
		return vd_explain(err, -EINVAL, "Invalid job", "only a scrub or a stream is started");
	if (!store->map.live.backed)
		return vd_explain(err, -EINVAL, "Nothing to stream",
				  "the disk does not read from a backing, so there is nothing to stream");
	if (!store->backing)
		return vd_explain(err, -ENODEV, "Backing is missing",
				  "the backing is missing; open the disk with it, and stream again");
	return 0;
}

/* The checkpoint also empties the log, so that a scrub need not read it. */
static void start(struct vd_store *store, void *context)
{
	enum vd_job_kind kind = *(enum vd_job_kind *)context;

	if (kind == VD_JOB_SCRUB)
		vd_lost_begin_scrub(store);
	vd_job_begin(store, kind, kind == VD_JOB_SCRUB ? store->map.used << VD_BLOCK_SHIFT :
							 store->backing_size);
}

int vd_job_start(struct vd_store *store, enum vd_job_kind kind, struct vd_error *err)
{
	return control(store, prepare_start, start, &kind, err);
}

static int check_exists(struct vd_store *store, void *context, struct vd_error *err)
{
	return current_kind(store) ? 0 :
	       vd_explain(err, -ESRCH, "No job", "there is no job; see vdiskctl status");
}

static int check_pace(struct vd_store *store, void *context, struct vd_error *err)
{
	if (((struct vd_pace *)context)->mode > VD_PACE_RATE)
		return vd_explain(err, -EINVAL, "Invalid pace", "there is no such pace");
	return check_exists(store, context, err);
}

static void set_pace(struct vd_store *store, void *context)
{
	store->job.pace = *(struct vd_pace *)context;
}

int vd_job_set_pace(struct vd_store *store, const struct vd_pace *pace, struct vd_error *err)
{
	return control(store, check_pace, set_pace, (void *)pace, err);
}

static void set_paused(struct vd_store *store, void *context)
{
	store->job.paused = *(bool *)context;
	if (!store->job.paused) {
		store->job.error = 0;
		store->job.resilver.error = 0;
	}
}

int vd_job_pause(struct vd_store *store, bool pause, struct vd_error *err)
{
	return control(store, check_exists, set_paused, &pause, err);
}

static int check_cancel(struct vd_store *store, void *context, struct vd_error *err)
{
	if (current_kind(store) && !store->job.kind)
		return vd_explain(err, -EINVAL, "Cannot cancel a resilver",
				  "a resilver cannot be cancelled; pause it, or take its device out");
	return check_exists(store, context, err);
}

static void cancel(struct vd_store *store, void *context)
{
	struct vd_job *job = &store->job;

	vd_merge_cancel(store);
	job->cancelled = true;
	job->paused = false;
	job->error = 0;
	if (!vd_merge_pending(store))
		vd_job_end(store, -ECANCELED);
}

int vd_job_cancel(struct vd_store *store, struct vd_error *err)
{
	return control(store, check_cancel, cancel, NULL, err);
}

void vd_job_save_cursor(struct vd_store *store, struct vd_cursor *saved,
			const struct vd_cursor *cursor)
{
	mutex_lock(&store->map.lock);
	*saved = *cursor;
	mutex_unlock(&store->map.lock);
	vd_checkpoint_request(store, VD_CHECKPOINT_INTERVAL);
}

static void complete_job(struct vd_store *store, void *context)
{
	if (store->job.kind == VD_JOB_STREAM)
		store->map.live.backed = false;
	else
		vd_lost_end_scrub(store);
	vd_job_end(store, 0);
}

static int job_step(struct vd_store *store)
{
	struct vd_job *job = &store->job;
	struct vd_cursor cursor = job->cursor;
	int r;

	if (job->kind == VD_JOB_MERGE)
		return vd_merge_step(store);

	r = job->kind == VD_JOB_SCRUB ? vd_scrub_step(store, &cursor, false) :
					vd_stream_step(store, &cursor);
	if (r > 0)
		vd_job_save_cursor(store, &job->cursor, &cursor);
	return r ?: vd_checkpoint(store, complete_job, NULL) ?: VD_BLOCK_SIZE;
}

/* It has failed if it ended because its device did, or if it gave blocks up. */
static void end_resilver(struct vd_store *store, int r)
{
	struct vd_resilver *resilver = &store->job.resilver;

	if (store->misses != resilver->misses)
		r = -EIO;
	note_end(store, VD_JOB_RESILVER, r < 0 ? r : resilver->lost ? -EILSEQ : 0);
	resilver->lost = false;
	resilver->error = 0;
}

static void after_step(struct vd_store *store, enum vd_job_kind kind, int r)
{
	struct vd_job *job = &store->job;
	bool ended;
	vd_gen_t good;

	mutex_lock(&store->map.lock);
	ended = kind == VD_JOB_RESILVER && !vd_members_behind(store, &good);
	if (ended)
		end_resilver(store, r);
	else if (r < 0 && kind != VD_JOB_RESILVER && job->kind)
		job->error = r;
	mutex_unlock(&store->map.lock);

	if (r < 0) {
		DMERR_LIMIT("the %s job has stopped (error %d)", job_names[kind], r);
		vd_checkpoint_request(store, VD_CHECKPOINT_INTERVAL);
	}
	if (ended || r < 0)
		vd_notify(store);
	vd_job_announce_end(store);
}

int vd_job_step(struct vd_store *store)
{
	struct vd_job_status status;
	int r = 0;

	mutex_lock(&store->admin_lock);
	vd_job_announce_end(store);
	vd_job_status(store, &status);
	/* A merge must not free the pages of a stalled checkpoint, which may still move. */
	if (status.kind && !status.paused && store->running && !vd_store_stalled(store) &&
	    !store->job.ending) {
		if (status.kind == VD_JOB_RESILVER)
			r = vd_resilver_step(store);
		else
			r = vd_store_failed(store) ? -EIO : job_step(store);
		/* The job goes on by itself when its checkpoint is through. */
		if (r == -EINPROGRESS)
			r = 0;
		after_step(store, status.kind, r);
	}
	mutex_unlock(&store->admin_lock);
	return r;
}
