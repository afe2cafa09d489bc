// SPDX-License-Identifier: GPL-2.0
/* Putting the union's finished file system into its store. */
#include "open/clone.h"
#include "open/new-store.h"
#include "open/parts.h"
#include "volume.h"

#define WINDOW		(1U << 20)
/* To mark a shorter gap would cost more in map pages than a stream could save. */
#define MIN_GAP_BLOCKS	256

struct transfer {
	const struct volume *volume;
	struct vd_store *store;
	u64 base;		/* where the file system is on the disk */
	u8 *buffer;
	u64 start;		/* of what the buffer holds, */
	u64 used;		/* and its length in whole blocks */
};

static void check(const struct transfer *transfer, int error)
{
	if (error)
		die("%s: %s; %s", transfer->volume->name, strerror(-error),
		    error == -ENOSPC ? "use a larger device or --capacity" : "check the device");
	check_interrupt();
}

/* What no file needs reads as zeros, so that neither a stream nor an export takes it along. */
static void discard_gaps(struct transfer *transfer)
{
	const struct volume *volume = transfer->volume;
	blk64_t start, end;

	for (start = 0; volume_next_gap(volume, volume->needed, &start, &end); start = end)
		if (end - start >= MIN_GAP_BLOCKS)
			check(transfer, vd_discard(transfer->store, VD_FIRST_DISK,
						   (end - start) * VD_BLOCK_SIZE,
						   transfer->base + start * VD_BLOCK_SIZE));
}

/* Everything new lies where the disk reads as zeros, so blocks of zeros are left out. */
static void write_buffer(struct transfer *transfer)
{
	u64 start, end;

	for (start = 0; start < transfer->used; start = end + VD_BLOCK_SIZE) {
		for (end = start; end < transfer->used; end += VD_BLOCK_SIZE)
			if (all_zero(transfer->buffer + end, VD_BLOCK_SIZE))
				break;
		if (end > start)
			check(transfer, vd_write(transfer->store, VD_FIRST_DISK,
						 transfer->buffer + start, end - start,
						 transfer->base + transfer->start + start));
	}
	memset(transfer->buffer, 0, transfer->used);
	transfer->used = 0;
}

static void write_metadata(struct transfer *transfer)
{
	int fd = transfer->volume->fd;
	off_t offset = 0, end;

	while ((offset = lseek(fd, offset, SEEK_DATA)) >= 0) {
		for (end = lseek(fd, offset, SEEK_HOLE); offset < end; offset += WINDOW) {
			transfer->start = offset;
			transfer->used = min_t(u64, end - offset, WINDOW);
			if (pread(fd, transfer->buffer, transfer->used, offset) < 0)
				volume_check(transfer->volume, errno);
			write_buffer(transfer);
		}
		offset = end;
	}
	if (errno != ENXIO)
		volume_check(transfer->volume, errno);
}

/* Pieces that share a block follow each other, and are gathered so that it is written once. */
static void gather(struct transfer *transfer, struct copy copy)
{
	while (copy.length) {
		u64 at = copy.to - transfer->start, step;

		if (copy.to < transfer->start || at >= WINDOW) {
			write_buffer(transfer);
			transfer->start = round_down(copy.to, VD_BLOCK_SIZE);
			at = copy.to - transfer->start;
		}
		step = min(copy.length, WINDOW - at);
		source_read(copy.source, transfer->buffer + at, step, copy.from);
		transfer->used = max(transfer->used, round_up(at + step, VD_BLOCK_SIZE));
		copy.from += step;
		copy.to += step;
		copy.length -= step;
	}
}

static void write_table_block(void *context, const u8 *block, u64 offset)
{
	struct transfer *transfer = context;
	u64 length = min_t(u64, VD_BLOCK_SIZE, transfer->volume->disk->size - offset);

	memcpy(transfer->buffer, block, length);
	check(transfer, vd_write(transfer->store, VD_FIRST_DISK, transfer->buffer, length, offset));
	memset(transfer->buffer, 0, length);
}

/* The old root is emptied, or the disk would hold two file systems with one UUID. */
static void write_boot_disk(struct transfer *transfer, const struct boot_disk *disk)
{
	u64 start = round_up(disk->old_root.offset, VD_BLOCK_SIZE);
	u64 end = round_down(min(disk->old_root.offset + disk->old_root.length, disk->kept),
			     VD_BLOCK_SIZE);

	if (start < end)
		check(transfer, vd_discard(transfer->store, VD_FIRST_DISK, end - start, start));
	boot_disk_changes(disk, write_table_block, transfer);
}

static void volume_store(const struct volume *volume, struct vd_store *store)
{
	struct transfer transfer = {
		.volume = volume,
		.store = store,
		.base = volume->disk ? volume->disk->root_start : 0,
		.buffer = xalloc_blocks(WINDOW / VD_BLOCK_SIZE),
	};
	struct progress progress;
	u64 done = 0;

	if (volume->disk)
		write_boot_disk(&transfer, volume->disk);
	discard_gaps(&transfer);
	write_metadata(&transfer);
	progress_start(&progress, "copy", volume->copied_bytes);
	for (size_t i = 0; i < volume->nr_copies; i++) {
		gather(&transfer, volume->copies[i]);
		done += volume->copies[i].length;
		progress_update(&progress, done);
	}
	write_buffer(&transfer);
	progress_end(&progress);
	free(transfer.buffer);
}

/* NULL if nothing is read from any source. */
static struct json_object *describe_backing(const struct source *sources, unsigned int count,
					    const struct boot_disk *disk)
{
	u64 head = (u64)HEAD_BLOCKS * VD_BLOCK_SIZE;
	const struct source *source = sources;
	struct json_object *record = NULL;

	if (disk && boot_disk_backed(disk)) {
		record = parts_describe(disk->root_start + head);
		parts_add(record, source->record, source->backing->device, source->offset,
			  source->start ? source->length : 0, boot_disk_backed(disk));
		source++;
	}
	for (; source < sources + count; source++) {
		if (!source->start)
			continue;
		record = record ?: parts_describe((disk ? disk->root_start : 0) + head);
		parts_add(record, source->record, source->backing->device, source->offset,
			  source->length, 0);
	}
	return record;
}

u64 volume_make_store(const struct args *args, const struct words *outputs,
		      const struct source *sources, const struct volume *volume)
{
	struct create_request request = {
		.paths = outputs->list,
		.nr_paths = outputs->count,
		.size = volume->disk ? volume->disk->size : volume->size,
		.backing = describe_backing(sources, args->nr_operands, volume->disk),
		.unfinished = true,
	};
	struct closed_store *closed;
	struct vd_status status;

	clone_hold(request.backing);
	closed = create_store(args, &request);
	vd_store_set_space_policy(closed->store, 0, 0);
	volume_store(volume, closed->store);
	if (vd_store_checkpoint(closed->store))
		die("%s: cannot be written; check the device", volume->name);
	vd_store_status(closed->store, &status);
	create_finish(closed);
	return status.used;
}
