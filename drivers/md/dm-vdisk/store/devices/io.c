// SPDX-License-Identifier: GPL-2.0
#include <linux/xxhash.h>

#include "devices.h"
#include "lease.h"

/* Bounds the array of buffers that vd_device_rw() keeps on the stack. */
#define SYNC_BLOCKS	32U

/* A block is believed to be wrong once this many reads in a row have given the same bytes. */
#define AGREEING_READS	3
#define MAX_READS	10

const char *vd_kind_name(enum vd_kind kind)
{
	static const char * const names[VD_NR_KINDS] = {
		[VD_KIND_SUPERBLOCK] = "superblock",
		[VD_KIND_LOG] = "log",
		[VD_KIND_MAP] = "map",
		[VD_KIND_SPACE] = "space",
		[VD_KIND_SNAPSHOTS] = "snapshots",
		[VD_KIND_KEYS] = "keys",
		[VD_KIND_PROPERTIES] = "properties",
		[VD_KIND_DATA] = "data",
	};

	return kind < VD_NR_KINDS ? names[kind] : NULL;
}

enum vd_kind vd_pos_kind(struct vd_pos pos)
{
	static const u8 kinds[] = {
		[VD_TYPE_DATA] = VD_KIND_DATA,
		[VD_TYPE_MAP] = VD_KIND_MAP,
		[VD_TYPE_SPACE_INDEX] = VD_KIND_SPACE,
		[VD_TYPE_BITMAP] = VD_KIND_SPACE,
		[VD_TYPE_SNAPSHOT_INDEX] = VD_KIND_SNAPSHOTS,
		[VD_TYPE_SNAPSHOT_TABLE] = VD_KIND_SNAPSHOTS,
		[VD_TYPE_LOG] = VD_KIND_LOG,
		[VD_TYPE_JOURNAL] = VD_KIND_LOG,
	};

	return kinds[pos.type];
}

void vd_io_set_init(struct vd_io_set *set, void (*done)(struct vd_io_set *set))
{
	atomic_set(&set->pending, 1);
	set->done = done;
	if (!done)
		init_completion(&set->idle);
}

void vd_io_set_get(struct vd_io_set *set)
{
	atomic_inc(&set->pending);
}

void vd_io_set_put(struct vd_io_set *set)
{
	if (!atomic_dec_and_test(&set->pending))
		return;
	if (set->done)
		set->done(set);
	else
		complete(&set->idle);
}

static void io_done(struct vd_io *io)
{
	vd_io_set_put(io->context);
}

void vd_io_set_submit(struct vd_io_set *set, struct vd_io *io)
{
	io->error = 0;
	io->done = io_done;
	io->context = set;
	vd_io_set_get(set);
	if (unlikely(READ_ONCE(io->device->lease)) && !io->heartbeat)
		vd_lease_submit(io);
	else
		io->device->submit(io);
}

void vd_io_set_wait(struct vd_io_set *set)
{
	vd_io_set_put(set);
	wait_for_completion_io(&set->idle);
}

void vd_io_run_all(struct vd_io *ios, unsigned int count)
{
	struct vd_io_set set;
	struct blk_plug plug;

	vd_io_set_init(&set, NULL);
	blk_start_plug(&plug);
	for (unsigned int i = 0; i < count; i++)
		vd_io_set_submit(&set, &ios[i]);
	blk_finish_plug(&plug);
	vd_io_set_wait(&set);
}

int vd_io_run(struct vd_io *io)
{
	vd_io_run_all(io, 1);
	return io->error;
}

int vd_io_insist(struct vd_io *io, int (*verify)(void *block, void *context), void *context)
{
	unsigned int reads, arrived = 0, agreeing = 0;
	u64 hash, last = 0;
	int r = -EIO;

	for (reads = 0; reads < MAX_READS && agreeing < AGREEING_READS; reads++) {
		if (vd_io_run(io))
			continue;
		hash = xxh64(io->buffers[0], VD_BLOCK_SIZE, 0);
		agreeing = hash == last ? agreeing + 1 : 1;
		last = hash;
		arrived++;
		r = verify(io->buffers[0], context);
		if (!r)
			return 0;
	}
	return arrived >= AGREEING_READS ? r : -EIO;
}

unsigned int vd_io_append(struct vd_io *ios, unsigned int count, const struct vd_io *next)
{
	struct vd_io *last = count ? &ios[count - 1] : NULL;

	if (last && last->device == next->device && last->kind == next->kind &&
	    last->copy == next->copy && last->block + last->count == next->block &&
	    last->buffers + last->count == next->buffers && last->count < VD_MAX_IO_BLOCKS) {
		last->count++;
		return count;
	}
	ios[count] = *next;
	ios[count].count = 1;
	return count + 1;
}

int vd_device_rw(struct vd_device *device, enum vd_op op, enum vd_kind kind, unsigned int copy,
		 u64 block, unsigned int count, void *buffer)
{
	void *buffers[SYNC_BLOCKS];
	struct vd_io io = {
		.device = device, .op = op, .kind = kind, .copy = copy, .buffers = buffers,
	};
	unsigned int done, i;

	for (done = 0; done < count && !io.error; done += io.count) {
		io.block = block + done;
		io.count = min(count - done, SYNC_BLOCKS);
		for (i = 0; i < io.count; i++)
			buffers[i] = buffer + (size_t)(done + i) * VD_BLOCK_SIZE;
		vd_io_run(&io);
	}
	return io.error;
}

int vd_device_flush(struct vd_device *device)
{
	struct vd_io io = { .device = device, .op = VD_FLUSH, .kind = VD_KIND_DATA };

	return vd_io_run(&io);
}

/* Buffers are allocated in bundles, because adjacent ones share a segment of a bio. */
int vd_buffers_alloc(void **buffers, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		if (i % VD_BUFFER_BUNDLE)
			buffers[i] = buffers[i - 1] + VD_BLOCK_SIZE;
		else if (!buffers[i])
			buffers[i] = kmalloc(VD_BUFFER_BUNDLE * VD_BLOCK_SIZE, GFP_NOIO);
		if (!buffers[i])
			return -ENOMEM;
	}
	return 0;
}

void vd_buffers_free(void **buffers, unsigned int count)
{
	for (unsigned int i = 0; i < count; i += VD_BUFFER_BUNDLE) {
		kfree(buffers[i]);
		buffers[i] = NULL;
	}
}
