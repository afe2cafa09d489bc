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
	if (error == -ENOSPC && import->added.name)
		die("%s: has no room for the image%s; delete something, or add a device",
		    import->catalog->name, import->disk.quota ? ", or the quota is too low" : "");
	if (error == -ENOSPC)
		die("%s: is too small for the image; use a larger device or --capacity",
		    import->name);
	if (error)
		die("%s: %s; check the device, and import again", import->name, strerror(-error));
}

static u64 whole_sectors(const struct importer *import, u64 size)
{
	return round_up(size, import->disk.sector_size);
}

static void zero_range(struct importer *import, u64 offset, u64 end)
{
	if (offset < end && !import->blank)
		must(import, import->sink->zero(import->sink, end - offset, offset));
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
		must(import, import->sink->write(import->sink, data, length, offset));
		import->written += length;
	}
}

/* Stores the chunks that differ from the last state, in runs. */
static void store_piece(struct importer *import, const u8 *data, u64 length, u64 offset)
{
	enum chunk_change change = CHUNK_SAME;
	size_t at, step, run = 0;

	if (!import->blank)
		must(import, import->sink->read(import->sink, import->old, length, offset));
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
	struct edit edit = { EDIT_SNAPSHOT, import->disk.name, name, .time = when };

	must(import, import->sink->settle(import->sink));
	catalog_edit(import->catalog, &edit);
	words_add(&import->snapshots, name);
	if (import->state_size > import->limit ||
	    whole_sectors(import, import->state_size) != import->size)
		warning("%s: the snapshot %s is %s from %llu to %llu bytes, since a disk cannot shrink",
			import->name, name, import->state_size > import->limit ? "cut" : "extended",
			import->state_size, import->size);
}

void importer_grow(struct importer *import, u64 size)
{
	size = whole_sectors(import, size);
	if (size <= import->size)
		return;
	import->sink->grow(import->sink, size);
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

static void make_store(struct importer *import, const struct args *args,
		       const struct create_request *request)
{
	import->name = request->paths[0];
	import->catalog = xzalloc(sizeof(*import->catalog));
	*import->catalog = catalog_of_closed(create_store(args, request));
	import->catalog->quiet = true;
}

static void add_disk(struct importer *import, const struct args *args,
		     const struct create_request *request)
{
	struct edit edit = {
		.kind = EDIT_CREATE,
		.disk = arg_string(args, "disk"),
		.quota = arg_quota(args),
		.sector_size = choose_sector_size(args),
	};

	choose_size(args, request->size, edit.sector_size);
	edit.size = edit.sector_size;
	import->name = edit.disk;
	import->catalog = catalog_open(args, request->paths, request->nr_paths, true);
	for (unsigned int i = 0; import->catalog->closed && i < request->nr_paths; i++)
		declare_output(request->paths[i]);
	new_disk_start(&import->added, import->catalog, edit);
}

void importer_start(struct importer *import, const struct args *args,
		    const struct create_request *request, u64 limit)
{
	*import = (struct importer) {
		.blank = true,
		.limit = limit,
		.old = xalloc_blocks(READER_PIECE / VD_BLOCK_SIZE),
	};
	if (arg_given(args, "disk"))
		add_disk(import, args, request);
	else
		make_store(import, args, request);
	import->disk = catalog_disk(import->catalog, import->added.name ?: VD_MAIN_DISK).info;
	import->size = import->disk.size;
	import->sink = import->catalog->closed ? sink_in_closed(import->catalog, &import->disk) :
						 sink_in_kernel(import->catalog, &import->disk);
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

static void check_sector_size(struct importer *import)
{
	import->disk.size = import->size;
	memset(import->old, 0, HEAD_BYTES);
	if (!import->sink->read(import->sink, import->old, min_t(u64, import->size, HEAD_BYTES), 0))
		check_head(import->name, &import->disk, import->old);
}

void importer_finish(struct importer *import, const struct args *args)
{
	importer_grow(import, arg_size(args, "size", 0));
	must(import, import->sink->settle(import->sink));
	check_sector_size(import);
	import->sink->close(import->sink);
	if (import->added.name) {
		new_disk_finish(&import->added);
		catalog_close(import->catalog);
	} else {
		create_finish(import->catalog->closed);
		free(import->catalog);
	}
	report(args, import);
	words_free(&import->snapshots);
	free(import->old);
}
