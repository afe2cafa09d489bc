// SPDX-License-Identifier: GPL-2.0
/* vdiskctl import */
#include "commands.h"
#include "image/peek.h"
#include "image/unpack.h"
#include "tasks/tasks.h"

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
	for (unsigned int i = 0; i < request.nr_paths; i++)
		declare_output(request.paths[i]);
	if (unpack_needed(image, format))
		import_packed(args, &request, format);
	else
		import_chain(args, &request, format);
	return 0;
}

static const struct command_option import_options[] = {
	{ "format", FORMAT_CHOICES, "Instead of detecting it; nothing is unpacked then" },
	{ "flatten", NULL, "Keep only the newest state, without snapshots" },
	ALLOW_OUTSIDE_OPTION,
	{ "allow-protocols", NULL, "Let the image name a URL as its parent" },
	{}
};

const struct command import_command = {
	.name = "import",
	.operands = "IMAGE DEVICE...",
	.summary = "Make a store from an image and its snapshots; - is standard input",
	.example = "vdiskctl import debian.qcow2 a.vd b.vd\n"
		   "vdiskctl import fedora.raw.xz a.vd\n"
		   "ssh old-host cat /dev/vg/vm | vdiskctl import --format raw - a.vd",
	.options = { import_options, create_options, key_create_options,
		     json_options },
	.run = run_import,
};
