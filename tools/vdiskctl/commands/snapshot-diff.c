// SPDX-License-Identifier: GPL-2.0
/* vdiskctl snapshot diff */
#include "commands.h"
#include "key/key.h"
#include "open/outline.h"

struct report {
	bool json;
	bool any;
	struct map_extent pending;
};

/* The list is printed piece by piece, since it can be longer than the memory. */
static void print_pending(struct report *report)
{
	const struct map_extent *extent = &report->pending;
	const char *kind = extent->type == VD_EXTENT_ZERO ? "zero" : "data";

	if (!extent->length)
		return;
	if (report->json)
		printf("%s\n  {\"offset\": %llu, \"length\": %llu, \"kind\": \"%s\"}",
		       report->any ? "," : "", extent->offset, extent->length, kind);
	else
		printf("%llu %llu %s\n", extent->offset, extent->length, kind);
	report->any = true;
}

/* A range that is lost has changed too, and a backup program finds that out by reading it. */
static void add_extent(struct report *report, struct map_extent extent)
{
	struct map_extent *pending = &report->pending;

	if (extent.type != VD_EXTENT_ZERO)
		extent.type = VD_EXTENT_DATA;
	if (pending->type == extent.type && pending->offset + pending->length == extent.offset) {
		pending->length += extent.length;
		return;
	}
	print_pending(report);
	*pending = extent;
}

static int run_diff(const struct args *args)
{
	struct catalog *catalog = catalog_open_named(args, false);
	struct report report = { arg_given(args, "json") };
	struct map_extent extent = {};
	struct outline outline;

	outline_init(&outline, catalog, arg_string(args, "disk"),
		     args->nr_operands > 2 ? args->operands[2] : NULL);
	outline_set_base(&outline, args->operands[1]);
	if (report.json)
		putchar('[');
	for (; extent.offset < outline.size; extent.offset += extent.length) {
		extent.type = outline_at(&outline, extent.offset, &extent.length);
		if (extent.type != VD_EXTENT_UNCHANGED)
			add_extent(&report, extent);
	}
	outline_check_same(&outline, true);
	print_pending(&report);
	if (report.json)
		puts(report.any ? "\n]" : "]");
	outline_exit(&outline);
	catalog_close(catalog);
	return 0;
}

static const struct command_option diff_options[] = {
	DISK_OPTION,
	{}
};

const struct command snapshot_diff_command = {
	.name = "snapshot diff",
	.operands = "NAME FROM [TO]",
	.summary = "List the ranges that changed between two snapshots, or since a snapshot",
	.example = "vdiskctl snapshot diff data monday tuesday\n"
		   "vdiskctl snapshot diff --json data monday",
	.options = { diff_options, member_options, key_unlock_options, json_options },
	.run = run_diff,
};
