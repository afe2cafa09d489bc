// SPDX-License-Identifier: GPL-2.0
#include "commands.h"
#include "key/key.h"
#include "open/backing.h"
#include "open/closed.h"

static const char *source_of(const struct members *members, vd_map_t family)
{
	return json_get_string(backing_recorded(members, family), "source");
}

static void describe_identity(struct json_object *root, const struct members *members)
{
	const struct vd_identity *id = &members->id;
	struct json_object *devices;

	json_set_string(root, "uuid", uuid_text(id->uuid).s);
	json_set_u64(root, "version", id->version);
	json_set_u64(root, "size", id->size);
	json_set_u64(root, "sector_size", id->sector_size);
	json_set_u64(root, "copies", id->copies);
	json_set_string(root, "checksum", vd_checksum_name(id->checksum));
	json_set_string(root, "cipher", id->cipher ? vd_cipher_name(id->cipher) : NULL);
	json_set_u64(root, "generation", vd_gen_number(id->generation));
	json_set_u64(root, "created", id->created);
	json_set_u64(root, "written", id->written);
	json_set_bool(root, "clean", id->flags & VD_FLAG_CLEAN);
	json_set_bool(root, "unfinished", id->flags & VD_FLAG_UNFINISHED);
	json_set_bool(root, "many_disks", id->many_disks);
	json_set_bool(root, "multihost", id->multihost);
	json_set_string(root, "backing", id->many_disks ? NULL : source_of(members, VD_FIRST_DISK));
	devices = json_set_array(root, "devices");
	for (unsigned int i = 0; i < members->count; i++) {
		const struct member *member = &members->list[i];
		struct json_object *device = json_append_object(devices);

		json_set_string(device, "path", member->file->vd.name);
		json_set_u64(device, "size", member->file->vd.size);
		if (member->recognised)
			json_set_u64(device, "number", member->id.member);
		else
			json_set_string(device, "number", NULL);
	}
}

static void describe_disks(struct json_object *array, const struct closed_store *closed)
{
	struct vd_disk_info disk = { .map = VD_NO_MAP };

	while (!vd_disk_next(closed->store, disk.map, &disk)) {
		bool backed = disk.needs_backing || disk.snapshots_need_backing;
		struct json_object *object;

		if (disk.staging)
			continue;
		object = json_append_object(array);
		json_set_string(object, "name", disk.name);
		json_set_u64(object, "size", disk.size);
		json_set_u64(object, "snapshots", disk.nr_snapshots);
		json_set_bool(object, "unfinished", disk.unfinished);
		json_set_string(object, "backing",
				backed ? source_of(closed->members, disk.family) : NULL);
	}
}

/* The backing and the snapshots are those of the only disk, or else of "main". */
static void describe_content(struct json_object *root, const struct closed_store *closed)
{
	struct vd_store *store = closed->store;
	struct vd_snapshot_info info = {};
	struct json_object *snapshots;
	struct vd_disk_info disk;
	struct vd_status status;
	struct vd_error err;
	bool found = !vd_disk_find(store, NULL, &disk, &err);

	vd_store_status(store, &status);
	json_set_string(root, "health", vd_health_name(status.health));
	json_set_u64(root, "used", status.used);
	json_set_u64(root, "free", status.free);
	json_set_bool(root, "needs_backing", found && disk.needs_backing);
	if (found)
		json_set_string(root, "backing", source_of(closed->members, disk.family));
	snapshots = json_set_array(root, "snapshots");
	while (found && !vd_snapshot_next(store, disk.map, info.generation, &info)) {
		struct json_object *snapshot = json_append_object(snapshots);

		json_set_string(snapshot, "name", info.name);
		json_set_u64(snapshot, "time", info.time);
	}
	describe_disks(json_set_array(root, "disks"), closed);
}

static void print_identity(const struct members *members)
{
	const struct vd_identity *id = &members->id;

	print_line("UUID=%s", uuid_text(id->uuid).s);
	if (id->many_disks)
		print_field("Store", "%u disk%s and %u snapshot%s", id->nr_disks,
			    id->nr_disks == 1 ? "" : "s", id->nr_snapshots,
			    id->nr_snapshots == 1 ? "" : "s");
	else
		print_field("Disk", "%s (%llu bytes) in sectors of %u bytes", size_text(id->size).s,
			    id->size, id->sector_size);
	print_field("Protection", "%s, %s%s%s", id->copies == 1 ? "1 copy" : "2 copies",
		    id->cipher ? "encrypted with " : "",
		    id->cipher ? vd_cipher_name(id->cipher) : vd_checksum_name(id->checksum),
		    id->flags & VD_FLAG_SPREAD ? ", can lose a device" : "");
	print_field("Created", "%s, format %u%s", date_text(id->created).s, id->version,
		    id->many_disks ? " with many disks" : "");
	print_field("Written", "%s, generation %llu, %s", date_text(id->written).s,
		    vd_gen_number(id->generation),
		    id->flags & VD_FLAG_UNFINISHED ? "by an import that did not finish" :
		    id->flags & VD_FLAG_CLEAN ? "closed cleanly" : "not closed; open replays its log");
	if (id->multihost)
		print_field("Multihost", "on");
	print_field("Devices", "%u", identity_count(id));
	for (unsigned int i = 0; i < members->count; i++) {
		const struct member *member = &members->list[i];

		if (member->recognised)
			print_field("", "%u  %s  %s", member->id.member, member->file->vd.name,
				    size_text(member->file->vd.size).s);
		else
			print_field("", "-  %s  holds no store", member->file->vd.name);
	}
}

static void print_disks(struct json_object *disks)
{
	for (size_t i = 0; i < json_object_array_length(disks); i++) {
		struct json_object *disk = json_object_array_get_idx(disks, i);
		const char *backing = json_get_string(disk, "backing");

		print_field(i ? "" : "Disks", "%s  %s%s%s%s", json_get_text(disk, "name"),
			    size_text(json_get_u64(disk, "size")).s,
			    json_get_bool(disk, "unfinished") ? ", unfinished" : "",
			    backing ? ", on the backing " : "", backing ?: "");
	}
}

static void print_content(struct json_object *root)
{
	struct json_object *snapshots = json_get(root, "snapshots", json_type_array);

	if (json_get_string(root, "backing") && !json_get_bool(root, "many_disks"))
		print_field("Backing", "%s", json_get_string(root, "backing"));
	if (!snapshots) {
		print_field("Not opened", "%s", json_get_string(root, "error"));
		return;
	}
	print_field("Health", "%s", json_get_string(root, "health"));
	print_field("Space", "%s used, %s free", size_text(json_get_u64(root, "used")).s,
		    size_text(json_get_u64(root, "free")).s);
	if (json_get_bool(root, "many_disks")) {
		print_disks(json_get(root, "disks", json_type_array));
		return;
	}
	for (size_t i = 0; i < json_object_array_length(snapshots); i++) {
		struct json_object *snapshot = json_object_array_get_idx(snapshots, i);

		print_field(i ? "" : "Snapshots", "%s  %s",
			    date_text(json_get_u64(snapshot, "time")).s,
			    json_get_string(snapshot, "name"));
	}
}

/* What the superblocks say needs no key, and is shown even if the store does not open. */
static int run_info(const struct args *args)
{
	struct closed_store *closed = xzalloc(sizeof(*closed));
	struct json_object *root = json_object_new_object();
	struct vd_error err = { .text = "it is encrypted; give --key-file to see more" };
	bool opened;

	closed->members = members_open(args->operands, args->nr_operands, ACCESS_READ, false);
	describe_identity(root, closed->members);
	opened = (!closed->members->id.cipher || arg_given(args, "key-file")) &&
		 !closed_try_open(args, closed, CLOSED_DEGRADED | CLOSED_UNFINISHED, &err);
	if (opened)
		describe_content(root, closed);
	json_set_string(root, "error", opened ? NULL : err.text);
	if (arg_given(args, "json")) {
		json_print(root);
	} else {
		print_identity(closed->members);
		print_content(root);
		json_object_put(root);
	}
	closed_close(closed);
	return 0;
}

const struct command info_command = {
	.name = "info",
	.operands = "DEVICE...",
	.summary = "Describe a closed store",
	.example = "vdiskctl info /dev/sdb /dev/sdc",
	.options = { json_options, key_unlock_options },
	.run = run_info,
};
