/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kthread that runs a store's jobs at the pace that the guest allows.
 */
#ifndef DM_VDISK_JOB_THREAD_H
#define DM_VDISK_JOB_THREAD_H

#include "message.h"

struct vd_jobs;

/* Returns an ERR_PTR() on failure. No step runs before vd_jobs_start(). */
struct vd_jobs *vd_jobs_create(struct vd_store *store, const char *name);
void vd_jobs_destroy(struct vd_jobs *jobs);

/* Called in turn, around the time that the store runs. */
void vd_jobs_start(struct vd_jobs *jobs);
/* Returns when no step is in flight. */
void vd_jobs_stop(struct vd_jobs *jobs);

/* The store has raised an event. Any context. */
void vd_jobs_wake(struct vd_jobs *jobs);

/* Called from the map function for every guest read and write. */
void vd_jobs_count(struct vd_jobs *jobs, unsigned int bytes);

/* Emits the job's status words, each after a space. */
void vd_jobs_status(struct vd_jobs *jobs, struct vd_reply *reply);

/* "scrub", "stream" and "job". */
extern const struct vd_message vd_job_messages[];

#endif
