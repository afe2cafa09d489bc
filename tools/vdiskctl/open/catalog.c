// SPDX-License-Identifier: GPL-2.0
#include <uuid/uuid.h>

#include "catalog.h"
#include "closed-disks.h"
#include "key/key.h"

static struct catalog *use_mapped(const struct args *args, struct mapped *mapped, const char *name,
				  bool writable)
{
	struct catalog *catalog = xzalloc(sizeof(*catalog));

	if (writable)
		mapped = mapped_best(mapped);
	if (writable && mapped->read_only && (mapped->many_disks || mapped->snapshot))
		die("%s: is open only for reading, as %s; open it with 'vdiskctl open --store' as well",
		    name, mapped->name);
	key_check_joining(args, mapped);
	catalog->name = name;
	catalog->mapped = mapped;
	return catalog;
}

static struct catalog *use_name(const struct args *args, const char *name, bool writable)
{
	struct mapped *mapped = mapped_read(name);
	char *presented = mapped->disk ? xstrdup(mapped->disk) : NULL;
	struct catalog *catalog = use_mapped(args, mapped, name, writable);

	catalog->presented = presented;
	return catalog;
}

static struct catalog *use_devices(const struct args *args, char *const *paths, unsigned int count,
				   bool writable)
{
	bool degraded = !writable || arg_given(args, "degraded");
	struct members *members = members_open(paths, count, writable ? ACCESS_WRITE : ACCESS_READ,
					       degraded);
	struct catalog *catalog = xzalloc(sizeof(*catalog));

	*catalog = catalog_of_closed(closed_open_members(args, members, writable ? CLOSED_WRITE :
									CLOSED_DEGRADED));
	return catalog;
}

static void refuse_unknown_name(const char *operand)
{
	uuid_t uuid;

	if (strchr(operand, '/') || after_prefix(operand, "UUID=") || !uuid_parse(operand, uuid) ||
	    !access(operand, F_OK))
		return;
	mapper_check_access();
	die("%s: is neither open nor a file; 'vdiskctl status' lists what is open", operand);
}

struct catalog *catalog_open(const struct args *args, char *const *operands, unsigned int count,
			     bool writable)
{
	const char *name = store_named_by(operands, count);
	struct mapped *mapped = name ? NULL : mapped_on_operands(operands, count);

	if (name)
		return use_name(args, name, writable);
	if (mapped)
		return use_mapped(args, mapped, operands[0], writable);
	if (count == 1)
		refuse_unknown_name(operands[0]);
	return use_devices(args, operands, count, writable);
}

struct catalog *catalog_open_named(const struct args *args, bool writable)
{
	if (arg_given(args, "disk"))
		return catalog_open(args, args->operands, 1, writable);
	refuse_options(args, member_options, "needs --disk");
	refuse_options(args, key_unlock_options, "needs --disk");
	return use_name(args, live_name(args->operands[0]), writable);
}

void catalog_close(struct catalog *catalog)
{
	catalog_release(catalog);
	undo_drop(catalog);
	if (catalog->closed)
		closed_close(catalog->closed);
	mapped_free(catalog->mapped);
	free(catalog->presented);
	free(catalog);
}

static void close_after_failure(void *context)
{
	struct catalog *catalog = context;

	closed_close(catalog->closed);
}

void catalog_start(struct catalog *catalog)
{
	if (catalog->closed->started)
		return;
	closed_start(catalog->closed);
	/* Nobody can make room meanwhile. */
	vd_store_set_space_policy(catalog->closed->store, 0, 0);
	undo_add(close_after_failure, catalog);
}

/* It keeps the key, so that nobody is asked for it twice. */
static void reopen_for_writing(const struct args *args, struct catalog *catalog)
{
	struct closed_store *closed = catalog->closed;
	struct vd_error err;

	vd_store_close(closed->store);
	members_close(closed->members);
	closed->members = members_open(args->operands, args->nr_operands, ACCESS_WRITE,
				       arg_given(args, "degraded"));
	catalog->name = closed->members->name;
	if (closed_try_open(args, closed, CLOSED_WRITE, &err))
		die("%s", err.text);
}

bool catalog_make_writable(const struct args *args, struct catalog *catalog)
{
	if (catalog->mapped) {
		catalog->mapped = mapped_best(catalog->mapped);
		return !catalog->mapped->read_only;
	}
	for (unsigned int i = 0; i < catalog->closed->members->count; i++)
		if (access(catalog->closed->members->list[i].file->vd.name, W_OK))
			return false;
	reopen_for_writing(args, catalog);
	return true;
}

bool catalog_has_many_disks(const struct catalog *catalog)
{
	struct vd_status status;

	if (catalog->mapped)
		return catalog->mapped->many_disks;
	vd_store_status(catalog->closed->store, &status);
	return status.many_disks;
}

struct members *catalog_members(struct catalog *catalog)
{
	if (catalog->closed)
		return catalog->closed->members;
	if (!catalog->members) {
		lock_take(catalog->mapped->uuid);
		catalog->members = mapped_members(catalog->mapped->name, ACCESS_UPDATE);
	}
	return catalog->members;
}

void catalog_release(struct catalog *catalog)
{
	if (!catalog->members)
		return;
	members_close(catalog->members);
	catalog->members = NULL;
	lock_drop(catalog->mapped->uuid);
}

static struct disk_entry *list_disks(const struct catalog *catalog, const char *name)
{
	return catalog->closed ? closed_disks(catalog->closed, name) :
				 mapped_disks(catalog->mapped, name);
}

struct disk_entry *catalog_disks(const struct catalog *catalog)
{
	return list_disks(catalog, NULL);
}

struct disk_entry *catalog_visible_disks(const struct catalog *catalog)
{
	struct disk_entry *list = catalog_disks(catalog), *disk, *kept = list;

	for_each_entry(disk, list)
		if (!disk->info.staging)
			*kept++ = *disk;
	*kept = *disk;
	return list;
}

struct disk_entry catalog_find_disk(const struct catalog *catalog, const char *name)
{
	struct disk_entry *list = list_disks(catalog, name), disk = list[0];

	free(list);
	return disk;
}

struct snapshot_entry *catalog_snapshots(const struct catalog *catalog, const char *disk)
{
	return catalog->closed ? closed_snapshots(catalog->closed, disk) :
				 mapped_snapshots(catalog->mapped, disk);
}

static struct disk_entry only_disk(const struct catalog *catalog)
{
	struct disk_entry *list = catalog_visible_disks(catalog), disk = list[0];

	if (!disk.info.name[0])
		die("%s: has no disk yet; make one with 'vdiskctl disk create'", catalog->name);
	if (list[1].info.name[0])
		die("%s: has several disks, and none is named %s; choose one with --disk",
		    catalog->name, VD_MAIN_DISK);
	free(list);
	return disk;
}

struct disk_entry catalog_disk(const struct catalog *catalog, const char *name)
{
	struct disk_entry disk;

	name = name ?: catalog->presented;
	if (name)
		check_disk_name(name);
	disk = catalog_find_disk(catalog, name ?: VD_MAIN_DISK);
	if (disk.info.name[0])
		return disk;
	if (name)
		die("%s: has no disk '%s'; see 'vdiskctl disk list'", catalog->name, name);
	return only_disk(catalog);
}

struct snapshot_entry catalog_find_snapshot(const struct catalog *catalog, const char *disk,
					    const char *name)
{
	struct snapshot_entry *list = catalog_snapshots(catalog, disk), *snapshot, found = {};

	for_each_entry(snapshot, list)
		if (streq(snapshot->info.name, name) &&
		    (!found.info.name[0] || found.info.deleting))
			found = *snapshot;
	free(list);
	return found;
}

struct snapshot_entry catalog_snapshot(const struct catalog *catalog, const char *disk,
				       const char *name)
{
	struct snapshot_entry found = catalog_find_snapshot(catalog, disk, name);

	if (found.info.deleting)
		die("%s: the snapshot %s is being deleted; choose another", catalog->name, name);
	if (found.info.name[0])
		return found;
	if (catalog_has_many_disks(catalog))
		die("%s: the disk %s has no snapshot '%s'; see 'vdiskctl snapshot list --disk %s'",
		    catalog->name, disk, name, disk);
	if (catalog->closed)
		die("%s: there is no snapshot named '%s'; see vdiskctl snapshot list",
		    catalog->name, name);
	die("%s: has no snapshot '%s'; see 'vdiskctl snapshot list %s'", catalog->name, name,
	    catalog->name);
}

bool catalog_usage(const struct catalog *catalog, const char *disk, const struct words *snapshots,
		   u64 *bytes)
{
	return catalog->closed ? closed_usage(catalog->closed, disk, snapshots, bytes) :
				 mapped_usage(catalog->mapped, disk, snapshots, bytes);
}

static void note_upgrade(struct catalog *catalog)
{
	struct mapped *now = catalog->mapped ? mapped_try_read(catalog->mapped->name) : NULL;

	if (now)
		catalog->mapped->many_disks = now->many_disks;
	mapped_free(now);
	if (catalog_has_many_disks(catalog) && !catalog->quiet)
		warning("%s: from now on it has the format for many disks, which releases without 'vdiskctl disk' cannot open",
			catalog->name);
}

void catalog_edit(struct catalog *catalog, const struct edit *edit)
{
	bool was_plain = !catalog_has_many_disks(catalog);
	struct vd_error err;

	/* Each open makes it anew, from what the superblock says of its one disk. */
	if (catalog->mapped && word_number(&catalog->mapped->status, "scratch") &&
	    edit->kind < EDIT_SNAPSHOT && (edit->kind < EDIT_RESIZE || edit->kind > EDIT_SHRINK))
		die("%s: is a scratch store, which always has its one disk; use another store",
		    catalog->name);
	if (catalog->closed)
		catalog_start(catalog);
	if (catalog->closed ? closed_edit(catalog->closed, edit, &err) :
			      mapped_edit(catalog->mapped, edit, &err))
		die("%s: %s", catalog->name, err.text);
	if (was_plain)
		note_upgrade(catalog);
}

void catalog_finish_merge(struct catalog *catalog, bool wait)
{
	if (catalog->closed) {
		catalog_start(catalog);
		closed_finish_merge(catalog->closed);
	} else if (wait) {
		job_wait(catalog->mapped->name, "merge");
	}
}

void check_disk_name(const char *name)
{
	if (!vd_disk_name_valid(name))
		die("no disk can have the name '%s'; use 1 to %d bytes, without spaces, control characters, '@', '/' or '\\'",
		    name, VD_NAME_SIZE - 1);
}

void refuse_unfinished(const struct catalog *catalog, const char *disk)
{
	die("%s: the disk %s is unfinished; unless it is still being made, remove it with 'vdiskctl disk delete'",
	    catalog->name, disk);
}
