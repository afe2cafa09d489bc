// SPDX-License-Identifier: GPL-2.0
#include "commands.h"
#include "tasks/tasks.h"

static int run_create(const struct args *args)
{
	snapshot_take(live_name(args->operands[0]), args->operands[1]);
	return 0;
}

const struct command snapshot_create_command = {
	.name = "snapshot create",
	.operands = "NAME SNAP",
	.summary = "Take a snapshot, freezing a mounted file system meanwhile",
	.example = "vdiskctl snapshot create data monday",
	.run = run_create,
};

static void print_snapshot(const struct vd_snapshot_info *info, int width, const char *frees)
{
	struct words notes = {};
	char *text;

	if (info->deleting)
		words_add(&notes, xstrdup("being deleted"));
	if (info->opens)
		words_add(&notes, xstrdup("open"));
	if (info->holds)
		words_add(&notes, xasprintf("%u hold%s", info->holds, info->holds > 1 ? "s" : ""));
	if (info->needs_backing)
		words_add(&notes, xstrdup("needs the backing"));
	text = words_join(&notes, ", ");
	print_line("%-*s  %s  %10s  %10s%s%s", width, info->name, date_text(info->time).s,
		   size_text(info->size).s, frees, *text ? "  " : "", text);
	words_free(&notes);
	free(text);
}

static void add_snapshot(struct json_object *array, const struct vd_snapshot_info *info,
			 const u64 *frees)
{
	struct json_object *object = json_append_object(array);

	json_set_string(object, "name", info->name);
	json_set_u64(object, "generation", vd_gen_number(info->generation));
	json_set_u64(object, "time", info->time);
	json_set_u64(object, "size", info->size);
	if (frees)
		json_set_u64(object, "frees", *frees);
	else
		json_set_string(object, "frees", NULL);
	json_set_u64(object, "holds", info->holds);
	json_set_u64(object, "opens", info->opens);
	json_set_bool(object, "deleting", info->deleting);
	json_set_bool(object, "needs_backing", info->needs_backing);
}

static int run_list(const struct args *args)
{
	const char *name = live_name(args->operands[0]);
	struct json_object *array = arg_given(args, "json") ? json_object_new_array() : NULL;
	struct vd_snapshot_info *list = disk_snapshots(name), *info;
	int width = strlen("SNAPSHOT");

	for (info = list; info->name[0]; info++)
		width = max_t(int, width, strlen(info->name));
	if (!array && list->name[0])
		print_line("%-*s  %-19s  %10s  %10s", width, "SNAPSHOT", "TAKEN", "SIZE", "FREES");
	for (info = list; info->name[0]; info++) {
		u64 frees;
		bool known = !arg_given(args, "quick") && disk_snapshot_usage(name, info, &frees);

		if (array)
			add_snapshot(array, info, known ? &frees : NULL);
		else
			print_snapshot(info, width, known ? size_text(frees).s : "-");
	}
	if (array)
		json_print(array);
	free(list);
	return 0;
}

static const struct command_option list_options[] = {
	{ "quick", NULL, "Do not count the space, which reads the maps" },
	{}
};

const struct command snapshot_list_command = {
	.name = "snapshot list",
	.operands = "NAME",
	.summary = "List snapshots, with the space that deleting each would free",
	.example = "vdiskctl snapshot list data",
	.options = { list_options, json_options },
	.run = run_list,
};

/* The messages are named like the commands. */
static int run_message(const struct args *args)
{
	const char *name = live_name(args->operands[0]);

	disk_snapshot_message(name, second_word(args->command, "snapshot"), args->operands[1]);
	if (arg_given(args, "wait"))
		job_wait(name, "merge");
	return 0;
}

const struct command snapshot_delete_command = {
	.name = "snapshot delete",
	.operands = "NAME SNAP",
	.summary = "Delete a snapshot, with a merge in the background",
	.example = "vdiskctl snapshot delete data monday",
	.options = { wait_options },
	.run = run_message,
};

const struct command snapshot_hold_command = {
	.name = "snapshot hold",
	.operands = "NAME SNAP",
	.summary = "Keep a snapshot from being deleted, as each clone does",
	.example = "vdiskctl snapshot hold data monday",
	.run = run_message,
};

const struct command snapshot_release_command = {
	.name = "snapshot release",
	.operands = "NAME SNAP",
	.summary = "Drop one hold, such as that of a clone that is gone",
	.example = "vdiskctl snapshot release data monday",
	.run = run_message,
};

static int run_revert(const struct args *args)
{
	snapshot_revert(args, live_name(args->operands[0]), args->operands[1]);
	return 0;
}

const struct command snapshot_revert_command = {
	.name = "snapshot revert",
	.operands = "NAME SNAP",
	.summary = "Return an unused disk to a snapshot, dropping all that is newer",
	.example = "vdiskctl snapshot revert data monday",
	.options = { yes_options, wait_options, backing_options },
	.run = run_revert,
};
