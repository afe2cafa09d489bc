// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <uuid/uuid.h>

#include "disk.h"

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
		found.open_as = number ? mapper_name_of(block_holder(number)) : NULL;
		sightings->list = xgrowarray(sightings->list, sightings->count, sizeof(found));
		sightings->list[sightings->count++] = found;
	}
	file_device_close(file);
}

/* What a guest writes to a disk must not pass for a store of the host. */
static bool belongs_to_guest(dev_t number)
{
	char *name = mapper_name_of(number);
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
	char *disk = holder ? mapper_name_of(holder) : NULL;
	bool taken = holder && !disk;

	free(disk);
	return !taken && !block_flag(number, "dm/suspended") && !belongs_to_guest(number);
}

/* Frees @numbers. */
static void sight_list(struct sightings *sightings, dev_t *numbers)
{
	for (dev_t *number = numbers; *number; number++) {
		char *path = block_path(*number);

		if (is_candidate(*number))
			look_at(sightings, path);
		free(path);
	}
	free(numbers);
}

/* The disks of the open stores that are found first are passed over without a look at each. */
void sight_block_devices(struct sightings *sightings)
{
	dev_t *open, *next;

	sight_list(sightings, block_list_unmapped());
	open = xzalloc((sightings->count + 1) * sizeof(*open));
	next = open;
	for (size_t i = 0; i < sightings->count; i++) {
		*next = sightings->list[i].open_as ? block_number(sightings->list[i].path) : 0;
		next += !!*next;
	}
	sight_list(sightings, block_list_mapped_except(open));
	free(open);
}

void sight_operand(struct sightings *sightings, const char *operand)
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

void sightings_free(struct sightings *sightings)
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
	struct summary summary;

	sight_block_devices(&sightings);
	summary = summarize(sightings.list, sightings.count, uuid);
	for (size_t i = 0; i < sightings.count; i++)
		if (!uuid_compare(sightings.list[i].id.uuid, uuid) &&
		    !identity_has_left(&sightings.list[i].id, summary.id))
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

struct summary summarize(const struct sighting *list, size_t count, const u8 *uuid)
{
	struct summary summary = {};

	for (const struct sighting *found = list; found < list + count; found++) {
		if (uuid_compare(found->id.uuid, uuid))
			continue;
		if (!summary.id || found->id.sequence > summary.id->sequence)
			summary.id = &found->id;
		summary.open_as = summary.open_as ?: found->open_as;
	}
	for (const struct sighting *found = list; found < list + count; found++)
		if (!uuid_compare(found->id.uuid, uuid) && !found->id.joining &&
		    !identity_has_left(&found->id, summary.id))
			summary.present |= 1U << found->id.member;
	return summary;
}

bool summary_is_complete(struct summary summary)
{
	return summary.present && summary.present == identity_members(summary.id);
}

bool scan_is_complete(const u8 *uuid)
{
	struct sightings sightings = {};
	bool complete;

	sight_block_devices(&sightings);
	complete = summary_is_complete(summarize(sightings.list, sightings.count, uuid));
	sightings_free(&sightings);
	return complete;
}
