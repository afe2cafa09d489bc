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
#include "open/own-device.h"

#define BATCH_BYTES	(32U << 20)

struct mapped_sink {
	struct sink sink;
	struct own_device device;
	unsigned int sector_size;
	u64 mapped_size;
	u64 size;
	u8 *batch;		/* the data of @pieces, end to end */
	u64 batched;
	struct range *pieces;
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
	mapped = mapped_read(to->device.name);
	table = mapped_table(mapped);
	table->size = to->size;
	mapper_reload(to->device.name, table);
	to->mapped_size = to->size;
	table_free(table);
	mapped_free(mapped);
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
	if (fsync(to->device.fd))
		return own_device_room(&to->device) >= VD_BLOCK_SIZE ? -EIO : -ENOSPC;
	posix_fadvise(to->device.fd, 0, 0, POSIX_FADV_DONTNEED);
	return 0;
}

static int send_batch(struct mapped_sink *to)
{
	const u8 *data = to->batch;
	int error = 0;

	catch_up_size(to);
	if (!to->batched)
		return 0;
	if (own_device_room(&to->device) < to->batched)
		return -ENOSPC;
	for (size_t i = 0; i < to->nr_pieces && !error; data += to->pieces[i++].length)
		error = write_whole(to->device.fd, data, to->pieces[i].length, to->pieces[i].offset);
	to->nr_pieces = 0;
	to->batched = 0;
	return error ?: sync_disk(to);
}

/* The pieces of a batch are in order, so nothing after the last of them can be in it. */
static bool may_be_batched(const struct mapped_sink *to, u64 offset)
{
	const struct range *last = to->nr_pieces ? &to->pieces[to->nr_pieces - 1] : NULL;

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
	to->pieces[to->nr_pieces++] = (struct range){ offset, length };
	return 0;
}

static int read_disk(struct sink *sink, u8 *data, u64 length, u64 offset)
{
	struct mapped_sink *to = mapped_of(sink);
	int error = prepare_for(to, length, offset);

	if (!error && pread(to->device.fd, data, length, offset) != (ssize_t)length)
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
	    fallocate(to->device.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, first, last - first))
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

static void close_disk(struct sink *sink)
{
	struct mapped_sink *to = mapped_of(sink);

	own_device_close(&to->device);
	free(to->pieces);
	free(to->batch);
	free(to);
}

struct sink *sink_in_kernel(struct catalog *catalog, const struct vd_disk_info *disk)
{
	static const struct args no_args;
	struct mapped_sink *to = xzalloc(sizeof(*to));

	*to = (struct mapped_sink){
		.sink = { read_disk, write_disk, zero_disk, grow_disk, settle_disk, close_disk },
		.sector_size = disk->sector_size,
		.mapped_size = disk->size,
		.size = disk->size,
		.batch = xzalloc(BATCH_BYTES),
	};
	own_device_open(&to->device, &no_args, "import", (struct open_request){
		.disk = disk->name,
		.importing = true,
		.beside = catalog->mapped->name,
	}, O_RDWR);
	return &to->sink;
}
