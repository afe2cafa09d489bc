/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kthread that runs a store's jobs at the pace that the guests of all its disks allow.
 */
#ifndef DM_VDISK_JOB_THREAD_H
#define DM_VDISK_JOB_THREAD_H

#include "message.h"

#define VD_MAX_PACE_WORDS	8

struct vd_io_path;
struct vd_job_thread;

/* Returns an ERR_PTR() on failure. No step runs before vd_job_thread_start(). */
struct vd_job_thread *vd_job_thread_create(struct vd_store *store, const struct vd_io_path *path,
					   const char *name);
void vd_job_thread_destroy(struct vd_job_thread *thread);

/* Called in turn, around the time that the store runs. */
void vd_job_thread_start(struct vd_job_thread *thread);
/* Returns when no step is in flight. */
void vd_job_thread_stop(struct vd_job_thread *thread);

/* The store has raised an event. Any context. */
void vd_job_thread_wake(struct vd_job_thread *thread);

/* For the store, within a step: see struct vd_open_params. */
bool vd_job_thread_may_go_on(struct vd_job_thread *thread, unsigned int bytes);
/* Called from the map function for every guest read and write. */
void vd_job_thread_count(struct vd_job_thread *thread, unsigned int bytes);

/* Emits the job's status words, each after a space. */
void vd_job_thread_status(struct vd_job_thread *thread, struct vd_reply *reply);

/* Parses the arguments of a message from number @first on. */
int vd_parse_pace(struct vd_call *call, unsigned int first, struct vd_pace *pace);

/* The messages that start a job in a running store, or steer it. */
extern const struct vd_message vd_job_messages[];

#endif
