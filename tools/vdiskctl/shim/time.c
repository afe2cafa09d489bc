// SPDX-License-Identifier: GPL-2.0
/* Clocks and timers, real or simulated. */
#include <time.h>
#include <unistd.h>

#include <linux/timekeeping.h>

#include "internal.h"

#define SIMULATED_EPOCH 1700000000

static LIST_HEAD(timers);		/* soonest first */
static unsigned long simulated_now;

unsigned long shim_jiffies(void)
{
	struct timespec now;

	if (shim_simulated)
		return simulated_now;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * HZ + now.tv_nsec / (1000000000 / HZ);
}

s64 ktime_get_real_seconds(void)
{
	return shim_simulated ? SIMULATED_EPOCH : time(NULL);
}

void shim_timer_start(struct shim_timer *timer, unsigned long delay)
{
	struct shim_timer *earlier;

	timer->due = jiffies + delay;
	timer->armed = true;
	list_for_each_entry_reverse(earlier, &timers, link)
		if (time_after_eq(timer->due, earlier->due))
			break;
	list_add(&timer->link, &earlier->link);
}

bool shim_timer_stop(struct shim_timer *timer)
{
	if (!timer->armed)
		return false;
	timer->armed = false;
	list_del(&timer->link);
	return true;
}

static struct shim_timer *soonest(void)
{
	return list_first_entry_or_null(&timers, struct shim_timer, link);
}

void shim_timers_run(void)
{
	struct shim_timer *timer;

	while ((timer = soonest()) && time_after_eq(jiffies, timer->due)) {
		shim_timer_stop(timer);
		shim_atomic_begin();
		timer->expire(timer);
		shim_atomic_end();
	}
}

bool shim_timers_await(void)
{
	struct shim_timer *timer = soonest();

	if (!timer)
		return false;
	if (shim_simulated)
		simulated_now = timer->due;
	else
		usleep(clamp_t(long, timer->due - jiffies, 0, HZ / 2) * (1000000 / HZ));
	return true;
}
