// SPDX-License-Identifier: GPL-2.0
/*
 * Where the data of an image lies.
 *
 * QEMU reads zeros past the end of a file, so it would serve a truncated image
 * without complaint. That is caught here: by its check if tables are cut off,
 * and by its map if data is.
 */
#include "map.h"

/* Exit status of qemu-img check. */
#define CHECK_CORRUPT	2
#define CHECK_LEAKS	3

#define STATUS_WINDOW	(1ULL << 31)

static void add_extent(struct extent_list *map, struct extent extent)
{
	struct extent *last = map->count ? &map->list[map->count - 1] : NULL;

	if (last && last->kind == extent.kind && extent.kind != EXTENT_PLAIN &&
	    last->offset + last->length == extent.offset) {
		last->length += extent.length;
		return;
	}
	map->list = xgrowarray(map->list, map->count, sizeof(extent));
	map->list[map->count++] = extent;
}

static void map_raw(struct layer *layer)
{
	int fd = open(layer->path, O_RDONLY | O_CLOEXEC);
	off_t start, end = 0, size = layer->files[0].size;

	if (fd < 0)
		die("%s: %m", layer->path);
	while (end < size) {
		start = lseek(fd, end, SEEK_DATA);
		if (start < 0 && errno == ENXIO)
			break;
		/* What cannot tell its holes, such as a block device, is all data. */
		start = start < 0 ? end : round_down(start, 512);
		end = lseek(fd, start, SEEK_HOLE);
		end = round_up(end > start ? min(end, size) : size, 512);
		add_extent(&layer->map, (struct extent) {
			.offset = start,
			.length = end - start,
			.kind = EXTENT_PLAIN,
			.file_offset = start,
		});
	}
	close(fd);
}

static void add_entry(struct layer *layer, struct json_object *entry, unsigned int *file)
{
	struct extent extent = {
		.offset = json_get_u64(entry, "start"),
		.length = json_get_u64(entry, "length"),
		.kind = EXTENT_CODED,
	};

	if (!json_get(entry, "present", json_type_boolean))
		die("%s: qemu-img is too old to map it; install version 6.1 or later", layer->path);
	if (!json_get_bool(entry, "present"))
		return;
	while (*file + 1 < layer->nr_files && layer->files[*file + 1].start <= extent.offset)
		++*file;
	if (json_get_bool(entry, "data") && json_get(entry, "offset", json_type_int)) {
		const struct image_file *holder = &layer->files[*file];

		extent.kind = EXTENT_PLAIN;
		extent.file = *file;
		extent.file_offset = json_get_u64(entry, "offset");
		if (extent.file_offset + extent.length > holder->size)
			die("%s: is truncated: it has %llu bytes, but data up to %llu; %s",
			    holder->path, holder->size, extent.file_offset + extent.length,
			    "get a whole copy");
	}
	if (json_get_bool(entry, "zero"))
		extent.kind = EXTENT_ZERO;
	add_extent(&layer->map, extent);
}

/* qemu-img prints one entry on a line. There may be millions, so take them one by one. */
static void map_with_qemu(struct layer *layer, const char *name)
{
	unsigned int file = 0;
	struct helper helper;
	char *line = NULL;
	u64 mapped = 0;
	size_t size = 0;

	helper_start(&helper, layer->path, ARGV("qemu-img", "map", "--output=json", name));
	while (getline(&line, &size, helper.output) > 0) {
		struct json_object *entry = json_tokener_parse(strchrnul(line, '{'));

		if (entry)
			add_entry(layer, entry, &file);
		mapped += json_get_u64(entry, "length");
		json_object_put(entry);
	}
	free(line);
	check_interrupt();
	helper_finish(&helper, 0);
	if (mapped != layer->size)
		die("%s: qemu-img mapped only part of it; check the image with qemu-img",
		    layer->path);
}

void layer_map(struct layer *layer)
{
	bool checked = layer->format == FORMAT_QCOW2 || layer->compressed_vmdk;
	struct helper check;
	char *name;

	if (layer->format == FORMAT_RAW) {
		map_raw(layer);
		return;
	}
	name = layer_name(layer, false);
	if (checked)
		helper_start(&check, layer->path, ARGV("qemu-img", "check", "-q", name));
	map_with_qemu(layer, name);
	if (checked && helper_finish(&check, CHECK_LEAKS) == CHECK_CORRUPT)
		die("%s: is truncated or damaged; get a whole copy, or see qemu-img check",
		    layer->path);
	free(name);
}

struct status_walk {
	struct extent_list map;
	u64 offset;
	u64 size;
};

static int add_status(void *context, const char *name, uint64_t offset, uint32_t *entries,
		      size_t count, int *error)
{
	struct status_walk *walk = context;

	for (size_t i = 0; i + 1 < count && walk->offset < walk->size; i += 2) {
		struct extent extent = {
			.offset = walk->offset,
			.length = min_t(u64, entries[i], walk->size - walk->offset),
			.kind = entries[i + 1] & LIBNBD_STATE_ZERO ? EXTENT_ZERO : EXTENT_CODED,
		};

		add_extent(&walk->map, extent);
		walk->offset += extent.length;
	}
	return 0;
}

struct extent_list server_map(struct server *server, u64 size)
{
	struct status_walk walk = { .size = size };
	nbd_extent_callback callback = { .callback = add_status, .user_data = &walk };

	while (walk.offset < size) {
		u64 from = walk.offset;

		if (nbd_block_status(server->nbd, min(size - from, STATUS_WINDOW), from, callback,
				     0) || walk.offset == from)
			die("%s: cannot be mapped at byte %llu; check it with qemu-img",
			    server->helper.object, from);
		check_interrupt();
	}
	return walk.map;
}
