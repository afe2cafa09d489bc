// SPDX-License-Identifier: GPL-2.0
/* Random histories with concurrent requests, in which every read is held against a model. */
#include "lib/history.h"

#define STEPS		30
#define MAX_SAMPLE	50

/* A sample goes on until it has come to all that it is about: a bit for each tally. */
static void run(unsigned int features, unsigned long wanted)
{
	u64 count = test_count(features & WITH_DISKS ? 1 : 2, 100);

	for (u64 i = 0; i < count || (wanted && !test_options.count); i++) {
		expect(!wanted || test_options.count || i < MAX_SAMPLE);
		history_run(test_options.seed + i, features, STEPS, 0);
		for (enum tally tally = 0; tally < NR_TALLIES; tally++)
			if (tallies[tally])
				wanted &= ~BIT(tally);
	}
	history_report();
}

static void reads_return_what_was_written(void)
{
	run(WITH_CRASHES, BIT(TALLY_REOPENINGS) | BIT(TALLY_CRASHES));
}

static void snapshots_keep_their_content(void)
{
	run(WITH_SNAPSHOTS | WITH_CRASHES, BIT(TALLY_MERGES) | BIT(TALLY_REVERTS));
}

static void a_guest_write_wins_over_a_stream(void)
{
	run(WITH_BACKING | WITH_SNAPSHOTS | WITH_CRASHES, BIT(TALLY_STREAMS));
}

static void a_full_store_loses_nothing(void)
{
	run(WITH_FULL_STORE | WITH_SNAPSHOTS | WITH_BACKING | WITH_CRASHES, BIT(TALLY_NO_SPACE));
}

static void damaged_copies_heal_under_load(void)
{
	run(WITH_ROT | WITH_SNAPSHOTS, BIT(TALLY_ROTTEN));
}

static void devices_come_and_go(void)
{
	run(WITH_FAILURES | WITH_SNAPSHOTS | WITH_CRASHES,
	    BIT(TALLY_RETURNS) | BIT(TALLY_REPLACEMENTS));
}

static void a_key_changes_nothing(void)
{
	run(WITH_ALL & ~WITH_FULL_STORE, 0);
}

static void everything_at_once(void)
{
	run(WITH_ALL & ~WITH_KEY, 0);
}

static void trees_of_disks_keep_their_content(void)
{
	run(WITH_DISKS | WITH_SNAPSHOTS | WITH_BACKING | WITH_CRASHES,
	    BIT(TALLY_CLONES) | BIT(TALLY_FORKS) | BIT(TALLY_REVERTS_TO_OLDER) |
	    BIT(TALLY_SNAPSHOTS_TOGETHER) | BIT(TALLY_CANCELLED_MERGES) | BIT(TALLY_OVER_QUOTA));
}

static void trees_of_disks_share_a_full_store(void)
{
	run(WITH_DISKS | WITH_FULL_STORE | WITH_SNAPSHOTS | WITH_BACKING | WITH_CRASHES, 0);
}

static void trees_of_disks_outlast_their_devices(void)
{
	run(WITH_DISKS | (WITH_ALL & ~WITH_FULL_STORE), 0);
}

static void blocks_move_without_a_trace(void)
{
	run(WITH_MOVES | WITH_SNAPSHOTS | WITH_BACKING | WITH_CRASHES,
	    BIT(TALLY_TIDIED) | BIT(TALLY_WIPED) | BIT(TALLY_COPIES) | BIT(TALLY_SHRINKS));
}

static void blocks_move_in_a_full_store(void)
{
	run(WITH_MOVES | WITH_FULL_STORE | WITH_SNAPSHOTS | WITH_CRASHES, 0);
}

static void trees_of_disks_move_with_a_key_while_devices_fail(void)
{
	run(WITH_MOVES | WITH_DISKS | (WITH_ALL & ~WITH_FULL_STORE), 0);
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
	TEST_CASE(trees_of_disks_keep_their_content),
	TEST_CASE(trees_of_disks_share_a_full_store),
	TEST_CASE(trees_of_disks_outlast_their_devices),
	TEST_CASE(blocks_move_without_a_trace),
	TEST_CASE(blocks_move_in_a_full_store),
	TEST_CASE(trees_of_disks_move_with_a_key_while_devices_fail),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
