// SPDX-License-Identifier: GPL-2.0
/* The fuzzer's target without the fuzzer, on seeded inputs. */
#include "lib/fuzz-target.h"
#include "lib/test.h"

#define EDIT_SIZE 12

static void random_edits_do_no_harm(void)
{
	LLVMFuzzerInitialize(NULL, NULL);
	for (u64 i = 0; i < test_count(60, 5000); i++) {
		u8 input[1 + 3 * EDIT_SIZE];

		trying("--seed %llu --count 1", test_options.seed + i);
		seed_everything(test_options.seed + i);
		random_fill(input, sizeof(input));
		LLVMFuzzerTestOneInput(input, 1 + random_between(1, 3) * EDIT_SIZE);
	}
	note("of %llu stores, %llu opened, %llu started, %llu went through a repair",
	     fuzz_reach.inputs, fuzz_reach.opened, fuzz_reach.started, fuzz_reach.repaired);
	expect(test_options.count || (fuzz_reach.started && fuzz_reach.started < fuzz_reach.inputs));
}

static const struct test_case cases[] = {
	TEST_CASE(random_edits_do_no_harm),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
