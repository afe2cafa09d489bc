// SPDX-License-Identifier: GPL-2.0
/* Importing into a store that runs in vdiskctl. */
#include "import-sink.h"

struct closed_sink {
	struct sink sink;
	struct vd_store *store;
	vd_map_t disk;
};

static struct closed_sink *closed_of(struct sink *sink)
{
	return container_of(sink, struct closed_sink, sink);
}

static int read_disk(struct sink *sink, u8 *data, u64 length, u64 offset)
{
	return vd_read(closed_of(sink)->store, closed_of(sink)->disk, data, length, offset);
}

static int write_disk(struct sink *sink, const u8 *data, u64 length, u64 offset)
{
	return vd_write(closed_of(sink)->store, closed_of(sink)->disk, data, length, offset);
}

/* Touches only what holds data, so that zeros cost neither space nor time. */
static int zero_disk(struct sink *sink, u64 length, u64 offset)
{
	struct closed_sink *closed = closed_of(sink);
	u64 end = offset + length;
	enum vd_extent_type type;
	int error = 0;

	for (; offset < end && !error; offset += length) {
		error = vd_extent(closed->store, closed->disk, vd_gen(0), offset, &type, &length);
		length = min(length, end - offset);
		if (!error && type == VD_EXTENT_DATA)
			error = vd_discard(closed->store, closed->disk, length, offset);
	}
	return error;
}

static void grow_disk(struct sink *sink, u64 size)
{
	struct vd_error err;

	if (vd_disk_resize(closed_of(sink)->store, closed_of(sink)->disk, size, &err))
		die("%s", err.text);
}

static int settle_disk(struct sink *sink)
{
	return 0;
}

static void close_disk(struct sink *sink)
{
	free(closed_of(sink));
}

struct sink *sink_in_closed(struct catalog *catalog, const struct vd_disk_info *disk)
{
	struct closed_sink *closed = xzalloc(sizeof(*closed));

	*closed = (struct closed_sink){
		.sink = { read_disk, write_disk, zero_disk, grow_disk, settle_disk, close_disk },
		.store = catalog->closed->store,
		.disk = disk->map,
	};
	vd_store_set_space_policy(closed->store, 0, 0);
	return &closed->sink;
}
