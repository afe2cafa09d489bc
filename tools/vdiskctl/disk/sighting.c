// SPDX-License-Identifier: GPL-2.0

#include <dirent.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "cli/output.h"
#include "commands/commands.h"
#include "host/file-device.h"
#include "host/loop.h"
#include "host/mapper.h"
#include "sighting.h"

struct sighting {
	char *path;
	char *open_as;		/* or NULL */
	struct vd_identity id;
};

struct sightings {
	struct sighting *list;
	size_t count;
	unsigned int denied;
};

static void look_at(struct sightings *sightings, const char *path)
{
	struct sighting found = {};
	struct file_device *file;
	struct vd_error err;
	int error = file_device_try_open(path, ACCESS_PEEK, &file, &err);
	dev_t number;

	sightings->denied += error == -EACCES;
	if (error)
		return;
	error = vd_probe(&file->vd, &found.id, &err);
	if (error == -EPROTONOSUPPORT)
		warning("%s", err.text);
	if (!error) {
		number = block_number(path) ?: loop_find(&file->stat, false);
		found.path = xstrdup(path);
		found.open_as = number ? disk_name_of(block_holder(number)) : NULL;
		sightings->list = xgrowarray(sightings->list, sightings->count, sizeof(found));
		sightings->list[sightings->count++] = found;
	}
	file_device_close(file);
}

/* What a guest writes to a disk must not pass for a store of the host. */
static bool belongs_to_guest(dev_t number)
{
	char *name = disk_name_of(number);
	bool found = name;
	dev_t *lower = block_slaves(number);

	for (dev_t *next = lower; *next && !found; next++)
		found = belongs_to_guest(*next);
	free(lower);
	free(name);
	return found;
}

/* A path of a multipath device, or half of a mirror, only looks like a store's device. */
static bool is_candidate(dev_t number)
{
	dev_t holder = block_holder(number);
	char *disk = holder ? disk_name_of(holder) : NULL;
	bool taken = holder && !disk;

	free(disk);
	return !taken && !block_flag(number, "dm/suspended") && !belongs_to_guest(number);
}

static void look_at_block_devices(struct sightings *sightings)
{
	dev_t *numbers = block_list();

	for (dev_t *number = numbers; *number; number++) {
		char *path = block_path(*number);

		if (is_candidate(*number))
			look_at(sightings, path);
		free(path);
	}
	free(numbers);
}

static void look_at_operand(struct sightings *sightings, const char *operand)
{
	DIR *folder = opendir(operand);
	struct dirent *entry;

	if (!folder) {
		file_device_close(file_device_open(operand, ACCESS_PEEK));
		look_at(sightings, operand);
		return;
	}
	while ((entry = readdir(folder))) {
		char *path = xasprintf("%s%s%s", operand,
				       operand[strlen(operand) - 1] == '/' ? "" : "/",
				       entry->d_name);

		look_at(sightings, path);
		free(path);
	}
	closedir(folder);
}

static void sightings_free(struct sightings *sightings)
{
	for (size_t i = 0; i < sightings->count; i++) {
		free(sightings->list[i].path);
		free(sightings->list[i].open_as);
	}
	free(sightings->list);
}

/* Returns whether some devices could not be read. */
static bool add_devices_of(const u8 *uuid, struct words *paths)
{
	struct sightings sightings = {};

	look_at_block_devices(&sightings);
	for (size_t i = 0; i < sightings.count; i++)
		if (!uuid_compare(sightings.list[i].id.uuid, uuid))
			words_add(paths, xstrdup(sightings.list[i].path));
	sightings_free(&sightings);
	return sightings.denied;
}

void scan_add_devices(const char *text, struct words *paths)
{
	uuid_t uuid;

	if (!uuid_parse(text, uuid))
		add_devices_of(uuid, paths);
}

struct words scan_for_uuid(const char *operand)
{
	const char *text = after_prefix(operand, "UUID=");
	struct words paths = {};
	bool denied;
	uuid_t uuid;

	if (!access(operand, F_OK))
		return paths;
	if (uuid_parse(text ?: operand, uuid)) {
		if (text)
			die_usage("%s: is not a UUID as 'vdiskctl scan' prints them", operand);
		return paths;
	}
	denied = add_devices_of(uuid, &paths);
	if (!paths.count)
		die("%s: no block device belongs to this store; %s", operand,
		    denied ? "run as root" : "see 'vdiskctl scan', or name its files");
	return paths;
}

static int compare_sightings(const void *left, const void *right)
{
	const struct sighting *a = left, *b = right;

	return uuid_compare(a->id.uuid, b->id.uuid) ?:
	       (int)a->id.member - (int)b->id.member ?: strverscmp(a->path, b->path);
}

/* What is known about one store. */
struct summary {
	const struct vd_identity *id;	/* the newest, or NULL */
	const char *open_as;
	u32 present;			/* a bit for each device */
};

static struct summary summarize(const struct sighting *list, size_t count, const u8 *uuid)
{
	struct summary summary = {};

	for (const struct sighting *found = list; found < list + count; found++) {
		if (uuid_compare(found->id.uuid, uuid))
			continue;
		if (!summary.id || found->id.sequence > summary.id->sequence)
			summary.id = &found->id;
		if (!found->id.joining)
			summary.present |= 1U << found->id.member;
		summary.open_as = summary.open_as ?: found->open_as;
	}
	return summary;
}

static bool is_complete(struct summary summary)
{
	return summary.present && summary.present == (1U << summary.id->nr_members) - 1;
}

bool scan_is_complete(const u8 *uuid)
{
	struct sightings sightings = {};
	bool complete;

	look_at_block_devices(&sightings);
	complete = is_complete(summarize(sightings.list, sightings.count, uuid));
	sightings_free(&sightings);
	return complete;
}

/* @list is sorted. A device that has been replaced keeps its number, but not its UUID. */
static void warn_of_copies(const struct sighting *list, size_t count)
{
	for (const struct sighting *a = list, *b = a + 1; b < list + count; a++, b++) {
		if (a->id.joining || b->id.joining || a->id.member != b->id.member ||
		    uuid_compare(a->id.member_uuids[a->id.member], b->id.member_uuids[b->id.member]) ||
		    same_path(a->path, b->path))
			continue;
		warning("%s and %s: are copies of one store; if both are to be used, run 'vdiskctl new-uuid' on one",
			a->path, b->path);
		return;
	}
}

/* @list holds the @count devices of one store. With @stores it goes there, as JSON. */
static void report_store(const struct sighting *list, size_t count, struct json_object *stores)
{
	struct summary summary = summarize(list, count, list->id.uuid);
	const struct vd_identity *id = summary.id;
	const char *open_as = summary.open_as;
	struct json_object *store, *devices;

	if (!stores) {
		print_line("UUID=%s  %s%s  %d of %u devices  %s%s", uuid_text(id->uuid).s,
			   size_text(id->size).s, id->cipher ? " encrypted" : "",
			   __builtin_popcount(summary.present), id->nr_members,
			   open_as ? "open as " : "closed", open_as ?: "");
		for (size_t i = 0; i < count; i++)
			print_line("  %2u  %s%s", list[i].id.member, list[i].path,
				   list[i].id.joining ? " (about to join)" : "");
		return;
	}
	store = json_append_object(stores);
	json_set_string(store, "uuid", uuid_text(id->uuid).s);
	json_set_u64(store, "size", id->size);
	json_set_bool(store, "encrypted", id->cipher);
	json_set_bool(store, "complete", is_complete(summary));
	json_set_string(store, "open_as", open_as);
	devices = json_set_array(store, "devices");
	for (size_t i = 0; i < count; i++) {
		struct json_object *device = json_append_object(devices);

		json_set_string(device, "path", list[i].path);
		json_set_u64(device, "number", list[i].id.member);
		json_set_bool(device, "joining", list[i].id.joining);
	}
}

static int run_scan(const struct args *args)
{
	struct json_object *stores = arg_given(args, "json") ? json_object_new_array() : NULL;
	struct sightings sightings = {};
	struct sighting *list;

	if (!args->nr_operands)
		look_at_block_devices(&sightings);
	for (unsigned int i = 0; i < args->nr_operands; i++)
		look_at_operand(&sightings, args->operands[i]);
	list = sightings.list;
	if (list)
		qsort(list, sightings.count, sizeof(*list), compare_sightings);
	for (size_t first = 0, end = 0; first < sightings.count; first = end) {
		while (end < sightings.count && !uuid_compare(list[first].id.uuid, list[end].id.uuid))
			end++;
		report_store(list + first, end - first, stores);
		warn_of_copies(list + first, end - first);
	}
	if (stores)
		json_print(stores);
	else if (!sightings.count)
		print_line("No store found.");
	if (sightings.denied)
		warning("%u devices could not be read; run as root to see them", sightings.denied);
	sightings_free(&sightings);
	return 0;
}

const struct command scan_command = {
	.name = "scan",
	.operands = "[DEVICE...]",
	.summary = "Find stores on block devices, or in given files and folders",
	.example = "vdiskctl scan\nvdiskctl scan /var/lib/disks",
	.options = { json_options },
	.run = run_scan,
};
