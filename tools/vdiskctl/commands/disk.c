// SPDX-License-Identifier: GPL-2.0
/* vdiskctl disk create, clone, rename, quota and delete */
#include "commands.h"
#include "tasks/new-disk.h"
#include "tasks/tasks.h"

/* STORE follows the first @skipped operands. */
static struct catalog *open_store(const struct args *args, unsigned int skipped)
{
	return catalog_open(args, args->operands + skipped, args->nr_operands - skipped, true);
}

static int run_create(const struct args *args)
{
	struct catalog *catalog;

	check_disk_name(args->operands[0]);
	choose_size(args, 0, choose_sector_size(args));
	arg_quota(args);
	catalog = open_store(args, 1);
	disk_create(args, catalog, args->operands[0]);
	catalog_close(catalog);
	return 0;
}

static const struct command_option create_disk_options[] = {
	{ "size", "SIZE", "Size of the disk; by default the backing's, or what the devices hold" },
	SECTOR_SIZE_OPTION,
	QUOTA_OPTION,
	{ "backing", "SOURCE",
	  "Initial content: an image, a block device or another store's NAME@SNAP" },
	{}
};

const struct command disk_create_command = {
	.name = "disk create",
	.operands = "DISK STORE...",
	.summary = "Add a disk to a store",
	.example = "vdiskctl disk create --size 20G --quota 10G vm1 pool\n"
		   "vdiskctl disk create --backing debian.qcow2 vm2 /dev/sdb /dev/sdc",
	.options = { create_disk_options, image_backing_options, member_options,
		     key_unlock_options },
	.run = run_create,
};

/* Runs a change to a disk that exists. */
static int run_edit(const struct args *args, const struct edit *edit)
{
	struct catalog *catalog;

	check_disk_name(edit->disk);
	if (edit->new_name)
		check_disk_name(edit->new_name);
	catalog = open_store(args, 2);
	if (catalog_disk(catalog, edit->disk).info.unfinished && edit->kind != EDIT_QUOTA)
		refuse_unfinished(catalog, edit->disk);
	catalog_edit(catalog, edit);
	catalog_close(catalog);
	return 0;
}

static int run_clone(const struct args *args)
{
	char *origin = args->operands[0], *at = strchr(origin, '@');
	struct edit edit = {
		.kind = EDIT_CLONE,
		.disk = origin,
		.new_name = args->operands[1],
		.quota = arg_quota(args),
	};

	if (!at || at == origin || !at[1])
		die_usage("%s: is not DISK@SNAP; take a snapshot of the disk, and clone that",
			  origin);
	*at = '\0';
	edit.snapshot = at + 1;
	return run_edit(args, &edit);
}

static const struct command_option clone_options[] = {
	QUOTA_OPTION,
	{}
};

const struct command disk_clone_command = {
	.name = "disk clone",
	.operands = "DISK@SNAP NEW-DISK STORE...",
	.summary = "Add a disk that starts with a snapshot's content, without copying it",
	.example = "vdiskctl disk clone debian@gold vm1 pool",
	.options = { clone_options, member_options, key_unlock_options },
	.run = run_clone,
};

static int run_rename(const struct args *args)
{
	return run_edit(args, &(struct edit){ EDIT_RENAME, args->operands[0],
					      .new_name = args->operands[1] });
}

const struct command disk_rename_command = {
	.name = "disk rename",
	.operands = "DISK NEW-DISK STORE...",
	.summary = "Rename a disk that is not open",
	.example = "vdiskctl disk rename vm1 web pool",
	.options = { member_options, key_unlock_options },
	.run = run_rename,
};

static int run_quota(const struct args *args)
{
	return run_edit(args, &(struct edit){ EDIT_QUOTA, args->operands[0],
					      .quota = parse_quota(args->operands[1]) });
}

const struct command disk_quota_command = {
	.name = "disk quota",
	.operands = "DISK SIZE|none STORE...",
	.summary = "Limit the space that a disk and its snapshots add to the store",
	.example = "vdiskctl disk quota vm1 15G pool\nvdiskctl disk quota vm1 none pool",
	.options = { member_options, key_unlock_options },
	.run = run_quota,
};

static int run_delete(const struct args *args)
{
	struct catalog *catalog;

	check_disk_name(args->operands[0]);
	catalog = open_store(args, 1);
	disk_delete(args, catalog, args->operands[0]);
	catalog_close(catalog);
	return 0;
}

const struct command disk_delete_command = {
	.name = "disk delete",
	.operands = "DISK STORE...",
	.summary = "Delete a disk and its snapshots; its clones stay",
	.example = "vdiskctl disk delete --yes vm1 pool",
	.options = { yes_options, wait_options, member_options, key_unlock_options },
	.run = run_delete,
};
