// SPDX-License-Identifier: GPL-2.0
/* vdiskctl open and close */
#include "commands.h"
#include "key/key.h"
#include "open/backing.h"
#include "open/closed.h"
#include "open/mapping.h"

/* Whether the only DEVICE is the name of an open disk, which stands for its store. */
static bool names_open_disk(const struct args *args)
{
	const char *operand = args->operands[1];

	return args->nr_operands == 2 && arg_given(args, "snapshot") && !strchr(operand, '/') &&
	       access(operand, F_OK) && mapper_exists(operand, NULL);
}

static int run_open(const struct args *args)
{
	struct open_request request = {
		.name = args->operands[0],
		.snapshot = arg_string(args, "snapshot"),
		.read_only = arg_given(args, "read-only"),
		.paths = args->operands + 1,
		.nr_paths = args->nr_operands - 1,
	};

	open_check_args(args);
	if (names_open_disk(args))
		request.beside = args->operands[1];
	mapping_open(args, &request);
	return 0;
}

static const struct command_option open_options[] = {
	{ "read-only", NULL, "Write nothing, and so repair nothing" },
	{ "snapshot", "SNAP", "Open this snapshot; DEVICE may then be the open disk" },
	{ "verify", NULL, "Check every block first, on all cores" },
	{ "no-backing", NULL, "Go on without the backing; reads that need it fail" },
	{ "no-space-timeout", "TIME", "How long writes wait in a full store; 60s by default" },
	{ "low-water", "PERCENT", "Free space below which to warn; 10 by default" },
	{ "no-discard-passdown", NULL, "Do not discard freed space on the devices" },
	{ "allow-faults", NULL, "Allow 'vdiskctl fault' to break the disk" },
	{}
};

const struct command open_command = {
	.name = "open",
	.operands = "NAME DEVICE...",
	.summary = "Present a store as /dev/mapper/NAME; DEVICE may be UUID=...",
	.example = "vdiskctl open data /dev/sdb /dev/sdc\n"
		   "vdiskctl open --snapshot monday data-monday data",
	.options = { open_options, member_options, backing_options, key_unlock_options,
		     key_open_options },
	.run = run_open,
};

static int run_close(const struct args *args)
{
	mapping_close(mapper_name(args->operands[0]));
	return 0;
}

const struct command close_command = {
	.name = "close",
	.operands = "NAME",
	.summary = "Close a disk or a snapshot, and release its devices",
	.example = "vdiskctl close data",
	.run = run_close,
};
