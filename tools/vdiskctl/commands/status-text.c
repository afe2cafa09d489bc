// SPDX-License-Identifier: GPL-2.0
#include "status.h"

#define MAX_NAMES_SHOWN	5U

static struct text size_of(const struct mapped *mapped, const char *key)
{
	return size_text(word_number(&mapped->status, key));
}

static bool is_leaving(const struct mapped *mapped, unsigned int i)
{
	return word_is(&mapped->status, "move", "remove") &&
	       word_number(&mapped->status, "move_device") == i;
}

static void print_devices(const struct mapped *mapped)
{
	const char *label = "Devices";

	for (unsigned int i = 0; i < mapped->nr_devices; i++) {
		const struct mapped_member *device = &mapped->devices[i];
		u64 recent = device->read_errors + device->write_errors + device->check_errors;
		char *path;

		if (device->removed)
			continue;
		path = device->number ? device_name(device->number) : xstrdup("-");
		print_field(label, "%u  %s  %s, %s of %s used%s", i, path, device->state,
			    size_text(device->used).s, size_text(device->size).s,
			    is_leaving(mapped, i) ? ", being removed" :
			    device->standby ? ", on standby" : "");
		label = "";
		free(path);
		if (recent)
			print_field("", "   errors: %llu read, %llu write, %llu check",
				    device->read_errors, device->write_errors, device->check_errors);
		if (device->total_errors > recent)
			print_field("", "   %llu errors since it joined the store", device->total_errors);
		if (device->avoided)
			print_field("", "   %s avoided, where writes have failed",
				    size_text(device->avoided).s);
		if (device->replacement) {
			path = device_name(device->replacement);
			print_field("", "   being replaced by %s", path);
			free(path);
		}
	}
}

static void print_backing(const struct mapped *mapped)
{
	struct words backed = mapped_backed_snapshots(mapped);
	struct words shown = { backed.list, min(backed.count, MAX_NAMES_SHOWN) };
	bool needed = word_number(&mapped->status, "needs_backing");
	dev_t backing = device_number(word_value(&mapped->status, "backing"));
	char *path = backing ? device_name(backing) : NULL, *names = words_join(&shown, ", ");

	if (needed)
		print_field("Backing", "%s%s", path ?: "missing",
			    word_number(&mapped->status, "backing_failed") ? ", cannot be read" :
									     "");
	else if (path || backed.count)
		print_field("Backing", "the disk does not need %s", path ?: "it");
	if (needed && mapped->encrypted)
		print_field("", "data read from it is not encrypted and not authenticated");
	if (backed.count > shown.count)
		print_field("", "still needed by %s and %u more", names, backed.count - shown.count);
	else if (backed.count)
		print_field("", "still needed by %s", names);
	words_free(&backed);
	free(names);
	free(path);
}

static const char *pause_reason(const struct words *status)
{
	if (word_number(status, "job_error") == EILSEQ)
		return "some blocks cannot be read";
	if (word_number(status, "job_error") == ESTALE)
		return "the backing has changed";
	if (word_is(status, "job_reason", "error"))
		return strerror(word_number(status, "job_error"));
	if (word_is(status, "job_reason", "guest"))
		return "yielding to the guest";
	if (word_is(status, "job_reason", "calibrating"))
		return "measuring the guest";
	if (word_is(status, "job_reason", "user"))
		return "on request";
	return "the disk is suspended or read-only";
}

static void print_job(const struct mapped *mapped)
{
	const struct words *status = &mapped->status;
	u64 total = word_number(status, "job_total"), rate = word_number(status, "job_rate");
	u64 done = min(word_number(status, "job_done"), total);
	bool paused = word_is(status, "job_state", "paused");
	const char *whose = mapped->many_disks ? word_value(status, "job_disk") : "";
	int error = word_number(status, "last_job_error");

	if (word_is(status, "job", "none")) {
		if (word_is(status, "last_job", "none"))
			print_field("Job", "none");
		else
			print_field("Job", "none; the last %s %s%s", word_value(status, "last_job"),
				    !error ? "finished" :
				    error == ECANCELED ? "was cancelled" : "failed: ",
				    error && error != ECANCELED ? strerror(error) : "");
		return;
	}
	print_field("Job", "%s%s%s, %u%% of %s, %s%s", word_value(status, "job"),
		    *whose ? " of " : "", whose,
		    total ? (unsigned int)(100.0 * done / total) : 0, size_text(total).s,
		    paused ? "paused: " : "running", paused ? pause_reason(status) : "");
	if (rate)
		print_field("", "%s/s, %s left", size_text(rate).s,
			    duration_text((total - done) / rate).s);
	if (word_is(status, "job_pace", "none"))
		print_field("", "guest at %s/s, not paced", size_of(mapped, "guest_rate").s);
	else
		print_field("", "guest at %s/s, threshold %s/s", size_of(mapped, "guest_rate").s,
			    size_of(mapped, "job_threshold").s);
}

void status_print_lost(const struct mapped *mapped)
{
	struct lost_range *ranges = mapped_lost(mapped);

	for (struct lost_range *range = ranges; range->length; range++) {
		bool with_disk = mapped->many_disks && range->disk[0];

		print_field(range == ranges ? "Lost" : "", "%llu bytes at offset %llu%s%s%s%s",
			    range->length, range->offset,
			    range->snapshot[0] ? " of snapshot " :
			    range->in_fork && mapped->many_disks ? " of a deleted snapshot" : "",
			    range->snapshot, with_disk ? " of disk " : "",
			    with_disk ? range->disk : "");
	}
	if (ranges->length && word_number(&mapped->status, "more_lost"))
		print_field("", "and more, which 'vdiskctl check' lists");
	free(ranges);
}

static void print_content(const struct mapped *mapped)
{
	const struct words *status = &mapped->status;
	u64 disks = word_number(status, "disks");
	char *protection = xasprintf("%s, %s%s",
				     word_number(status, "copies") == 1 ? "1 copy" : "2 copies",
				     mapped->encrypted ? "encrypted with " : "",
				     word_value(status, mapped->encrypted ? "cipher" : "checksum"));

	if (mapped->disk && mapped->many_disks)
		print_field("Disk", "%s, %s", mapped->disk, size_of(mapped, "size").s);
	if (mapped->disk && !mapped->many_disks)
		print_field("Disk", "%s, %s", size_of(mapped, "size").s, protection);
	else
		print_field("Store", "%llu disk%s, %s", disks, disks == 1 ? "" : "s", protection);
	free(protection);
}

static void print_space(const struct mapped *mapped)
{
	const struct words *status = &mapped->status;
	u64 forks = word_number(status, "forks");
	bool quota = word_number(status, "quota");

	print_field("Space", "%s used, %s free%s", size_of(mapped, "used").s,
		    size_of(mapped, "free").s, quota ? " for this disk" : "");
	if (mapped->disk && mapped->many_disks)
		print_field("", "%s added by this disk%s%s", size_of(mapped, "disk_used").s,
			    quota ? ", of a quota of " : "",
			    quota ? size_of(mapped, "quota").s : "");
	if (forks)
		print_field("", "%s in %llu deleted snapshot%s that clones share",
			    size_of(mapped, "forks_used").s, forks, forks == 1 ? "" : "s");
}

static void print_order(const struct mapped *mapped)
{
	const struct words *status = &mapped->status;
	const char *disk = word_value(status, "fragmentation");

	if (*disk)
		print_field("Fragments", "%s%% of the data, %s%% of the free space", disk,
			    word_value(status, "free_fragmentation"));
	else if (!word_is(status, "free_fragmentation", ""))
		print_field("Fragments", "%s%% of the free space",
			    word_value(status, "free_fragmentation"));
	else
		return;
	if (word_is(status, "auto_defrag", "0"))
		print_field("", "the automatic defrag is off");
	else if (word_number(status, "auto_defrag_moved"))
		print_field("", "the automatic defrag has moved %s",
			    size_of(mapped, "auto_defrag_moved").s);
}

void status_print(const struct mapped *mapped)
{
	const struct words *status = &mapped->status;
	struct words advice = status_advice(mapped);
	bool low = !word_is(status, "space", "ok");

	print_line("%s: %s%s%s%s", mapped->name, word_value(status, "health"),
		   !low ? "" : word_is(status, "space", "low") ? ", low on space" : ", full",
		   mapped->read_only ? ", read-only" : "",
		   word_number(status, "rolled_back") ? ", rolled back" : "");
	if (mapped->snapshot) {
		print_field("Snapshot", "%s%s%s, %s, of store %s",
			    mapped->many_disks ? mapped->disk : "", mapped->many_disks ? "@" : "",
			    mapped->snapshot, size_of(mapped, "size").s, mapped->uuid);
		return;
	}
	print_content(mapped);
	print_space(mapped);
	print_order(mapped);
	print_field("Errors", "%s detected, %s healed, %s unrecoverable",
		    word_value(status, "detected"), word_value(status, "healed"),
		    word_value(status, "unrecoverable"));
	status_print_lost(mapped);
	print_devices(mapped);
	if (word_number(status, "snapshots"))
		print_field("Snapshots", "%s", word_value(status, "snapshots"));
	print_backing(mapped);
	if (word_number(status, "faults"))
		print_field("Faults", "allowed");
	if (word_number(status, "multihost"))
		print_field("Multihost", "on");
	print_job(mapped);
	if (!word_is(status, "move", "") && !word_is(status, "move", "none") &&
	    !word_is(status, "move", word_value(status, "job")))
		print_field("", "a %s job waits for it", word_value(status, "move"));
	for (unsigned int i = 0; i < advice.count; i++)
		print_field(i ? "" : "To do", "%s", advice.list[i]);
	words_free(&advice);
}
