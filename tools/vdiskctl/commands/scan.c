// SPDX-License-Identifier: GPL-2.0
/* vdiskctl scan */
#include <uuid/uuid.h>

#include "commands.h"

static int compare_sightings(const void *left, const void *right)
{
	const struct sighting *a = left, *b = right;

	return uuid_compare(a->id.uuid, b->id.uuid) ?:
	       (int)a->id.member - (int)b->id.member ?: strverscmp(a->path, b->path);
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

static struct text content_text(const struct vd_identity *id)
{
	struct text text = size_text(id->size);

	if (id->many_disks)
		snprintf(text.s, sizeof(text.s), "%u disk%s", id->nr_disks,
			 id->nr_disks == 1 ? "" : "s");
	return text;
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
			   content_text(id).s, id->cipher ? " encrypted" : "",
			   __builtin_popcount(summary.present), identity_count(id),
			   open_as ? "open as " : "closed", open_as ?: "");
		for (size_t i = 0; i < count; i++)
			print_line("  %2u  %s%s", list[i].id.member, list[i].path,
				   list[i].id.joining ? " (about to join)" : "");
		return;
	}
	store = json_append_object(stores);
	json_set_string(store, "uuid", uuid_text(id->uuid).s);
	json_set_u64(store, "size", id->size);
	json_set_u64(store, "disks", id->many_disks ? id->nr_disks : 1);
	json_set_bool(store, "encrypted", id->cipher);
	json_set_bool(store, "complete", summary_is_complete(summary));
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
		sight_block_devices(&sightings);
	for (unsigned int i = 0; i < args->nr_operands; i++)
		sight_operand(&sightings, args->operands[i]);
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
	.summary = "Find stores on block devices, or in the given files and directories",
	.example = "vdiskctl scan\nvdiskctl scan /var/lib/disks",
	.options = { json_options },
	.run = run_scan,
};
