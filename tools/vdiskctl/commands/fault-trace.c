// SPDX-License-Identifier: GPL-2.0
/* "fault trace": the target's tracepoints, through a tracing instance of our own. */
#include <signal.h>

#include "commands.h"

#define TRACEFS			"/sys/kernel/tracing"
#define KERNEL_MINOR_BITS	20
#define POLL_MS			100

struct tracer {
	char *instance;
	int pipe;
	bool json;
	char text[16384];	/* read, but not yet a whole line */
	size_t length;
};

static const struct command_option trace_options[] = {
	{ "layer", "device|guest", "Only I/O below the checks, or above them" },
	{ "fired", NULL, "Only the rules that fire, not all I/O" },
	{ "duration", "TIME", "Stop after this time, instead of at Ctrl-C" },
	{ }
};

static volatile sig_atomic_t stopping;

static void stop(int signal)
{
	stopping = 1;
}

static int open_file(const struct tracer *tracer, const char *file, int flags)
{
	char *path = xasprintf("%s/%s", tracer->instance, file);
	int fd = open(path, flags | O_CLOEXEC);

	if (fd < 0)
		die("%s: %m; the kernel needs event tracing", path);
	free(path);
	return fd;
}

static void set(const struct tracer *tracer, const char *file, const char *value)
{
	int fd = open_file(tracer, file, O_WRONLY);

	if (write(fd, value, strlen(value)) < 0)
		die("%s/%s: %m; the module and vdiskctl must be of one version", tracer->instance,
		    file);
	close(fd);
}

static void remove_instance(void *context)
{
	struct tracer *tracer = context;

	if (tracer->pipe >= 0)
		close(tracer->pipe);
	rmdir(tracer->instance);
}

static void start(struct tracer *tracer, const struct args *args, dev_t disk)
{
	unsigned int number = major(disk) << KERNEL_MINOR_BITS | minor(disk);
	char *layer = arg_choice_word(args, "layer");
	char *filter = layer ? xasprintf("disk == %u && layer == \"%s\"", number, layer) :
			       xasprintf("disk == %u", number);

	tracer->instance = xasprintf(TRACEFS "/instances/vdiskctl-%d", getpid());
	if (mkdir(tracer->instance, 0700))
		die("%s: %m; run as root, with tracefs mounted on " TRACEFS, tracer->instance);
	undo_add(remove_instance, tracer);

	tracer->pipe = open_file(tracer, "trace_pipe", O_RDONLY | O_NONBLOCK);
	set(tracer, "events/dm_vdisk/filter", filter);
	set(tracer, arg_given(args, "fired") ? "events/dm_vdisk/vdisk_fault/enable" :
					       "events/dm_vdisk/enable", "1");
	free(filter);
	free(layer);
}

/* One object on each line, since a trace has no end. */
static void print_event_json(const char *time, const char *event, char *words)
{
	struct json_object *object = json_object_new_object();
	char *value;
	u64 number;

	json_object_object_add(object, "time", json_object_new_double_s(strtod(time, NULL), time));
	json_set_string(object, "event", event);
	while ((value = strsep(&words, " "))) {
		const char *key = strsep(&value, "=");

		if (value && parse_number(value, &number))
			json_set_u64(object, key, number);
		else
			json_set_string(object, key, value);
	}
	puts(json_object_to_json_string_ext(object, JSON_C_TO_STRING_PLAIN));
	json_object_put(object);
}

/* A line is "TIME: vdisk_EVENT: disk=... WORDS", after a task's name, which can be anything. */
static void print_event(const struct tracer *tracer, char *line)
{
	char *mark = NULL, *next = line, *time, *words;
	char event[8];
	int start = 0;

	while ((next = strstr(next, ": vdisk_")))
		mark = next++;
	if (!mark || sscanf(mark, ": vdisk_%7[a-z]: disk=%*s %n", event, &start) != 1) {
		warning("the trace has a gap: %s; narrow it with --layer or --fired", line);
		return;
	}
	words = mark + start;
	*mark = '\0';
	time = strrchr(line, ' ') + 1;
	if (tracer->json)
		print_event_json(time, event, words);
	else
		printf("%s %-5s %s\n", time, event, words);
}

/* Returns false if there was nothing to read. */
static bool print_events(struct tracer *tracer)
{
	ssize_t got = read(tracer->pipe, tracer->text + tracer->length,
			   sizeof(tracer->text) - tracer->length - 1);
	char *line = tracer->text, *end;

	if (got < 0 && errno != EAGAIN && errno != EINTR)
		die("%s/trace_pipe: %m", tracer->instance);
	if (got <= 0)
		return false;
	tracer->text[tracer->length + got] = '\0';
	for (; (end = strchr(line, '\n')); line = end + 1) {
		*end = '\0';
		print_event(tracer, line);
	}
	tracer->length = strlen(line);
	memmove(tracer->text, line, tracer->length);
	if (fflush(stdout))
		stopping = 1;
	return true;
}

static int run_trace(const struct args *args)
{
	static struct tracer tracer = { .pipe = -1 };
	double seconds = arg_milliseconds(args, "duration", U64_MAX) / 1000.0;
	const char *name = mapper_name(args->operands[0]);
	struct mapper_info info;
	double end;

	/* Dies with the reason if the disk does not allow faults, and so traces nothing. */
	free(mapper_message(name, "fault list"));
	mapper_exists(name, &info);
	tracer.json = arg_given(args, "json");
	start(&tracer, args, info.number);
	signal(SIGINT, stop);
	signal(SIGTERM, stop);
	signal(SIGPIPE, stop);
	fprintf(stderr, "Tracing %s\n", name);

	end = clock_seconds() + seconds;
	while (!stopping && clock_seconds() < end)
		if (!print_events(&tracer))
			sleep_ms(POLL_MS);
	set(&tracer, "events/dm_vdisk/enable", "0");
	while (print_events(&tracer))
		;

	undo_drop(&tracer);
	remove_instance(&tracer);
	free(tracer.instance);
	return 0;
}

const struct command fault_trace_command = {
	.name = "fault trace",
	.operands = "NAME",
	.summary = "Show a disk's I/O as it passes, and the fault rules that fire",
	.example = "vdiskctl fault trace --layer guest --duration 10s test",
	.options = { trace_options, json_options },
	.run = run_trace,
};
