// SPDX-License-Identifier: GPL-2.0

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/fs.h>

#include "commands.h"
#include "disk/job-wait.h"
#include "disk/mapped.h"
#include "host/block.h"
#include "open/backing.h"

static int run_create(const struct args *args)
{
	const char *name = live_disk_name(args->operands[0]);
	struct disk *disk = disk_read(name);
	struct mapper_info info;
	bool freeze;

	mapper_exists(name, &info);
	freeze = info.open_count && !info.suspended && !info.read_only;
	/* Freezing would make the file system's waiting writes fail. */
	if (freeze && word_is(&disk->status, "space", "full"))
		die("%s: the store is full; add a device or delete a snapshot first", name);
	disk_free(disk);
	if (freeze)
		mapper_suspend(name, true);
	disk_snapshot_message(name, "create", args->operands[1]);
	if (freeze)
		mapper_resume(name);
	return 0;
}

const struct command snapshot_create_command = {
	.name = "snapshot create",
	.operands = "NAME SNAP",
	.summary = "Take a snapshot, freezing a mounted file system meanwhile",
	.example = "vdiskctl snapshot create data monday",
	.run = run_create,
};

/* What deleting the snapshot would free. False if it has gone meanwhile. */
static bool count_usage(const char *name, const struct vd_snapshot_info *info, u64 *bytes)
{
	char *snapshot = table_quote(info->name), *reply;
	bool more = !info->deleting;
	u64 cursor = 0;
	int error = 0;

	for (*bytes = 0; more && !error; free(reply)) {
		struct words words;

		error = mapper_try_message(name, &reply, "snapshot usage %s %llu", snapshot, cursor);
		words = words_split(reply, "\n ");
		*bytes += word_number(&words, "bytes");
		cursor = word_number(&words, "next");
		more = !word_is(&words, "next", "end");
		words_free(&words);
	}
	free(snapshot);
	return !error && !info->deleting;
}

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
	const char *name = live_disk_name(args->operands[0]);
	struct json_object *array = arg_given(args, "json") ? json_object_new_array() : NULL;
	struct vd_snapshot_info *list = disk_snapshots(name), *info;
	int width = strlen("SNAPSHOT");

	for (info = list; info->name[0]; info++)
		width = max_t(int, width, strlen(info->name));
	if (!array && list->name[0])
		print_line("%-*s  %-19s  %10s  %10s", width, "SNAPSHOT", "TAKEN", "SIZE", "FREES");
	for (info = list; info->name[0]; info++) {
		u64 frees;
		bool known = !arg_given(args, "quick") && count_usage(name, info, &frees);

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
	const char *name = live_disk_name(args->operands[0]);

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

/* Keeps the disk from being mounted until the descriptor is closed. */
static int claim_unused(const char *name)
{
	struct mapper_info info;
	char *path;
	int fd;

	mapper_exists(name, &info);
	if (info.suspended)
		die("%s: is suspended; run 'dmsetup resume %s' first", name, name);
	path = block_path(info.number);
	fd = mapper_wait_unused(name) ? open(path, O_RDONLY | O_EXCL | O_CLOEXEC) : -1;
	if (fd < 0)
		die("%s: is in use; unmount it, or end what has it open", name);
	free(path);
	return fd;
}

/* Asks before any is dropped. Returns how many are newer than @target. */
static unsigned int confirm_newer(const struct args *args, const char *name,
				  const struct vd_snapshot_info *target)
{
	struct vd_snapshot_info *list = disk_snapshots(name);
	const char *newest = NULL;
	unsigned int count = 0;

	for (struct vd_snapshot_info *info = list; info->name[0]; info++) {
		if (info->deleting ||
		    vd_gen_number(info->generation) <= vd_gen_number(target->generation))
			continue;
		newest = info->name;
		count++;
	}
	if (count == 1)
		confirm(args, "%s: going back to %s deletes the newer snapshot %s", name,
			target->name, newest);
	else if (count)
		confirm(args, "%s: going back to %s deletes %u newer snapshots, up to %s", name,
			target->name, count, newest);
	free(list);
	return count;
}

/* After a stream, an older snapshot needs a backing that the disk has let go of. */
static void attach_backing(const struct args *args, const char *name)
{
	struct table *table = mapper_table(name);

	if (!table_find(table, "backing")) {
		struct members *members = disk_members(name, ACCESS_PEEK);

		backing_add_to_table(args, members, name, table);
		members_close(members);
		mapper_reload(name, table);
	}
	table_free(table);
}

static void finish_merge(const char *name)
{
	if (job_is(name, "merge") || job_is(name, "resilver"))
		job_wait(name, "merge");
}

static int run_revert(const struct args *args)
{
	const char *name = live_disk_name(args->operands[0]);
	struct vd_snapshot_info target = disk_snapshot(name, args->operands[1]);
	int fd = claim_unused(name);
	unsigned int newer;

	if (target.deleting)
		die("%s: the snapshot %s is being deleted; choose another", name, target.name);
	newer = confirm_newer(args, name, &target);
	if (target.needs_backing)
		attach_backing(args, name);
	if (newer)
		disk_snapshot_message(name, "delete_after", target.name);
	finish_merge(name);
	mapper_suspend(name, false);
	disk_snapshot_message(name, "revert", target.name);
	mapper_resume(name);
	if (ioctl(fd, BLKFLSBUF, 0))
		warning("%s: cannot drop its cached content: %m; close and open it", name);
	close(fd);
	if (arg_given(args, "wait"))
		finish_merge(name);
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
