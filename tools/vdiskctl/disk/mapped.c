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

static void parse_devices(struct mapped *mapped)
{
	mapped->nr_devices = min_t(u64, word_number(&mapped->status, "devices"), VD_MAX_DEVICES);
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		struct mapped_member *device = &mapped->devices[i];

		device->number = device_number(device_value(mapped, i, ""));
		device->replacement = device_number(device_value(mapped, i, "_replacement"));
		device->state = device_value(mapped, i, "_state");
		device->out = streq(device->state, "failed") || streq(device->state, "missing");
		device->removed = streq(device->state, "removed");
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
}

/* Frees @text. */
static struct mapped *parse_status(const char *name, char *text)
{
	struct mapped *mapped = xzalloc(sizeof(*mapped));
	const struct words *status = &mapped->status;

	mapped->name = xstrdup(name);
	mapped->status = words_split(text, "\n ");
	free(text);
	mapped->uuid = word_value(status, "uuid");
	mapped->read_only = word_is(status, "mode", "ro");
	mapped->encrypted = !word_is(status, "cipher", "none");
	mapped->many_disks = word_number(status, "many_disks");
	mapped->old_module = word_is(status, "many_disks", "");
	if (!word_number(status, "store"))
		mapped->disk = mapped->old_module ? VD_MAIN_DISK : word_value(status, "disk");
	if (!word_is(status, "snapshot", ""))
		mapped->snapshot = word_value(status, "snapshot");
	parse_devices(mapped);
	return mapped;
}

struct mapped *mapped_read(const char *name)
{
	return parse_status(name, mapper_status(name));
}

struct mapped *mapped_try_read(const char *name)
{
	char *text = mapper_try_status(name);

	return text ? parse_status(name, text) : NULL;
}

void mapped_free(struct mapped *mapped)
{
	if (!mapped)
		return;
	words_free(&mapped->status);
	free(mapped->name);
	free(mapped);
}

unsigned int mapped_count_devices(const struct mapped *mapped)
{
	unsigned int count = 0;

	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		count += !mapped->devices[i].removed;
	return count;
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
		if (number &&
		    (mapped->devices[i].number == number || mapped->devices[i].replacement == number))
			return true;
	return false;
}

bool mapped_at_quota(const struct mapped *mapped)
{
	const struct words *status = &mapped->status;
	u64 quota = word_number(status, "quota"), used = word_number(status, "disk_used");

	return quota && word_is(status, "space", "full") &&
	       used + word_number(status, "free") >= round_down(quota, VD_BLOCK_SIZE);
}

bool mapped_share_a_store(const struct mapped *a, const struct mapped *b)
{
	if (!a->old_module)
		return word_is(&a->status, "instance", word_value(&b->status, "instance"));
	for (unsigned int i = 0; i < a->nr_devices; i++)
		if (a->devices[i].number && mapped_uses(b, a->devices[i].number))
			return true;
	return false;
}

void mapped_drain(const struct mapped *mapped)
{
	char *reply;

	if (!mapped->disk || mapped->read_only || !word_number(&mapped->status, "buffered") ||
	    word_is(&mapped->status, "health", "failed"))
		return;
	if (mapper_try_message(mapped->name, &reply, "drain"))
		warning("%s: %s", mapped->name, reply);
	free(reply);
}

/* The reads would use up the rules of somebody who is injecting faults. */
void mapped_measure(struct mapped *mapped)
{
	struct words found;
	char *reply;

	if (mapped->snapshot || word_is(&mapped->status, "auto_defrag", "") ||
	    word_number(&mapped->status, "faults") || word_is(&mapped->status, "health", "failed"))
		return;
	if (!mapper_try_message(mapped->name, &reply, "fragmentation")) {
		found = words_split(reply, "\n ");
		for (unsigned int i = 0; i < found.count; i++)
			words_add(&mapped->status, xstrdup(found.list[i]));
		words_free(&found);
	}
	free(reply);
}

void warn_of_reshaping(const char *name)
{
	warning("%s: from now on, releases without 'vdiskctl device remove' cannot open it", name);
}

void mapped_note_reshaped(const struct mapped *before)
{
	struct mapped *now = mapped_read(before->name);

	if (word_number(&now->status, "reshaped") && !word_number(&before->status, "reshaped"))
		warn_of_reshaping(now->name);
	mapped_free(now);
}

const char *live_name(const char *operand)
{
	const char *name = mapper_name(operand);
	struct mapped *mapped = mapped_read(name);

	if (mapped->snapshot)
		die("%s: is a snapshot, not a disk; name the disk that it was taken of", name);
	mapped_free(mapped);
	return name;
}

struct members *mapped_members(const char *name, enum device_access access)
{
	struct mapped *mapped = mapped_read(name);
	struct members *members;
	struct words paths = {};

	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		if (!mapped->devices[i].out && !mapped->devices[i].removed)
			words_add(&paths, block_path(mapped->devices[i].number));
		if (mapped->devices[i].replacement)
			words_add(&paths, block_path(mapped->devices[i].replacement));
	}
	if (!paths.count)
		die("%s: none of its devices works; close it, and open it once they are back",
		    name);
	members = members_open(paths.list, paths.count, access, true);
	members->open_as = name;
	properties_check_open(members, mapped->encrypted);
	words_free(&paths);
	mapped_free(mapped);
	return members;
}

void mapped_add_devices(const struct mapped *mapped, struct table *table)
{
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		if (!mapped->devices[i].out)
			table_add_device(table, mapped->devices[i].number);
		table_add_device(table, mapped->devices[i].replacement);
	}
}

struct table *mapped_table(const struct mapped *mapped)
{
	struct table *table = mapper_table(mapped->name);

	mapped_add_devices(mapped, table);
	/* It has done its work, and may name a device that is about to leave. */
	table_remove(table, "prefer");
	for (unsigned int i = 0; i < mapped->nr_devices; i++)
		if (mapped->devices[i].out && !table_find(table, "degraded"))
			table_add(table, "degraded");
	return table;
}

void mapped_spare_devices(const struct mapped *mapped, struct lower_device *lower)
{
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		release_spare(lower, mapped->devices[i].number);
		release_spare(lower, mapped->devices[i].replacement);
	}
}

void mapped_reload(const char *name, const struct table *table)
{
	struct lower_device *lower = release_prepare(name);
	struct mapped *mapped;

	mapper_reload(name, table);
	mapped = mapped_read(name);
	mapped_spare_devices(mapped, lower);
	mapped_free(mapped);
	release_wait(lower);
}
