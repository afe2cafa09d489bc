// SPDX-License-Identifier: GPL-2.0
/* An open store is reached by direct I/O, so that a backup does not flood the page cache. */
#include <libaio.h>

#include "disk-io.h"

/* Other disks use up room as well, so it is checked at least this often. */
#define MAX_ALLOWANCE	(32ULL << 20)

static void set_up_aio(struct disk_io *io)
{
	int error = io_setup(MAX_IN_FLIGHT, &io->aio);

	if (error)
		die("%s: cannot set up asynchronous I/O: %s; see the sysctl fs.aio-max-nr",
		    io->catalog->name, strerror(-error));
}

/* One mapped device may present each disk, so if there is one, that is read. */
static void borrow_device(struct disk_io *io, dev_t number)
{
	char *path = block_path(number);

	io->device.fd = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
	if (io->device.fd < 0)
		die("%s: %m; check that /dev is mounted", path);
	free(path);
}

void disk_io_open_to_read(struct disk_io *io, const struct args *args,
			 const struct outline *source, bool salvage)
{
	const struct vd_snapshot_info *snapshot = &source->snapshot.info;
	struct catalog *catalog = source->catalog;

	*io = (struct disk_io){ catalog, *snapshot->name ? snapshot->map : source->disk.info.map };
	if (catalog->closed) {
		if (source->needs_backing)
			closed_open_backing(args, catalog->closed, &source->disk.info, salvage);
		return;
	}
	if (!*snapshot->name && source->disk.open_as)
		borrow_device(io, source->disk.open_as);
	else
		own_device_open(&io->device, args, "read", (struct open_request){
			.disk = source->disk.info.name,
			.snapshot = *snapshot->name ? snapshot->name : NULL,
			.read_only = true,
			.beside = catalog->mapped->name,
		}, O_RDONLY | O_DIRECT);
	outline_check_same(source, false);
	set_up_aio(io);
}

void disk_io_open_to_write(struct disk_io *io, const struct args *args,
			  struct catalog *catalog, const struct vd_disk_info *disk)
{
	*io = (struct disk_io){ catalog, disk->map };
	if (catalog->closed) {
		catalog_start(catalog);
		if (disk->needs_backing)
			closed_open_backing(args, catalog->closed, disk, false);
		return;
	}
	own_device_open(&io->device, args, "receive", (struct open_request){
		.disk = disk->name,
		.importing = true,
		.beside = catalog->mapped->name,
	}, O_RDWR | O_DIRECT);
	set_up_aio(io);
}

void disk_io_close(struct disk_io *io)
{
	if (!io->aio)
		return;
	disk_io_finish(io);
	io_destroy(io->aio);
	io->aio = NULL;
	if (io->device.name)
		own_device_close(&io->device);
	else
		close(io->device.fd);
}

static bool take_room(struct disk_io *io, u64 bytes)
{
	if (io->allowance < bytes) {
		u64 room = own_device_room(&io->device);

		if (room < bytes)
			return false;
		io->allowance = max(min(room / 2, MAX_ALLOWANCE), bytes);
	}
	io->allowance -= bytes;
	return true;
}

static int submit(struct disk_io *io, enum vd_op op, const struct range *ranges,
		  unsigned int count, u8 *data)
{
	static struct iocb requests[MAX_IN_FLIGHT], *list[MAX_IN_FLIGHT];
	u64 bytes = 0;

	for (unsigned int i = 0; i < count; bytes += ranges[i++].length) {
		list[i] = &requests[i];
		(op == VD_READ ? io_prep_pread : io_prep_pwrite)(list[i], io->device.fd,
								 data + bytes, ranges[i].length,
								 ranges[i].offset);
	}
	if (op == VD_WRITE && !take_room(io, bytes))
		return -ENOSPC;
	io->bytes_pending = bytes;
	while (io->nr_pending < count) {
		int taken = io_submit(io->aio, count - io->nr_pending,
				      list + io->nr_pending);

		if (taken <= 0)
			return taken ?: -EIO;
		io->nr_pending += taken;
	}
	return 0;
}

void disk_io_start(struct disk_io *io, enum vd_op op, const struct range *ranges,
		  unsigned int count, u8 *data)
{
	struct closed_store *closed = io->catalog->closed;

	io->error = closed ? 0 : submit(io, op, ranges, count, data);
	for (unsigned int i = 0; closed && i < count && !io->error; data += ranges[i++].length)
		io->error = op == VD_READ ?
			vd_read(closed->store, io->map, data, ranges[i].length, ranges[i].offset) :
			vd_write(closed->store, io->map, data, ranges[i].length, ranges[i].offset);
}

int disk_io_finish(struct disk_io *io)
{
	static struct io_event events[MAX_IN_FLIGHT];
	int error = io->error;

	while (io->nr_pending) {
		int count = io_getevents(io->aio, io->nr_pending, io->nr_pending, events,
					 NULL);

		if (count < 0 && count != -EINTR)
			die("%s: cannot wait for I/O: %s", io->catalog->name, strerror(-count));
		for (int i = 0; i < count; i++, io->nr_pending--) {
			if ((long)events[i].res < 0)
				error = error ?: (long)events[i].res;
			io->bytes_pending -= events[i].res;
		}
	}
	error = error ?: io->bytes_pending ? -EIO : 0;
	io->bytes_pending = 0;
	io->error = 0;
	return error;
}

int disk_io_read(struct disk_io *io, u8 *data, u64 length, u64 offset)
{
	disk_io_start(io, VD_READ, &(struct range){ offset, length }, 1, data);
	return disk_io_finish(io);
}

int disk_io_discard(struct disk_io *io, struct range range)
{
	if (io->catalog->closed)
		return vd_discard(io->catalog->closed->store, io->map, range.length,
				  range.offset);
	return fallocate(io->device.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, range.offset,
			 range.length) ? -errno : 0;
}
