// SPDX-License-Identifier: GPL-2.0
#include "commands.h"
#include "status.h"
#include "tasks/tasks.h"

/*
 * With --wait and no new pace, follows a job of that kind that was running already.
 * This goes by the caller's reading of the status, since the job may have ended since.
 */
static void start_job(const struct args *args, const struct mapped *mapped, const char *kind,
		      const char *pace)
{
	const char *whose = word_value(&mapped->status, "job_disk");
	bool running = word_is(&mapped->status, "job", kind) &&
		       (!*whose || streq(whose, mapped->disk ?: ""));

	if (!arg_given(args, "wait") || *pace || !running)
		free(mapper_message(mapped->name, "%s %s", kind, pace));
}

static void report_scrub(const struct mapped *before)
{
	struct mapped *mapped = mapped_read(before->name);
	u64 lost = word_number(&mapped->status, "lost");

	print_line("%s: scrubbed; %llu bad copies found, %llu healed", mapped->name,
		   word_number(&mapped->status, "detected") -
		   word_number(&before->status, "detected"),
		   word_number(&mapped->status, "healed") - word_number(&before->status, "healed"));
	status_print_lost(mapped);
	if (word_number(&mapped->status, "needs_repair"))
		die("%s: the space index is damaged; close the disk, and run 'vdiskctl check --repair'",
		    mapped->name);
	if (lost)
		die("%s: some ranges have no good copy; restore them from a backup",
		    mapped->name);
	mapped_free(mapped);
}

static int run_scrub(const struct args *args)
{
	char *pace = pace_words(args);
	struct mapped *before = mapped_read(live_name(args->operands[0]));

	start_job(args, before, "scrub", pace);
	if (arg_given(args, "wait")) {
		job_wait(before->name, "scrub");
		report_scrub(before);
	}
	mapped_free(before);
	free(pace);
	return 0;
}

const struct command scrub_command = {
	.name = "scrub",
	.operands = "NAME",
	.summary = "Verify all data and metadata of an open store, and repair bad copies",
	.example = "vdiskctl scrub --wait data",
	.options = { wait_options, pace_options },
	.run = run_scrub,
};

static void merge_after(const struct args *args, struct mapped *mapped, const char *pace)
{
	struct edit edit = { EDIT_DELETE_AFTER, mapped->disk, arg_string(args, "base") };
	struct catalog catalog = catalog_of_mapped(mapped);
	const char *name = mapped->name;
	char *reply;

	catalog_edit(&catalog, &edit);
	if (!job_is(name, "merge"))
		return;
	/* A short merge may be over by now. */
	if (*pace && mapper_try_message(name, &reply, "job pace %s", pace) && job_is(name, "merge"))
		die("%s: the merge runs at the default pace: %s", name, reply);
	if (arg_given(args, "wait"))
		job_wait(name, "merge");
}

static int run_stream(const struct args *args)
{
	char *pace = pace_words(args);
	const char *name = live_name(args->operands[0]);
	struct mapped *mapped = mapped_read(name);

	if (!mapped->disk)
		die("%s: presents no disk; open a disk of the store, and name that instead", name);
	if (arg_given(args, "base")) {
		merge_after(args, mapped, pace);
	} else if (word_number(&mapped->status, "needs_backing")) {
		start_job(args, mapped, "stream", pace);
		if (arg_given(args, "wait")) {
			job_wait(name, "stream");
			let_go_of_backing(name);
		}
	} else if (!let_go_of_backing(name)) {
		print_line("%s: reads from no backing, so there is nothing to stream", name);
	}
	mapped_free(mapped);
	free(pace);
	return 0;
}

static const struct command_option stream_options[] = {
	{ "base", "SNAP", "Do not copy the backing, but delete every snapshot after this one" },
	{}
};

const struct command stream_command = {
	.name = "stream",
	.operands = "NAME",
	.summary = "Copy a disk's backing into the store, so that it is no longer needed",
	.example = "vdiskctl stream --wait vm1\n"
		   "vdiskctl stream --base monday --threshold 0.3 data",
	.options = { stream_options, wait_options, pace_options },
	.run = run_stream,
};

/* The messages are named like the commands. */
static int run_job_control(const struct args *args)
{
	char *pace = pace_words(args);

	free(mapper_message(live_name(args->operands[0]), "%s %s", args->command->name, pace));
	free(pace);
	return 0;
}

const struct command job_pause_command = {
	.name = "job pause",
	.operands = "NAME",
	.summary = "Pause the background job; it stays paused if the store is reopened",
	.example = "vdiskctl job pause data",
	.run = run_job_control,
};

const struct command job_resume_command = {
	.name = "job resume",
	.operands = "NAME",
	.summary = "Resume a job that was paused, or that an error has stopped",
	.example = "vdiskctl job resume data",
	.run = run_job_control,
};

const struct command job_cancel_command = {
	.name = "job cancel",
	.operands = "NAME",
	.summary = "Cancel the background job, without undoing the work that it has done",
	.example = "vdiskctl job cancel data",
	.run = run_job_control,
};

static int run_accept_loss(const struct args *args)
{
	free(mapper_message(live_name(args->operands[0]), "job accept_loss"));
	return 0;
}

const struct command job_accept_loss_command = {
	.name = "job accept-loss",
	.operands = "NAME",
	.summary = "Let the rebuild of a device finish without the blocks that it cannot read",
	.example = "vdiskctl job accept-loss data",
	.run = run_accept_loss,
};

const struct command job_pace_command = {
	.name = "job pace",
	.operands = "NAME",
	.summary = "Change the pace of the background job; omitted options return to defaults",
	.example = "vdiskctl job pace --speed 20M data",
	.options = { pace_options },
	.run = run_job_control,
};
