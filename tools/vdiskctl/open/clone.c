// SPDX-License-Identifier: GPL-2.0
/*
 * The record has the "uuid" of the parent store, the name of its "snapshot", and the
 * "devices" that it was last seen on. Those only find the parent, since copies of a
 * store agree in them. The snapshot's "id" tells whether it is the right one. Older
 * releases did not record that, and older modules do not report it.
 *
 * The snapshot's "disk" is on record unless it is "main". A disk that has been renamed is
 * found by the snapshot's identity.
 */
#include "clone.h"
#include "image-backing.h"
#include "key/key.h"
#include "mapping.h"

/* A snapshot that vdiskctl reads by itself. */
struct clone_device {
	struct vd_device vd;
	struct closed_store *parent;	/* if that is closed */
	vd_map_t snapshot;
	struct file_device *mapped;	/* if it is open */
	char *mapped_name;
};

static struct json_object *new_holds;

static void record_devices(struct json_object *record, const struct mapped *mapped)
{
	struct json_object *devices = json_set_array(record, "devices");

	json_set_string(record, "uuid", mapped->uuid);
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		char *name = mapped->devices[i].out || mapped->devices[i].removed ? NULL :
			     device_name(mapped->devices[i].number);
		char *path = name ? lasting_path(name) : NULL;

		if (path)
			json_append_string(devices, path);
		free(path);
		free(name);
	}
}

static void record_id(struct json_object *record, const char *disk,
		      const struct vd_snapshot_info *info)
{
	if (streq(disk, VD_MAIN_DISK))
		json_object_object_del(record, "disk");
	else
		json_set_string(record, "disk", disk);
	if (!all_zero(info->id, sizeof(info->id)))
		json_set_hex(record, "id", info->id, sizeof(info->id));
}

static struct json_object *make_record(struct mapped *mapped, const char *source,
				       const char *snapshot)
{
	struct catalog parent = catalog_of_mapped(mapped);
	struct disk_entry disk = catalog_disk(&parent, mapped->disk);
	struct snapshot_entry found = catalog_snapshot(&parent, disk.info.name, snapshot);
	struct json_object *record = json_object_new_object();

	json_set_string(record, "kind", clone_backing.name);
	json_set_string(record, "source", source);
	json_set_string(record, "snapshot", snapshot);
	record_id(record, disk.info.name, &found.info);
	record_devices(record, mapped);
	return record;
}

struct json_object *clone_describe(const char *source)
{
	const char *at = access(source, F_OK) && !strchr(source, '/') ? strchr(source, '@') : NULL;
	char *name = at ? xasprintf("%.*s", (int)(at - source), source) :
			  mapper_name_of(block_number(source));
	struct json_object *record = NULL;
	struct mapped *mapped;

	if (!name)
		return NULL;
	mapped = mapped_read(at ? live_name(name) : name);
	if (at || mapped->snapshot)
		record = make_record(mapped, source, at ? at + 1 : mapped->snapshot);
	else if (!mapped->read_only)
		die("%s: is a disk that can change; take a snapshot, and name it as %s@SNAP",
		    source, name);
	mapped_free(mapped);
	free(name);
	return record;
}

static struct words recorded_devices(struct json_object *record)
{
	struct json_object *devices = json_get(record, "devices", json_type_array);
	struct words paths = {};

	for (size_t i = 0; devices && i < json_object_array_length(devices); i++) {
		const char *path = json_object_get_string(json_object_array_get_idx(devices, i));

		if (path)
			words_add(&paths, xstrdup(path));
	}
	return paths;
}

/* False only if both identities are known, and differ. */
static bool may_be_snapshot(struct json_object *record, const struct vd_snapshot_info *info)
{
	u8 id[VD_SNAPSHOT_ID_SIZE];

	return hex_decode(json_get_string(record, "id"), id, sizeof(id)) != sizeof(id) ||
	       all_zero(info->id, sizeof(id)) || !memcmp(id, info->id, sizeof(id));
}

void clone_check_snapshot(struct json_object *record, const struct vd_snapshot_info *info)
{
	if (record && info->name[0] && !may_be_snapshot(record, info))
		die("%s: is not the snapshot that the clone was made from, but one of a copy of that store, or a later one of the same name; open the right disk, and name it with --backing NAME@%s",
		    json_get_text(record, "source"), info->name);
}

void clone_check_move(struct json_object *old, struct json_object *new)
{
	const char *was = json_get_string(old, "id"), *is = json_get_string(new, "id");

	if (!was || !is || streq(was, is))
		return;
	if (streq(json_get_text(old, "uuid"), json_get_text(new, "uuid")))
		die("%s: is not the snapshot that the clone was made from, though its store has the same UUID; name that of %s",
		    json_get_text(new, "source"), json_get_text(old, "source"));
	warning("%s: is not the snapshot that the clone was made from; only a sample of its content is compared with %s",
		json_get_text(new, "source"), json_get_text(old, "source"));
}

/* A file stays the parent's when it gets a new UUID. The names of block devices get mixed up. */
static bool is_device_of(const char *path, const char *uuid)
{
	struct members *members = members_peek(path);
	bool found;

	if (!members)
		return false;
	found = streq(uuid_text(members->id.uuid).s, uuid) ||
		(!is_fleeting_path(path) && streq(uuid_text(members->id.original_uuid).s, uuid));
	members_close(members);
	return found;
}

static struct vd_snapshot_info snapshot_of(const struct catalog *parent, const char *disk,
					   struct json_object *record)
{
	return catalog_find_snapshot(parent, disk, json_get_text(record, "snapshot")).info;
}

/* 0 unless @disk may have the snapshot, and most if it has a hold, as a clone takes one. */
static unsigned int rate_disk(const struct catalog *parent, const char *disk,
			      struct json_object *record)
{
	struct vd_snapshot_info info = snapshot_of(parent, disk, record);

	return info.name[0] && may_be_snapshot(record, &info) ? 1 + !!info.holds : 0;
}

/* The name of the disk that suits best, or else that on record. */
static char *best_disk(const struct catalog *parent, struct json_object *record)
{
	const char *name = json_get_text(record, "disk");
	struct disk_entry *list = NULL, *disk;
	unsigned int best;
	char *found;

	if (!vd_disk_name_valid(name))
		name = VD_MAIN_DISK;
	best = rate_disk(parent, name, record);
	if (best < 2 && json_get_string(record, "id") && catalog_has_many_disks(parent))
		list = catalog_disks(parent);
	for (disk = list; best < 2 && disk && disk->info.name[0]; disk++) {
		unsigned int rating = rate_disk(parent, disk->info.name, record);

		if (rating > best) {
			best = rating;
			name = disk->info.name;
		}
	}
	found = xstrdup(name);
	free(list);
	return found;
}

struct disk_entry clone_find_disk(const struct catalog *parent, struct json_object *record)
{
	char *name = best_disk(parent, record);
	struct disk_entry disk = catalog_disk(parent, name);

	free(name);
	return disk;
}

/* The snapshot of the recorded name in an open store. Its name is empty if there is none. */
static struct vd_snapshot_info snapshot_in(struct mapped *mapped, struct json_object *record)
{
	struct catalog parent = catalog_of_mapped(mapped);
	char *disk = best_disk(&parent, record);
	struct vd_snapshot_info info = snapshot_of(&parent, disk, record);

	free(disk);
	return info;
}

static struct mapped *find_where_recorded(struct json_object *record)
{
	struct words paths = recorded_devices(record);
	const char *uuid = json_get_text(record, "uuid");
	struct mapped *found = NULL;

	for (unsigned int i = 0; i < paths.count && !found; i++) {
		found = mapped_on_path(paths.list[i]);
		if (found && !streq(found->uuid, uuid) && !is_device_of(paths.list[i], uuid)) {
			mapped_free(found);
			found = NULL;
		}
	}
	words_free(&paths);
	return found;
}

/*
 * How well an open store fits a parent that has moved; 0 if it is not the parent.
 * The clone holds its snapshot, which is all that a record without an identity can go by.
 */
static unsigned int likeness(struct mapped *mapped, struct json_object *record)
{
	struct vd_snapshot_info info = snapshot_in(mapped, record);
	bool identified = json_get_string(record, "id") && !all_zero(info.id, sizeof(info.id));
	bool same_uuid = streq(mapped->uuid, json_get_text(record, "uuid"));

	if (identified)
		return may_be_snapshot(record, &info) ? 1 + 2 * !!info.holds + same_uuid : 0;
	return same_uuid && info.holds;
}

static bool has_moved(struct json_object *record)
{
	struct words paths = recorded_devices(record);
	bool moved = true;

	for (unsigned int i = 0; i < paths.count && moved; i++)
		moved = !is_device_of(paths.list[i], json_get_text(record, "uuid"));
	words_free(&paths);
	return moved;
}

static struct mapped *find_likeliest(struct json_object *record)
{
	struct mapped **stores = mapped_stores(), *found = NULL;
	unsigned int best = 0;

	for (struct mapped **store = stores; *store; store++) {
		unsigned int rating = likeness(*store, record);

		if (rating && found && !json_get_string(record, "id"))
			die("%s: its store has moved, and %s and %s are both copies of it; name the right one with --backing",
			    json_get_text(record, "source"), found->name, (*store)->name);
		if (rating && 2 * rating + !(*store)->snapshot > best) {
			best = 2 * rating + !(*store)->snapshot;
			swap(found, *store);
		}
		mapped_free(*store);
	}
	free(stores);
	return found;
}

/* A mapped device of the parent store, as disk/mapped-find.h chooses it, or NULL. */
static struct mapped *find_open_parent(struct json_object *record)
{
	return find_where_recorded(record) ?: has_moved(record) ? find_likeliest(record) : NULL;
}

bool clone_is_of(struct json_object *record, const struct mapped *store)
{
	struct mapped *parent = backing_is(record, &clone_backing) ? find_open_parent(record) :
								     NULL;
	bool same = parent && mapped_share_a_store(parent, store);

	mapped_free(parent);
	return same;
}

/* The devices of a closed parent: those on record, or its UUID if block devices have moved. */
static struct words find_closed_parent(struct json_object *record)
{
	struct words paths = recorded_devices(record);
	const char *uuid = json_get_text(record, "uuid");

	for (unsigned int i = 0; i < paths.count; i++) {
		if (is_device_of(paths.list[i], uuid))
			continue;
		if (!after_prefix(paths.list[i], "/dev/"))
			die("%s: the store of the backing %s is missing; open it first",
			    paths.list[i], json_get_text(record, "source"));
		words_free(&paths);
	}
	if (!paths.count)
		words_add(&paths, xasprintf("UUID=%s", uuid));
	return paths;
}

static void close_parent(void *name)
{
	mapping_close(name);
}

/* Gives an older record its identity, and follows a parent whose devices have changed. */
static void update_record(struct json_object *record, const struct mapped *mapped,
			  const struct vd_snapshot_info *info)
{
	struct words paths = recorded_devices(record);
	struct table *table = mapper_table(mapped->name);
	bool whole = true, same = paths.count == mapped_count_devices(mapped) &&
				  streq(mapped->uuid, json_get_text(record, "uuid"));

	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		whole &= !mapped->devices[i].out;
	for (unsigned int i = 0; i < paths.count; i++)
		same &= !!table_device(table, paths.list[i]);
	record_id(record, mapped->disk, info);
	if (whole && !same && info->holds)
		record_devices(record, mapped);
	table_free(table);
	words_free(&paths);
}

/* The kernel has read the devices for itself, and they may have changed since. */
static void confirm_snapshot(char *name, struct json_object *record)
{
	struct snapshot_entry snapshot;
	struct catalog parent;

	undo_add(close_parent, name);
	parent = catalog_of_mapped(mapped_read(name));
	snapshot = catalog_snapshot(&parent, parent.mapped->disk, parent.mapped->snapshot);
	clone_check_snapshot(record, &snapshot.info);
	undo_drop(name);
	update_record(record, parent.mapped, &snapshot.info);
	mapped_free(parent.mapped);
}

/* Opens the snapshot under a name of its own, and returns that. */
static char *map_snapshot(const struct args *args, struct json_object *record, const char *prefix)
{
	struct args parent_args = key_parent_args(args);
	static unsigned int serial;
	char *name = xasprintf("%.24s-backing-%d-%u", prefix, getpid(), serial++);
	struct mapped *parent = find_open_parent(record);
	struct words paths = parent ? (struct words){} : find_closed_parent(record);
	struct open_request request = {
		.name = name,
		.snapshot = json_get_text(record, "snapshot"),
		.paths = paths.list,
		.nr_paths = paths.count,
		.beside = parent ? parent->name : NULL,
		.for_clone = record,
	};

	mapping_open(&parent_args, &request);
	confirm_snapshot(name, record);
	free(parent_args.given);
	words_free(&paths);
	mapped_free(parent);
	return name;
}

static char *clone_attach(const struct args *args, struct json_object *record, const char *name)
{
	char *mapped = map_snapshot(args, record, name), *path = mapper_remove_when_unused(mapped);

	free(mapped);
	return path;
}

static void read_mapped(struct vd_io *io)
{
	struct clone_device *clone = container_of(io->device, struct clone_device, vd);

	io->device = &clone->mapped->vd;
	io->device->submit(io);
}

static int read_snapshot(struct vd_device *device, u8 *buffer, u64 length, u64 offset)
{
	struct clone_device *clone = container_of(device, struct clone_device, vd);

	return vd_read(clone->parent->store, clone->snapshot, buffer, length, offset);
}

static void read_closed(struct vd_io *io)
{
	submit_read_only(io, read_snapshot);
}

static void open_closed_parent(const struct args *args, struct clone_device *clone,
			       struct json_object *record)
{
	struct args parent_args = key_parent_args(args);
	struct words paths = find_closed_parent(record);
	struct members *members = members_open(paths.list, paths.count, ACCESS_READ, true);
	struct vd_snapshot_info info;
	struct vd_disk_info disk;
	struct catalog parent;

	words_free(&paths);
	clone->parent = closed_open_members(&parent_args, members, CLOSED_DEGRADED);
	parent = catalog_of_closed(clone->parent);
	disk = clone_find_disk(&parent, record).info;
	info = catalog_snapshot(&parent, disk.name, json_get_text(record, "snapshot")).info;
	clone_check_snapshot(record, &info);
	if (info.needs_backing)
		closed_open_backing(&parent_args, clone->parent, &disk, false);
	free(parent_args.given);
	clone->snapshot = info.map;
	clone->vd.size = info.size;
	clone->vd.submit = read_closed;
}

static void open_mapped_parent(const struct args *args, struct clone_device *clone,
			       struct json_object *record)
{
	char *path;

	clone->mapped_name = map_snapshot(args, record, "vdiskctl");
	path = mapper_path(clone->mapped_name);
	clone->mapped = file_device_open(path, ACCESS_BACKING);
	mapper_remove(clone->mapped_name, true);
	free(path);
	clone->vd.size = clone->mapped->vd.size;
	clone->vd.submit = read_mapped;
}

static struct vd_device *clone_open(const struct args *args, struct json_object *record)
{
	struct clone_device *clone = xzalloc(sizeof(*clone));
	struct mapped *parent = find_open_parent(record);

	clone->vd.name = xstrdup(json_get_text(record, "source"));
	if (parent)
		open_mapped_parent(args, clone, record);
	else
		open_closed_parent(args, clone, record);
	mapped_free(parent);
	return &clone->vd;
}

static void clone_close(struct vd_device *device)
{
	struct clone_device *clone = container_of(device, struct clone_device, vd);

	if (clone->parent) {
		closed_close(clone->parent);
	} else {
		struct lower_device *lower = mapped_prepare_release(clone->mapped_name);

		file_device_close(clone->mapped);
		release_wait(lower);
	}
	free(clone->mapped_name);
	free((char *)clone->vd.name);
	free(clone);
}

static void clone_list_files(struct json_object *record, struct words *paths)
{
	struct words devices = recorded_devices(record);

	/* Block devices that have changed their names are found as opening finds them. */
	if (devices.count && after_prefix(devices.list[0], "/dev/") && has_moved(record))
		scan_add_devices(json_get_text(record, "uuid"), &devices);
	for (unsigned int i = 0; i < devices.count; i++)
		if (backing_add_file(paths, devices.list[i]))
			backing_list_files_of(devices.list[i], paths);
	words_free(&devices);
}

const struct backing_kind clone_backing = {
	.name = "snapshot",
	.open = clone_open,
	.close = clone_close,
	.attach = clone_attach,
	.list_files = clone_list_files,
};

static int send_hold(struct mapped *mapped, struct json_object *record, enum edit_kind kind,
		     struct vd_error *err)
{
	struct catalog parent = catalog_of_mapped(mapped);
	char *disk = best_disk(&parent, record);
	struct edit edit = { kind, disk, json_get_text(record, "snapshot") };
	int error = mapped_edit(mapped, &edit, err);

	free(disk);
	return error;
}

/* A snapshot's device takes no changes, so this opens the parent for a moment if need be. */
static void change_hold(struct json_object *record, enum edit_kind kind)
{
	struct mapped *parent = find_open_parent(record);
	struct vd_error err;
	char *name = NULL;

	if (!parent)
		die("%s: its store has been closed; open it again",
		    json_get_text(record, "source"));
	if (parent->snapshot) {
		static const struct args no_args;
		struct open_request request = {
			.store = parent->many_disks,
			.beside = parent->name,
			.for_clone = record,
		};

		name = xasprintf("vdiskctl-parent-%d", getpid());
		request.name = name;
		mapping_open(&no_args, &request);
		undo_add(close_parent, name);
		mapped_free(parent);
		parent = mapped_read(name);
	}
	if (send_hold(parent, record, kind, &err))
		die("%s: %s", parent->name, err.text);
	if (name) {
		undo_drop(name);
		mapping_close(name);
	}
	mapped_free(parent);
	free(name);
}

static void drop_new_holds(void *context)
{
	for (size_t i = 0; i < json_object_array_length(new_holds); i++)
		change_hold(json_object_array_get_idx(new_holds, i), EDIT_RELEASE);
}

/* A union's record has "parts", each with a "backing" of its own. NULL past the last. */
static struct json_object *nth_part(struct json_object *record, size_t index)
{
	struct json_object *parts = json_get(record, "parts", json_type_array);

	return json_get(parts ? json_object_array_get_idx(parts, index) : NULL, "backing",
			json_type_object);
}

void clone_hold(struct json_object *record)
{
	for (size_t i = 0; nth_part(record, i); i++)
		clone_hold(nth_part(record, i));
	if (!backing_is(record, &clone_backing))
		return;
	change_hold(record, EDIT_HOLD);
	if (!new_holds) {
		new_holds = json_object_new_array();
		undo_add(drop_new_holds, &new_holds);
	}
	json_object_array_add(new_holds, json_object_get(record));
}

void clone_keep_holds(void)
{
	undo_drop(&new_holds);
	json_object_put(new_holds);
	new_holds = NULL;
}

void clone_release(struct json_object *record, bool authentic)
{
	struct vd_snapshot_info info;
	struct mapped *parent;
	struct vd_error err;
	int error = -ENOENT;

	for (size_t i = 0; nth_part(record, i); i++)
		clone_release(nth_part(record, i), authentic);
	if (!backing_is(record, &clone_backing))
		return;
	parent = authentic ? find_open_parent(record) : NULL;
	if (parent && !parent->snapshot) {
		info = snapshot_in(parent, record);
		if (may_be_snapshot(record, &info))
			error = send_hold(parent, record, EDIT_RELEASE, &err);
	}
	/* With -EINPROGRESS it has been released, and waits for room to be written. */
	if (error && error != -EINPROGRESS)
		warning("%s: is still held, though no longer needed; see 'vdiskctl snapshot release'",
			json_get_text(record, "source"));
	mapped_free(parent);
}
