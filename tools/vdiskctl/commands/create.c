// SPDX-License-Identifier: GPL-2.0
/* vdiskctl create */
#include "commands.h"
#include "key/key.h"
#include "open/clone.h"
#include "open/image-backing.h"
#include "open/new-store.h"

static void check_backing(struct closed_store *closed)
{
	struct catalog catalog = catalog_of_closed(closed);
	struct disk_entry disk = catalog_disk(&catalog, VD_MAIN_DISK);

	check_head_of_backing(catalog.name, &disk.info, closed->backing->device);
}

static int run_create(const struct args *args)
{
	static const char *const of_a_disk[] = { "size", "sector-size", "backing", "scratch" };
	struct create_request request = { .paths = args->operands, .nr_paths = args->nr_operands };
	const char *source = arg_string(args, "backing");
	struct closed_store *closed;

	request.empty = arg_given(args, "empty");
	for (size_t i = 0; request.empty && i < ARRAY_SIZE(of_a_disk); i++)
		if (arg_given(args, of_a_disk[i]))
			die_usage("--%s: is for a disk, and --empty makes none", of_a_disk[i]);
	if (arg_given(args, "multihost") && arg_given(args, "scratch"))
		die_usage("--multihost: cannot be combined with --scratch");
	if (source) {
		request.backing = backing_describe(args, source);
		clone_hold(request.backing);
	}
	closed = create_store(args, &request);
	if (source)
		check_backing(closed);
	if (arg_given(args, "multihost"))
		closed_set_multihost(closed, true);
	create_finish(closed);
	return 0;
}

static const struct command_option source_options[] = {
	{ "backing", "SOURCE",
	  "Take the initial content from an image, a block device or NAME@SNAP" },
	{ "empty", NULL, "Create the store without a disk; 'vdiskctl disk create' adds disks" },
	{ "multihost", NULL, "Refuse a second host while one has the store open" },
	{}
};

const struct command create_command = {
	.name = "create",
	.operands = "DEVICE...",
	.summary = "Create a store on block devices or files",
	.example = "vdiskctl create --size 100G /dev/sdb /dev/sdc\n"
		   "vdiskctl create --backing debian.qcow2 vm1.vdisk\n"
		   "vdiskctl create --empty /dev/sdb /dev/sdc",
	.options = { create_options, source_options, image_backing_options, key_create_options },
	.run = run_create,
};
