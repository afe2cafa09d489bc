// SPDX-License-Identifier: GPL-2.0
/* The text exposition format. It wants all samples of a metric together. */
#include "status.h"

/* What a metric describes. That of a store is reported for one of its mapped devices only. */
enum scope {
	OF_EACH,
	OF_DISK,
	OF_STORE,
};

static const struct metric {
	const char *name;	/* one that ends in _total is a counter */
	const char *key;	/* in the status; for a device, what follows "devN" */
	const char *states;	/* if the value is a word: one sample, 0 or 1, for each of these */
	const char *help;
	enum scope scope;
	bool optional;			/* it has no sample while the status lacks the key */
} metrics[] = {
	{ "health", "health", "ok degraded damaged failed", "Health of the disk", OF_EACH },
	{ "space", "space", "ok low full", "Whether the store has room", OF_EACH },
	{ "size_bytes", "size", NULL, "Size of the disk", OF_DISK },
	{ "used_bytes", "used", NULL, "Space taken on the devices", OF_STORE },
	{ "free_bytes", "free", NULL, "Space left on the devices, within the quota", OF_EACH },
	{ "disk_used_bytes", "disk_used", NULL, "Space that the disk has added", OF_DISK },
	{ "quota_bytes", "quota", NULL, "Limit on the space that the disk may add, or 0", OF_DISK },
	{ "buffered_bytes", "buffered", NULL, "Writes that are not in the map yet", OF_EACH },
	{ "disks", "disks", NULL, "Number of disks in the store", OF_STORE },
	{ "forks", "forks", NULL, "Deleted snapshots that clones share", OF_STORE },
	{ "forks_used_bytes", "forks_used", NULL, "Space taken by the forks", OF_STORE },
	{ "errors_detected_total", "detected", NULL, "Copies found bad", OF_STORE },
	{ "errors_healed_total", "healed", NULL, "Copies rewritten", OF_STORE },
	{ "errors_unrecoverable_total", "unrecoverable", NULL, "Blocks without a good copy",
	  OF_STORE },
	{ "lost_ranges", "lost", NULL, "Ranges known to be lost", OF_EACH },
	{ "snapshots", "snapshots", NULL, "Number of snapshots", OF_DISK },
	{ "needs_backing", "needs_backing", NULL, "Whether the disk reads from a backing",
	  OF_DISK },
	{ "backing_errors_total", "backing_errors", NULL, "Failed reads of the backing", OF_DISK },
	{ "rolled_back", "rolled_back", NULL, "Whether the store failed its anchor", OF_STORE },
	{ "fragmentation_percent", "fragmentation", NULL, "Data that is out of order", OF_DISK, true },
	{ "free_fragmentation_percent", "free_fragmentation", NULL, "Free space in short runs",
	  OF_STORE, true },
	{ "auto_defrag_moved_bytes_total", "auto_defrag_moved", NULL,
	  "Data moved by automatic defragmentation", OF_STORE },
	{ "job", "job", "scrub resilver merge stream defrag balance remove copies",
	  "The background job", OF_STORE },
	{ "job_state", "job_state", "running paused", "State of the job", OF_STORE },
	{ "job_done_bytes", "job_done", NULL, "Progress of the job", OF_STORE },
	{ "job_size_bytes", "job_total", NULL, "Total work of the job", OF_STORE },
	{}
}, device_metrics[] = {
	{ "device_state", "_state", "ok rebuilding failed missing", "State of the device" },
	{ "device_size_bytes", "_size", NULL, "Size of the device" },
	{ "device_used_bytes", "_used", NULL, "Space taken on the device" },
	{ "device_read_errors_total", "_read_errors", NULL, "Failed reads" },
	{ "device_write_errors_total", "_write_errors", NULL, "Failed writes and flushes" },
	{ "device_check_errors_total", "_check_errors", NULL, "Copies that failed their check" },
	{ "device_errors_total", "_total_errors", NULL, "All errors since it joined the store" },
	{ "device_avoided_bytes", "_avoided", NULL, "Space avoided because writes failed there" },
	{ "device_full", "_full", NULL, "Whether the storage beneath the device is full" },
	{}
};

static char *label(const char *name, const char *value)
{
	char *valid = valid_utf8(value), *text = xzalloc(strlen(name) + 2 * strlen(valid) + 4);
	char *end = stpcpy(stpcpy(text, name), "=\"");

	for (const char *c = valid; *c; c++) {
		if (strchr("\\\"\n", *c))
			*end++ = '\\';
		*end++ = *c == '\n' ? 'n' : *c;
	}
	*end = '"';
	free(valid);
	return text;
}

static void print_header(const struct metric *metric)
{
	printf("# HELP vdisk_%s %s.\n# TYPE vdisk_%s %s\n", metric->name, metric->help,
	       metric->name, strstr(metric->name, "_total") ? "counter" : "gauge");
}

static void print_samples(const struct metric *metric, const struct mapped *mapped, const char *key,
			  const char *more_labels)
{
	struct words states = words_split(metric->states ?: "", " ");
	char *name = label("name", mapped->name);

	if (!states.count && !(metric->optional && word_is(&mapped->status, key, "")))
		printf("vdisk_%s{%s%s} %llu\n", metric->name, name, more_labels,
		       word_number(&mapped->status, key));
	for (unsigned int i = 0; i < states.count; i++)
		printf("vdisk_%s{%s%s,state=\"%s\"} %d\n", metric->name, name, more_labels,
		       states.list[i], word_is(&mapped->status, key, states.list[i]));
	words_free(&states);
	free(name);
}

static void print_device_samples(const struct metric *metric, const struct mapped *mapped)
{
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		dev_t number = mapped->devices[i].number;
		char *path = number ? device_name(number) : NULL;
		char *path_label = label("path", path ?: "");
		char *labels = xasprintf(",device=\"%u\",%s", i, path_label);
		char *key = xasprintf("dev%u%s", i, metric->key);

		if (!mapped->devices[i].removed)
			print_samples(metric, mapped, key, labels);
		free(key);
		free(labels);
		free(path_label);
		free(path);
	}
}

static void print_identities(struct mapped *const *list, unsigned int count)
{
	print_header(&(struct metric){ "info", .help = "The store and the disk of a mapped device" });
	for (unsigned int i = 0; i < count; i++) {
		char *name = label("name", list[i]->name), *uuid = label("uuid", list[i]->uuid);
		char *disk = label("disk", list[i]->disk ?: "");

		printf("vdisk_info{%s,%s,%s} 1\n", name, uuid, disk);
		free(disk);
		free(uuid);
		free(name);
	}
}

/* For each store: its first store table, or else its first disk. Returns how many there are. */
static unsigned int choose_for_stores(struct mapped *const *list, unsigned int count,
				      struct mapped **chosen)
{
	unsigned int nr_stores = 0, store;

	for (unsigned int i = 0; i < count; i++) {
		for (store = 0; store < nr_stores; store++)
			if (mapped_share_a_store(chosen[store], list[i]))
				break;
		if (store == nr_stores)
			chosen[nr_stores++] = list[i];
		else if (chosen[store]->disk && !list[i]->disk)
			chosen[store] = list[i];
	}
	return nr_stores;
}

void status_prometheus(struct mapped *const *list, unsigned int count)
{
	struct mapped **stores = xzalloc(count * sizeof(*stores));
	unsigned int nr_stores = choose_for_stores(list, count, stores);

	print_identities(list, count);
	for (const struct metric *metric = metrics; metric->name; metric++) {
		print_header(metric);
		for (unsigned int i = 0; metric->scope == OF_STORE && i < nr_stores; i++)
			print_samples(metric, stores[i], metric->key, "");
		for (unsigned int i = 0; metric->scope != OF_STORE && i < count; i++)
			if (list[i]->disk || metric->scope == OF_EACH)
				print_samples(metric, list[i], metric->key, "");
	}
	for (const struct metric *metric = device_metrics; metric->name; metric++) {
		print_header(metric);
		for (unsigned int i = 0; i < nr_stores; i++)
			print_device_samples(metric, stores[i]);
	}
	free(stores);
}
