// SPDX-License-Identifier: GPL-2.0

#include <unistd.h>

#include "block.h"
#include "clone.h"
#include "disk.h"
#include "image.h"
#include "properties.h"

/* Counts clones of clones too. A forged record could otherwise name its own store. */
#define MAX_DEPTH	16

const struct command_option backing_options[] = {
	{ "backing", "SOURCE", "Where the backing is now, if it has moved" },
	{}
};

static unsigned int depth;

static const char *source_of(struct json_object *record)
{
	return json_get_text(record, "source");
}

static struct json_object *raw_describe(const char *source)
{
	struct file_device *file = file_device_open(source, ACCESS_BACKING);
	struct json_object *record = json_object_new_object();
	char *path = absolute_path(source);

	if (!file->vd.size || file->vd.size % 512)
		die("%s: %llu bytes are not a whole number of sectors; use 'vdiskctl import'",
		    source, file->vd.size);
	json_set_string(record, "kind", "raw");
	json_set_string(record, "source", path);
	if (S_ISREG(file->stat.st_mode))
		json_set_u64(record, "modified", file->stat.st_mtime);
	file_device_close(file);
	free(path);
	return record;
}

static struct file_device *raw_open_file(struct json_object *record)
{
	const char *path = source_of(record);
	u64 modified = json_get_u64(record, "modified");
	struct file_device *file;

	if (access(path, F_OK))
		die("%s: the backing is missing; say where it is now with --backing", path);
	file = file_device_open(path, ACCESS_BACKING);
	if (modified && modified != (u64)file->stat.st_mtime)
		die("%s: the backing has changed since it was recorded; %s", path,
		    "name a true copy with --backing, or this one if only its time changed");
	return file;
}

static struct vd_device *raw_open(const struct args *args, struct json_object *record)
{
	return &raw_open_file(record)->vd;
}

static void raw_close(struct vd_device *device)
{
	file_device_close(container_of(device, struct file_device, vd));
}

static char *raw_attach(const struct args *args, struct json_object *record, const char *name)
{
	struct file_device *file = raw_open_file(record);
	char *path = block_path(file_device_share(file));

	file_device_close(file);
	return path;
}

static const struct backing_kind raw_backing = {
	.name = "raw",
	.open = raw_open,
	.close = raw_close,
	.attach = raw_attach,
};

static const struct backing_kind *find_kind(const char *name)
{
	static const struct backing_kind *const kinds[] = {
		&raw_backing, &clone_backing, &image_backing, &union_backing,
	};

	for (size_t i = 0; name && i < ARRAY_SIZE(kinds); i++)
		if (streq(kinds[i]->name, name))
			return kinds[i];
	return NULL;
}

static const struct backing_kind *kind_of(struct json_object *record)
{
	const struct backing_kind *kind = find_kind(json_get_string(record, "kind"));

	if (!kind)
		die("%s: is a backing of an unknown kind; use a newer vdiskctl", source_of(record));
	if (depth == MAX_DEPTH)
		die("%s: backings are stacked more than %d deep; stream one of the disks",
		    source_of(record), MAX_DEPTH);
	return kind;
}

struct json_object *backing_describe(const struct args *args, const char *source)
{
	return clone_describe(source) ?: image_describe(args, source) ?: raw_describe(source);
}

struct json_object *backing_record(const struct args *args, struct members *members)
{
	struct json_object *record = backing_recorded(members);
	const struct backing_kind *kind = find_kind(json_get_string(record, "kind"));
	const char *source = arg_string(args, "backing");

	if (source) {
		record = kind && kind->move ? kind->move(args, record) :
					      backing_describe(args, source);
		if (record != backing_recorded(members))
			json_object_object_add(members->properties, "backing", record);
	}
	if (!record)
		die("%s: needs a backing, and has no record of where it is; name it with --backing",
		    members->name);
	return record;
}

struct backing *backing_open(const struct args *args, struct json_object *record)
{
	struct backing *backing = xzalloc(sizeof(*backing));

	backing->kind = kind_of(record);
	depth++;
	backing->device = backing->kind->open(args, record);
	depth--;
	return backing;
}

void backing_close(struct backing *backing)
{
	backing->kind->close(backing->device);
	free(backing);
}

dev_t backing_attach(const struct args *args, struct json_object *record, const char *name)
{
	const struct backing_kind *kind = kind_of(record);
	dev_t device;
	char *path;

	depth++;
	path = kind->attach(args, record, name);
	depth--;
	device = block_number(path);
	if (!device)
		die("%s: is not a block device; check that /dev is mounted", path);
	free(path);
	return device;
}

void backing_add_to_table(const struct args *args, struct members *members, const char *name,
			  struct table *table)
{
	dev_t device = backing_attach(args, backing_record(args, members), name);

	table_add(table, "backing");
	table_add(table, "%s", device_number_text(device).s);
}

bool backing_add_file(struct words *paths, const char *path)
{
	if (!*path || words_find(paths, path) >= 0)
		return false;
	words_add(paths, xstrdup(path));
	return true;
}

void backing_list_files(struct json_object *record, struct words *paths)
{
	const struct backing_kind *kind = find_kind(json_get_string(record, "kind"));

	if (depth == MAX_DEPTH)
		return;
	depth++;
	if (kind && kind->list_files)
		kind->list_files(record, paths);
	else
		backing_add_file(paths, source_of(record));
	depth--;
}

void backing_list_files_of(const char *path, struct words *paths)
{
	struct members *members = members_peek(path);

	if (!members)
		return;
	backing_list_files(backing_recorded(members), paths);
	members_close(members);
}

void backing_forget(struct members *members)
{
	struct json_object *record = backing_recorded(members);

	if (!record)
		return;
	/* In this order, a crash can leave a hold behind but never drops another clone's. */
	json_object_get(record);
	json_object_object_del(members->properties, "backing");
	properties_write(members);
	clone_release(record);
	json_object_put(record);
}
