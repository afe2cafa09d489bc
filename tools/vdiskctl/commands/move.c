// SPDX-License-Identifier: GPL-2.0
/* vdiskctl defrag, device balance, copies and set */
#include "commands.h"
#include "open/catalog.h"

/* With --wait and no new pace, a job of that @kind that exists already is followed instead. */
static bool joins_job(const struct args *args, const struct mapped *mapped, const char *kind,
		      const char *pace)
{
	return arg_given(args, "wait") && !*pace && word_is(&mapped->status, "move", kind);
}

static int finish(const struct args *args, struct mapped *mapped, const char *kind, char *pace)
{
	if (arg_given(args, "wait"))
		job_wait(mapped->name, kind);
	mapped_free(mapped);
	free(pace);
	return 0;
}

static int run_defrag(const struct args *args)
{
	char *pace = pace_words(args);
	struct catalog catalog = catalog_of_mapped(mapped_read(live_name(args->operands[0])));
	struct mapped *mapped = catalog.mapped;
	struct disk_entry disk = catalog_disk(&catalog, arg_string(args, "disk") ?: mapped->disk);
	char *word = table_quote(disk.info.name);

	if (!joins_job(args, mapped, "defrag", pace) ||
	    !word_is(&mapped->status, "job_disk", disk.info.name)) {
		free(mapper_message(mapped->name, "on %s defrag %s", word, pace));
		if (!mapped->many_disks && disk.info.nr_snapshots)
			warning("%s: once a snapshot has moved, releases without 'vdiskctl disk' cannot open the store",
				mapped->name);
	}
	free(word);
	return finish(args, mapped, "defrag", pace);
}

static const struct command_option defrag_options[] = {
	{ "disk", "DISK", "Defragment this disk of the store; it need not be open" },
	{}
};

const struct command defrag_command = {
	.name = "defrag",
	.operands = "NAME",
	.summary = "Defragment a disk, so that its data is stored in order",
	.example = "vdiskctl defrag --wait data",
	.options = { defrag_options, wait_options, pace_options },
	.run = run_defrag,
};

static int run_balance(const struct args *args)
{
	char *pace = pace_words(args);
	struct mapped *mapped = mapped_read(live_name(args->operands[0]));

	if (!joins_job(args, mapped, "balance", pace))
		free(mapper_message(mapped->name, "device balance %s", pace));
	return finish(args, mapped, "balance", pace);
}

const struct command device_balance_command = {
	.name = "device balance",
	.operands = "NAME",
	.summary = "Spread the data until all devices have about the same free space",
	.example = "vdiskctl device balance --wait data",
	.options = { wait_options, pace_options },
	.run = run_balance,
};

/* The outcome of a job is hidden by that of the next, so this goes by what the store has. */
static void wait_for_copies(const char *name, const char *copies)
{
	struct mapped *mapped;

	job_wait(name, "copies");
	mapped = mapped_read(name);
	if (!word_is(&mapped->status, "copies", copies) ||
	    (streq(copies, "2") && mapped_count_devices(mapped) > 1 &&
	     !word_number(&mapped->status, "spread")))
		die("%s: the change of copies has been cancelled; see 'vdiskctl status %s'", name, name);
	mapped_free(mapped);
}

static int run_copies(const struct args *args)
{
	const char *copies = args->operands[1];
	char *pace = pace_words(args), *reply = NULL;
	struct mapped *mapped;
	int error = 0;

	if (!streq(copies, "1") && !streq(copies, "2"))
		die_usage("'%s' is not a number of copies; give 1 or 2", copies);
	mapped = mapped_read(live_name(args->operands[0]));
	if (!joins_job(args, mapped, "copies", pace) ||
	    !word_is(&mapped->status, "move_copies", copies))
		error = mapper_try_message(mapped->name, &reply, "copies %s %s", copies, pace);
	if (error && error != -EALREADY)
		die("%s: %s", mapped->name, reply);
	if (error)
		print_line("%s: %s", mapped->name, reply);
	else
		mapped_note_reshaped(mapped);
	free(reply);
	if (!error && arg_given(args, "wait"))
		wait_for_copies(mapped->name, copies);
	mapped_free(mapped);
	free(pace);
	return 0;
}

const struct command copies_command = {
	.name = "copies",
	.operands = "NAME 1|2",
	.summary = "Change the number of copies that a store keeps of its data",
	.example = "vdiskctl copies --wait data 2",
	.options = { wait_options, pace_options },
	.run = run_copies,
};

static int run_set(const struct args *args)
{
	const char *setting = args->operands[1], *value = args->operands[2];
	bool defrag = streq(setting, "auto-defrag");

	if (!defrag && !streq(setting, "detect-zeros"))
		die_usage("'%s' is not a setting; give auto-defrag or detect-zeros", setting);
	if (!streq(value, "on") && !streq(value, "off"))
		die_usage("'%s' is not a value; give on or off", value);
	free(mapper_message(live_name(args->operands[0]), "set %s %s",
			    defrag ? "auto_defrag" : "detect_zeros", value));
	return 0;
}

const struct command set_command = {
	.name = "set",
	.operands = "NAME auto-defrag|detect-zeros on|off",
	.summary = "Change a setting that the store remembers",
	.example = "vdiskctl set data auto-defrag off",
	.run = run_set,
};
