// SPDX-License-Identifier: GPL-2.0
#include "status.h"

/* Sets @key to the word of the status that is called @prefix and @key. */
static void copy(struct json_object *object, const struct mapped *mapped, const char *prefix,
		 const char *key, enum json_type type)
{
	char *word = xasprintf("%s%s", prefix, key);
	const char *value = word_value(&mapped->status, word);

	if (type == json_type_string)
		json_set_string(object, key, *value && !streq(value, "none") ? value : NULL);
	else if (type == json_type_boolean)
		json_set_bool(object, key, word_number(&mapped->status, word));
	else
		json_set_u64(object, key, word_number(&mapped->status, word));
	free(word);
}

static void set_if_known(struct json_object *object, const struct mapped *mapped, const char *key)
{
	json_set_u64_if(object, key, !word_is(&mapped->status, key, ""),
			word_number(&mapped->status, key));
}

static void set_device_name(struct json_object *object, const char *key, dev_t number)
{
	char *path = number ? device_name(number) : NULL;

	json_set_string(object, key, path);
	free(path);
}

/* Frees @words. */
static void set_words(struct json_object *object, const char *key, struct words words)
{
	json_set_words(object, key, &words);
	words_free(&words);
}

static void add_devices(struct json_object *array, const struct mapped *mapped)
{
	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		const struct mapped_member *device = &mapped->devices[i];
		struct json_object *object = json_append_object(array), *errors;

		set_device_name(object, "path", device->number);
		json_set_string(object, "state", device->state);
		set_device_name(object, "replacement", device->replacement);
		json_set_u64(object, "size", device->size);
		json_set_u64(object, "used", device->used);
		json_set_u64(object, "avoided", device->avoided);
		json_set_bool(object, "full", device->full);
		json_set_bool(object, "standby", device->standby);
		errors = json_set_object(object, "errors");
		json_set_u64(errors, "read", device->read_errors);
		json_set_u64(errors, "write", device->write_errors);
		json_set_u64(errors, "check", device->check_errors);
		json_set_u64(object, "total_errors", device->total_errors);
	}
}

static void add_lost(struct json_object *array, const struct mapped *mapped)
{
	struct lost_range *ranges = mapped_lost(mapped);

	for (struct lost_range *range = ranges; range->length; range++) {
		struct json_object *object = json_append_object(array);

		json_set_u64(object, "offset", range->offset);
		json_set_u64(object, "length", range->length);
		if (mapped->many_disks)
			json_set_string(object, "disk",
					range->disk[0] && !range->in_fork ? range->disk : NULL);
		json_set_string(object, "snapshot", range->snapshot[0] ? range->snapshot : NULL);
	}
	free(ranges);
}

static void set_error_text(struct json_object *object, int error)
{
	json_set_string(object, "error", error ? strerror(error) : NULL);
}

static void set_jobs(struct json_object *root, const struct mapped *mapped)
{
	static const char *const numbers[] = { "done", "total", "rate", "speed", "threshold" };
	const struct words *status = &mapped->status;
	const char *whose = word_value(status, "job_disk");
	struct json_object *job;

	json_set_string(root, "job", NULL);
	json_set_string(root, "last_job", NULL);
	if (!word_is(status, "job", "none")) {
		job = json_set_object(root, "job");
		json_set_string(job, "kind", word_value(status, "job"));
		json_set_string(job, "disk", *whose ? whose : NULL);
		copy(job, mapped, "job_", "state", json_type_string);
		copy(job, mapped, "job_", "reason", json_type_string);
		set_error_text(job, word_number(status, "job_error"));
		json_set_string(job, "pace", word_value(status, "job_pace"));
		for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
			copy(job, mapped, "job_", numbers[i], json_type_int);
		copy(job, mapped, "", "guest_rate", json_type_int);
	}
	if (!word_is(status, "last_job", "none")) {
		job = json_set_object(root, "last_job");
		json_set_string(job, "kind", word_value(status, "last_job"));
		set_error_text(job, word_number(status, "last_job_error"));
	}
}

struct json_object *status_json(const struct mapped *mapped)
{
	static const struct {
		const char *key;
		enum json_type type;
	} plain[] = {
		{ "uuid", json_type_string },
		{ "health", json_type_string },
		{ "size", json_type_int },
		{ "used", json_type_int },
		{ "free", json_type_int },
		{ "space", json_type_string },
		{ "sector_size", json_type_int },
		{ "copies", json_type_int },
		{ "checksum", json_type_string },
		{ "cipher", json_type_string },
		{ "rolled_back", json_type_boolean },
		{ "generation", json_type_int },
		{ "snapshots", json_type_int },
		{ "needs_backing", json_type_boolean },
		{ "backing_errors", json_type_int },
		{ "backing_failed", json_type_boolean },
		{ "more_lost", json_type_boolean },
		{ "needs_repair", json_type_boolean },
		{ "many_disks", json_type_boolean },
		{ "disks", json_type_int },
		{ "forks", json_type_int },
		{ "forks_used", json_type_int },
		{ "buffered", json_type_int },
		{ "auto_defrag", json_type_boolean },
		{ "auto_defrag_moved", json_type_int },
		{ "detect_zeros", json_type_boolean },
		{ "multihost", json_type_boolean },
		{ "taken_over", json_type_boolean },
		{ "move", json_type_string },
	};
	struct json_object *root = json_object_new_object(), *errors;
	u64 quota = word_number(&mapped->status, "quota");

	json_set_string(root, "name", mapped->name);
	json_set_string(root, "disk", mapped->disk);
	json_set_string(root, "snapshot", mapped->snapshot);
	json_set_bool(root, "read_only", mapped->read_only);
	for (size_t i = 0; i < ARRAY_SIZE(plain); i++)
		copy(root, mapped, "", plain[i].key, plain[i].type);
	json_set_u64_if(root, "disk_used", mapped->disk && !mapped->old_module,
			word_number(&mapped->status, "disk_used"));
	json_set_u64_if(root, "quota", quota, quota);
	set_if_known(root, mapped, "fragmentation");
	set_if_known(root, mapped, "free_fragmentation");
	add_lost(json_set_array(root, "lost"), mapped);
	errors = json_set_object(root, "errors");
	copy(errors, mapped, "", "detected", json_type_int);
	copy(errors, mapped, "", "healed", json_type_int);
	copy(errors, mapped, "", "unrecoverable", json_type_int);
	add_devices(json_set_array(root, "devices"), mapped);
	set_device_name(root, "backing", device_number(word_value(&mapped->status, "backing")));
	set_words(root, "snapshots_needing_backing", mapped_backed_snapshots(mapped));
	set_jobs(root, mapped);
	set_words(root, "advice", status_advice(mapped));
	return root;
}
