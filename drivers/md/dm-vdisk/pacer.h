/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Decides when a job may take its next step. It has no clock, lock or I/O of
 * its own: the same samples always give the same answers.
 *
 * Times are microseconds and never go back. Rates are bytes per second.
 */
#ifndef DM_VDISK_PACER_H
#define DM_VDISK_PACER_H

#include <linux/types.h>

#include "store/store.h"

#define VD_PACER_SECOND		1000000ULL
/* The guest's rate is taken over this long. Sample at least as often. */
#define VD_PACER_WINDOW		(VD_PACER_SECOND / 10)
/* What a threshold of VD_PACE_SHARE is a part of. */
#define VD_PACER_WHOLE_SHARE	1000000ULL

struct vd_sample {
	u64 time;
	u64 guest_bytes;	/* read and written by the guest so far */
	u64 job_done;		/* the job's progress so far */
	bool urgent;		/* redundancy is lost until the job ends */
};

enum vd_verdict {
	VD_VERDICT_STEP,
	VD_VERDICT_CAPPED,	/* the job is ahead of its speed */
	VD_VERDICT_YIELD,
	VD_VERDICT_CALIBRATE,
};

struct vd_pacer {
	/* The caller may read these. */
	struct vd_pace pace;
	u64 guest_rate;		/* in the last whole window */
	u64 threshold;		/* 0 if there is none */
	u64 job_rate;		/* recent average, pauses included */

	struct vd_sample first;
	struct vd_sample window;	/* where the current one began */
	struct vd_sample last;
	enum vd_verdict verdict;
	u64 guest_average;
	u64 capped_until;
	u64 credit;		/* adaptive: time owed to the job for yielding */
	bool calibrated;
	u64 paused_until;
	u64 paused_total;
};

void vd_pacer_init(struct vd_pacer *pacer, const struct vd_pace *pace,
		   const struct vd_sample *sample);
void vd_pacer_sample(struct vd_pacer *pacer, const struct vd_sample *sample);

/*
 * What the job is to do at the time of the last sample. Unless that is a step,
 * @wait says when to sample and ask again.
 */
enum vd_verdict vd_pacer_decide(struct vd_pacer *pacer, u64 *wait);

/* The step that was allowed has moved @bytes, and ended at @time. */
void vd_pacer_stepped(struct vd_pacer *pacer, u64 time, u64 bytes);

/* Whether the guests are at rest. A trickle, such as a log's, does not count. */
struct vd_rest {
	u64 time;
	u64 guest_bytes;
	u64 excess;			/* bytes beyond the trickle */
	u64 since;
};

/* Returns for how long they have been. @rest starts as zeros, and may be sampled at any intervals. */
u64 vd_rest_sample(struct vd_rest *rest, u64 time, u64 guest_bytes);

#endif
