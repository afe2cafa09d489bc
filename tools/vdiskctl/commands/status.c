// SPDX-License-Identifier: GPL-2.0
#include "commands.h"
#include "status.h"

#define WATCH_MS	1000

static void print_json(const struct args *args, struct mapped *const *list, unsigned int count)
{
	struct json_object *array;

	if (args->nr_operands) {
		json_print(status_json(list[0]));
		return;
	}
	array = json_object_new_array();
	for (unsigned int i = 0; i < count; i++)
		json_object_array_add(array, status_json(list[i]));
	json_print(array);
}

static void print_text(struct mapped *const *list, unsigned int count)
{
	if (!count)
		print_line("No disk is open.");
	for (unsigned int i = 0; i < count; i++) {
		if (i)
			putchar('\n');
		status_print(list[i]);
	}
}

/* Returns whether any of the disks has a job. */
static bool report(const struct args *args)
{
	/* These would count a store once for each of its open snapshots. */
	bool disks_only = arg_given(args, "names") || arg_given(args, "prometheus");
	struct words names = {};
	unsigned int count = 0;
	struct mapped **list;
	bool busy = false;

	if (args->nr_operands)
		words_add(&names, xstrdup(mapper_name(args->operands[0])));
	else
		names = mapper_names();
	list = xzalloc(names.count * sizeof(*list));
	for (unsigned int i = 0; i < names.count; i++) {
		struct mapped *mapped = args->nr_operands ? mapped_read(names.list[i]) :
							    mapped_try_read(names.list[i]);

		/* It has been closed meanwhile. */
		if (!mapped)
			continue;
		busy |= !word_is(&mapped->status, "job", "none");
		if (disks_only && mapped->snapshot && !args->nr_operands)
			mapped_free(mapped);
		else
			list[count++] = mapped;
	}
	for (unsigned int i = 0; i < count && !arg_given(args, "names"); i++)
		mapped_measure(list[i]);
	if (arg_given(args, "json"))
		print_json(args, list, count);
	else if (arg_given(args, "prometheus"))
		status_prometheus(list, count);
	else if (!arg_given(args, "names"))
		print_text(list, count);
	for (unsigned int i = 0; i < count; i++) {
		if (arg_given(args, "names"))
			print_line("%s", list[i]->name);
		mapped_free(list[i]);
	}
	free(list);
	words_free(&names);
	return busy;
}

static void watch(const struct args *args)
{
	bool terminal = isatty(STDOUT_FILENO), had_job = false;

	for (;;) {
		bool has_job;

		if (terminal)
			fputs("\033[H\033[J", stdout);
		has_job = report(args);
		if ((had_job && !has_job) || fflush(stdout))
			return;
		had_job = has_job;
		sleep_ms(WATCH_MS);
		if (!terminal)
			putchar('\n');
	}
}

static int run_status(const struct args *args)
{
	if (arg_given(args, "json") + arg_given(args, "prometheus") + arg_given(args, "names") > 1)
		die_usage("give only one of --json, --prometheus and --names");
	/* Without the right to ask, it would seem that no disk is open. */
	mapper_check_access();
	if (arg_given(args, "watch"))
		watch(args);
	else
		report(args);
	return 0;
}

static const struct command_option status_options[] = {
	{ "watch", NULL, "Report every second, until the job ends or you press Ctrl-C" },
	{ "prometheus", NULL, "Report as Prometheus metrics" },
	{ "names", NULL, "Print only the names of the open disks" },
	{}
};

const struct command status_command = {
	.name = "status",
	.operands = "[NAME]",
	.summary = "Show a disk's health, space, devices and job, and how to repair a fault",
	.example = "vdiskctl status\nvdiskctl status --watch data",
	.options = { status_options, json_options },
	.run = run_status,
};
