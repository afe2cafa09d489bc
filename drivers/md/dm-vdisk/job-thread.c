// SPDX-License-Identifier: GPL-2.0
/*
 * The job kthread. The store knows how to take a step and the pacer when; this
 * feeds the one from the other, and reports on both.
 */
#include <linux/err.h>
#include <linux/ioprio.h>
#include <linux/jiffies.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/ktime.h>
#include <linux/mutex.h>
#include <linux/percpu.h>
#include <linux/sched.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/spinlock.h>
#include <linux/string.h>

#include "blockdev.h"
#include "job-thread.h"
#include "pacer.h"

/* How often the thread looks whether the store is idle, while it has no job. */
#define IDLE_POLL	(2 * HZ)

static unsigned int idle_seconds = 30;
module_param(idle_seconds, uint, 0644);
MODULE_PARM_DESC(idle_seconds, "How long the guests must rest before a store defragments itself");

struct vd_job_thread {
	struct vd_store *store;
	const struct vd_io_path *path;
	struct task_struct *task;
	u64 __percpu *guest_bytes;
	atomic_t woken;

	/* Held across a step. Taken before the other two locks. */
	struct mutex step_lock;
	bool started;
	bool tidying;
	u64 next_reaping;
	struct vd_rest rest;

	/* Keeps a new job from being seen before it has its pace. */
	struct mutex setup_lock;

	/* Only the thread writes what follows, under this lock. */
	spinlock_t pacer_lock;
	struct vd_pacer pacer;
	enum vd_verdict verdict;
	enum vd_job_kind paced_kind;
	u64 paced_number;
};

static const char * const mode_names[] = {
	[VD_PACE_ADAPTIVE] = "adaptive",
	[VD_PACE_NONE] = "none",
	[VD_PACE_SHARE] = "share",
	[VD_PACE_RATE] = "rate",
};

void vd_job_thread_count(struct vd_job_thread *thread, unsigned int bytes)
{
	this_cpu_add(*thread->guest_bytes, bytes);
}

static u64 now_us(void)
{
	return ktime_to_us(ktime_get());
}

static bool is_paced(const struct vd_job_thread *thread, const struct vd_job_status *job)
{
	const struct vd_pace *old = &thread->pacer.pace, *new = &job->pace;

	return thread->paced_kind == job->kind && thread->paced_number == job->nr_ended &&
	       old->mode == new->mode && old->threshold == new->threshold &&
	       old->speed == new->speed && old->pause_ms == new->pause_ms &&
	       old->pause_limit_s == new->pause_limit_s;
}

static u64 count_guest_bytes(struct vd_job_thread *thread)
{
	u64 bytes = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		bytes += READ_ONCE(*per_cpu_ptr(thread->guest_bytes, cpu));
	return bytes;
}

/* Returns 0 if @job may take a step, else the microseconds until it is to ask again. */
static u64 consult_pacer(struct vd_job_thread *thread, const struct vd_job_status *job)
{
	struct vd_sample sample = { now_us(), count_guest_bytes(thread), job->done, job->urgent };
	u64 wait = VD_PACER_WINDOW;

	spin_lock(&thread->pacer_lock);
	if (is_paced(thread, job)) {
		vd_pacer_sample(&thread->pacer, &sample);
	} else {
		vd_pacer_init(&thread->pacer, &job->pace, &sample);
		thread->paced_kind = job->kind;
		thread->paced_number = job->nr_ended;
	}
	if (!job->paused) {
		thread->verdict = vd_pacer_decide(&thread->pacer, &wait);
		if (thread->verdict == VD_VERDICT_STEP)
			wait = 0;
	}
	spin_unlock(&thread->pacer_lock);
	return wait;
}

static void note_step(struct vd_job_thread *thread, unsigned int bytes)
{
	spin_lock(&thread->pacer_lock);
	vd_pacer_stepped(&thread->pacer, now_us(), bytes);
	spin_unlock(&thread->pacer_lock);
}

/* Blocks must stay where they are while somebody aims faults at them. */
static bool is_idle(struct vd_job_thread *thread)
{
	return vd_rest_sample(&thread->rest, now_us(), count_guest_bytes(thread)) >=
	       READ_ONCE(idle_seconds) * VD_PACER_SECOND && !READ_ONCE(thread->path->faults);
}

bool vd_job_thread_may_go_on(struct vd_job_thread *thread, unsigned int bytes)
{
	struct vd_job_status job;

	lockdep_assert_held(&thread->step_lock);
	if (!READ_ONCE(thread->started))
		return false;
	if (thread->tidying)
		return is_idle(thread);
	note_step(thread, bytes);
	vd_job_status(thread->store, &job);
	return !consult_pacer(thread, &job);
}

static long tidy(struct vd_job_thread *thread, const struct vd_job_status *job)
{
	int bytes;

	if (!is_idle(thread) || !job->tidy_due)
		return IDLE_POLL;
	thread->tidying = true;
	bytes = vd_store_tidy(thread->store);
	thread->tidying = false;
	return bytes > 0 ? 0 : IDLE_POLL;
}

/* Takes a step if one is due. Returns how many jiffies to sleep. */
static long take_turn(struct vd_job_thread *thread)
{
	struct vd_job_status job;
	u64 wait;
	int bytes;

	lockdep_assert_held(&thread->step_lock);
	if (!READ_ONCE(thread->started))
		return MAX_SCHEDULE_TIMEOUT;

	if (now_us() >= thread->next_reaping) {
		vd_store_reap(thread->store);
		thread->next_reaping = now_us() + VD_PACER_SECOND;
	}
	mutex_lock(&thread->setup_lock);
	vd_job_status(thread->store, &job);
	mutex_unlock(&thread->setup_lock);
	if (job.kind == VD_JOB_NONE)
		return tidy(thread, &job);

	wait = consult_pacer(thread, &job);
	if (wait)
		return usecs_to_jiffies(wait);

	bytes = vd_job_step(thread->store);
	if (bytes <= 0)
		return usecs_to_jiffies(VD_PACER_WINDOW);
	note_step(thread, bytes);
	return 0;
}

static int job_thread(void *data)
{
	unsigned int flags = memalloc_noio_save();
	struct vd_job_thread *thread = data;
	long timeout;

	/* Not the idle class, since a step holds what guests may wait for. */
	set_task_ioprio(current, IOPRIO_PRIO_VALUE(IOPRIO_CLASS_BE, IOPRIO_NR_LEVELS - 1));
	while (!kthread_should_stop()) {
		atomic_xchg(&thread->woken, 0);
		mutex_lock(&thread->step_lock);
		timeout = take_turn(thread);
		mutex_unlock(&thread->step_lock);

		set_current_state(TASK_IDLE);
		if (timeout && !atomic_read(&thread->woken) && !kthread_should_stop())
			schedule_timeout(timeout);
		__set_current_state(TASK_RUNNING);
		cond_resched();
	}
	memalloc_noio_restore(flags);
	return 0;
}

void vd_job_thread_wake(struct vd_job_thread *thread)
{
	atomic_set(&thread->woken, 1);
	wake_up_process(thread->task);
}

void vd_job_thread_start(struct vd_job_thread *thread)
{
	WRITE_ONCE(thread->started, true);
	vd_job_thread_wake(thread);
}

void vd_job_thread_stop(struct vd_job_thread *thread)
{
	WRITE_ONCE(thread->started, false);
	mutex_lock(&thread->step_lock);
	mutex_unlock(&thread->step_lock);
}

struct vd_job_thread *vd_job_thread_create(struct vd_store *store, const struct vd_io_path *path,
					   const char *name)
{
	struct vd_job_thread *thread = kzalloc(sizeof(*thread), GFP_KERNEL);
	int r = -ENOMEM;

	if (!thread)
		return ERR_PTR(r);

	thread->store = store;
	thread->path = path;
	mutex_init(&thread->step_lock);
	mutex_init(&thread->setup_lock);
	spin_lock_init(&thread->pacer_lock);
	thread->guest_bytes = alloc_percpu(u64);
	if (!thread->guest_bytes)
		goto free;

	thread->task = kthread_run(job_thread, thread, "vdisk/%s", name);
	if (!IS_ERR(thread->task))
		return thread;

	r = PTR_ERR(thread->task);
	free_percpu(thread->guest_bytes);
free:
	kfree(thread);
	return ERR_PTR(r);
}

void vd_job_thread_destroy(struct vd_job_thread *thread)
{
	kthread_stop(thread->task);
	free_percpu(thread->guest_bytes);
	kfree(thread);
}

/* Returns NULL if the job runs. */
static const char *pause_reason(struct vd_job_thread *thread, const struct vd_job_status *job,
				enum vd_verdict verdict)
{
	if (job->paused)
		return job->error ? "error" : "user";
	if (!READ_ONCE(thread->started))
		return "suspended";
	if (verdict == VD_VERDICT_CALIBRATE)
		return "calibrating";
	return verdict == VD_VERDICT_YIELD ? "guest" : NULL;
}

void vd_job_thread_status(struct vd_job_thread *thread, struct vd_reply *reply)
{
	enum vd_verdict verdict = VD_VERDICT_STEP;
	struct vd_pacer pacer = {};
	struct vd_job_status job;
	const char *reason;

	vd_job_status(thread->store, &job);
	vd_emit(reply, " job=%s jobs_ended=%llu last_job=%s last_job_error=%d",
		vd_job_name(job.kind), job.nr_ended, vd_job_name(job.last_kind), -job.last_error);
	vd_emit(reply, " auto_defrag_due=%d auto_defrag_moved=%llu move=%s", job.tidy_due, job.tidied,
		vd_job_name(job.move));
	if (job.move == VD_JOB_REMOVE)
		vd_emit(reply, " move_device=%u", job.leaving);
	if (job.move == VD_JOB_COPIES)
		vd_emit(reply, " move_copies=%u", job.copies);
	if (job.kind == VD_JOB_NONE)
		return;
	if (job.kind == VD_JOB_STREAM || job.kind == VD_JOB_DEFRAG)
		vd_emit_disk(reply, thread->store, "job_disk", job.disk);

	spin_lock(&thread->pacer_lock);
	if (is_paced(thread, &job)) {
		pacer = thread->pacer;
		verdict = thread->verdict;
	}
	spin_unlock(&thread->pacer_lock);

	reason = pause_reason(thread, &job, verdict);
	vd_emit(reply, " job_state=%s job_reason=%s job_error=%d job_done=%llu job_total=%llu",
		reason ? "paused" : "running", reason ?: "none", -job.error, job.done, job.total);
	vd_emit(reply, " job_rate=%llu job_pace=%s job_speed=%llu", pacer.job_rate,
		mode_names[job.pace.mode], job.pace.speed);
	vd_emit(reply, " job_threshold=%llu guest_rate=%llu", pacer.threshold, pacer.guest_rate);
}

enum pace_number { THRESHOLD, PAUSE_MS, PAUSE_LIMIT, SPEED, NR_PACE_NUMBERS };

#define NO_MODE		-1

static const struct pace_word {
	const char *name;
	int mode;
	enum pace_number number;
	u64 min;
	u64 max;		/* 0 if no number follows */
} pace_words[] = {
	{ "adaptive", VD_PACE_ADAPTIVE, THRESHOLD },
	{ "none", VD_PACE_NONE, THRESHOLD },
	{ "share", VD_PACE_SHARE, THRESHOLD, 1, VD_PACER_WHOLE_SHARE },
	{ "rate", VD_PACE_RATE, THRESHOLD, 1, U64_MAX },
	{ "pause_ms", NO_MODE, PAUSE_MS, 1, U32_MAX },
	{ "pause_limit", NO_MODE, PAUSE_LIMIT, 1, U32_MAX },
	{ "speed", NO_MODE, SPEED, 0, U64_MAX },
};

static const struct pace_word *find_pace_word(const char *name)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(pace_words); i++)
		if (!strcmp(name, pace_words[i].name))
			return &pace_words[i];
	return NULL;
}

int vd_parse_pace(struct vd_call *call, unsigned int first, struct vd_pace *pace)
{
	u64 numbers[NR_PACE_NUMBERS] = {};
	const struct pace_word *word;
	unsigned int i, given = 0;
	int r;

	pace->mode = VD_PACE_ADAPTIVE;
	for (i = first; i < call->argc; i++) {
		word = find_pace_word(call->argv[i]);
		if (!word)
			return vd_refuse(&call->err, -EINVAL,
					 "'%s' is not a pace; use adaptive, none, share, rate, pause_ms, pause_limit or speed",
					 call->argv[i]);
		if (given & BIT(word->number))
			return vd_refuse(&call->err, -EINVAL,
					 "'%s' repeats or contradicts an earlier word; give one of them",
					 word->name);
		given |= BIT(word->number);
		if (word->mode != NO_MODE)
			pace->mode = word->mode;
		if (!word->max)
			continue;
		if (++i == call->argc)
			return vd_refuse(&call->err, -EINVAL, "'%s' needs a number after it",
					 word->name);
		r = vd_parse_number(word->name, call->argv[i], word->min, word->max,
				    &numbers[word->number], &call->err);
		if (r)
			return r;
	}
	if (!numbers[THRESHOLD] && (numbers[PAUSE_MS] || numbers[PAUSE_LIMIT]))
		return vd_refuse(&call->err, -EINVAL,
				 "pause_ms and pause_limit belong to a threshold; add share or rate");

	pace->threshold = numbers[THRESHOLD];
	pace->pause_ms = numbers[PAUSE_MS];
	pace->pause_limit_s = numbers[PAUSE_LIMIT];
	pace->speed = numbers[SPEED];
	return 0;
}

/* Sets the pace in the message, after starting a job unless @kind is VD_JOB_NONE. */
static int set_up(struct vd_call *call, enum vd_job_kind kind)
{
	struct vd_pace pace;
	int r = vd_parse_pace(call, 0, &pace);

	if (r)
		return r;

	mutex_lock(&call->job_thread->setup_lock);
	if (kind != VD_JOB_NONE)
		r = vd_job_start(call->store, kind, call->disk, &call->err);
	if (!r)
		r = vd_job_set_pace(call->store, &pace, &call->err);
	mutex_unlock(&call->job_thread->setup_lock);
	vd_job_thread_wake(call->job_thread);
	return r;
}

static int message_scrub(struct vd_call *call)
{
	return set_up(call, VD_JOB_SCRUB);
}

static int message_stream(struct vd_call *call)
{
	return set_up(call, VD_JOB_STREAM);
}

static int message_defrag(struct vd_call *call)
{
	return set_up(call, VD_JOB_DEFRAG);
}

static int message_balance(struct vd_call *call)
{
	return set_up(call, VD_JOB_BALANCE);
}

static int message_pace(struct vd_call *call)
{
	return set_up(call, VD_JOB_NONE);
}

static int message_pause(struct vd_call *call)
{
	return vd_job_pause(call->store, true, &call->err);
}

static int message_resume(struct vd_call *call)
{
	return vd_job_pause(call->store, false, &call->err);
}

static int message_cancel(struct vd_call *call)
{
	return vd_job_cancel(call->store, &call->err);
}

static int message_accept_loss(struct vd_call *call)
{
	return vd_job_accept_loss(call->store, &call->err);
}

const struct vd_message vd_job_messages[] = {
	{ "scrub", NULL, 0, VD_MAX_PACE_WORDS, VD_MESSAGE_WRITES, message_scrub },
	{ "stream", NULL, 0, VD_MAX_PACE_WORDS, VD_MESSAGE_WRITES | VD_MESSAGE_DISK, message_stream },
	{ "defrag", NULL, 0, VD_MAX_PACE_WORDS, VD_MESSAGE_WRITES | VD_MESSAGE_DISK, message_defrag },
	{ "device", "balance", 0, VD_MAX_PACE_WORDS, VD_MESSAGE_WRITES, message_balance },
	{ "job", "pace", 0, VD_MAX_PACE_WORDS, VD_MESSAGE_WRITES, message_pace },
	{ "job", "pause", 0, 0, VD_MESSAGE_WRITES, message_pause },
	{ "job", "resume", 0, 0, VD_MESSAGE_WRITES, message_resume },
	{ "job", "cancel", 0, 0, VD_MESSAGE_WRITES, message_cancel },
	{ "job", "accept_loss", 0, 0, VD_MESSAGE_WRITES, message_accept_loss },
	{}
};
