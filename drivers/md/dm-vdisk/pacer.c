// SPDX-License-Identifier: GPL-2.0
/*
 * The pacer.
 *
 * A fixed threshold stops the job for a set time whenever the guest is above
 * it. Taken as a share of an average, it is only as good as the moment of
 * calibration, and a steady guest is always above it.
 *
 * The adaptive threshold is a fraction of the guest's moving average instead.
 * The job stops as soon as the current window holds more than the threshold
 * allows, and goes on after one quiet window. Yielding earns credit, which
 * steps spend. The job may step in front of a busy guest only while it holds
 * more credit than a burst can earn, so bursts are left alone and endless load
 * cannot starve it. An urgent job does not yield at all: a guest that is slower
 * for a while is better off than one whose second device fails meanwhile.
 */
#include <linux/kernel.h>

#include "pacer.h"

#define GUEST_HORIZON		(10 * VD_PACER_SECOND)
#define JOB_HORIZON		(5 * VD_PACER_SECOND)

/* Low, because the guest is measured while the job holds it back. */
#define THRESHOLD_DIVISOR	8
/* A trickle, such as a log's, is not worth stopping for. */
#define MIN_THRESHOLD		(256ULL << 10)

#define LONGEST_BURST		(30 * VD_PACER_SECOND)
#define YIELD_PER_STEP		32
#define BURST_CREDIT		(LONGEST_BURST / YIELD_PER_STEP)

#define CALIBRATION		(3 * 5 * VD_PACER_SECOND)
#define DEFAULT_PAUSE_MS	1000
#define DEFAULT_PAUSE_LIMIT_S	600

/* A capped job may make up for this much oversleeping. */
#define SPEED_SLACK		(VD_PACER_SECOND / 50)

/* Guests at rest may do this much each second, and this much at once. */
#define TRICKLE			(32ULL << 10)
#define TRICKLE_BURST		(256ULL << 10)

void vd_pacer_init(struct vd_pacer *pacer, const struct vd_pace *pace,
		   const struct vd_sample *sample)
{
	*pacer = (struct vd_pacer) {
		.pace = *pace,
		.first = *sample,
		.window = *sample,
		.last = *sample,
		.capped_until = sample->time,
	};
	if (pace->mode == VD_PACE_ADAPTIVE)
		pacer->threshold = MIN_THRESHOLD;
	else if (pace->mode == VD_PACE_RATE)
		pacer->threshold = pace->threshold;
}

static u64 rate_of(u64 bytes, u64 span)
{
	return bytes / span * VD_PACER_SECOND + bytes % span * VD_PACER_SECOND / span;
}

/* Moves @average towards a @rate that held for the last @span of @horizon. */
static u64 follow(u64 average, u64 rate, u64 span, u64 horizon)
{
	u64 weight = min(span, horizon) * 4096 / horizon;

	return (average * (4096 - weight) + rate * weight) / 4096;
}

static void close_window(struct vd_pacer *pacer)
{
	const struct vd_sample *from = &pacer->window, *to = &pacer->last;
	u64 progress = to->job_done - min(from->job_done, to->job_done);
	u64 span = to->time - from->time;
	u64 age = to->time - pacer->first.time;

	pacer->guest_rate = rate_of(to->guest_bytes - from->guest_bytes, span);
	pacer->guest_average = follow(pacer->guest_average, pacer->guest_rate, span,
				      min(age, GUEST_HORIZON));
	pacer->job_rate = follow(pacer->job_rate, rate_of(progress, span), span,
				 min(age, JOB_HORIZON));
	pacer->window = *to;

	if (pacer->pace.mode == VD_PACE_ADAPTIVE) {
		pacer->threshold = max(pacer->guest_average / THRESHOLD_DIVISOR, MIN_THRESHOLD);
	} else if (pacer->pace.mode == VD_PACE_SHARE && !pacer->calibrated && age >= CALIBRATION) {
		pacer->threshold = rate_of(to->guest_bytes - pacer->first.guest_bytes, age) *
				   pacer->pace.threshold / VD_PACER_WHOLE_SHARE;
		pacer->calibrated = true;
	}
}

void vd_pacer_sample(struct vd_pacer *pacer, const struct vd_sample *sample)
{
	if (pacer->verdict == VD_VERDICT_YIELD && pacer->credit <= BURST_CREDIT)
		pacer->credit += min(sample->time - pacer->last.time, VD_PACER_WINDOW * 2) /
				 YIELD_PER_STEP;
	pacer->last = *sample;
	if (sample->time - pacer->window.time >= VD_PACER_WINDOW)
		close_window(pacer);
}

static bool guest_is_busy(const struct vd_pacer *pacer)
{
	u64 bytes = pacer->last.guest_bytes - pacer->window.guest_bytes;

	return max(pacer->guest_rate, rate_of(bytes, VD_PACER_WINDOW)) > pacer->threshold;
}

static enum vd_verdict judge_fixed(struct vd_pacer *pacer)
{
	u64 pause = (pacer->pace.pause_ms ?: DEFAULT_PAUSE_MS) * (VD_PACER_SECOND / 1000);
	u64 limit = (pacer->pace.pause_limit_s ?: DEFAULT_PAUSE_LIMIT_S) * VD_PACER_SECOND;

	if (pacer->last.time < pacer->paused_until)
		return VD_VERDICT_YIELD;
	if (pacer->paused_total >= limit || !guest_is_busy(pacer))
		return VD_VERDICT_STEP;

	pause = min(pause, limit - pacer->paused_total);
	pacer->paused_until = pacer->last.time + pause;
	pacer->paused_total += pause;
	return VD_VERDICT_YIELD;
}

static enum vd_verdict judge_guest(struct vd_pacer *pacer)
{
	switch (pacer->pace.mode) {
	case VD_PACE_NONE:
		return VD_VERDICT_STEP;
	case VD_PACE_SHARE:
		return pacer->calibrated ? judge_fixed(pacer) : VD_VERDICT_CALIBRATE;
	case VD_PACE_RATE:
		return judge_fixed(pacer);
	default:
		if (!pacer->last.urgent && guest_is_busy(pacer) && pacer->credit <= BURST_CREDIT)
			return VD_VERDICT_YIELD;
		return VD_VERDICT_STEP;
	}
}

enum vd_verdict vd_pacer_decide(struct vd_pacer *pacer, u64 *wait)
{
	u64 now = pacer->last.time;
	u64 next = pacer->window.time + VD_PACER_WINDOW;

	pacer->verdict = judge_guest(pacer);
	if (pacer->verdict == VD_VERDICT_STEP && now < pacer->capped_until) {
		pacer->verdict = VD_VERDICT_CAPPED;
		next = min(next, pacer->capped_until);
	} else if (now < pacer->paused_until) {
		next = min(next, pacer->paused_until);
	}
	*wait = next - now;
	return pacer->verdict;
}

void vd_pacer_stepped(struct vd_pacer *pacer, u64 time, u64 bytes)
{
	u64 start = pacer->last.time;

	pacer->credit -= min(pacer->credit, time - start);
	if (pacer->pace.speed)
		pacer->capped_until = max(pacer->capped_until, start - min(start, SPEED_SLACK)) +
				      bytes * VD_PACER_SECOND / pacer->pace.speed;
}

u64 vd_rest_sample(struct vd_rest *rest, u64 time, u64 guest_bytes)
{
	u64 allowed = min(time - rest->time, GUEST_HORIZON) * TRICKLE / VD_PACER_SECOND;

	rest->excess += guest_bytes - rest->guest_bytes;
	rest->excess -= min(rest->excess, allowed);
	if (rest->excess > TRICKLE_BURST || !rest->time) {
		rest->excess = 0;
		rest->since = time;
	}
	rest->time = time;
	rest->guest_bytes = guest_bytes;
	return time - rest->since;
}
