// SPDX-License-Identifier: GPL-2.0
/* vdiskctl open and close */
#include "commands.h"
#include "key/key.h"
#include "open/backing.h"
#include "open/closed.h"
#include "open/mapping.h"

static int run_open(const struct args *args)
{
	struct open_request request = {
		.name = args->operands[0],
		.disk = arg_string(args, "disk"),
		.store = arg_given(args, "store"),
		.snapshot = arg_string(args, "snapshot"),
		.read_only = arg_given(args, "read-only"),
		.paths = args->operands + 1,
		.nr_paths = args->nr_operands - 1,
	};

	open_check_args(args);
	request.beside = store_named_by(request.paths, request.nr_paths);
	mapping_open(args, &request);
	return 0;
}

static const struct command_option open_options[] = {
	{ "read-only", NULL, "Do not write to the devices, not even to repair them" },
	{ "disk", "DISK", "Open this disk; by default the only one, or else main" },
	{ "snapshot", "SNAP", "Open this snapshot of the disk" },
	{ "store", NULL, "Open only the store, without any of its disks" },
	{ "verify", NULL, "Verify every block before opening, using all CPUs" },
	{ "no-backing", NULL, "Continue without the backing; reads that need it will fail" },
	{ "no-space-timeout", "TIME", "How long writes wait in a full store; 60s by default" },
	{ "low-water", "PERCENT", "Warn when less than this percentage is free; 10 by default" },
	{ "no-discard-passdown", NULL, "Do not discard freed space on the devices" },
	{ "allow-faults", NULL, "Allow 'vdiskctl fault' to break the disk" },
	{}
};

const struct command open_command = {
	.name = "open",
	.operands = "NAME DEVICE...",
	.summary = "Open a disk as /dev/mapper/NAME; DEVICE may also be UUID= or an open NAME",
	.example = "vdiskctl open data /dev/sdb /dev/sdc\n"
		   "vdiskctl open --snapshot monday data-monday data\n"
		   "vdiskctl open --store pool /dev/sdb /dev/sdc\n"
		   "vdiskctl open --disk vm1 vm1 pool",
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
	.summary = "Close a disk, snapshot or store; closing the last one releases the devices",
	.example = "vdiskctl close data",
	.run = run_close,
};
