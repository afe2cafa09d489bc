// SPDX-License-Identifier: GPL-2.0
/* vdiskctl import */
#include "commands.h"
#include "image/peek.h"
#include "image/unpack.h"
#include "key/options.h"
#include "tasks/tasks.h"

static const struct command_option existing_store_options[] = {
	QUOTA_OPTION,
	TPM_OPTION,
	ANCHOR_OPTION,
	ALLOW_ROLLBACK_OPTION,
	{}
};

static void check_options(const struct args *args)
{
	static const char *const of_new_store[] = {
		"copies", "checksum", "capacity", "force", "encrypt", "cipher", "iter-time",
		"pbkdf-memory", "scratch",
	};

	if (!arg_given(args, "disk")) {
		refuse_options(args, existing_store_options, "needs --disk");
		refuse_options(args, member_options, "needs --disk");
		return;
	}
	check_disk_name(arg_string(args, "disk"));
	for (size_t i = 0; i < ARRAY_SIZE(of_new_store); i++)
		if (arg_given(args, of_new_store[i]))
			die_usage("--%s: is for a new store, and --disk adds to one that exists",
				  of_new_store[i]);
}

static int run_import(const struct args *args)
{
	enum image_format format = arg_choice(args, "format", FORMAT_UNKNOWN);
	const char *image = args->operands[0];
	struct create_request request = {
		.paths = args->operands + 1,
		.nr_paths = args->nr_operands - 1,
		.first_size = SECTOR,
		.unfinished = true,
	};

	if (streq(image, "-") && streq(arg_string(args, "key-file") ?: "", "-"))
		die_usage("--key-file: standard input has the image, so name a file for the key");
	check_options(args);
	for (unsigned int i = 0; !arg_given(args, "disk") && i < request.nr_paths; i++)
		declare_output(request.paths[i]);
	if (unpack_needed(image, format))
		import_packed(args, &request, format);
	else
		import_chain(args, &request, format);
	return 0;
}

static const struct command_option import_options[] = {
	{ "format", FORMAT_CHOICES, "Format of the image; turns off detection and unpacking" },
	{ "disk", "DISK", "Add the image to an existing store as this disk; DEVICE may be a NAME" },
	{ "flatten", NULL, "Keep only the newest state, without snapshots" },
	ALLOW_OUTSIDE_OPTION,
	{ "allow-protocols", NULL, "Let the image name a URL as its parent" },
	{}
};

const struct command import_command = {
	.name = "import",
	.operands = "IMAGE DEVICE...",
	.summary = "Create a store from an image and its snapshots; IMAGE - is standard input",
	.example = "vdiskctl import debian.qcow2 a.vd b.vd\n"
		   "vdiskctl import --disk base debian.qcow2 pool\n"
		   "vdiskctl import fedora.raw.xz a.vd\n"
		   "ssh old-host cat /dev/vg/vm | vdiskctl import --format raw - a.vd",
	.options = { import_options, create_options, key_create_options, existing_store_options,
		     member_options, json_options },
	.run = run_import,
};
