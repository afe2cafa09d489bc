// SPDX-License-Identifier: GPL-2.0
/* vdiskctl create */
#include "commands.h"
#include "key/key.h"
#include "open/clone.h"
#include "open/image-backing.h"
#include "open/new-store.h"

static int run_create(const struct args *args)
{
	struct create_request request = { .paths = args->operands, .nr_paths = args->nr_operands };
	const char *source = arg_string(args, "backing");
	struct closed_store *closed;

	if (source) {
		request.backing = backing_describe(args, source);
		clone_hold(request.backing);
	}
	closed = create_store(args, &request);
	if (source)
		warn_of_sector_size(closed);
	create_finish(closed);
	return 0;
}

static const struct command_option source_options[] = {
	{ "backing", "SOURCE", "Start from an image, a block device or NAME@SNAP" },
	{}
};

const struct command create_command = {
	.name = "create",
	.operands = "DEVICE...",
	.summary = "Make a store on block devices or files",
	.example = "vdiskctl create --size 100G /dev/sdb /dev/sdc\n"
		   "vdiskctl create --backing debian.qcow2 vm1.vdisk",
	.options = { create_options, source_options, image_backing_options, key_create_options },
	.run = run_create,
};
