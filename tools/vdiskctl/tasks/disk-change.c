// SPDX-License-Identifier: GPL-2.0
/* Changing what a disk presents or depends on, its snapshots and its backing, and deleting it. */
#include <sys/ioctl.h>
#include <time.h>
#include <linux/fs.h>

#include "libvirt/freeze.h"
#include "tasks.h"

/* The name of the mapped device that presents @disk, to be freed; or NULL. */
static char *open_name(const struct disk_entry *disk)
{
	return disk->open_as ? mapper_name_of(disk->open_as) : NULL;
}

/* Asks the kernel anew, since the disks may have changed before the lock was taken. */
static void forget_backings(struct catalog *catalog)
{
	struct members *members = catalog_members(catalog);
	struct disk_entry *disks = catalog_disks(catalog);

	backing_forget(members, disks);
	free(disks);
	catalog_release(catalog);
}

void disk_delete(const struct args *args, struct catalog *catalog, const char *name)
{
	struct disk_entry disk = catalog_disk(catalog, name);
	unsigned int count = disk.info.nr_snapshots;
	char *open_as = open_name(&disk);

	if (open_as)
		die("%s: the disk %s is open as %s; close that first", catalog->name, name,
		    open_as);
	if (count)
		confirm(args, "%s: this deletes the disk %s and its %u snapshot%s", catalog->name,
			name, count, count == 1 ? "" : "s");
	else
		confirm(args, "%s: this deletes the disk %s", catalog->name, name);
	catalog_edit(catalog, &(struct edit){ EDIT_DELETE, name });
	if (disk.info.backing_size)
		forget_backings(catalog);
	catalog_finish_merge(catalog, arg_given(args, "wait"));
}

/* The disk that the value of a --with stands for. */
static struct disk_entry companion(const struct args *args, const struct catalog *catalog,
				   const char *value)
{
	struct disk_entry disk;
	struct mapped *mapped;

	if (arg_given(args, "disk"))
		return catalog_disk(catalog, value);
	mapped = mapped_read(live_name(value));
	if (!mapped_share_a_store(mapped, catalog->mapped))
		die("%s: is in another store than %s, so the two cannot be taken at one instant",
		    value, catalog->name);
	if (!mapped->disk)
		die("%s: presents no disk; name one that does", value);
	disk = catalog_disk(catalog, mapped->disk);
	mapped_free(mapped);
	return disk;
}

/* Adds the mapped device of @disk to @names if a file system may be mounted on it. */
static void plan_freeze(const struct disk_entry *disk, struct words *names)
{
	char *name = open_name(disk);
	struct mapper_info info;
	struct mapped *mapped;

	if (!name || !mapper_exists(name, &info) || !info.open_count || info.suspended ||
	    info.read_only) {
		free(name);
		return;
	}
	/* Freezing would make the file system's waiting writes fail. */
	mapped = mapped_read(name);
	if (mapped_at_quota(mapped))
		die("%s: is at its quota; raise that, or delete a snapshot first", name);
	if (word_is(&mapped->status, "space", "full"))
		die("%s: the store is full; add a device or delete a snapshot first", name);
	mapped_free(mapped);
	words_add(names, name);
}

static void add_to_snapshot(const struct catalog *catalog, struct disk_entry disk,
			    struct words *disks, struct words *frozen)
{
	if (words_find(disks, disk.info.name) >= 0)
		die("%s: the disk %s is named twice; name it once", catalog->name, disk.info.name);
	if (disks->count == VD_MAX_TOGETHER)
		die("%s: at most %d disks can be taken at one instant; name fewer", catalog->name,
		    VD_MAX_TOGETHER);
	if (disk.info.unfinished)
		refuse_unfinished(catalog, disk.info.name);
	words_add(disks, xstrdup(disk.info.name));
	plan_freeze(&disk, frozen);
}

static bool domain_uses(const struct domain *domain, const char *name)
{
	struct mapper_info info;

	if (!mapper_exists(name, &info))
		return false;
	for (unsigned int i = 0; i < domain->sources.count; i++)
		if (is_stored_on(domain->sources.list[i], info.number))
			return true;
	return false;
}

/*
 * Returns NULL if the domain is shut off. Freezing the wrong one would give a snapshot that only
 * seems to be consistent, so it must have one of the mapped devices that are @in_use.
 */
static struct freeze *freeze_domain(const char *name, const struct words *in_use)
{
	struct domain domain = domain_look_up(name);
	struct freeze *freeze = NULL;
	bool related = false;

	for (unsigned int i = 0; i < in_use->count; i++)
		related |= domain_uses(&domain, in_use->list[i]);
	if (!related && (domain.active || in_use->count))
		die("%s: does not write to this disk; give --freeze the domain that does", name);
	if (domain.active)
		freeze = guest_freeze(&domain, name);
	domain_free(&domain);
	return freeze;
}

void snapshot_take(const struct args *args, struct catalog *catalog, const char *snapshot, u32 flags)
{
	struct edit edit = { EDIT_SNAPSHOT, .snapshot = snapshot, .time = time(NULL), .flags = flags };
	struct words disks = {}, frozen = {};
	const char *with, *domain = arg_string(args, "freeze");
	struct freeze *freeze = NULL;

	add_to_snapshot(catalog, catalog_disk(catalog, arg_string(args, "disk")), &disks, &frozen);
	for (unsigned int i = 0; (with = arg_nth(args, "with", i)); i++)
		add_to_snapshot(catalog, companion(args, catalog, with), &disks, &frozen);
	edit.disk = disks.list[0];
	edit.others = (struct words){ disks.list + 1, disks.count - 1 };

	/* The snapshot would do this itself, but then the guest would have to wait for it. */
	for (unsigned int i = 0; i < frozen.count; i++) {
		struct mapped *mapped = mapped_read(frozen.list[i]);

		mapped_drain(mapped);
		mapped_free(mapped);
	}
	if (domain)
		freeze = freeze_domain(domain, &frozen);
	for (unsigned int i = 0; i < frozen.count; i++)
		mapper_suspend(frozen.list[i], true);
	catalog_edit(catalog, &edit);
	for (unsigned int i = frozen.count; i--;)
		mapper_resume(frozen.list[i]);
	if (freeze && !guest_thaw(freeze))
		die("%s: the snapshot %s was taken, but %s was not thawed; thaw it now",
		    catalog->name, snapshot, domain);
	words_free(&frozen);
	words_free(&disks);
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
static unsigned int confirm_newer(const struct args *args, const struct catalog *catalog,
				  const char *disk, const struct vd_snapshot_info *target)
{
	struct snapshot_entry *list = catalog_snapshots(catalog, disk), *snapshot;
	const char *newest = NULL;
	unsigned int count = 0;

	for_each_entry(snapshot, list) {
		if (snapshot->info.deleting ||
		    vd_gen_number(snapshot->info.generation) <= vd_gen_number(target->generation))
			continue;
		newest = snapshot->info.name;
		count++;
	}
	if (count == 1)
		confirm(args, "%s: going back to %s deletes the newer snapshot %s", catalog->name,
			target->name, newest);
	else if (count)
		confirm(args, "%s: going back to %s deletes %u newer snapshots, up to %s",
			catalog->name, target->name, count, newest);
	free(list);
	return count;
}

/* After a stream, an older snapshot needs a backing that the disk has let go of. */
static void attach_backing(const struct args *args, struct catalog *catalog, const char *name)
{
	struct mapped *mapped = mapped_read(name);
	struct table *table = mapped_table(mapped);

	if (!table_find(table, "backing")) {
		struct members *members = catalog_members(catalog);
		struct disk_entry disk = catalog_disk(catalog, mapped->disk);

		backing_add_to_table(args, members, &disk, name, table);
		mapper_reload(name, table);
		catalog_release(catalog);
	}
	table_free(table);
	mapped_free(mapped);
}

static void finish_merge(struct catalog *catalog)
{
	const char *name = catalog->mapped ? catalog->mapped->name : NULL;

	if (!name || job_is(name, "merge") || job_is(name, "resilver"))
		catalog_finish_merge(catalog, true);
}

/* A resilver hinders every revert, and a merge that of a store with one line of snapshots. */
static void make_way(struct catalog *catalog, bool keep)
{
	if (catalog->closed || job_is(catalog->mapped->name, "resilver") ||
	    (!keep && !catalog_has_many_disks(catalog)))
		finish_merge(catalog);
}

/* Makes an @edit while the disk is suspended, which leaves it with @size. Closes @fd. */
static void edit_open_disk(struct catalog *catalog, const struct edit *edit, const char *name, int fd,
			   u64 size)
{
	struct mapped *mapped = mapped_read(name);
	struct table *table = mapped_table(mapped);

	mapper_suspend(name, false);
	catalog_edit(catalog, edit);
	if (size != table->size) {
		table->size = size;
		mapper_reload(name, table);
	}
	mapper_resume(name);
	if (ioctl(fd, BLKFLSBUF, 0))
		warning("%s: cannot drop its cached content: %m; close and open it", name);
	close(fd);
	table_free(table);
	mapped_free(mapped);
}

void disk_check_unused(const struct disk_entry *disk)
{
	char *name = open_name(disk);

	if (name)
		close(claim_unused(name));
	free(name);
}

void disk_replace_content(const struct args *args, struct catalog *catalog,
			  const struct disk_entry *disk, const struct edit *edit, u64 size,
			  bool needs_backing)
{
	char *name = open_name(disk);

	if (name && needs_backing)
		attach_backing(args, catalog, name);
	if (name)
		edit_open_disk(catalog, edit, name, claim_unused(name), size);
	else
		catalog_edit(catalog, edit);
	free(name);
}

static bool is_reshaped(const struct closed_store *closed)
{
	struct vd_status status;

	vd_store_status(closed->store, &status);
	return status.reshaped;
}

void disk_shrink(const struct args *args, struct catalog *catalog, const struct disk_entry *disk,
		 u64 size)
{
	struct edit edit = { EDIT_CLEAR_END, disk->info.name, .size = size };
	char *name = open_name(disk);
	bool was_reshaped = catalog->closed && is_reshaped(catalog->closed);
	int fd = name ? claim_unused(name) : -1;

	if (disk->info.unfinished)
		refuse_unfinished(catalog, edit.disk);
	/* The last chunk is read, to clear its end. */
	if (catalog->closed && disk->info.needs_backing && size % VD_BLOCK_SIZE)
		closed_open_backing(args, catalog->closed, &disk->info, false);
	edit.force = arg_given(args, "yes");
	catalog_edit(catalog, &edit);
	edit.kind = EDIT_SHRINK;
	edit.force = false;
	if (name)
		edit_open_disk(catalog, &edit, name, fd, size);
	else
		catalog_edit(catalog, &edit);
	if (catalog->mapped)
		mapped_note_reshaped(catalog->mapped);
	else if (!was_reshaped && is_reshaped(catalog->closed))
		warn_of_reshaping(catalog->name);
	free(name);
}

void snapshot_revert(const struct args *args, struct catalog *catalog, const char *snapshot)
{
	struct disk_entry disk = catalog_disk(catalog, arg_string(args, "disk"));
	struct vd_snapshot_info target = catalog_snapshot(catalog, disk.info.name, snapshot).info;
	bool keep = arg_given(args, "keep"), newer;
	struct edit edit = { keep ? EDIT_REVERT_KEEP : EDIT_REVERT, disk.info.name, snapshot };
	char *name = open_name(&disk);
	int fd = name ? claim_unused(name) : -1;

	newer = !keep && confirm_newer(args, catalog, edit.disk, &target);
	if (target.needs_backing && name)
		attach_backing(args, catalog, name);
	if (newer)
		catalog_edit(catalog, &(struct edit){ EDIT_DELETE_AFTER, edit.disk, snapshot });
	make_way(catalog, keep);
	if (name)
		edit_open_disk(catalog, &edit, name, fd, max(disk.info.size, target.size));
	else
		catalog_edit(catalog, &edit);
	if (arg_given(args, "wait") || catalog->closed)
		finish_merge(catalog);
	free(name);
}

bool let_go_of_backing(const char *name)
{
	struct catalog catalog = catalog_of_mapped(mapped_read(name));
	struct mapped *mapped = catalog.mapped;
	struct table *table;
	bool attached;

	/* The target would not object if the table says "degraded". */
	if (word_number(&mapped->status, "needs_backing"))
		die("%s: still reads from its backing; run 'vdiskctl stream' again", name);
	lock_take(mapped->uuid);
	table = mapped_table(mapped);
	attached = table_find(table, "backing");
	if (attached) {
		table_remove(table, "backing");
		mapped_reload(name, table);
	}
	if (!word_number(&mapped->status, "snapshots_need_backing") && !table->read_only)
		forget_backings(&catalog);
	lock_drop(mapped->uuid);
	mapped_free(mapped);
	table_free(table);
	return attached;
}
