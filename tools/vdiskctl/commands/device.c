// SPDX-License-Identifier: GPL-2.0
/* vdiskctl device and resize */
#include "commands.h"
#include "tasks/tasks.h"

static const struct command_option join_options[] = {
	CAPACITY_OPTION,
	FORCE_OPTION,
	{}
};

const struct command device_add_command = {
	.name = "device add",
	.operands = "NAME DEVICE",
	.summary = "Add a device to a store, or bring back one that failed or was missing",
	.example = "vdiskctl device add data /dev/sdd",
	.options = { join_options, wait_options },
	.run = device_add,
};

const struct command device_replace_command = {
	.name = "device replace",
	.operands = "NAME OLD NEW",
	.summary = "Replace a device with a new one; OLD is its path or its number",
	.example = "vdiskctl device replace --wait data /dev/sdc /dev/sdd\n"
		   "vdiskctl device replace data 1 /dev/sdd",
	.options = { join_options, wait_options },
	.run = device_replace,
};

const struct command device_remove_command = {
	.name = "device remove",
	.operands = "NAME DEVICE|NUMBER",
	.summary = "Remove a device, after moving or rebuilding its data onto the others",
	.example = "vdiskctl device remove --wait data /dev/sdc",
	.options = { wait_options, pace_options },
	.run = device_remove,
};

const struct command device_reattach_command = {
	.name = "device reattach",
	.operands = "NAME DEVICE",
	.summary = "Bring back a device that failed or was missing, and refuse any other",
	.example = "vdiskctl device reattach data /dev/nbd1",
	.options = { wait_options },
	.run = device_reattach,
};

const struct command device_release_command = {
	.name = "device release",
	.operands = "NAME DEVICE",
	.summary = "Release a device that is failed, replaced, removed or not yet in use",
	.example = "vdiskctl device release data /dev/sdc",
	.run = device_release,
};

static const struct command_option resize_options[] = {
	{ "shrink", NULL, "Allow a smaller size; with --yes, even if data is cut off" },
	DISK_OPTION,
	{}
};

const struct command resize_command = {
	.name = "resize",
	.operands = "NAME [SIZE]",
	.summary = "Grow or shrink a disk, and use devices that have grown",
	.example = "vdiskctl resize data 200G\nvdiskctl resize data +50G\n"
		   "vdiskctl resize --shrink data 100G",
	.options = { resize_options, yes_options, member_options, key_unlock_options },
	.run = disk_resize,
};
