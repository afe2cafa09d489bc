// SPDX-License-Identifier: GPL-2.0
/* vdiskctl snapshot rotate */
#include "commands.h"
#include "tasks/tasks.h"

struct rotation {
	const struct args *args;
	struct catalog *catalog;
	const char *disk;
};

static void take_one(void *context)
{
	struct rotation *rotation = context;
	char *name = automatic_name(rotation->catalog, rotation->disk);

	snapshot_take(rotation->args, rotation->catalog, name, VD_MAP_AUTOMATIC);
	print_line("%s: took the snapshot %s", rotation->catalog->name, name);
	free(name);
}

static int run_rotate(const struct args *args)
{
	struct rule rule = rule_parse(arg_string(args, "keep") ?: "");
	bool dry_run = arg_given(args, "dry-run");
	struct catalog *catalog = catalog_open_named(args, !dry_run);
	struct disk_entry disk = catalog_disk(catalog, arg_string(args, "disk"));
	struct rotation rotation = { args, catalog, disk.info.name };
	char *failure = NULL;

	/* A store that is too full for a snapshot needs the thinning all the more. */
	if (!dry_run && catalog->closed)
		catalog_start(catalog);
	if (!dry_run)
		failure = attempt(take_one, &rotation);
	snapshots_thin_out(catalog, rotation.disk, rule, dry_run);
	if (failure)
		die("%s", failure);
	catalog_close(catalog);
	return 0;
}

static const struct command_option rotate_options[] = {
	{ "keep", "RULE",
	  "What to keep: '24 hourly, 7 daily'; also last, weekly, monthly, yearly" },
	{ "dry-run", NULL, "Change nothing, and list the snapshots that would be deleted" },
	FREEZE_OPTION,
	DISK_OPTION,
	{}
};

const struct command snapshot_rotate_command = {
	.name = "snapshot rotate",
	.operands = "NAME",
	.summary = "Take an automatic snapshot, and delete earlier ones according to a rule",
	.example = "vdiskctl snapshot rotate --keep '24 hourly, 7 daily' data",
	.options = { rotate_options, member_options, key_unlock_options },
	.run = run_rotate,
};
