// SPDX-License-Identifier: GPL-2.0
#include "image/reader.h"
#include "importer.h"
#include "open/image-backing.h"

enum chunk_change {
	CHUNK_SAME,
	CHUNK_ZEROED,
	CHUNK_WRITTEN,
};

static void must(const struct importer *import, int error)
{
	if (error == -ENOSPC)
		die("%s: is too small for the image; use a larger device or --capacity",
		    import->name);
	if (error)
		die("%s: %s; check the device, and import again", import->name, strerror(-error));
}

static u64 whole_sectors(const struct importer *import, u64 size)
{
	return round_up(size, import->closed->members->id.sector_size);
}

/* Touches only what holds data, so that zeros cost neither space nor time. */
static void zero_range(struct importer *import, u64 offset, u64 end)
{
	enum vd_extent_type type;
	u64 length;

	for (; offset < end && !import->blank; offset += length) {
		must(import, vd_extent(import->store, import->disk, vd_gen(0), offset, &type,
				       &length));
		length = min(length, end - offset);
		if (type == VD_EXTENT_DATA)
			must(import, vd_discard(import->store, import->disk, length, offset));
	}
}

static enum chunk_change compare(const struct importer *import, const u8 *data, size_t at,
				 size_t length)
{
	if (!import->blank && !memcmp(data + at, import->old + at, length))
		return CHUNK_SAME;
	return all_zero(data + at, length) ? CHUNK_ZEROED : CHUNK_WRITTEN;
}

static void apply(struct importer *import, enum chunk_change change, const u8 *data, u64 length,
		  u64 offset)
{
	if (change == CHUNK_ZEROED)
		zero_range(import, offset, offset + length);
	if (change == CHUNK_WRITTEN) {
		must(import, vd_write(import->store, import->disk, data, length, offset));
		import->written += length;
	}
}

/* Stores the chunks that differ from the last state, in runs. */
static void store_piece(struct importer *import, const u8 *data, u64 length, u64 offset)
{
	enum chunk_change change = CHUNK_SAME;
	size_t at, step, run = 0;

	if (!import->blank)
		must(import, vd_read(import->store, import->disk, import->old, length, offset));
	for (at = 0; at < length; at += step) {
		enum chunk_change next;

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

void importer_write(void *context, const u8 *data, u64 length, u64 offset)
{
	struct importer *import = context;

	if (offset >= import->limit)
		return;
	length = min(length, import->limit - offset);
	if (!data)
		zero_range(import, offset, offset + length);
	for (u64 at = 0; data && at < length; at += READER_PIECE)
		store_piece(import, data + at, min_t(u64, length - at, READER_PIECE), offset + at);
}

/* The nearest name to @wanted that is valid, easy to type and not yet taken. */
static char *snapshot_name(const struct importer *import, const char *wanted, size_t length)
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

void importer_snapshot(struct importer *import, const char *wanted, size_t length, u64 when)
{
	char *name = snapshot_name(import, wanted, length);
	struct vd_error err;

	if (vd_snapshot_create(import->store, &import->disk, 1, name, when, &err))
		die("%s", err.text);
	words_add(&import->snapshots, name);
	if (import->state_size > import->limit ||
	    whole_sectors(import, import->state_size) != import->size)
		warning("%s: the snapshot %s is %s from %llu to %llu bytes, since a disk cannot shrink",
			import->name, name, import->state_size > import->limit ? "cut" : "extended",
			import->state_size, import->size);
}

void importer_grow(struct importer *import, u64 size)
{
	struct vd_error err;

	size = whole_sectors(import, size);
	if (size <= import->size)
		return;
	if (vd_disk_resize(import->store, import->disk, size, &err))
		die("%s", err.text);
	import->size = size;
}

void importer_next_state(struct importer *import, u64 size)
{
	import->blank = !import->written;
	import->state_size = size;
	size = min(size, import->limit);
	importer_grow(import, size);
	/* A state that is smaller than the one before hides the rest from those after it. */
	zero_range(import, size, import->size);
}

void importer_start(struct importer *import, const struct args *args,
		    const struct create_request *request, u64 limit)
{
	struct closed_store *closed = create_store(args, request);

	*import = (struct importer) {
		.name = request->paths[0],
		.closed = closed,
		.store = closed->store,
		.disk = VD_FIRST_DISK,
		.blank = true,
		.limit = limit,
		.size = closed->members->id.size,
		.old = xalloc_blocks(READER_PIECE / VD_BLOCK_SIZE),
	};
	vd_store_set_space_policy(import->store, 0, 0);
}

static void report(const struct args *args, const struct importer *import)
{
	struct json_object *result, *names;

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
	for (unsigned int i = 0; i < import->snapshots.count; i++)
		json_set_string(json_append_object(names), "name", import->snapshots.list[i]);
	json_print(result);
}

void importer_finish(struct importer *import, const struct args *args)
{
	importer_grow(import, arg_size(args, "size", 0));
	warn_of_sector_size(import->closed);
	create_finish(import->closed);
	report(args, import);
	words_free(&import->snapshots);
	free(import->old);
}
