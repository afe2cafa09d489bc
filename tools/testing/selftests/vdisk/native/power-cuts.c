// SPDX-License-Identifier: GPL-2.0
/*
 * Power cuts in the middle of random histories. What is left must open unaided,
 * hold every flushed write, have each other chunk wholly old or wholly new,
 * and pass check.
 */
#include <sys/wait.h>

#include "lib/history.h"

#define STEPS		16
#define CUT_PERMILLE	40
/* The history of a tree is longer, and the cuts should fall into many. */
#define TREE_PERMILLE	8

static void sweep(unsigned int features, u64 nr_cuts)
{
	u64 seed = test_options.seed;

	while (tallies[TALLY_CUTS] < nr_cuts)
		history_run(seed++, features, STEPS,
			    features & WITH_DISKS ? TREE_PERMILLE : CUT_PERMILLE);
}

static void run(unsigned int features)
{
	sweep(features, test_count(features & WITH_DISKS ? 20 : 40, 2000));
	history_report();
}

static void flushed_writes_survive(void)
{
	run(WITH_CRASHES);
}

static void snapshots_merges_reverts_and_streams_survive(void)
{
	run(WITH_SNAPSHOTS | WITH_BACKING | WITH_CRASHES);
}

static void a_full_store_survives(void)
{
	run(WITH_FULL_STORE | WITH_SNAPSHOTS | WITH_CRASHES);
}

static void changes_of_devices_survive(void)
{
	run(WITH_FAILURES | WITH_SNAPSHOTS | WITH_ROT);
}

static void a_store_with_a_key_survives(void)
{
	run(WITH_ALL & ~WITH_FULL_STORE);
}

static void trees_of_disks_survive(void)
{
	run(WITH_DISKS | WITH_SNAPSHOTS | WITH_BACKING | WITH_CRASHES);
}

static void trees_of_disks_with_a_key_survive_changes_of_devices(void)
{
	run(WITH_DISKS | (WITH_ALL & ~WITH_FULL_STORE));
}

static void moves_survive(void)
{
	run(WITH_MOVES | WITH_SNAPSHOTS | WITH_FAILURES | WITH_CRASHES);
}

static void moves_in_trees_of_disks_with_a_key_survive(void)
{
	run(WITH_MOVES | WITH_DISKS | WITH_SNAPSHOTS | WITH_KEY | WITH_CRASHES);
}

static void sweep_until_caught(void)
{
	sweep(WITH_SNAPSHOTS, 2000);
}

static void expect_caught(struct sim_lies lies)
{
	char output[400];
	int status;

	sim_lies = lies;
	status = run_apart(sweep_until_caught, output, sizeof(output));
	expect(WIFEXITED(status) && WEXITSTATUS(status) == TEST_FAILED);
	output[strcspn(output, "\n")] = '\0';
	note("caught: %s", output + strspn(output, "# "));
	expect(strstr(output, "lost data") || strstr(output, "wrong data"));
}

static void a_missing_flush_of_data_is_caught(void)
{
	expect_caught((struct sim_lies){ .flush_after = BIT(VD_KIND_DATA) });
}

static void a_missing_flush_of_pages_is_caught(void)
{
	expect_caught((struct sim_lies){ .flush_after = BIT(VD_KIND_MAP) | BIT(VD_KIND_SPACE) });
}

static void a_missing_flush_of_the_log_is_caught(void)
{
	expect_caught((struct sim_lies){ BIT(VD_KIND_LOG), BIT(VD_KIND_LOG) });
}

static void a_missing_flush_of_superblocks_is_caught(void)
{
	expect_caught((struct sim_lies){ BIT(VD_KIND_SUPERBLOCK), BIT(VD_KIND_SUPERBLOCK) });
}

static const struct test_case cases[] = {
	TEST_CASE(flushed_writes_survive),
	TEST_CASE(snapshots_merges_reverts_and_streams_survive),
	TEST_CASE(a_full_store_survives),
	TEST_CASE(changes_of_devices_survive),
	TEST_CASE(a_store_with_a_key_survives),
	TEST_CASE(trees_of_disks_survive),
	TEST_CASE(trees_of_disks_with_a_key_survive_changes_of_devices),
	TEST_CASE(moves_survive),
	TEST_CASE(moves_in_trees_of_disks_with_a_key_survive),
	TEST_CASE(a_missing_flush_of_data_is_caught),
	TEST_CASE(a_missing_flush_of_pages_is_caught),
	TEST_CASE(a_missing_flush_of_the_log_is_caught),
	TEST_CASE(a_missing_flush_of_superblocks_is_caught),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
