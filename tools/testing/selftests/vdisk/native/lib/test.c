// SPDX-License-Identifier: GPL-2.0
#include <getopt.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/array.h"
#include "test.h"

#define ATTEMPT_SIZE 256

struct test_options test_options = { .seed = 1 };

/* Shared with the parent, which can then name what a case was doing when it crashed. */
static char *attempt;
static u64 random_state;

static __printf(1, 0) void print_note(const char *format, va_list args)
{
	fputs("# ", stdout);
	vprintf(format, args);
	putchar('\n');
	fflush(stdout);
}

void note(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_note(format, args);
	va_end(args);
}

void trace(const char *format, ...)
{
	va_list args;

	if (!test_options.verbose)
		return;
	va_start(args, format);
	print_note(format, args);
	va_end(args);
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_note(format, args);
	va_end(args);
	if (test_options.abort_on_failure)
		abort();
	_exit(TEST_FAILED);
}

void trying(const char *format, ...)
{
	va_list args;

	if (!attempt)
		return;
	va_start(args, format);
	vsnprintf(attempt, ATTEMPT_SIZE, format, args);
	va_end(args);
	trace("now: %s", attempt);
}

void expect_equal(s64 got, s64 wanted, const char *what, const char *file, int line)
{
	if (got != wanted)
		fail("%s:%d: %s is %lld, not %lld", file, line, what, got, wanted);
}

static struct cleanup {
	void (*function)(void *object);
	void *object;
	struct cleanup *next;
} *cleanups;

void test_defer(void (*function)(void *object), void *object)
{
	cleanups = duplicate(&(struct cleanup){ function, object, cleanups }, sizeof(*cleanups));
}

static void clean_up(void)
{
	while (cleanups) {
		struct cleanup *last = cleanups;

		cleanups = last->next;
		last->function(last->object);
		free(last);
	}
}

static int run_with_output(void (*function)(void), int fd)
{
	int status;
	pid_t child;

	fflush(stdout);
	child = fork();
	expect(child >= 0);
	if (!child) {
		dup2(fd, STDOUT_FILENO);
		dup2(fd, STDERR_FILENO);
		function();
		clean_up();
		exit(0);
	}
	expect_eq(waitpid(child, &status, 0), child);
	return status;
}

int run_apart(void (*function)(void), char *output, size_t size)
{
	int fd = memfd_create("output", 0);
	ssize_t length;
	int status;

	expect(fd >= 0);
	status = run_with_output(function, fd);
	length = pread(fd, output, size - 1, 0);
	expect(length >= 0);
	output[length] = '\0';
	close(fd);
	return status;
}

static void trace_log(const char *line)
{
	trace("log: %s", line);
}

static __noreturn void refuse_options(const struct test_case *cases, size_t nr_cases)
{
	fprintf(stderr,
		"usage: %s [--whole] [--seed N] [--count N] [--output FILE] [--verbose] [CASE]\n",
		program_invocation_short_name);
	for (size_t i = 0; i < nr_cases; i++)
		fprintf(stderr, "  %s\n", cases[i].name);
	exit(2);
}

static bool parse_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "whole", no_argument, NULL, 'w' },
		{ "verbose", no_argument, NULL, 'v' },
		{ "seed", required_argument, NULL, 's' },
		{ "count", required_argument, NULL, 'c' },
		{ "output", required_argument, NULL, 'o' },
		{}
	};
	char *rest = "";
	int option;

	while (!*rest && (option = getopt_long(argc, argv, "v", options, NULL)) != -1) {
		switch (option) {
		case 'w':
			test_options.whole = true;
			break;
		case 'v':
			test_options.verbose = true;
			break;
		case 's':
			test_options.seed = strtoull(optarg, &rest, 0);
			break;
		case 'c':
			test_options.count = strtoull(optarg, &rest, 0);
			break;
		case 'o':
			test_options.output = optarg;
			break;
		default:
			return false;
		}
	}
	return !*rest && argc - optind <= 1;
}

int test_main(int argc, char **argv, const struct test_case *cases, size_t nr_cases)
{
	size_t first = 0, count = nr_cases;
	bool failed = false;

	if (!parse_options(argc, argv))
		refuse_options(cases, nr_cases);
	if (optind < argc) {
		while (strcmp(cases[first].name, argv[optind]))
			if (++first == nr_cases)
				refuse_options(cases, nr_cases);
		count = 1;
	}

	attempt = mmap(NULL, ATTEMPT_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1,
		       0);
	expect(attempt != MAP_FAILED);
	shim_settings.log = trace_log;
	seed_everything(test_options.seed);

	printf("KTAP version 1\n1..%zu\n", count);
	for (size_t i = 0; i < count; i++) {
		int status;

		*attempt = '\0';
		status = run_with_output(cases[first + i].run, STDOUT_FILENO);
		if (status && *attempt)
			note("while trying %s", attempt);
		printf("%s %zu %s\n", status ? "not ok" : "ok", i + 1, cases[first + i].name);
		failed |= status != 0;
	}
	return failed;
}

void seed_everything(u64 seed)
{
	shim_simulate(seed);
	random_state = ~seed;
}

u64 random_below(u64 limit)
{
	return shim_next_random(&random_state) % limit;
}

void random_fill(void *buffer, size_t size)
{
	for (size_t done = 0; done < size; done += sizeof(u64)) {
		u64 word = shim_next_random(&random_state);

		memcpy(buffer + done, &word, min(sizeof(word), size - done));
	}
}

const char *numbered(const char *prefix, unsigned int number)
{
	static char name[32];

	snprintf(name, sizeof(name), "%s%u", prefix, number);
	return name;
}

void *allocate(size_t size)
{
	void *memory = calloc(1, size ?: 1);

	expect(memory);
	return memory;
}

void *allocate_aligned(size_t size)
{
	void *memory = NULL;

	expect_ok(posix_memalign(&memory, getpagesize(), size));
	return memory;
}

void *duplicate(const void *from, size_t size)
{
	return size ? memcpy(allocate(size), from, size) : NULL;
}

void *append_zeroed(void *array, size_t count, size_t size)
{
	array = growarray(array, count, size);
	expect(array);
	memset(array + count * size, 0, size);
	return array;
}
