// SPDX-License-Identifier: GPL-2.0
#include "commands.h"
#include "status.h"

#define WATCH_MS	1000

static void print_json(const struct args *args, struct disk *const *disks, unsigned int count)
{
	struct json_object *array;

	if (args->nr_operands) {
		json_print(status_json(disks[0]));
		return;
	}
	array = json_object_new_array();
	for (unsigned int i = 0; i < count; i++)
		json_object_array_add(array, status_json(disks[i]));
	json_print(array);
}

static void print_text(struct disk *const *disks, unsigned int count)
{
	if (!count)
		print_line("No disk is open.");
	for (unsigned int i = 0; i < count; i++) {
		if (i)
			putchar('\n');
		status_print(disks[i]);
	}
}

/* Returns whether any of the disks has a job. */
static bool report(const struct args *args)
{
	/* These would count a store once for each of its open snapshots. */
	bool disks_only = arg_given(args, "names") || arg_given(args, "prometheus");
	struct words names = {};
	unsigned int count = 0;
	struct disk **disks;
	bool busy = false;

	if (args->nr_operands)
		words_add(&names, xstrdup(disk_name(args->operands[0])));
	else
		names = disk_names();
	disks = xzalloc(names.count * sizeof(*disks));
	for (unsigned int i = 0; i < names.count; i++) {
		struct disk *disk = disk_read(names.list[i]);

		busy |= !word_is(&disk->status, "job", "none");
		if (disks_only && disk->snapshot && !args->nr_operands)
			disk_free(disk);
		else
			disks[count++] = disk;
	}
	if (arg_given(args, "json"))
		print_json(args, disks, count);
	else if (arg_given(args, "prometheus"))
		status_prometheus(disks, count);
	else if (!arg_given(args, "names"))
		print_text(disks, count);
	for (unsigned int i = 0; i < count; i++) {
		if (arg_given(args, "names"))
			print_line("%s", disks[i]->name);
		disk_free(disks[i]);
	}
	free(disks);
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
	{ "watch", NULL, "Report each second, until a job ends or Ctrl-C" },
	{ "prometheus", NULL, "Report as Prometheus metrics" },
	{ "names", NULL, "Print only the names of the open disks" },
	{}
};

const struct command status_command = {
	.name = "status",
	.operands = "[NAME]",
	.summary = "Show health, space, devices and job, and how to mend a fault",
	.example = "vdiskctl status\nvdiskctl status --watch data",
	.options = { status_options, json_options },
	.run = run_status,
};
