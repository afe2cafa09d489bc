// SPDX-License-Identifier: GPL-2.0
/* The text exposition format. It wants all samples of a metric together. */
#include "status.h"

static const struct metric {
	const char *name;	/* one that ends in _total is a counter */
	const char *key;	/* in the status; for a device, what follows "devN" */
	const char *states;	/* if the value is a word: one sample, 0 or 1, for each of these */
	const char *help;
} disk_metrics[] = {
	{ "health", "health", "ok degraded damaged failed", "Health of the disk" },
	{ "space", "space", "ok low full", "Whether the store has room" },
	{ "size_bytes", "size", NULL, "Size of the disk" },
	{ "used_bytes", "used", NULL, "Space taken on the devices" },
	{ "free_bytes", "free", NULL, "Space left on the devices" },
	{ "errors_detected_total", "detected", NULL, "Copies found bad" },
	{ "errors_healed_total", "healed", NULL, "Copies rewritten" },
	{ "errors_unrecoverable_total", "unrecoverable", NULL, "Blocks without a good copy" },
	{ "lost_ranges", "lost", NULL, "Ranges known to be lost" },
	{ "snapshots", "snapshots", NULL, "Number of snapshots" },
	{ "needs_backing", "needs_backing", NULL, "Whether the disk reads from a backing" },
	{ "backing_errors_total", "backing_errors", NULL, "Failed reads of the backing" },
	{ "rolled_back", "rolled_back", NULL, "Whether the store failed its anchor" },
	{ "job", "job", "scrub resilver merge stream", "The background job" },
	{ "job_state", "job_state", "running paused", "State of the job" },
	{ "job_done_bytes", "job_done", NULL, "Progress of the job" },
	{ "job_size_bytes", "job_total", NULL, "All that the job has to do" },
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
	{ "device_full", "_full", NULL, "Whether what holds the device is out of room" },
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

	if (!states.count)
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

		print_samples(metric, mapped, key, labels);
		free(key);
		free(labels);
		free(path_label);
		free(path);
	}
}

void status_prometheus(struct mapped *const *list, unsigned int count)
{
	for (const struct metric *metric = disk_metrics; metric->name; metric++) {
		print_header(metric);
		for (unsigned int i = 0; i < count; i++)
			print_samples(metric, list[i], metric->key, "");
	}
	for (const struct metric *metric = device_metrics; metric->name; metric++) {
		print_header(metric);
		for (unsigned int i = 0; i < count; i++)
			print_device_samples(metric, list[i]);
	}
}
