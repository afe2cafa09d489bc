// SPDX-License-Identifier: GPL-2.0
/*
 * vdiskctl import: the states of an image are laid on the disk one after the
 * other, oldest first, with a snapshot after each but the last.
 */

#include <fcntl.h>
#include <time.h>

#include "commands.h"
#include "create.h"
#include "image.h"
#include "key.h"
#include "protect.h"
#include "reader.h"
#include "units.h"

struct import {
	const char *name;	/* of the store */
	struct vd_store *store;
	bool flatten;
	bool blank;		/* nothing was written before the state that is being read */
	u64 limit;		/* of the part that the top layer shows */
	u64 size;		/* of the disk now */
	u64 sector_size;
	u64 written;
	u8 *old;
	struct words snapshots;
};

enum sector_change {
	SECTOR_SAME,
	SECTOR_ZEROED,
	SECTOR_WRITTEN,
};

static void must(const struct import *import, int error)
{
	if (error == -ENOSPC)
		die("%s: is too small for the image; use a larger device or --capacity",
		    import->name);
	if (error)
		die("%s: %s; check the device, and import again", import->name, strerror(-error));
}

/* Touches only what holds data, so that zeros cost neither space nor time. */
static void zero_range(struct import *import, u64 offset, u64 end)
{
	enum vd_extent_type type;
	u64 length;

	for (; offset < end && !import->blank; offset += length) {
		must(import, vd_extent(import->store, VD_LIVE, VD_LIVE, offset, &type, &length));
		length = min(length, end - offset);
		if (type == VD_EXTENT_DATA)
			must(import, vd_discard(import->store, length, offset));
	}
}

static enum sector_change compare(const struct import *import, const u8 *data, size_t at,
				  size_t length)
{
	if (!import->blank && !memcmp(data + at, import->old + at, length))
		return SECTOR_SAME;
	return all_zero(data + at, length) ? SECTOR_ZEROED : SECTOR_WRITTEN;
}

static void apply(struct import *import, enum sector_change change, const u8 *data, u64 length,
		  u64 offset)
{
	if (change == SECTOR_ZEROED)
		zero_range(import, offset, offset + length);
	if (change == SECTOR_WRITTEN) {
		must(import, vd_write(import->store, data, length, offset));
		import->written += length;
	}
}

/* Stores the sectors that differ from the last state, in runs. */
static void store_range(void *context, const u8 *data, u64 length, u64 offset)
{
	enum sector_change change = SECTOR_SAME;
	struct import *import = context;
	size_t at, step, run = 0;

	if (offset >= import->limit)
		return;
	length = min(length, import->limit - offset);
	if (!data) {
		zero_range(import, offset, offset + length);
		return;
	}
	if (!import->blank)
		must(import, vd_read(import->store, VD_LIVE, import->old, length, offset));
	for (at = 0; at < length; at += step) {
		enum sector_change next;

		step = min(length - at, VD_BLOCK_SIZE - (offset + at) % VD_BLOCK_SIZE);
		next = compare(import, data, at, step);
		if (next != change) {
			apply(import, change, data + run, at - run, offset + run);
			change = next;
			run = at;
		}
	}
	apply(import, change, data + run, length - run, offset + run);
}

/* The nearest name to @wanted that is valid, easy to type and not yet taken. */
static char *snapshot_name(const struct import *import, const char *wanted, size_t length)
{
	const size_t room = VD_NAME_SIZE - sizeof("-1920");
	unsigned int i, number = 1;
	char *stem, *name;

	if (length > room)
		for (length = room; length && (wanted[length] & 0xc0) == 0x80; length--)
			;
	stem = length ? xasprintf("%.*s", (int)length, wanted) : xstrdup("snapshot");
	for (i = 0; stem[i]; i++)
		if ((u8)stem[i] <= ' ' || strchr("/\\\x7f", stem[i]) || (!i && *stem == '-'))
			stem[i] = '_';
	for (name = xstrdup(stem); words_find(&import->snapshots, name) >= 0;
	     name = xasprintf("%s-%u", stem, ++number))
		free(name);
	free(stem);
	return name;
}

static void take_snapshot(struct import *import, const char *wanted, size_t length, u64 when)
{
	char *name = snapshot_name(import, wanted, length);
	struct vd_error err;

	if (vd_snapshot_create(import->store, name, when, &err))
		die("%s", err.text);
	words_add(&import->snapshots, name);
}

static void snapshot_layer(struct import *import, const struct layer *layer)
{
	const char *name = layer->remote ? "remote" : basename(layer->path);
	const char *dot = strrchr(name, '.');

	take_snapshot(import, name, dot && dot != name ? (size_t)(dot - name) : strlen(name),
		      layer->remote ? time(NULL) : layer->files[0].stat.st_mtime);
}

/* A snapshot keeps the size of its layer, as far as a disk that only grows allows. */
static void grow(struct import *import, u64 size)
{
	struct vd_error err;

	size = round_up(size, import->sector_size);
	if (size <= import->size)
		return;
	if (vd_store_resize(import->store, size, &err))
		die("%s", err.text);
	import->size = size;
}

static void import_layer(struct import *import, const struct layer *layer)
{
	unsigned int i, nr_snapshots = import->flatten ? 0 : layer->nr_snapshots;
	u64 size = min(layer->size, import->limit);

	grow(import, size);
	/* A layer that is smaller than its parent hides the rest from those above. */
	zero_range(import, size, import->size);
	for (i = 0; i < nr_snapshots; i++) {
		const struct image_snapshot *snapshot = &layer->snapshots[i];

		layer_read_whole(layer, snapshot, store_range, import);
		import->blank = false;
		take_snapshot(import, snapshot->name, strlen(snapshot->name), snapshot->time);
	}
	if (nr_snapshots || layer->remote)
		layer_read_whole(layer, NULL, store_range, import);
	else
		layer_read_changes(layer, store_range, import);
	import->blank = false;
	if (layer->child && !import->flatten)
		snapshot_layer(import, layer);
}

static void report(const struct args *args, const struct import *import)
{
	struct json_object *result, *names;
	unsigned int i;

	if (!arg_given(args, "json")) {
		print_line("%s: imported a disk of %s with %s of data and %u snapshot%s",
			   import->name, size_text(import->size).s, size_text(import->written).s,
			   import->snapshots.count, import->snapshots.count == 1 ? "" : "s");
		return;
	}
	result = json_object_new_object();
	json_set_u64(result, "size", import->size);
	json_set_u64(result, "data", import->written);
	names = json_set_array(result, "snapshots");
	for (i = 0; i < import->snapshots.count; i++)
		json_set_string(json_append_object(names), "name", import->snapshots.list[i]);
	json_print(result);
}

/* Held until the end, so that it is not mounted, and no partition of it is a target. */
static void claim_block_device(const struct image_file *file)
{
	if (S_ISBLK(file->stat.st_mode) && open(file->path, O_RDONLY | O_EXCL | O_CLOEXEC) < 0)
		die("%s: %s", file->path,
		    errno == EBUSY ? "is in use; unmount it, or end what uses it" : strerror(errno));
}

/* Returns the base of the chain. */
static struct layer *check_chain(const struct args *args, struct layer *top)
{
	unsigned int i, nr_snapshots = 0;
	struct layer *layer;

	for (i = 1; i < args->nr_operands; i++)
		declare_output(args->operands[i]);
	for (layer = top; ; layer = layer->parent) {
		for (i = 0; i < layer->nr_files; i++)
			claim_block_device(&layer->files[i]);
		nr_snapshots += layer->nr_snapshots + (layer != top);
		if (!layer->parent)
			break;
	}
	if (nr_snapshots > VD_MAX_SNAPSHOTS && !arg_given(args, "flatten"))
		die("%s: has %u snapshots, and a store holds %u; give --flatten", top->path,
		    nr_snapshots, VD_MAX_SNAPSHOTS);
	return layer;
}

static int run_import(const struct args *args)
{
	unsigned int allow = (arg_given(args, "allow-outside") ? ALLOW_OUTSIDE : 0) |
			     (arg_given(args, "allow-protocols") ? ALLOW_PROTOCOLS : 0);
	struct layer *top = chain_open(args->operands[0],
				       arg_choice(args, "format", FORMAT_UNKNOWN), allow);
	struct layer *layer = check_chain(args, top);
	struct create_request request = {
		.paths = args->operands + 1,
		.nr_paths = args->nr_operands - 1,
		.size = top->size,
		.first_size = min(layer->size, top->size),
		.unfinished = true,
	};
	struct import import = {
		.name = request.paths[0],
		.flatten = arg_given(args, "flatten"),
		.blank = true,
		.limit = top->size,
	};
	struct closed_store *closed = create_store(args, &request);

	import.store = closed->store;
	import.size = closed->members->id.size;
	import.sector_size = closed->members->id.sector_size;
	import.old = xalloc_blocks(READER_PIECE / VD_BLOCK_SIZE);
	vd_store_set_space_policy(import.store, 0, 0);
	for (; layer; layer = layer->child)
		import_layer(&import, layer);
	grow(&import, arg_size(args, "size", 0));
	create_finish(closed);

	report(args, &import);
	words_free(&import.snapshots);
	free(import.old);
	chain_free(top);
	return 0;
}

static const struct command_option import_options[] = {
	{ "format", FORMAT_CHOICES, "The image's format; detected by default" },
	{ "flatten", NULL, "Keep only the newest state, without snapshots" },
	ALLOW_OUTSIDE_OPTION,
	{ "allow-protocols", NULL, "Let the image name a URL as its parent" },
	{}
};

const struct command import_command = {
	.name = "import",
	.operands = "IMAGE DEVICE...",
	.summary = "Make a store from a disk image, its parents and its snapshots",
	.example = "vdiskctl import debian.qcow2 a.vd b.vd",
	.options = { import_options, create_options, key_create_options,
		     json_options },
	.run = run_import,
};
