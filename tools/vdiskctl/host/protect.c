// SPDX-License-Identifier: GPL-2.0
/*
 * A path is traced down to the places where its bytes are. A partition or a loop
 * device is exactly a range of what lies beneath it. A file, or a mapped or RAID
 * device, is only known to be somewhere within the devices beneath it, which it
 * shares with its neighbours without harm. So two paths collide if a place of
 * one meets a place of the other, and at least one of those is exact.
 */
#include "host.h"

#define MAX_DEPTH	32

struct place {
	struct stat object;	/* a file or a block device */
	u64 start;
	u64 end;
	bool exact;
};

struct footprint {
	struct place *places;
	size_t count;
	bool written;
};

static struct words inputs, outputs;

static u64 block_value(dev_t number, const char *name)
{
	char *text = block_attribute(number, name);
	u64 value = text ? strtoull(text, NULL, 10) : 0;

	free(text);
	return value;
}

static struct place whole_device(dev_t number, bool exact)
{
	return (struct place) {
		.object = { .st_mode = S_IFBLK, .st_rdev = number },
		.end = block_value(number, "size") * 512 ?: U64_MAX,
		.exact = exact,
	};
}

/* Writing to an open disk leaves its store whole, and so its snapshots too. */
static bool is_open_disk(dev_t number)
{
	char *uuid = block_attribute(number, "dm/uuid");
	bool ours = uuid && after_prefix(uuid, "VDISK-");

	free(uuid);
	return ours;
}

/* Moves @place from a partition to its disk, or from a loop device to its file. */
static bool step_down(struct place *place)
{
	dev_t number = place->object.st_rdev;
	bool partition = block_flag(number, "partition");
	char *below = block_attribute(number, partition ? "../dev" : "loop/backing_file");
	u64 offset = partition ? block_value(number, "start") * 512 :
				 block_value(number, "loop/offset");
	bool found = below && (partition || !stat(below, &place->object));

	if (found && partition)
		place->object.st_rdev = device_number(below);
	place->start += offset;
	place->end = max(place->end, place->end + offset);
	free(below);
	return found;
}

static void trace(struct footprint *footprint, struct place place, unsigned int depth)
{
	dev_t number = place.object.st_rdev, *slaves;

	if (depth == MAX_DEPTH)
		return;
	footprint->places = xgrowarray(footprint->places, footprint->count, sizeof(place));
	footprint->places[footprint->count++] = place;
	if (S_ISREG(place.object.st_mode)) {
		trace(footprint, whole_device(place.object.st_dev, false), depth + 1);
	} else if (step_down(&place)) {
		trace(footprint, place, depth + 1);
	} else if (!footprint->written || !is_open_disk(number)) {
		slaves = block_slaves(number);
		for (dev_t *slave = slaves; *slave; slave++)
			trace(footprint, whole_device(*slave, false), depth + 1);
		free(slaves);
	}
}

/* Empty for what keeps no data, such as a pipe. */
static struct footprint footprint_of(const char *path, bool written)
{
	char *folder = folder_of(path);
	struct footprint footprint = { .written = written };
	struct place place = { .end = U64_MAX, .exact = true };

	if (stat(path, &place.object)) {
		if (written && !stat(folder, &place.object))
			trace(&footprint, whole_device(place.object.st_dev, false), 0);
	} else if (S_ISBLK(place.object.st_mode)) {
		trace(&footprint, whole_device(place.object.st_rdev, true), 0);
	} else if (S_ISREG(place.object.st_mode)) {
		trace(&footprint, place, 0);
	}
	free(folder);
	return footprint;
}

static bool places_collide(const struct place *a, const struct place *b)
{
	return (a->exact || b->exact) && a->start < b->end && b->start < a->end &&
	       S_ISBLK(a->object.st_mode) == S_ISBLK(b->object.st_mode) &&
	       same_device(&a->object, &b->object);
}

static bool collides(const char *output, const char *other)
{
	struct footprint a = footprint_of(output, true), b = footprint_of(other, false);
	struct stat status;
	bool found = stat(output, &status) && same_path(output, other);

	for (size_t i = 0; i < a.count; i++)
		for (size_t j = 0; j < b.count; j++)
			found |= places_collide(&a.places[i], &b.places[j]);
	free(a.places);
	free(b.places);
	return found;
}

static void check_pair(const char *output, const char *input)
{
	if (!collides(output, input))
		return;
	if (same_path(output, input))
		die("%s: is read by this command or by its store, and so is never written; name another",
		    output);
	die("%s: is in use: it overlaps %s, which is read by this command or by its store; name another",
	    output, input);
}

void protect_input(const char *path)
{
	for (unsigned int i = 0; i < outputs.count; i++)
		check_pair(outputs.list[i], path);
	words_add(&inputs, xstrdup(path));
}

void declare_output(const char *path)
{
	if (words_find(&outputs, path) >= 0)
		return;
	for (unsigned int i = 0; i < inputs.count; i++)
		check_pair(path, inputs.list[i]);
	for (unsigned int i = 0; i < outputs.count; i++)
		if (collides(path, outputs.list[i]) || collides(outputs.list[i], path))
			die("%s and %s: are the same device, or overlap; name another",
			    outputs.list[i], path);
	words_add(&outputs, xstrdup(path));
}

void protect_option_files(const struct args *args)
{
	const char *anchor = arg_string(args, "anchor");

	for (unsigned int i = 0; i < args->nr_given; i++) {
		const struct command_option *option = args->given[i].option;
		const char *path = args->given[i].value;

		if (option->value && streq(option->value, "FILE") &&
		    !streq(option->name, "output") && !streq(option->name, "anchor"))
			protect_input(streq(path, "-") ? "/dev/stdin" : path);
	}
	if (anchor && !streq(anchor, "tpm") && !after_prefix(anchor, "tpm:"))
		declare_output(anchor);
}

bool is_stored_on(const char *path, dev_t number)
{
	struct footprint footprint = footprint_of(path, false);
	bool found = false;

	for (size_t i = 0; i < footprint.count; i++)
		found |= S_ISBLK(footprint.places[i].object.st_mode) &&
			 footprint.places[i].object.st_rdev == number;
	free(footprint.places);
	return found;
}
