// SPDX-License-Identifier: GPL-2.0
/* Changing what an open disk presents or depends on: its snapshots and its backing. */
#include <sys/ioctl.h>
#include <linux/fs.h>

#include "tasks.h"

void snapshot_take(const char *name, const char *snapshot)
{
	struct mapped *mapped = mapped_read(name);
	struct mapper_info info;
	bool freeze;

	mapper_exists(name, &info);
	freeze = info.open_count && !info.suspended && !info.read_only;
	/* Freezing would make the file system's waiting writes fail. */
	if (freeze && word_is(&mapped->status, "space", "full"))
		die("%s: the store is full; add a device or delete a snapshot first", name);
	mapped_free(mapped);
	if (freeze)
		mapper_suspend(name, true);
	disk_snapshot_message(name, "create", snapshot);
	if (freeze)
		mapper_resume(name);
}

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
		struct members *members = mapped_members(name, ACCESS_PEEK);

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

void snapshot_revert(const struct args *args, const char *name, const char *snapshot)
{
	struct vd_snapshot_info target = disk_snapshot(name, snapshot);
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
}

bool let_go_of_backing(const char *name)
{
	struct table *table = mapper_table(name);
	struct mapped *mapped = mapped_read(name);
	bool attached = table_find(table, "backing");

	/* The target would not object if the table says "degraded". */
	if (word_number(&mapped->status, "needs_backing"))
		die("%s: still reads from its backing; run 'vdiskctl stream' again", name);
	if (attached) {
		table_remove(table, "backing");
		reload_and_release(name, table);
	}
	if (!word_number(&mapped->status, "snapshots_need_backing") && !table->read_only) {
		struct members *members = mapped_members(name, ACCESS_UPDATE);

		backing_forget(members);
		members_close(members);
	}
	mapped_free(mapped);
	table_free(table);
	return attached;
}
