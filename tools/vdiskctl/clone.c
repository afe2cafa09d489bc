// SPDX-License-Identifier: GPL-2.0
/*
 * The record has the "uuid" of the parent store, the name of its "snapshot",
 * and the "devices" that it was last seen on.
 */

#include <fcntl.h>
#include <unistd.h>

#include "clone.h"
#include "closed.h"
#include "disk.h"
#include "image.h"
#include "loop.h"
#include "open.h"
#include "release.h"

/* A snapshot that vdiskctl reads by itself. */
struct clone_device {
	struct vd_device vd;
	struct closed_store *parent;	/* if that is closed */
	vd_gen_t snapshot;
	struct file_device *mapped;	/* if it is open */
	char *mapped_name;
};

/* The command's options are for the clone, not for its parent. */
static const struct args no_args;

static struct json_object *new_holds;

static struct json_object *make_record(const struct disk *disk, const char *source,
				       const char *snapshot)
{
	struct json_object *record = json_object_new_object(), *devices;

	json_set_string(record, "kind", clone_backing.name);
	json_set_string(record, "source", source);
	json_set_string(record, "uuid", word_value(&disk->status, "uuid"));
	json_set_string(record, "snapshot", snapshot);
	devices = json_set_array(record, "devices");
	for (unsigned int i = 0; i < disk->nr_devices; i++) {
		char *path = disk->devices[i].out ? NULL : device_name(disk->devices[i].number);

		if (path)
			json_append_string(devices, path);
		free(path);
	}
	return record;
}

struct json_object *clone_describe(const char *source)
{
	const char *at = access(source, F_OK) && !strchr(source, '/') ? strchr(source, '@') : NULL;
	char *name = at ? xasprintf("%.*s", (int)(at - source), source) :
			  disk_name_of(block_number(source));
	struct json_object *record = NULL;
	struct disk *disk;

	if (!name)
		return NULL;
	disk = disk_read(at ? live_disk_name(name) : name);
	if (at)
		disk_snapshot(name, at + 1);
	if (at || disk->snapshot)
		record = make_record(disk, source, at ? at + 1 : disk->snapshot);
	else if (!word_is(&disk->status, "mode", "ro"))
		die("%s: is a disk that can change; take a snapshot, and name it as %s@SNAP",
		    source, name);
	disk_free(disk);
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

static bool is_device_of(const char *path, const char *uuid)
{
	struct file_device *file;
	struct vd_identity id;
	struct vd_error err;
	bool found;

	if (file_device_try_open(path, ACCESS_PEEK, &file, &err))
		return false;
	found = !vd_probe(&file->vd, &id, &err) && streq(uuid_text(id.uuid).s, uuid);
	file_device_close(file);
	return found;
}

/*
 * An open disk of the parent store, or else an open snapshot, or else NULL.
 * Copies of an image share its UUID, so that decides only if the devices have moved.
 */
static char *find_open_parent(struct json_object *record, bool *live)
{
	struct words names = disks_of_store(json_get_text(record, "uuid"));
	struct words paths = recorded_devices(record);
	const char *found = NULL;
	bool moved = true;
	char *name;

	for (unsigned int i = 0; i < names.count && !found; i++) {
		struct table *table = mapper_table(names.list[i]);

		for (unsigned int j = 0; j < paths.count; j++)
			if (table_device(table, paths.list[j]))
				found = names.list[i];
		table_free(table);
	}
	for (unsigned int i = 0; i < paths.count && !found; i++)
		moved &= !is_device_of(paths.list[i], json_get_text(record, "uuid"));
	if (!found && moved && names.count)
		found = names.list[0];
	*live = found && !presents_snapshot(found);
	name = found ? xstrdup(found) : NULL;
	words_free(&paths);
	words_free(&names);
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

/* Opens the snapshot under a name of its own, and returns that. */
static char *map_snapshot(struct json_object *record, const char *prefix)
{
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
	};

	open_disk(&no_args, &request);
	words_free(&paths);
	free(parent);
	return name;
}

static char *clone_attach(const struct args *args, struct json_object *record, const char *name)
{
	char *mapped = map_snapshot(record, name), *path = mapper_remove_when_unused(mapped);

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

static void open_closed_parent(struct clone_device *clone, struct json_object *record)
{
	struct words paths = find_closed_parent(record);
	struct members *members = members_open(paths.list, paths.count, ACCESS_READ, true);
	struct vd_snapshot_info info;
	struct vd_error err;

	words_free(&paths);
	clone->parent = closed_open_members(&no_args, members, CLOSED_DEGRADED);
	if (vd_snapshot_open(clone->parent->store, json_get_text(record, "snapshot"), &info, &err))
		die("%s: %s", members->name, err.text);
	if (info.needs_backing)
		closed_set_backing(clone->parent,
				   backing_open(&no_args, backing_record(&no_args, members)));
	clone->snapshot = info.generation;
	clone->vd.size = info.size;
	clone->vd.submit = read_closed;
}

static void open_mapped_parent(struct clone_device *clone, struct json_object *record)
{
	char *path;

	clone->mapped_name = map_snapshot(record, "vdiskctl");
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
		open_mapped_parent(clone, record);
	else
		open_closed_parent(clone, record);
	free(parent);
	return &clone->vd;
}

static void clone_close(struct vd_device *device)
{
	struct clone_device *clone = container_of(device, struct clone_device, vd);

	if (clone->parent) {
		vd_snapshot_close(clone->parent->store, clone->snapshot);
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

static void close_parent(void *name)
{
	close_disk(name);
}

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
		struct open_request request = { .name = name, .beside = parent };

		open_disk(&no_args, &request);
		undo_add(close_parent, name);
	}
	disk_snapshot_message(name, verb, snapshot);
	if (!live) {
		undo_drop(name);
		close_disk(name);
	}
	free(parent);
	free(name);
}

static void drop_new_holds(void *context)
{
	for (size_t i = 0; i < json_object_array_length(new_holds); i++)
		change_hold(json_object_array_get_idx(new_holds, i), "release");
}

/* A union's record has "parts", each with a "backing" of its own. */
static void visit_parts(struct json_object *record, void (*action)(struct json_object *record))
{
	struct json_object *parts = json_get(record, "parts", json_type_array);

	for (size_t i = 0; parts && i < json_object_array_length(parts); i++)
		action(json_get(json_object_array_get_idx(parts, i), "backing", json_type_object));
}

void clone_hold(struct json_object *record)
{
	visit_parts(record, clone_hold);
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

void clone_release(struct json_object *record)
{
	char *parent, *snapshot, *reply = NULL;
	bool live;

	visit_parts(record, clone_release);
	if (!backing_is(record, &clone_backing))
		return;
	parent = find_open_parent(record, &live);
	snapshot = table_quote(json_get_text(record, "snapshot"));
	if (!live || mapper_try_message(parent, &reply, "snapshot release %s", snapshot))
		warning("%s: is still held, though no longer needed; see 'vdiskctl snapshot release'",
			json_get_text(record, "source"));
	free(reply);
	free(snapshot);
	free(parent);
}
