// SPDX-License-Identifier: GPL-2.0
/*
 * Random histories on devices that misread, refuse sectors, lose and misdirect writes,
 * fill up, leave and return, during every job and with power cuts. See lib/ordeal.h.
 */
#include "lib/ordeal.h"

static void nothing_that_has_a_good_copy_is_lost(void)
{
	for (u64 i = 0; i < test_count(25, 5000); i++)
		ordeal_run(test_options.seed + i, 0);
	history_report();
	expect(test_options.count ||
	       (tallies[TALLY_CRASHES] && tallies[TALLY_REPLACEMENTS] && tallies[TALLY_RETURNS] &&
		tallies[TALLY_STREAMS] && tallies[TALLY_MERGES] && tallies[TALLY_DOOMED] &&
		tallies[TALLY_DEFRAGS] && tallies[TALLY_REMOVALS] + tallies[TALLY_COPIES]));
}

static void nor_is_it_while_a_tree_of_disks_changes(void)
{
	for (u64 i = 0; i < test_count(5, 2000); i++)
		ordeal_run(test_options.seed + i, WITH_DISKS);
	history_report();
	expect(test_options.count ||
	       (tallies[TALLY_CLONES] && tallies[TALLY_REPLACEMENTS] && tallies[TALLY_CUTS]));
}

static const struct test_case cases[] = {
	TEST_CASE(nothing_that_has_a_good_copy_is_lost),
	TEST_CASE(nor_is_it_while_a_tree_of_disks_changes),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
