// SPDX-License-Identifier: GPL-2.0
/* Random histories with concurrent requests, in which every read is held against a model. */
#include "lib/history.h"

#define STEPS 40

static void run(unsigned int features)
{
	for (u64 i = 0; i < test_count(6, 200); i++)
		history_run(test_options.seed + i, features, STEPS, 0);
	history_report();
}

/* A sample that never got to what it is about has tested nothing. */
static void expect_some(enum tally tally)
{
	expect(test_options.count || tallies[tally]);
}

static void reads_return_what_was_written(void)
{
	run(WITH_CRASHES);
	expect_some(TALLY_REOPENINGS);
	expect_some(TALLY_CRASHES);
}

static void snapshots_keep_their_content(void)
{
	run(WITH_SNAPSHOTS | WITH_CRASHES);
	expect_some(TALLY_MERGES);
	expect_some(TALLY_REVERTS);
}

static void a_guest_write_wins_over_a_stream(void)
{
	run(WITH_BACKING | WITH_SNAPSHOTS | WITH_CRASHES);
	expect_some(TALLY_STREAMS);
}

static void a_full_store_loses_nothing(void)
{
	run(WITH_FULL_STORE | WITH_SNAPSHOTS | WITH_BACKING | WITH_CRASHES);
	expect_some(TALLY_NO_SPACE);
}

static void damaged_copies_heal_under_load(void)
{
	run(WITH_ROT | WITH_SNAPSHOTS);
	expect_some(TALLY_ROTTEN);
}

static void devices_come_and_go(void)
{
	run(WITH_FAILURES | WITH_SNAPSHOTS | WITH_CRASHES);
	expect_some(TALLY_RETURNS);
	expect_some(TALLY_REPLACEMENTS);
}

static void a_key_changes_nothing(void)
{
	run(WITH_ALL & ~WITH_FULL_STORE);
}

static void everything_at_once(void)
{
	run(WITH_ALL & ~WITH_KEY);
}

static const struct test_case cases[] = {
	TEST_CASE(reads_return_what_was_written),
	TEST_CASE(snapshots_keep_their_content),
	TEST_CASE(a_guest_write_wins_over_a_stream),
	TEST_CASE(a_full_store_loses_nothing),
	TEST_CASE(damaged_copies_heal_under_load),
	TEST_CASE(devices_come_and_go),
	TEST_CASE(a_key_changes_nothing),
	TEST_CASE(everything_at_once),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
