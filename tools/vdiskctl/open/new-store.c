// SPDX-License-Identifier: GPL-2.0
#include <uuid/uuid.h>

#include "clone.h"
#include "image-backing.h"
#include "key/key.h"
#include "new-store.h"

#define MIB	(1ULL << 20)

const struct command_option create_options[] = {
	{ "size", "SIZE", "Size of the disk; by default, as much as the devices can hold" },
	{ "copies", "1|2", "Copies of the data; by default 1 on one device, and 2 on several" },
	SECTOR_SIZE_OPTION,
	{ "checksum", "xxhash64|crc32c|sha256",
	  "Checksum for data and metadata; xxhash64 by default" },
	CAPACITY_OPTION,
	FORCE_OPTION,
	{}
};

unsigned int choose_sector_size(const struct args *args)
{
	return arg_choice(args, "sector-size", 0) ? 4096 : 512;
}

static void read_options(const struct args *args, struct vd_create_params *params)
{
	params->copies = 1 + arg_choice(args, "copies", params->nr_devices > 1);
	params->sector_size = choose_sector_size(args);
	params->checksum = VD_CHECKSUM_XXHASH64 + arg_choice(args, "checksum", 0);
	if (arg_given(args, "checksum") && arg_given(args, "encrypt"))
		die_usage("--checksum: an encrypted disk is checked by its cipher instead");
}

u64 choose_size(const struct args *args, u64 least, unsigned int sector_size)
{
	u64 size = arg_size(args, "size", round_up(least, sector_size));

	if (size > VD_MAX_DISK_SIZE)
		die("a disk of %s is too large; the limit is %s", size_text(size).s,
		    size_text(VD_MAX_DISK_SIZE).s);
	if (size < least)
		die("--size: %llu bytes cannot hold the %llu of the source; leave it out", size,
		    least);
	if (size % sector_size || (!size && arg_given(args, "size")))
		die_usage("--size: %llu is not a whole number of %u-byte sectors, such as %llu",
			  size, sector_size, round_up(size + 1, sector_size));
	return size;
}

/* How large the devices without a file must be for the disk to fit twice. */
static u64 choose_file_size(const struct vd_create_params *params)
{
	struct vd_device *devices[VD_MAX_DEVICES], planned = {};
	u64 low = VD_MIN_DEVICE_SIZE / MIB, high = VD_MAX_DEVICE_SIZE / MIB;
	struct vd_create_params trial = *params;

	/* Each as if all were new, so that a small device does not make a file huge. */
	for (unsigned int i = 0; i < params->nr_devices; i++)
		devices[i] = &planned;
	trial.devices = devices;
	while (low < high) {
		u64 middle = (low + high) / 2;

		planned.size = middle * MIB;
		if (vd_create_capacity(&trial) >= 2 * params->size)
			high = middle;
		else
			low = middle + 1;
	}
	return low * MIB;
}

static void claim_existing(const struct args *args, const struct create_request *request,
			   bool sized, struct file_device **files)
{
	bool any_new = false;

	refuse_repeats(request->paths, request->nr_paths);
	for (unsigned int i = 0; i < request->nr_paths; i++) {
		const char *path = request->paths[i];

		if (!blank_needs_file(path)) {
			files[i] = file_device_open(path, ACCESS_WRITE);
			blank_check(args, files[i]);
		} else if (!sized && !arg_given(args, "capacity")) {
			die("%s: is missing or empty; give --%s to have it created", path,
			    request->empty ? "capacity" : "size");
		} else {
			any_new = true;
		}
	}
	if (!any_new && arg_given(args, "capacity"))
		die_usage("--capacity: is for files that have to be created, and all exist");
}

struct closed_store *create_store(const struct args *args, const struct create_request *request)
{
	struct closed_store *closed = xzalloc(sizeof(*closed));
	struct file_device *files[VD_MAX_DEVICES] = {};
	struct vd_device *devices[VD_MAX_DEVICES];
	struct vd_create_params params = {
		.devices = devices,
		.nr_devices = request->nr_paths,
		.empty = request->empty,
		.unfinished = request->unfinished,
	};
	struct json_object *properties = json_object_new_object();
	struct backing *backing = NULL;
	u64 least = request->size;
	struct vd_error err;

	if (request->nr_paths > VD_MAX_DEVICES)
		die("%u devices given; a store has at most %u", request->nr_paths, VD_MAX_DEVICES);
	read_options(args, &params);
	if (request->backing) {
		protect_backing(request->backing);
		for (unsigned int i = 0; i < request->nr_paths; i++)
			declare_output(request->paths[i]);
		json_object_object_add(properties, "backing", request->backing);
		backing = backing_open(args, request->backing);
		params.backing = backing->device;
		least = max(least, backing->device->size);
	}
	params.size = choose_size(args, least, params.sector_size);
	claim_existing(args, request, params.size, files);
	uuid_generate_random(params.uuid);
	closed->key = key_generate(args, &params);
	/* From the first superblock on, so that there is none without it to go back to. */
	if (params.cipher && request->backing)
		properties_digest(properties, params.properties_digest);

	for (unsigned int i = 0; i < request->nr_paths; i++) {
		if (!files[i])
			files[i] = blank_make_file(args, request->paths[i],
						   choose_file_size(&params));
		devices[i] = &files[i]->vd;
	}
	if (!params.size)
		params.size = min(vd_create_capacity(&params), VD_MAX_DISK_SIZE);
	if (!params.size)
		die("%s: the devices leave no room for data; use larger ones", request->paths[0]);
	for (unsigned int i = 0; arg_given(args, "force") && i < request->nr_paths; i++)
		blank_wipe(files[i]);
	if (request->first_size)
		params.size = round_up(request->first_size, params.sector_size);
	if (vd_create(&params, &err))
		die("%s", err.text);

	closed->members = members_probe(files, request->nr_paths);
	key_enroll(closed->key, closed->members);
	properties_create(closed->members, properties);
	if (closed_try_open(args, closed, CLOSED_WRITE | CLOSED_UNFINISHED, &err))
		die("%s", err.text);
	if (backing)
		closed_set_backing(closed, VD_FIRST_DISK, backing);
	closed_start(closed);
	return closed;
}

void warn_of_fleeting_names(struct json_object *record)
{
	struct words paths = {};

	backing_list_files(record, &paths);
	for (unsigned int i = 0; !backing_is(record, &clone_backing) && i < paths.count; i++)
		if (is_fleeting_path(paths.list[i]))
			warning("%s: may be another device after a reboot, and has no permanent name; if that happens, name it with 'open --backing'",
				paths.list[i]);
	words_free(&paths);
}

void create_finish(struct closed_store *closed)
{
	int error = 0;

	if (closed->members->id.flags & VD_FLAG_UNFINISHED)
		error = vd_store_finish(closed->store);
	if (error)
		die("%s: cannot finish the store: %s; check the devices", closed->members->name,
		    strerror(-error));
	warn_of_fleeting_names(backing_recorded(closed->members, VD_FIRST_DISK));
	closed_close(closed);
	blank_keep();
	clone_keep_holds();
}
