// SPDX-License-Identifier: GPL-2.0
/*
 * The record has the "uuid" of the parent store, the name of its "snapshot", and the
 * "devices" that it was last seen on. Those only find the parent, since copies of a
 * store agree in them. The snapshot's "id" tells whether it is the right one. Older
 * releases did not record that, and older modules do not report it.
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

	json_set_string(record, "uuid", word_value(&mapped->status, "uuid"));
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		char *name = mapped->devices[i].out ? NULL : device_name(mapped->devices[i].number);
		char *path = name ? lasting_path(name) : NULL;

		if (path)
			json_append_string(devices, path);
		free(path);
		free(name);
	}
}

static void record_id(struct json_object *record, const struct vd_snapshot_info *info)
{
	if (!all_zero(info->id, sizeof(info->id)))
		json_set_hex(record, "id", info->id, sizeof(info->id));
}

static struct json_object *make_record(const struct mapped *mapped, const char *source,
				       const char *snapshot)
{
	struct vd_snapshot_info info = disk_snapshot(mapped->name, snapshot);
	struct json_object *record = json_object_new_object();

	json_set_string(record, "kind", clone_backing.name);
	json_set_string(record, "source", source);
	json_set_string(record, "snapshot", snapshot);
	record_id(record, &info);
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
	else if (!word_is(&mapped->status, "mode", "ro"))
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

/* The snapshot of the recorded name in an open store. Its name is empty if there is none. */
static struct vd_snapshot_info snapshot_in(const char *name, struct json_object *record)
{
	struct vd_snapshot_info *list = disk_snapshots(name), found = {};

	for (struct vd_snapshot_info *info = list; info->name[0]; info++)
		if (streq(info->name, json_get_text(record, "snapshot")))
			found = *info;
	free(list);
	return found;
}

/* 1 if the open disk or snapshot @name has the parent on a device on record, else 0. */
static unsigned int is_where_recorded(const char *name, struct json_object *record)
{
	struct words paths = recorded_devices(record);
	const char *uuid = json_get_text(record, "uuid");
	struct table *table = mapper_table(name);
	struct mapped *mapped = mapped_read(name);
	bool found = false;

	for (unsigned int i = 0; i < paths.count && !found; i++)
		found = table_device(table, paths.list[i]) &&
			(word_is(&mapped->status, "uuid", uuid) ||
			 is_device_of(paths.list[i], uuid));
	mapped_free(mapped);
	table_free(table);
	words_free(&paths);
	return found;
}

/*
 * How well an open store fits a parent that has moved; 0 if it is not the parent.
 * The clone holds its snapshot, which is all that a record without an identity can go by.
 */
static unsigned int likeness(const char *name, struct json_object *record)
{
	struct vd_snapshot_info info = snapshot_in(name, record);
	bool identified = json_get_string(record, "id") && !all_zero(info.id, sizeof(info.id));
	struct mapped *mapped = mapped_read(name);
	bool same_uuid = word_is(&mapped->status, "uuid", json_get_text(record, "uuid"));

	mapped_free(mapped);
	if (identified)
		return may_be_snapshot(record, &info) ? 1 + 2 * !!info.holds + same_uuid : 0;
	return same_uuid && info.holds;
}

static bool share_a_store(const char *a, const char *b)
{
	struct mapped *first = mapped_read(a), *second = mapped_read(b);
	bool shared = false;

	for (unsigned int i = 0; i < first->nr_devices; i++)
		shared |= first->devices[i].number && mapped_uses(second, first->devices[i].number);
	mapped_free(first);
	mapped_free(second);
	return shared;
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

/* Of the open disks and snapshots that @rate likes best, a disk if there is one. Or NULL. */
static char *best_open(struct json_object *record,
		       unsigned int (*rate)(const char *name, struct json_object *record))
{
	struct words names = mapper_names();
	unsigned int best = 0;
	char *found = NULL;

	for (unsigned int i = 0; i < names.count; i++) {
		const char *name = names.list[i];
		unsigned int rating = rate(name, record);

		if (rating && found && !json_get_string(record, "id") && !share_a_store(found, name))
			die("%s: its store has moved, and %s and %s are both copies of it; name the right one with --backing",
			    json_get_text(record, "source"), found, name);
		if (rating && 2 * rating + !presents_snapshot(name) > best) {
			best = 2 * rating + !presents_snapshot(name);
			free(found);
			found = xstrdup(name);
		}
	}
	words_free(&names);
	return found;
}

/* An open disk of the parent store, or else an open snapshot, or else NULL. */
static char *find_open_parent(struct json_object *record, bool *live)
{
	char *name = best_open(record, is_where_recorded);

	if (!name && has_moved(record))
		name = best_open(record, likeness);
	*live = name && !presents_snapshot(name);
	return name;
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
static void update_record(struct json_object *record, const char *name,
			  const struct vd_snapshot_info *info)
{
	struct words paths = recorded_devices(record);
	struct table *table = mapper_table(name);
	struct mapped *mapped = mapped_read(name);
	bool whole = true, same = paths.count == mapped->nr_devices &&
				  word_is(&mapped->status, "uuid", json_get_text(record, "uuid"));

	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		whole &= !mapped->devices[i].out;
	for (unsigned int i = 0; i < paths.count; i++)
		same &= !!table_device(table, paths.list[i]);
	record_id(record, info);
	if (whole && !same && info->holds)
		record_devices(record, mapped);
	mapped_free(mapped);
	table_free(table);
	words_free(&paths);
}

/* Opens the snapshot under a name of its own, and returns that. */
static char *map_snapshot(const struct args *args, struct json_object *record, const char *prefix)
{
	struct args parent_args = key_parent_args(args);
	struct vd_snapshot_info info;
	static unsigned int serial;
	char *name = xasprintf("%.24s-backing-%d-%u", prefix, getpid(), serial++);
	bool live;
	char *parent = find_open_parent(record, &live);
	struct words paths = parent ? (struct words){} : find_closed_parent(record);
	struct open_request request = {
		.name = name,
		.snapshot = json_get_text(record, "snapshot"),
		.paths = paths.list,
		.nr_paths = paths.count,
		.beside = parent,
		.for_clone = record,
	};

	mapping_open(&parent_args, &request);
	/* The kernel has read the devices for itself, and they may have changed since. */
	undo_add(close_parent, name);
	info = disk_snapshot(name, request.snapshot);
	clone_check_snapshot(record, &info);
	undo_drop(name);
	update_record(record, name, &info);
	free(parent_args.given);
	words_free(&paths);
	free(parent);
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

	words_free(&paths);
	clone->parent = closed_open_members(&parent_args, members, CLOSED_DEGRADED);
	info = closed_snapshot(clone->parent, json_get_text(record, "snapshot"));
	clone_check_snapshot(record, &info);
	if (info.needs_backing)
		closed_set_backing(clone->parent,
				   backing_open(&parent_args, backing_record(&parent_args, members)));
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
	bool live;
	char *parent = find_open_parent(record, &live);

	clone->vd.name = xstrdup(json_get_text(record, "source"));
	if (parent)
		open_mapped_parent(args, clone, record);
	else
		open_closed_parent(args, clone, record);
	free(parent);
	return &clone->vd;
}

static void clone_close(struct vd_device *device)
{
	struct clone_device *clone = container_of(device, struct clone_device, vd);

	if (clone->parent) {
		closed_close(clone->parent);
	} else {
		struct lower_device *lower = release_prepare(clone->mapped_name);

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

/* Messages go to a disk, so this opens the parent's for a moment if only a snapshot is open. */
static void change_hold(struct json_object *record, const char *verb)
{
	const char *snapshot = json_get_text(record, "snapshot");
	bool live;
	char *parent = find_open_parent(record, &live);
	char *name = live ? xstrdup(parent) : xasprintf("vdiskctl-parent-%d", getpid());

	if (!parent)
		die("%s: its store has been closed; open it again",
		    json_get_text(record, "source"));
	if (!live) {
		struct open_request request = { .name = name, .beside = parent, .for_clone = record };
		static const struct args no_args;

		mapping_open(&no_args, &request);
		undo_add(close_parent, name);
	}
	disk_snapshot_message(name, verb, snapshot);
	if (!live) {
		undo_drop(name);
		mapping_close(name);
	}
	free(parent);
	free(name);
}

static void drop_new_holds(void *context)
{
	for (size_t i = 0; i < json_object_array_length(new_holds); i++)
		change_hold(json_object_array_get_idx(new_holds, i), "release");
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
	change_hold(record, "hold");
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
	char *parent, *snapshot, *reply = NULL;
	struct vd_snapshot_info info;
	int error = -ENOENT;
	bool live = false;

	for (size_t i = 0; nth_part(record, i); i++)
		clone_release(nth_part(record, i), authentic);
	if (!backing_is(record, &clone_backing))
		return;
	parent = authentic ? find_open_parent(record, &live) : NULL;
	if (live)
		info = snapshot_in(parent, record);
	snapshot = table_quote(json_get_text(record, "snapshot"));
	if (live && may_be_snapshot(record, &info))
		error = mapper_try_message(parent, &reply, "snapshot release %s", snapshot);
	/* With -EINPROGRESS it has been released, and waits for room to be written. */
	if (error && error != -EINPROGRESS)
		warning("%s: is still held, though no longer needed; see 'vdiskctl snapshot release'",
			json_get_text(record, "source"));
	free(reply);
	free(snapshot);
	free(parent);
}
