// SPDX-License-Identifier: GPL-2.0
/*
 * Importing into a store that the kernel has open, through a mapped device that goes away
 * with vdiskctl, however that ends.
 *
 * Writes are gathered into batches. A packed image tells its size only piece by piece, and the
 * table is then reloaded once for each batch. A batch that the store has no room for is not
 * sent, so that the other disks never wait for space because of an import. The page cache
 * sees to pieces that are not whole sectors.
 */
#include "import-sink.h"
#include "open/mapping.h"

#define BATCH_BYTES	(32U << 20)

struct piece {
	u64 offset;
	u64 length;
};

struct mapped_sink {
	struct sink sink;
	char *name;
	int fd;
	unsigned int sector_size;
	u64 mapped_size;
	u64 size;
	u8 *batch;		/* the data of @pieces, end to end */
	u64 batched;
	struct piece *pieces;
	size_t nr_pieces;
};

static struct mapped_sink *mapped_of(struct sink *sink)
{
	return container_of(sink, struct mapped_sink, sink);
}

static void catch_up_size(struct mapped_sink *to)
{
	struct mapped *mapped;
	struct table *table;

	if (to->size == to->mapped_size)
		return;
	mapped = mapped_read(to->name);
	table = mapped_table(mapped);
	table->size = to->size;
	mapper_reload(to->name, table);
	to->mapped_size = to->size;
	table_free(table);
	mapped_free(mapped);
}

static bool has_room(const struct mapped_sink *to, u64 bytes)
{
	struct mapped *mapped = mapped_read(to->name);
	const struct words *status = &mapped->status;
	bool room = !word_is(status, "space", "full") &&
		    word_number(status, "free") >= bytes * word_number(status, "copies");

	mapped_free(mapped);
	return room;
}

static int write_whole(int fd, const u8 *data, u64 length, u64 offset)
{
	for (ssize_t done; length; data += done, length -= done, offset += done) {
		done = pwrite(fd, data, length, offset);
		if (done <= 0)
			return done ? -errno : -EIO;
	}
	return 0;
}

/* The page cache reports a lack of space as EIO. */
static int sync_disk(struct mapped_sink *to)
{
	if (fsync(to->fd))
		return has_room(to, VD_BLOCK_SIZE) ? -EIO : -ENOSPC;
	posix_fadvise(to->fd, 0, 0, POSIX_FADV_DONTNEED);
	return 0;
}

static int send_batch(struct mapped_sink *to)
{
	const u8 *data = to->batch;
	int error = 0;

	catch_up_size(to);
	if (!to->batched)
		return 0;
	if (!has_room(to, to->batched))
		return -ENOSPC;
	for (size_t i = 0; i < to->nr_pieces && !error; data += to->pieces[i++].length)
		error = write_whole(to->fd, data, to->pieces[i].length, to->pieces[i].offset);
	to->nr_pieces = 0;
	to->batched = 0;
	return error ?: sync_disk(to);
}

/* The pieces of a batch are in order, so nothing after the last of them can be in it. */
static bool may_be_batched(const struct mapped_sink *to, u64 offset)
{
	const struct piece *last = to->nr_pieces ? &to->pieces[to->nr_pieces - 1] : NULL;

	return last && offset < last->offset + last->length;
}

/* Makes the mapped device right for this range. */
static int prepare_for(struct mapped_sink *to, u64 length, u64 offset)
{
	return offset + length > to->mapped_size || may_be_batched(to, offset) ? send_batch(to) : 0;
}

static int write_disk(struct sink *sink, const u8 *data, u64 length, u64 offset)
{
	struct mapped_sink *to = mapped_of(sink);
	bool fits = to->batched + length <= BATCH_BYTES && !may_be_batched(to, offset);
	int error = fits ? 0 : send_batch(to);

	if (error)
		return error;
	memcpy(to->batch + to->batched, data, length);
	to->batched += length;
	to->pieces = xgrowarray(to->pieces, to->nr_pieces, sizeof(*to->pieces));
	to->pieces[to->nr_pieces++] = (struct piece){ offset, length };
	return 0;
}

static int read_disk(struct sink *sink, u8 *data, u64 length, u64 offset)
{
	struct mapped_sink *to = mapped_of(sink);
	int error = prepare_for(to, length, offset);

	if (!error && pread(to->fd, data, length, offset) != (ssize_t)length)
		error = -EIO;
	return error;
}

static int zero_part_of_sector(struct sink *sink, u64 length, u64 offset)
{
	static const u8 zeros[VD_BLOCK_SIZE];
	u8 old[VD_BLOCK_SIZE];
	int error = length ? read_disk(sink, old, length, offset) : 0;

	return error || all_zero(old, length) ? error : write_disk(sink, zeros, length, offset);
}

static int zero_disk(struct sink *sink, u64 length, u64 offset)
{
	struct mapped_sink *to = mapped_of(sink);
	u64 end = offset + length, first = min(round_up(offset, to->sector_size), end);
	u64 last = max(round_down(end, to->sector_size), first);
	int error = zero_part_of_sector(sink, first - offset, offset) ?:
		    prepare_for(to, last - first, first);

	if (!error && last > first &&
	    fallocate(to->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, first, last - first))
		error = -errno;
	return error ?: zero_part_of_sector(sink, end - last, last);
}

static void grow_disk(struct sink *sink, u64 size)
{
	mapped_of(sink)->size = size;
}

static int settle_disk(struct sink *sink)
{
	return send_batch(mapped_of(sink));
}

static void let_go(void *context)
{
	struct mapped_sink *to = context;
	struct lower_device *lower = mapped_prepare_release(to->name);

	close(to->fd);
	release_wait(lower);
}

static void close_disk(struct sink *sink)
{
	struct mapped_sink *to = mapped_of(sink);

	undo_drop(to);
	let_go(to);
	free(to->pieces);
	free(to->batch);
	free(to->name);
	free(to);
}

static void map_disk(struct mapped_sink *to, const struct catalog *catalog, const char *disk)
{
	static const struct args no_args;
	struct open_request request = {
		.name = to->name,
		.disk = disk,
		.importing = true,
		.beside = catalog->mapped->name,
	};
	char *path;

	mapping_open(&no_args, &request);
	path = mapper_path(to->name);
	to->fd = open(path, O_RDWR | O_CLOEXEC);
	mapper_remove(to->name, true);
	if (to->fd < 0)
		die("%s: cannot be opened; check that /dev is mounted", path);
	undo_add(let_go, to);
	free(path);
}

struct sink *sink_in_kernel(struct catalog *catalog, const struct vd_disk_info *disk)
{
	struct mapped_sink *to = xzalloc(sizeof(*to));

	*to = (struct mapped_sink){
		.sink = { read_disk, write_disk, zero_disk, grow_disk, settle_disk, close_disk },
		.name = xasprintf("vdiskctl-import-%d", getpid()),
		.sector_size = disk->sector_size,
		.mapped_size = disk->size,
		.size = disk->size,
		.batch = xzalloc(BATCH_BYTES),
	};
	map_disk(to, catalog, disk->name);
	return &to->sink;
}
