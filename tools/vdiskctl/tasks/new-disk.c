// SPDX-License-Identifier: GPL-2.0
#include "new-disk.h"
#include "open/clone.h"
#include "tasks.h"

u64 parse_quota(const char *text)
{
	u64 quota = 0;

	if (!streq(text, "none") && (!parse_size(text, &quota) || !quota))
		die_usage("'%s' is not a quota such as 10G, or none", text);
	return quota;
}

u64 arg_quota(const struct args *args)
{
	return parse_quota(arg_string(args, "quota") ?: "none");
}

static void delete_unfinished(void *context)
{
	struct new_disk *disk = context;

	catalog_edit(disk->catalog, &(struct edit){ EDIT_DELETE, disk->name });
	catalog_finish_merge(disk->catalog, false);
}

static void take_back(void *context)
{
	struct new_disk *disk = context;
	char *failure = attempt(delete_unfinished, disk);

	if (failure)
		warning("%s; the disk %s stays unfinished, so remove it with 'vdiskctl disk delete'",
			failure, disk->name);
	free(failure);
}

void new_disk_start(struct new_disk *disk, struct catalog *catalog, struct edit edit)
{
	*disk = (struct new_disk){ catalog, edit.disk };
	edit.unfinished = true;
	catalog_edit(catalog, &edit);
	undo_add(take_back, disk);
}

void new_disk_finish(struct new_disk *disk)
{
	catalog_edit(disk->catalog, &(struct edit){ EDIT_FINISH, disk->name });
	undo_drop(disk);
}

/* What "create" would choose on the same devices. */
static u64 default_size(struct catalog *catalog)
{
	const struct members *members = catalog_members(catalog);
	struct vd_device *devices[ARRAY_SIZE(members->list)];
	struct vd_create_params params = {
		.devices = devices,
		.copies = members->id.copies,
		.checksum = members->id.checksum,
		.cipher = members->id.cipher,
	};

	for (unsigned int i = 0; i < members->count && i < identity_count(&members->id); i++)
		devices[params.nr_devices++] = &members->list[i].file->vd;
	return min(vd_create_capacity(&params), VD_MAX_DISK_SIZE);
}

/* A store that read from itself, also by way of another, could wait for itself. */
static struct json_object *describe_backing(const struct args *args, struct catalog *catalog)
{
	const char *source = arg_string(args, "backing");
	struct json_object *record = backing_describe(args, source);
	const struct members *members = catalog_members(catalog);

	if (catalog->mapped && clone_is_of(record, catalog->mapped))
		die("%s: is in the same store; use 'vdiskctl disk clone'", source);
	for (unsigned int i = 0; i < members->count; i++)
		declare_output(members->list[i].file->vd.name);
	protect_backing(record);
	if (!members->id.cipher && backing_is_encrypted(record))
		warning("%s: is encrypted, but the store is not, so whatever is written or streamed into the new disk is stored in the clear",
			source);
	return record;
}

/* The family has no number before the disk exists, so the disk is unfinished until it is done. */
static void create_recorded(struct catalog *catalog, struct edit edit, struct json_object *record,
			    struct vd_device *backing)
{
	struct members *members = catalog_members(catalog);
	struct vd_disk_info info;
	struct new_disk disk;

	new_disk_start(&disk, catalog, edit);
	info = catalog_disk(catalog, edit.disk).info;
	backing_name(members, info.family, record);
	backing_commit(members);
	if (members->pin_in_doubt)
		die("%s: the backing of %s could not be recorded; try again", catalog->name,
		    edit.disk);
	new_disk_finish(&disk);
	clone_keep_holds();
	warn_of_fleeting_names(record);
	check_head_of_backing(edit.disk, &info, backing);
}

static void create_in_closed(const struct args *args, struct catalog *catalog, struct edit edit,
			     struct json_object *record)
{
	struct backing *backing = backing_open(args, record);

	edit.backing = backing->device;
	edit.size = choose_size(args, backing->device->size, edit.sector_size);
	create_recorded(catalog, edit, record, backing->device);
	backing_close(backing);
}

static void create_in_kernel(const struct args *args, struct catalog *catalog, struct edit edit,
			     struct json_object *record)
{
	struct file_device *backing;
	char *path;

	edit.backing_number = backing_attach(args, record, "vdiskctl");
	path = block_path(edit.backing_number);
	backing = file_device_open(path, ACCESS_BACKING);
	edit.size = choose_size(args, backing->vd.size, edit.sector_size);
	create_recorded(catalog, edit, record, &backing->vd);
	file_device_close(backing);
	free(path);
}

void disk_create(const struct args *args, struct catalog *catalog, const char *name)
{
	struct edit edit = {
		.kind = EDIT_CREATE,
		.disk = name,
		.quota = arg_quota(args),
		.sector_size = choose_sector_size(args),
	};
	struct json_object *record;

	if (!arg_given(args, "backing")) {
		edit.size = choose_size(args, 0, edit.sector_size) ?: default_size(catalog);
		if (!edit.size)
			die("%s: its devices leave no room for data; give --size", catalog->name);
		catalog_edit(catalog, &edit);
		return;
	}
	record = describe_backing(args, catalog);
	clone_hold(record);
	if (catalog->closed)
		create_in_closed(args, catalog, edit, record);
	else
		create_in_kernel(args, catalog, edit, record);
}
