// SPDX-License-Identifier: GPL-2.0
/* vdiskctl export */
#include "commands.h"
#include "image/peek.h"
#include "tasks/tasks.h"

/* Says where a guest will find the image different from the disk. */
static void warn_of_differences(const struct export *export)
{
	const struct writer *writer = &export->writer;

	if (writer->image_size != writer->size)
		warning("%s: the disk grew from %llu to %llu bytes, since Azure needs whole MiB; %s",
			writer->path, writer->size, writer->image_size,
			"--keep-size prevents that");
	if (export->sector_size != SECTOR && writer->subformat != SUBFORMAT_NONE)
		warning("%s: has sectors of 512 bytes, not %u as the disk has; %s", writer->path,
			export->sector_size, "a guest may not find its partitions");
}

static void report(const struct args *args, const struct export *export)
{
	const struct range *range, *end = export->lost + export->nr_lost;
	const char *path = export->writer.path;
	struct json_object *result, *lost;

	if (export->salvaged & VD_SALVAGED_LOG)
		warning("%s: its log is damaged, so the image may lack the newest writes",
			export->catalog->name);
	warn_of_differences(export);
	if (!arg_given(args, "json")) {
		print_line("%s: exported a disk of %s with %s of data",
			   is_standard_output(path) ? "standard output" : path,
			   size_text(export->writer.size).s, size_text(export->written).s);
		for (range = export->lost; range < end; range++)
			print_line("lost, and exported as zeros: %llu bytes at %llu", range->length,
				   range->offset);
		return;
	}
	result = json_object_new_object();
	json_set_u64(result, "size", export->writer.size);
	json_set_u64(result, "image_size", export->writer.image_size);
	json_set_u64(result, "data", export->written);
	json_set_bool(result, "log_damaged", export->salvaged & VD_SALVAGED_LOG);
	lost = json_set_array(result, "lost");
	for (range = export->lost; range < end; range++) {
		struct json_object *entry = json_append_object(lost);

		json_set_u64(entry, "offset", range->offset);
		json_set_u64(entry, "length", range->length);
	}
	json_print(result);
}

static enum image_format choose_format(const struct args *args, const char *path)
{
	enum image_format format = arg_choice(args, "format", format_by_extension(path));
	bool overlay = arg_given(args, "since");

	if (format == FORMAT_UNKNOWN && has_foreign_extension(path))
		die_usage("%s: export does not write what this name stands for; %s", path,
			  "pipe --output - into a packer, or give --format");
	if (is_standard_output(path) &&
	    (overlay || (format != FORMAT_UNKNOWN && format != FORMAT_RAW)))
		die_usage("--output: standard output takes only a whole raw image; name a file");
	if (is_standard_output(path) && isatty(STDOUT_FILENO))
		die_usage("--output: standard output is a terminal; pipe it, or name a file");
	if (format == FORMAT_UNKNOWN)
		format = overlay ? FORMAT_QCOW2 : FORMAT_RAW;
	if (overlay && format != FORMAT_QCOW2)
		die_usage("%s: --since writes only qcow2", path);
	if (!overlay && arg_given(args, "parent"))
		die_usage("--parent: needs --since");
	return format;
}

static enum image_subformat choose_subformat(const struct args *args, enum image_format format)
{
	enum image_subformat subformat = arg_choice(args, "subformat", usual_subformat(format));

	if (!can_write_subformat(format, subformat))
		die_usage("--subformat: export does not write a %s image as %s", format_name(format),
			  arg_string(args, "subformat"));
	return subformat;
}

static int run_export(const struct args *args)
{
	const char *since = arg_string(args, "since"), *path = arg_string(args, "output");
	struct export export = { .salvage = arg_given(args, "salvage") };
	struct writer *writer = &export.writer;
	char *parent = NULL;

	if (!path)
		die_usage("--output: is needed, to name the image");
	if (since)
		parent = arg_given(args, "parent") ? xstrdup(arg_string(args, "parent")) :
						     xasprintf("%s.qcow2", since);
	writer->path = path;
	writer->format = choose_format(args, path);
	writer->subformat = choose_subformat(args, writer->format);
	writer->keep_size = arg_given(args, "keep-size");
	writer->parent = parent;
	writer->overwrite = arg_given(args, "force");

	export_run(&export, args);
	report(args, &export);

	catalog_close(export.catalog);
	free(export.lost);
	free(parent);
	return 0;
}

static const struct command_option export_options[] = {
	{ "output", "FILE", "The image to write; - sends raw data to standard output" },
	{ "format", FORMAT_CHOICES, "By default as the file's extension says, or raw" },
	{ "subformat", SUBFORMAT_CHOICES,
	  "By default a VHD is fixed, and a VMDK is monolithicSparse" },
	{ "keep-size", NULL, "Do not round a fixed VHD up to the whole MiB that Azure needs" },
	{ "disk", "DISK", "Of a store with several; the one named main by default" },
	{ "snapshot", "SNAP", "Export this snapshot instead of the disk" },
	{ "since", "SNAP", "Write only what changed after SNAP or DISK@SNAP, as a qcow2 overlay" },
	{ "parent", "FILE", "The image that the overlay names; SNAP.qcow2 by default" },
	{ "salvage", NULL, "Write zeros for what is lost or in a missing backing, and list it" },
	{ "force", NULL, "Replace the file if it exists" },
	{}
};

const struct command export_command = {
	.name = "export",
	.operands = "STORE...",
	.summary = "Write a disk or a snapshot to an image, even while it is in use",
	.example = "vdiskctl export --output disk.qcow2 a.vd b.vd\n"
		   "vdiskctl export --since monday --output tuesday.qcow2 a.vd b.vd\n"
		   "vdiskctl export --subformat streamOptimized --output esxi.vmdk data\n"
		   "vdiskctl export --output - data | zstd >disk.raw.zst",
	.options = { export_options, member_options, backing_options, key_unlock_options,
		     json_options },
	.run = run_export,
};
