// SPDX-License-Identifier: GPL-2.0
#include "clone.h"
#include "image-backing.h"
#include "parts.h"

/* Counts clones of clones too. A forged record could otherwise name its own store. */
#define MAX_DEPTH	16

const struct command_option backing_options[] = {
	{ "backing", "SOURCE", "The new location of the backing, if it has moved" },
	{ "parent-key-file", "FILE",
	  "Key file for a clone's parent store, if that needs a different key" },
	ALLOW_OUTSIDE_OPTION,
	{}
};

static unsigned int depth;
/* What backing_attach() has attached directly, for the disk or for its parents. */
static struct words attached_files;

static const char *source_of(struct json_object *record)
{
	return json_get_text(record, "source");
}

static struct json_object *raw_describe(const char *source)
{
	struct file_device *file = file_device_open(source, ACCESS_BACKING);
	struct json_object *record = json_object_new_object();

	if (!file->vd.size || file->vd.size % 512)
		die("%s: %llu bytes are not a whole number of sectors; use 'vdiskctl import'",
		    source, file->vd.size);
	json_set_string(record, "kind", "raw");
	json_set_string(record, "source", source);
	if (S_ISREG(file->stat.st_mode))
		json_set_u64(record, "modified", file->stat.st_mtime);
	file_device_close(file);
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
		    "name an exact copy with --backing, or this one if only its time changed");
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

static bool names_a_file(struct json_object *record)
{
	return backing_is(record, &raw_backing) || backing_is(record, &image_backing);
}

void backing_make_lasting(struct json_object *record)
{
	char *path;

	if (!names_a_file(record))
		return;
	path = lasting_path(source_of(record));
	json_set_string(record, "source", path);
	free(path);
}

static bool is_encrypted_disk(const char *path)
{
	char *name = mapper_name_of(block_number(path));
	struct mapped *mapped = name ? mapped_read(name) : NULL;
	bool encrypted = mapped && mapped->encrypted;

	mapped_free(mapped);
	free(name);
	return encrypted;
}

bool backing_is_encrypted(struct json_object *record)
{
	struct words paths = {};
	bool encrypted = false;

	backing_list_files(record, &paths);
	for (unsigned int i = 0; i < paths.count && !encrypted; i++) {
		struct members *members = members_peek(paths.list[i]);

		encrypted = members ? members->id.cipher :
			    block_number(paths.list[i]) && is_encrypted_disk(paths.list[i]);
		if (members)
			members_close(members);
	}
	words_free(&paths);
	return encrypted;
}

static struct json_object *describe(const struct args *args, const char *source)
{
	struct json_object *record = clone_describe(source) ?: image_describe(args, source) ?:
				     raw_describe(source);

	backing_make_lasting(record);
	return record;
}

struct json_object *backing_describe(const struct args *args, const char *source)
{
	struct json_object *record = describe(args, source);

	if (find_option(args->command, "encrypt") && !arg_given(args, "encrypt") &&
	    !arg_given(args, "dry-run") && backing_is_encrypted(record))
		warning("%s: is encrypted, but the new store is not, so whatever is written or streamed into it is stored in the clear; add --encrypt unless you want that",
			source);
	return record;
}

/*
 * Of a record that the key rejects, only a union's ranges are kept, since nothing
 * else can tell them. They can then only lie in the sources that the user names.
 */
static struct json_object *moved_record(const struct args *args, const struct members *members,
					struct json_object *old)
{
	const struct backing_kind *kind = find_kind(json_get_string(old, "kind"));
	bool altered = backing_is_altered(members, old);
	struct json_object *record;

	if (altered && !parts_are_named(args, old))
		kind = NULL;
	if (kind && kind->move) {
		record = json_object_get(kind->move(args, old));
		backing_make_lasting(record);
	} else {
		record = describe(args, arg_string(args, "backing"));
		if (!altered)
			clone_check_move(old, record);
	}
	return record;
}

static void warn_of_unconfirmed(const struct members *members, struct json_object *record)
{
	struct words paths = {};
	char *list;

	backing_list_files(record, &paths);
	list = words_join(&paths, ", ");
	warning("%s: an older vdiskctl recorded its backing without authentication, and it reads from %s; if that is right, confirm it by opening the disk with --backing",
		members->name, list);
	words_free(&paths);
	free(list);
}

struct json_object *backing_record(const struct args *args, struct members *members,
				   const struct vd_disk_info *disk)
{
	struct json_object *record = backing_recorded(members, disk->family);

	image_expect_size(record, disk->backing_size ?: members->id.backing_size);
	if (arg_given(args, "backing")) {
		record = moved_record(args, members, record);
		backing_name(members, disk->family, record);
		return record;
	}
	if (!record)
		die("%s: needs a backing, and has no record of where it is; name it with --backing",
		    members->name);
	if (backing_is_altered(members, record))
		die("%s: the record of its backing is not authentic: it was tampered with, or changed by an older vdiskctl; name the backing with --backing",
		    members->name);
	if (members->trust == PROPERTIES_UNCHECKED)
		die("%s: the module is too old to authenticate the record of its backing; load the new one, or name the backing with --backing",
		    members->name);
	if (backing_is_unconfirmed(members, record))
		warn_of_unconfirmed(members, record);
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

struct opening {
	const struct args *args;
	struct members *members;
	const struct vd_disk_info *disk;
	struct backing *backing;
};

static void open_recorded(void *context)
{
	struct opening *opening = context;
	struct json_object *record = backing_record(opening->args, opening->members, opening->disk);

	opening->backing = backing_open(opening->args, record);
}

struct backing *backing_try_open(const struct args *args, struct members *members,
				 const struct vd_disk_info *disk)
{
	struct opening opening = { args, members, disk };
	unsigned int outer = depth;
	char *failure = attempt(open_recorded, &opening);

	depth = outer;
	if (failure)
		warning("%s", failure);
	free(failure);
	return opening.backing;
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
	if (names_a_file(record))
		backing_list_files(record, &attached_files);
	device = block_number(path);
	if (!device)
		die("%s: is not a block device; check that /dev is mounted", path);
	free(path);
	return device;
}

void backing_add_to_table(const struct args *args, struct members *members,
			  const struct disk_entry *disk, const char *name, struct table *table)
{
	struct json_object *record = backing_record(args, members, &disk->info);
	dev_t device = members->id.many_disks && !arg_given(args, "backing") ? disk->backing : 0;

	/* A clone in another store, which this may be opened for, watches the files too. */
	if (device && names_a_file(record))
		backing_list_files(record, &attached_files);
	device = device ?: backing_attach(args, record, name);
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

void backing_list_all_files(const struct members *members, struct words *paths)
{
	vd_map_t *families = backing_families(members);

	for (vd_map_t *family = families; *family != VD_NO_MAP; family++)
		backing_list_files(backing_recorded(members, *family), paths);
	free(families);
}

void backing_list_files_of(const char *path, struct words *paths)
{
	struct members *members = members_peek(path);

	if (!members)
		return;
	backing_list_all_files(members, paths);
	members_close(members);
}

static void watch_file(const char *name, const char *path)
{
	char *quoted = table_quote(path), *reply = NULL;
	struct stat status;

	if (!stat(path, &status) && S_ISREG(status.st_mode) &&
	    mapper_try_message(name, &reply, "backing watch %s", quoted))
		warning("%s: a stream may not notice if this file changes: %s", path, reply);
	free(reply);
	free(quoted);
}

void backing_settle(struct members *members, vd_map_t family)
{
	struct json_object *record = backing_recorded(members, family);
	bool unpinned = record && members->trust == PROPERTIES_UNPINNED;

	for (unsigned int i = 0; i < attached_files.count; i++)
		watch_file(members->open_as, attached_files.list[i]);
	words_free(&attached_files);
	if (members->pin_in_doubt)
		return;

	/* Older releases made such clones without a word. Their records change once. */
	if (members->trust == PROPERTIES_PLAIN && properties_changed(members) &&
	    backing_is_encrypted(record))
		warning("%s: is not encrypted, though its backing is, so whatever is written or streamed into it is stored in the clear",
			members->open_as);
	if (unpinned || members->named_backing ||
	    (members->trust != PROPERTIES_ALTERED && properties_changed(members)))
		backing_commit(members);
	else if (properties_bad_copies(members))
		properties_write(members);
}

static bool is_needed(vd_map_t family, const struct disk_entry *disks)
{
	const struct disk_entry *disk;

	for_each_entry(disk, disks)
		if (disk->info.family == family &&
		    (disk->info.needs_backing || disk->info.snapshots_need_backing))
			return true;
	return false;
}

static void forget_family(struct members *members, vd_map_t family)
{
	struct json_object *record = json_object_get(backing_recorded(members, family));
	bool authentic = !backing_is_altered(members, record) &&
			 (members->trust == PROPERTIES_PLAIN ||
			  members->trust == PROPERTIES_PINNED);

	/* In this order, a crash can leave a hold behind but never drops another clone's. */
	backing_unrecord(members, family);
	backing_commit(members);
	clone_release(record, authentic && !properties_changed(members));
	json_object_put(record);
}

void backing_forget(struct members *members, const struct disk_entry *disks)
{
	vd_map_t *families = backing_families(members);

	for (vd_map_t *family = families; *family != VD_NO_MAP; family++)
		if (!is_needed(*family, disks) && !members->pin_in_doubt)
			forget_family(members, *family);
	free(families);
}
