// SPDX-License-Identifier: GPL-2.0
/* The pacer, between a simulated guest and a simulated job, on a simulated clock. */
#include "lib/test.h"

#include <pacer.h>

#define MS		1000ULL
#define SECOND		VD_PACER_SECOND
#define MEGA		(1ULL << 20)

#define STEP_TIME	(10 * MS)
#define STEP_BYTES	MEGA

static struct vd_pacer pacer;
static struct vd_sample now;

static void begin(struct vd_pace pace)
{
	/* Neither the clock nor the counters start with the job. */
	now = (struct vd_sample) { 1000000 * SECOND, 1ULL << 50, 7 * MEGA };
	vd_pacer_init(&pacer, &pace, &now);
}

/* Lets @span pass with the guest at @rate. Returns how long the job ran. */
static u64 pass(u64 span, u64 rate)
{
	u64 end = now.time + span, ran = 0, wait;

	while (now.time < end) {
		if (vd_pacer_decide(&pacer, &wait) == VD_VERDICT_STEP) {
			wait = STEP_TIME;
			ran += wait;
			now.job_done += STEP_BYTES;
			vd_pacer_stepped(&pacer, now.time + wait, STEP_BYTES);
		} else {
			expect(wait && wait <= VD_PACER_WINDOW);
			wait = min(wait, end - now.time);
		}
		now.time += wait;
		now.guest_bytes += rate / 1000 * wait / MS;
		vd_pacer_sample(&pacer, &now);
	}
	return ran;
}

static bool within_percent(u64 got, u64 wanted, u64 percent)
{
	return max(got, wanted) - min(got, wanted) <= wanted * percent / 100;
}

static void an_unpaced_job_never_pauses(void)
{
	begin((struct vd_pace) { .mode = VD_PACE_NONE });
	expect_eq(pass(60 * SECOND, 500 * MEGA), 60 * SECOND);
	expect(within_percent(pacer.guest_rate, 500 * MEGA, 1));
	expect(within_percent(pacer.job_rate, 100 * MEGA, 1));
}

static void speed_caps_every_mode(void)
{
	for (enum vd_pace_mode mode = VD_PACE_ADAPTIVE; mode <= VD_PACE_RATE; mode++) {
		begin((struct vd_pace) { .mode = mode, .threshold = 1, .speed = 5 * MEGA });
		pass(20 * SECOND, 0);
		expect(within_percent(pass(100 * SECOND, 0) / STEP_TIME, 500, 1));
		expect(within_percent(pacer.job_rate, 5 * MEGA, 5));
	}
}

static void a_pause_does_not_save_up_speed(void)
{
	begin((struct vd_pace) { .speed = 5 * MEGA });
	pass(20 * SECOND, 100 * MEGA);
	expect(pass(SECOND, 0) / STEP_TIME <= 5);
}

static void a_rate_pauses_for_the_pause_time(void)
{
	begin((struct vd_pace) { .mode = VD_PACE_RATE, .threshold = 50 * MEGA });
	expect_eq(pass(10 * SECOND, 49 * MEGA), 10 * SECOND);
	expect_eq(pass(STEP_TIME, 1000 * MEGA), STEP_TIME);
	expect_eq(pass(SECOND, 0), 0);
	expect_eq(pass(SECOND, 0), SECOND);

	begin((struct vd_pace) { .mode = VD_PACE_RATE, .threshold = 50 * MEGA, .pause_ms = 250 });
	expect_eq(pass(STEP_TIME, 1000 * MEGA), STEP_TIME);
	expect_eq(pass(SECOND, 0), 750 * MS);
}

static void a_share_is_taken_of_the_first_15_seconds(void)
{
	begin((struct vd_pace) { .mode = VD_PACE_SHARE, .threshold = 300000 });
	expect_eq(pass(5 * SECOND, 300 * MEGA), 0);
	expect_eq(pass(10 * SECOND, 0), 0);
	expect(within_percent(pacer.threshold, 30 * MEGA, 1));
	expect_eq(pass(60 * SECOND, 29 * MEGA), 60 * SECOND);
	expect(pass(60 * SECOND, 31 * MEGA) <= 200 * MS);
}

static void a_threshold_gives_way_after_its_total_of_pauses(void)
{
	begin((struct vd_pace) { .mode = VD_PACE_RATE, .threshold = 1 });
	expect_eq(pass(600 * SECOND, MEGA), STEP_TIME);
	expect_eq(pass(10 * SECOND, MEGA), 10 * SECOND - STEP_TIME);

	begin((struct vd_pace) {
		.mode = VD_PACE_RATE, .threshold = 1, .pause_ms = 3000, .pause_limit_s = 7 });
	expect_eq(pass(10 * SECOND, MEGA), 3 * SECOND);
}

static void the_default_starts_at_once_and_ignores_a_trickle(void)
{
	begin((struct vd_pace) {});
	expect_eq(pass(60 * SECOND, 100 << 10), 60 * SECOND);
}

static void the_default_yields_to_bursts_and_fills_the_gaps(void)
{
	seed_everything(test_options.seed);
	begin((struct vd_pace) {});
	for (int i = 0; i < 1000; i++) {
		u64 gap = random_between(2, 20) * SECOND + random_below(10) * STEP_TIME;

		expect(pass(gap, 0) >= gap - 200 * MS);
		expect(pass(random_between(1, 20) * SECOND, random_between(20, 100) * MEGA) <=
		       100 * MS);
	}
}

static void the_default_follows_the_load(void)
{
	begin((struct vd_pace) {});
	/* Beside heavy bursts, this much is a gap. */
	pass(20 * SECOND, 1000 * MEGA);
	expect(pass(10 * SECOND, 5 * MEGA) >= 9800 * MS);
	/* Once they are forgotten, it is the load. */
	pass(60 * SECOND, 0);
	expect(pass(10 * SECOND, 5 * MEGA) <= 100 * MS);
}

static void the_default_keeps_a_small_share_of_endless_load(void)
{
	begin((struct vd_pace) {});
	pass(30 * SECOND, 100 * MEGA);
	for (int minute = 0; minute < 60; minute++)
		expect(within_percent(pass(60 * SECOND, 100 * MEGA), 60 * SECOND / 33, 5));
}

static void brief_gaps_do_not_take_that_share_away(void)
{
	u64 ran = 0;

	begin((struct vd_pace) {});
	for (int i = 0; i < 100; i++)
		ran += pass(25 * SECOND, 100 * MEGA) + pass(200 * MS, 0);
	expect(ran >= 2500 * SECOND / 35);
}

static void a_long_silence_of_samples_is_one_window(void)
{
	begin((struct vd_pace) {});
	now.time += 86400 * SECOND;
	now.guest_bytes += 86400 * 10000 * MEGA;
	now.job_done = 0;
	vd_pacer_sample(&pacer, &now);
	expect_eq(pacer.guest_rate, 10000 * MEGA);
	expect_eq(pacer.job_rate, 0);
	expect(pass(SECOND, 0) >= 900 * MS);
}

static void the_default_does_not_yield_while_redundancy_is_lost(void)
{
	begin((struct vd_pace) {});
	now.urgent = true;
	vd_pacer_sample(&pacer, &now);
	expect_eq(pass(60 * SECOND, 100 * MEGA), 60 * SECOND);

	/* A pace that the user has chosen still holds. */
	begin((struct vd_pace) { .mode = VD_PACE_RATE, .threshold = MEGA });
	now.urgent = true;
	expect(pass(60 * SECOND, 100 * MEGA) < SECOND);
}

static void a_trickle_is_rest_and_a_burst_is_not(void)
{
	struct vd_rest rest = {};
	u64 time = VD_PACER_SECOND, bytes = 0;

	expect_eq(vd_rest_sample(&rest, time, bytes), 0);
	for (unsigned int i = 1; i <= 100; i++)
		expect_eq(vd_rest_sample(&rest, time += VD_PACER_SECOND, bytes += 16384),
			  i * VD_PACER_SECOND);

	/* Small requests add up, however often they are sampled. */
	for (unsigned int i = 0; i < 100; i++)
		vd_rest_sample(&rest, time += VD_PACER_SECOND / 200, bytes += 4096);
	expect(vd_rest_sample(&rest, time, bytes) < VD_PACER_SECOND / 2);
	expect_eq(vd_rest_sample(&rest, time + 3600 * VD_PACER_SECOND, bytes + (4 << 20)), 0);
}

static const struct test_case cases[] = {
	TEST_CASE(an_unpaced_job_never_pauses),
	TEST_CASE(speed_caps_every_mode),
	TEST_CASE(a_pause_does_not_save_up_speed),
	TEST_CASE(a_rate_pauses_for_the_pause_time),
	TEST_CASE(a_share_is_taken_of_the_first_15_seconds),
	TEST_CASE(a_threshold_gives_way_after_its_total_of_pauses),
	TEST_CASE(the_default_starts_at_once_and_ignores_a_trickle),
	TEST_CASE(the_default_yields_to_bursts_and_fills_the_gaps),
	TEST_CASE(the_default_follows_the_load),
	TEST_CASE(the_default_keeps_a_small_share_of_endless_load),
	TEST_CASE(the_default_does_not_yield_while_redundancy_is_lost),
	TEST_CASE(brief_gaps_do_not_take_that_share_away),
	TEST_CASE(a_long_silence_of_samples_is_one_window),
	TEST_CASE(a_trickle_is_rest_and_a_burst_is_not),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
