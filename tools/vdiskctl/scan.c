// SPDX-License-Identifier: GPL-2.0

#include <dirent.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "commands.h"
#include "disk.h"
#include "loop.h"
#include "scan.h"

struct finding {
	char *path;
	char *open_as;		/* or NULL */
	struct vd_identity id;
};

struct findings {
	struct finding *list;
	size_t count;
	unsigned int denied;
};

static void look_at(struct findings *findings, const char *path)
{
	struct finding found = {};
	struct file_device *file;
	struct vd_error err;
	int error = file_device_try_open(path, ACCESS_PEEK, &file, &err);
	dev_t number;

	findings->denied += error == -EACCES;
	if (error)
		return;
	error = vd_probe(&file->vd, &found.id, &err);
	if (error == -EPROTONOSUPPORT)
		warning("%s", err.text);
	if (!error) {
		number = block_number(path) ?: loop_find(&file->stat, false);
		found.path = xstrdup(path);
		found.open_as = number ? disk_name_of(block_holder(number)) : NULL;
		findings->list = xreallocarray(findings->list, findings->count + 1, sizeof(found));
		findings->list[findings->count++] = found;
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

static void look_at_block_devices(struct findings *findings)
{
	dev_t *numbers = block_list();

	for (dev_t *number = numbers; *number; number++) {
		char *path = block_path(*number);

		if (is_candidate(*number))
			look_at(findings, path);
		free(path);
	}
	free(numbers);
}

static void look_at_operand(struct findings *findings, const char *operand)
{
	DIR *folder = opendir(operand);
	struct dirent *entry;

	if (!folder) {
		file_device_close(file_device_open(operand, ACCESS_PEEK));
		look_at(findings, operand);
		return;
	}
	while ((entry = readdir(folder))) {
		char *path = xasprintf("%s%s%s", operand,
				       operand[strlen(operand) - 1] == '/' ? "" : "/",
				       entry->d_name);

		look_at(findings, path);
		free(path);
	}
	closedir(folder);
}

static void findings_free(struct findings *findings)
{
	for (size_t i = 0; i < findings->count; i++) {
		free(findings->list[i].path);
		free(findings->list[i].open_as);
	}
	free(findings->list);
}

struct words scan_for_uuid(const char *operand)
{
	const char *text = after_prefix(operand, "UUID=");
	struct findings findings = {};
	struct words paths = {};
	uuid_t uuid;

	if (!access(operand, F_OK))
		return paths;
	if (uuid_parse(text ?: operand, uuid)) {
		if (text)
			die_usage("%s: is not a UUID as 'vdiskctl scan' prints them", operand);
		return paths;
	}
	look_at_block_devices(&findings);
	for (size_t i = 0; i < findings.count; i++)
		if (!uuid_compare(findings.list[i].id.uuid, uuid))
			words_add(&paths, xstrdup(findings.list[i].path));
	if (!paths.count)
		die("%s: no block device belongs to this store; %s", operand,
		    findings.denied ? "run as root" : "see 'vdiskctl scan', or name its files");
	findings_free(&findings);
	return paths;
}

static int compare_findings(const void *left, const void *right)
{
	const struct finding *a = left, *b = right;

	return uuid_compare(a->id.uuid, b->id.uuid) ?:
	       (int)a->id.member - (int)b->id.member ?: strverscmp(a->path, b->path);
}

/* What is known about one store. */
struct summary {
	const struct vd_identity *id;	/* the newest, or NULL */
	const char *open_as;
	u32 present;			/* a bit for each device */
};

static struct summary summarize(const struct finding *list, size_t count, const u8 *uuid)
{
	struct summary summary = {};

	for (const struct finding *found = list; found < list + count; found++) {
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
	struct findings findings = {};
	bool complete;

	look_at_block_devices(&findings);
	complete = is_complete(summarize(findings.list, findings.count, uuid));
	findings_free(&findings);
	return complete;
}

/* @list holds the @count devices of one store. With @stores it goes there, as JSON. */
static void report_store(const struct finding *list, size_t count, struct json_object *stores)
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
	struct findings findings = {};
	struct finding *list;

	if (!args->nr_operands)
		look_at_block_devices(&findings);
	for (unsigned int i = 0; i < args->nr_operands; i++)
		look_at_operand(&findings, args->operands[i]);
	list = findings.list;
	if (list)
		qsort(list, findings.count, sizeof(*list), compare_findings);
	for (size_t first = 0, end = 0; first < findings.count; first = end) {
		while (end < findings.count && !uuid_compare(list[first].id.uuid, list[end].id.uuid))
			end++;
		report_store(list + first, end - first, stores);
	}
	if (stores)
		json_print(stores);
	else if (!findings.count)
		print_line("No store found.");
	if (findings.denied)
		warning("%u devices could not be read; run as root to see them", findings.denied);
	findings_free(&findings);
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
