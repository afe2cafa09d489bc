// SPDX-License-Identifier: GPL-2.0
/*
 * Copying the backing in. A chunk is installed only if it is still a hole, so a
 * guest's write always wins. Zeros stay holes, which read as zeros once the
 * stream has ended and the map has let go of the backing.
 */
#include <linux/xxhash.h>

#include "jobs.h"

#define STEP_EXTENTS	16
#define MAX_READS	4

static int write_run(struct vd_jobs *jobs, struct vd_map *disk, u64 chunk, unsigned int count,
		     void **buffers)
{
	static const struct vd_ptr hole = { .type = VD_PTR_HOLE };
	struct vd_request rq = {
		.map = disk,
		.offset = chunk << VD_BLOCK_SHIFT,
		.length = count << VD_BLOCK_SHIFT,
		.expect = &hole,
		.background = true,
	};
	int r = vd_write_blocks(jobs->requests, &rq, buffers);

	return r == -EAGAIN ? 0 : r;
}

/* A backing has no checks, so what is to be kept for good is read until two reads agree. */
static int read_backing(struct vd_jobs *jobs, struct vd_map *disk, struct vd_io *io)
{
	unsigned int reads, i;
	u64 hash, last = 0;

	for (reads = 0; reads < MAX_READS; reads++, last = hash) {
		if (vd_backing_note(jobs->base, &disk->family->backing, vd_io_run(io)))
			return -EIO;
		for (hash = 0, i = 0; i < io->count; i++)
			hash = xxh64(io->buffers[i], VD_BLOCK_SIZE, hash);
		if (reads && hash == last)
			return 0;
	}
	return vd_backing_note(jobs->base, &disk->family->backing, -EIO);
}

static int copy_in(struct vd_jobs *jobs, struct vd_map *disk, u64 chunk, unsigned int count,
		   void **buffers)
{
	struct vd_io io = {
		.device = disk->family->backing.device,
		.op = VD_READ,
		.kind = VD_KIND_DATA,
		.block = chunk,
		.count = count,
		.buffers = buffers,
	};
	unsigned int first, end;
	int r;

	if (!io.device)
		return -ENODEV;
	r = read_backing(jobs, disk, &io) ?: vd_backing_check_near(jobs->base,
								   &disk->family->backing,
								   chunk + count - 1);

	for (first = 0; first < count && !r; first = end + 1) {
		for (end = first; end < count && memchr_inv(buffers[end], 0, VD_BLOCK_SIZE); end++)
			;
		if (end > first)
			r = write_run(jobs, disk, chunk + first, end - first, buffers + first);
	}
	return r;
}

static int stream_holes(struct vd_jobs *jobs, struct vd_map *disk, u64 chunk, unsigned int count)
{
	void **buffers = kcalloc(VD_MAX_IO_BLOCKS, sizeof(*buffers), GFP_NOIO);
	unsigned int allocated = round_up(count, VD_BUFFER_BUNDLE);
	int r;

	if (!buffers)
		return -ENOMEM;
	r = vd_buffers_alloc(buffers, allocated) ?: copy_in(jobs, disk, chunk, count, buffers);
	vd_buffers_free(buffers, allocated);
	kfree(buffers);
	return r;
}

/* Adds to *@count the holes that follow, up to the end of one I/O. */
static int extend_holes(struct vd_jobs *jobs, struct vd_map *disk, u64 chunk, u64 *count)
{
	u64 most = min(VD_MAX_IO_BLOCKS - chunk % VD_MAX_IO_BLOCKS,
		       vd_map_chunks(disk) - chunk);
	enum vd_extent_type type;
	u64 length;
	int r;

	while (*count < most) {
		r = vd_map_extent(jobs->maps, disk, vd_gen(0), (chunk + *count) << VD_BLOCK_SHIFT,
				  &type, &length);
		if (r || type != VD_EXTENT_BACKING)
			return r;
		*count += DIV_ROUND_UP(length, VD_BLOCK_SIZE);
	}
	*count = most;
	return 0;
}

static int stream_disk(struct vd_jobs *jobs, struct vd_map *disk, struct vd_cursor *cursor)
{
	u64 end = DIV_ROUND_UP(min(disk->family->backing.size, disk->size), VD_BLOCK_SIZE);
	u64 length, count = 1;
	enum vd_extent_type type = VD_EXTENT_ZERO;
	int r;

	/* After the last step the disk lets go of the backing for good. */
	r = !cursor->chunk || cursor->chunk >= end ?
	    vd_backing_check_all(jobs->base, &disk->family->backing) : 0;
	if (r || cursor->chunk >= end)
		return r;

	for (unsigned int extents = 0; extents < STEP_EXTENTS && cursor->chunk < end &&
	     type != VD_EXTENT_BACKING; extents++) {
		r = vd_map_extent(jobs->maps, disk, vd_gen(0), cursor->chunk << VD_BLOCK_SHIFT,
				  &type, &length);
		count = DIV_ROUND_UP(length, VD_BLOCK_SIZE);
		if (!r && type == VD_EXTENT_BACKING)
			r = extend_holes(jobs, disk, cursor->chunk, &count) ?:
			    stream_holes(jobs, disk, cursor->chunk, count);
		if (r)
			return r;
		cursor->chunk += count;
		cursor->done = cursor->chunk << VD_BLOCK_SHIFT;
	}
	return (type == VD_EXTENT_BACKING ? count : 1) << VD_BLOCK_SHIFT;
}

/* No command deletes a disk that is being streamed, but damage may have taken it. */
static struct vd_map *find_disk(struct vd_jobs *jobs)
{
	struct vd_map *disk = vd_map_find(jobs->maps, vd_map_id(jobs->record.cursor.disk));

	return disk && disk->owner == disk ? disk : NULL;
}

int vd_stream_step(struct vd_jobs *jobs, struct vd_cursor *cursor)
{
	struct vd_map *disk = find_disk(jobs);

	return disk ? stream_disk(jobs, disk, cursor) : -ENOENT;
}

void vd_stream_finish(struct vd_jobs *jobs)
{
	struct vd_map *disk = find_disk(jobs);

	disk->now.tree.backed = false;
	vd_map_changed(jobs->maps, disk);
}

void vd_stream_retry(struct vd_jobs *jobs, const struct vd_family *family)
{
	struct vd_map *disk = jobs->record.kind == VD_JOB_STREAM ? find_disk(jobs) : NULL;

	if (!disk || disk->family != family || jobs->error != -ENODEV)
		return;
	vd_maps_lock(jobs->maps);
	jobs->error = 0;
	vd_maps_unlock(jobs->maps);
	vd_notify(jobs->base);
}
