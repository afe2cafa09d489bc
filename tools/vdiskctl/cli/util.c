// SPDX-License-Identifier: GPL-2.0
#include <setjmp.h>
#include <signal.h>
#include <time.h>

#include "array.h"
#include "cli.h"

#define MAX_MESSAGE	4096

struct undo {
	struct undo *next;
	void (*action)(void *context);
	void *context;
	unsigned int attempts;	/* that were running when it was added */
};

static const int deferred_signals[] = { SIGHUP, SIGINT, SIGPIPE, SIGTERM };

static struct undo *undo_list;
static unsigned int attempts;
static jmp_buf *innermost_attempt;
static char attempt_failure[MAX_MESSAGE];
static volatile sig_atomic_t pending_signal;
static const char *running_command;
static int failure_status = EXIT_FAILURE;

void die_setup(const char *command, int status)
{
	running_command = command;
	failure_status = status;
}

/* Runs those of the innermost attempt, or all if there is none. */
static void run_undo_actions(void)
{
	while (undo_list && undo_list->attempts >= attempts) {
		struct undo undo = *undo_list;

		/* Taken off first, since the action may die as well. */
		free(undo_list);
		undo_list = undo.next;
		undo.action(undo.context);
	}
}

static __printf(2, 0) void complain(bool usage, const char *format, va_list ap)
{
	char text[MAX_MESSAGE];

	vsnprintf(text, sizeof(text), format, ap);
	fflush(stdout);
	erase_passing_line();
	fputs("vdiskctl: ", stderr);
	put_escaped(text, stderr);
	if (usage)
		fprintf(stderr, "; see 'vdiskctl %s%s--help'", running_command ?: "",
			running_command ? " " : "");
	fputc('\n', stderr);
}

static __printf(2, 0) void report_failure(bool usage, const char *format, va_list ap)
{
	if (attempts)
		vsnprintf(attempt_failure, sizeof(attempt_failure), format, ap);
	else
		complain(usage, format, ap);
}

static __noreturn void give_up(int status)
{
	run_undo_actions();
	if (attempts)
		longjmp(*innermost_attempt, 1);
	exit(status);
}

void die(const char *format, ...)
{
	va_list ap;

	va_start(ap, format);
	report_failure(false, format, ap);
	va_end(ap);
	give_up(failure_status);
}

void die_usage(const char *format, ...)
{
	va_list ap;

	va_start(ap, format);
	report_failure(true, format, ap);
	va_end(ap);
	give_up(EXIT_USAGE);
}

void warning(const char *format, ...)
{
	va_list ap;

	va_start(ap, format);
	complain(false, format, ap);
	va_end(ap);
}

static void note_signal(int number)
{
	pending_signal = number;
}

/* A signal that is ignored, as under nohup, stays ignored. */
static void set_signal_handlers(void (*handler)(int))
{
	struct sigaction action = { .sa_handler = handler }, old;

	for (size_t i = 0; i < ARRAY_SIZE(deferred_signals); i++) {
		sigaction(deferred_signals[i], NULL, &old);
		if (old.sa_handler != SIG_IGN)
			sigaction(deferred_signals[i], &action, NULL);
	}
}

void undo_add(void (*action)(void *context), void *context)
{
	struct undo *undo = xzalloc(sizeof(*undo));

	set_signal_handlers(note_signal);
	*undo = (struct undo){ undo_list, action, context, attempts };
	undo_list = undo;
}

void undo_drop(void *context)
{
	for (struct undo **link = &undo_list; *link;) {
		struct undo *undo = *link;

		if (undo->context == context) {
			*link = undo->next;
			free(undo);
		} else {
			link = &undo->next;
		}
	}
	if (!undo_list)
		set_signal_handlers(SIG_DFL);
}

char *attempt(void (*action)(void *context), void *context)
{
	jmp_buf resume, *outer = innermost_attempt;
	char *failure = NULL;

	innermost_attempt = &resume;
	attempts++;
	if (setjmp(resume))
		failure = xstrdup(attempt_failure);
	else
		action(context);
	attempts--;
	innermost_attempt = outer;
	for (struct undo *undo = undo_list; undo; undo = undo->next)
		undo->attempts = min(undo->attempts, attempts);
	if (!undo_list)
		set_signal_handlers(SIG_DFL);
	return failure;
}

void check_interrupt(void)
{
	int number = pending_signal;

	if (!number)
		return;
	pending_signal = 0;
	attempts = 0;
	erase_passing_line();
	run_undo_actions();
	signal(number, SIG_DFL);
	raise(number);
}

void sleep_ms(unsigned int milliseconds)
{
	usleep(milliseconds * 1000);
	check_interrupt();
}

double clock_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec + now.tv_nsec / 1e9;
}

static void *allocated(void *memory)
{
	if (!memory)
		die("out of memory");
	return memory;
}

void *xzalloc(size_t size)
{
	return allocated(calloc(1, size ?: 1));
}

void *xalloc_blocks(size_t count)
{
	size_t size = count * VD_BLOCK_SIZE;

	return memset(allocated(aligned_alloc(VD_BLOCK_SIZE, size)), 0, size);
}

void *xreallocarray(void *array, size_t count, size_t size)
{
	return allocated(reallocarray(array, count ?: 1, size));
}

void *xgrowarray(void *array, size_t count, size_t size)
{
	return allocated(growarray(array, count, size));
}

char *xstrdup(const char *text)
{
	return allocated(strdup(text));
}

char *xvasprintf(const char *format, va_list ap)
{
	char *text;

	return allocated(vasprintf(&text, format, ap) < 0 ? NULL : text);
}

char *xasprintf(const char *format, ...)
{
	va_list ap;
	char *text;

	va_start(ap, format);
	text = xvasprintf(format, ap);
	va_end(ap);
	return text;
}

char *absolute_path(const char *path)
{
	char *folder, *result;

	if (path[0] == '/')
		return xstrdup(path);
	folder = getcwd(NULL, 0);
	if (!folder)
		die("%s: cannot determine the current directory: %m; give the full path", path);
	result = xasprintf("%s/%s", streq(folder, "/") ? "" : folder,
			   after_prefix(path, "./") ?: path);
	free(folder);
	return result;
}

char *folder_of(const char *path)
{
	int length = basename(path) - path;

	return length ? xasprintf("%.*s", length, path) : xstrdup("./");
}

char *read_line(const char *path_format, ...)
{
	char *path, *line = NULL;
	size_t size = 0;
	va_list ap;
	FILE *file;

	va_start(ap, path_format);
	path = xvasprintf(path_format, ap);
	va_end(ap);
	file = fopen(path, "re");
	free(path);
	if (!file)
		return NULL;
	if (getline(&line, &size, file) < 0) {
		free(line);
		line = NULL;
	} else {
		line[strcspn(line, "\n")] = '\0';
	}
	fclose(file);
	return line;
}
