// SPDX-License-Identifier: GPL-2.0
#include "disk.h"

static const char *device_value(const struct mapped *mapped, unsigned int index, const char *suffix)
{
	char key[32];

	snprintf(key, sizeof(key), "dev%u%s", index, suffix);
	return word_value(&mapped->status, key);
}

static u64 device_count(const struct mapped *mapped, unsigned int index, const char *suffix)
{
	return strtoull(device_value(mapped, index, suffix), NULL, 10);
}

struct mapped *mapped_read(const char *name)
{
	struct mapped *mapped = xzalloc(sizeof(*mapped));
	char *text = mapper_status(name);

	mapped->name = name;
	mapped->status = words_split(text, "\n ");
	free(text);
	if (!word_is(&mapped->status, "snapshot", ""))
		mapped->snapshot = word_value(&mapped->status, "snapshot");
	mapped->nr_devices = min_t(u64, word_number(&mapped->status, "devices"), VD_MAX_DEVICES);
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		struct mapped_member *device = &mapped->devices[i];

		device->number = device_number(device_value(mapped, i, ""));
		device->replacement = device_number(device_value(mapped, i, "_replacement"));
		device->state = device_value(mapped, i, "_state");
		device->out = streq(device->state, "failed") || streq(device->state, "missing");
		device->size = device_count(mapped, i, "_size");
		device->used = device_count(mapped, i, "_used");
		device->read_errors = device_count(mapped, i, "_read_errors");
		device->write_errors = device_count(mapped, i, "_write_errors");
		device->check_errors = device_count(mapped, i, "_check_errors");
		device->total_errors = device_count(mapped, i, "_total_errors");
		device->avoided = device_count(mapped, i, "_avoided");
		device->full = device_count(mapped, i, "_full");
		device->stuck = device_count(mapped, i, "_stuck");
		device->replacement_stuck = device_count(mapped, i, "_replacement_stuck");
		device->standby = device_count(mapped, i, "_standby");
	}
	return mapped;
}

void mapped_free(struct mapped *mapped)
{
	words_free(&mapped->status);
	free(mapped);
}

bool mapped_has_full_device(const struct mapped *mapped)
{
	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		if (mapped->devices[i].full)
			return true;
	return false;
}

bool mapped_uses(const struct mapped *mapped, dev_t number)
{
	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		if (mapped->devices[i].number == number || mapped->devices[i].replacement == number)
			return true;
	return false;
}

bool presents_snapshot(const char *name)
{
	struct mapped *mapped = mapped_read(name);
	bool found = mapped->snapshot;

	mapped_free(mapped);
	return found;
}

const char *live_name(const char *operand)
{
	const char *name = mapper_name(operand);

	if (presents_snapshot(name))
		die("%s: is a snapshot, not a disk; name the disk that it was taken of", name);
	return name;
}

struct members *mapped_members(const char *name, enum device_access access)
{
	struct mapped *mapped = mapped_read(name);
	struct members *members;
	struct words paths = {};

	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		if (!mapped->devices[i].out)
			words_add(&paths, block_path(mapped->devices[i].number));
		if (mapped->devices[i].replacement)
			words_add(&paths, block_path(mapped->devices[i].replacement));
	}
	if (!paths.count)
		die("%s: none of its devices works; close it, and open it once they are back",
		    name);
	members = members_open(paths.list, paths.count, access, true);
	members->open_as = name;
	properties_check_open(members, !word_is(&mapped->status, "cipher", "none"));
	words_free(&paths);
	mapped_free(mapped);
	return members;
}

static bool is_on(const struct mapped *mapped, const struct members *members)
{
	for (unsigned int i = 0; i < members->count; i++)
		for (unsigned int j = 0; j < mapped->nr_devices; j++)
			if (loop_leads_to(mapped->devices[j].number, &members->list[i].file->stat))
				return true;
	return false;
}

struct words mapped_on(const struct members *members)
{
	struct words names = mapper_names(), selected = {};

	for (unsigned int i = 0; i < names.count; i++) {
		struct mapped *mapped = mapped_read(names.list[i]);

		if (is_on(mapped, members)) {
			words_add(&selected, xstrdup(mapped->name));
			if (!mapped->snapshot)
				swap(selected.list[0], selected.list[selected.count - 1]);
		}
		mapped_free(mapped);
	}
	words_free(&names);
	return selected;
}

struct vd_snapshot_info *disk_snapshots(const char *name)
{
	char *reply = mapper_message(name, "snapshot list");
	struct words lines = words_split(reply, "\n");
	struct vd_snapshot_info *list = xzalloc((lines.count + 1) * sizeof(*list));

	for (unsigned int i = 0; i < lines.count; i++) {
		struct words words = words_split(lines.list[i], " ");

		list[i] = (struct vd_snapshot_info){
			.generation = vd_gen(word_number(&words, "generation")),
			.time = word_number(&words, "time"),
			.size = word_number(&words, "size"),
			.holds = word_number(&words, "holds"),
			.opens = word_number(&words, "opens"),
			.deleting = word_number(&words, "deleting"),
			.needs_backing = word_number(&words, "needs_backing"),
		};
		snprintf(list[i].name, sizeof(list[i].name), "%s", word_value(&words, "name"));
		hex_decode(word_value(&words, "id"), list[i].id, sizeof(list[i].id));
		words_free(&words);
	}
	words_free(&lines);
	free(reply);
	return list;
}

struct vd_snapshot_info disk_snapshot(const char *name, const char *snapshot)
{
	struct vd_snapshot_info *list = disk_snapshots(name), found = {};

	for (struct vd_snapshot_info *info = list; info->name[0]; info++)
		if (streq(info->name, snapshot))
			found = *info;
	free(list);
	if (!found.name[0])
		die("%s: has no snapshot '%s'; see 'vdiskctl snapshot list %s'", name, snapshot,
		    name);
	return found;
}

struct lost_range *mapped_lost(const struct mapped *mapped)
{
	struct vd_snapshot_info *snapshots;
	struct lost_range *ranges;
	struct words lines;
	char *reply;

	if (mapped->snapshot || !word_number(&mapped->status, "lost"))
		return xzalloc(sizeof(*ranges));
	reply = mapper_message(mapped->name, "lost");
	lines = words_split(reply, "\n");
	ranges = xzalloc((lines.count + 1) * sizeof(*ranges));
	snapshots = disk_snapshots(mapped->name);
	for (unsigned int i = 0; i < lines.count; i++) {
		struct words words = words_split(lines.list[i], " ");

		ranges[i].offset = word_number(&words, "offset");
		ranges[i].length = word_number(&words, "length");
		for (struct vd_snapshot_info *info = snapshots; info->name[0]; info++)
			if (vd_gen_number(info->generation) == word_number(&words, "snapshot"))
				memcpy(ranges[i].snapshot, info->name, VD_NAME_SIZE);
		words_free(&words);
	}
	free(snapshots);
	words_free(&lines);
	free(reply);
	return ranges;
}

struct words mapped_backed_snapshots(const struct mapped *mapped)
{
	struct vd_snapshot_info *snapshots;
	struct words names = {};

	if (mapped->snapshot || !word_number(&mapped->status, "snapshots_need_backing"))
		return names;
	snapshots = disk_snapshots(mapped->name);
	for (struct vd_snapshot_info *info = snapshots; info->name[0]; info++)
		if (info->needs_backing)
			words_add(&names, xstrdup(info->name));
	free(snapshots);
	return names;
}

void disk_snapshot_message(const char *name, const char *verb, const char *snapshot)
{
	char *quoted = table_quote(snapshot);

	free(mapper_message(name, "snapshot %s %s", verb, quoted));
	free(quoted);
}

bool disk_snapshot_usage(const char *name, const struct vd_snapshot_info *info, u64 *bytes)
{
	char *snapshot = table_quote(info->name), *reply;
	bool more = !info->deleting;
	u64 cursor = 0;
	int error = 0;

	for (*bytes = 0; more && !error; free(reply)) {
		struct words words;

		error = mapper_try_message(name, &reply, "snapshot usage %s %llu", snapshot, cursor);
		words = words_split(reply, "\n ");
		*bytes += word_number(&words, "bytes");
		cursor = word_number(&words, "next");
		more = !word_is(&words, "next", "end");
		words_free(&words);
	}
	free(snapshot);
	return !error && !info->deleting;
}
