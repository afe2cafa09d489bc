/* SPDX-License-Identifier: GPL-2.0 */
/* Running test cases and printing KTAP. Each case has a process of its own. */
#ifndef NATIVE_TEST_H
#define NATIVE_TEST_H

#include <stdlib.h>
#include <string.h>

#include <shim.h>
#include <linux/kernel.h>

struct test_case {
	const char *name;
	void (*run)(void);
};

#define TEST_CASE(function) { #function, function }

struct test_options {
	bool whole;		/* all of a sweep, not a sample */
	bool verbose;
	bool abort_on_failure;	/* which makes libFuzzer keep the input */
	u64 seed;		/* the first */
	u64 count;		/* 0 unless given */
	const char *output;	/* a file for what the test draws, or NULL */
};

extern struct test_options test_options;

int test_main(int argc, char **argv, const struct test_case *cases, size_t nr_cases);

/* How much of a sweep to run. */
static inline u64 test_count(u64 sample, u64 whole)
{
	return test_options.count ?: test_options.whole ? whole : sample;
}

/* The exit status of fail(). A crash or a sanitizer's report gives another. */
#define TEST_FAILED 3

__noreturn __printf(1, 2) void fail(const char *format, ...);
__printf(1, 2) void note(const char *format, ...);
/* A note under --verbose. */
__printf(1, 2) void trace(const char *format, ...);
/* Says what is being tried, for when it fails or crashes. */
__printf(1, 2) void trying(const char *format, ...);

#define expect(test) \
	((test) ? (void)0 : fail("%s:%d: not true: %s", __FILE_NAME__, __LINE__, #test))
#define expect_eq(got, wanted)	expect_equal(got, wanted, #got, __FILE_NAME__, __LINE__)
#define expect_ok(call)		expect_eq(call, 0)

void expect_equal(s64 got, s64 wanted, const char *what, const char *file, int line);

/* Runs @function in a new process. Returns its wait status, and what it printed. */
int run_apart(void (*function)(void), char *output, size_t size);

/* Seeds the shim and the functions below. */
void seed_everything(u64 seed);
u64 random_below(u64 limit);
void random_fill(void *buffer, size_t size);

static inline u64 random_between(u64 low, u64 high)
{
	return low + random_below(high - low + 1);
}

static inline bool chance(unsigned int percent)
{
	return random_below(100) < percent;
}

#define pick(...) ({						\
	const u64 choices[] = { __VA_ARGS__ };			\
	choices[random_below(ARRAY_SIZE(choices))];		\
})

/* A name such as "d17". It lasts until the next call. */
const char *numbered(const char *prefix, unsigned int number);

/* Zeroed. */
void *allocate(size_t size);
/* Not zeroed. Only into such a buffer does the store read without a copy. */
void *allocate_aligned(size_t size);
void *duplicate(const void *from, size_t size);
/* Makes room for one more element, zeroed, and returns it. */
#define append(array, count) \
	((array) = append_zeroed(array, count, sizeof(*(array))), &(array)[(count)++])
void *append_zeroed(void *array, size_t count, size_t size);

/* Calls @function once the case has passed, the latest first. */
void test_defer(void (*function)(void *object), void *object);

#endif
