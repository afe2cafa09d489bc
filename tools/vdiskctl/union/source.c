// SPDX-License-Identifier: GPL-2.0
/* Reading a source's file system through libext2fs. */
#include "open/parts.h"
#include "partition.h"
#include "source.h"

/* libext2fs asks for one block at a time, which is slow through qemu-nbd. */
#define CACHE_LINE	(32U << 10)
#define CACHE_LINES	4093

static struct line {
	const struct source *source;
	u64 offset;
	u8 *data;
} cache[CACHE_LINES];

/* An I/O manager's open() gets nothing but a name. */
static struct source *opening;

void source_read(const struct source *source, void *buffer, u64 length, u64 offset)
{
	int error = device_read(source->backing->device, buffer, length, source->offset + offset);

	if (error)
		die("%s: cannot read byte %llu: %s; get another copy", source->name,
		    source->offset + offset, strerror(-error));
}

static const u8 *cached_line(const struct source *source, u64 offset)
{
	struct line *line = &cache[(offset / CACHE_LINE + (uintptr_t)source) % CACHE_LINES];

	if (line->source != source || line->offset != offset) {
		line->data = line->data ?: xzalloc(CACHE_LINE);
		source_read(source, line->data, min_t(u64, CACHE_LINE, source->length - offset),
			    offset);
		line->source = source;
		line->offset = offset;
	}
	return line->data;
}

/* A negative @count is in bytes. */
static errcode_t channel_read64(io_channel channel, unsigned long long block, int count, void *data)
{
	const struct source *source = channel->private_data;
	u64 length = count < 0 ? -(s64)count : (u64)count * channel->block_size;
	u64 offset = block * channel->block_size, step;

	if (block > source->length / channel->block_size || length > source->length - offset)
		return EXT2_ET_SHORT_READ;
	for (; length; length -= step, offset += step, data += step) {
		u64 skip = offset % CACHE_LINE;

		step = min(length, CACHE_LINE - skip);
		memcpy(data, cached_line(source, offset - skip) + skip, step);
	}
	return 0;
}

static errcode_t channel_read(io_channel channel, unsigned long block, int count, void *data)
{
	return channel_read64(channel, block, count, data);
}

static errcode_t channel_write(io_channel channel, unsigned long block, int count, const void *data)
{
	return EXT2_ET_RO_FILSYS;
}

static errcode_t channel_set_block_size(io_channel channel, int size)
{
	channel->block_size = size;
	return 0;
}

static errcode_t channel_close(io_channel channel)
{
	if (!--channel->refcount)
		free(channel);
	return 0;
}

static errcode_t channel_open(const char *name, int flags, io_channel *result);

static struct struct_io_manager source_manager = {
	.magic = EXT2_ET_MAGIC_IO_MANAGER,
	.name = "union source",
	.open = channel_open,
	.close = channel_close,
	.set_blksize = channel_set_block_size,
	.read_blk = channel_read,
	.read_blk64 = channel_read64,
	.write_blk = channel_write,
};

static errcode_t channel_open(const char *name, int flags, io_channel *result)
{
	*result = xzalloc(sizeof(**result));
	**result = (struct struct_io_channel) {
		.magic = EXT2_ET_MAGIC_IO_CHANNEL,
		.manager = &source_manager,
		.block_size = EXT2_MIN_BLOCK_SIZE,
		.refcount = 1,
		.private_data = opening,
	};
	return 0;
}

void source_check(const struct source *source, ext2_ino_t ino, errcode_t error)
{
	if (error)
		die("%s: has errors (inode %u: %s); run e2fsck -f on it first", source->name, ino,
		    error_message(error));
}

/* Why the file system cannot be used, or NULL. */
static const char *refusal(const struct source *source)
{
	struct ext2_super_block *super = source->fs->super;

	if (ext2fs_has_feature_journal_needs_recovery(super))
		return "has an unreplayed journal; unmount it, or run e2fsck on it first";
	if (super->s_state & EXT2_ERROR_FS || ext2fs_check_desc(source->fs))
		return "has errors; run e2fsck -f on it first";
	if (!(super->s_state & EXT2_VALID_FS))
		return "was not unmounted; unmount it, or run e2fsck on it first";
	if (ext2fs_has_feature_encrypt(super))
		return "uses encryption; copy its files to a file system that does not";
	if (ext2fs_has_feature_casefold(super))
		return "ignores case in names; copy its files to a file system that does not";
	if (EXT2_INODE_SIZE(super) > MAX_INODE_SIZE)
		return "has inodes above 1 KiB; copy its files to another file system";
	if (ext2fs_blocks_count(super) > source->length / source->fs->blocksize)
		return "is truncated: its file system is larger than it is; get a whole copy";
	return NULL;
}

void source_open(struct source *source, const struct args *args, const char *name,
		 unsigned int partition)
{
	struct partition place;
	const char *reason;
	errcode_t error;

	source->name = name;
	source->record = backing_describe(args, name);
	source->backing = backing_open(args, source->record);
	place = partition_find(name, source->backing->device, partition);
	source->offset = place.offset;
	source->length = place.length;
	source->sector_size = place.sector_size;

	initialize_ext2_error_table();
	opening = source;
	error = ext2fs_open("source", EXT2_FLAG_64BITS | EXT2_FLAG_SKIP_MMP, 0, 0, &source_manager,
			    &source->fs);
	if (error)
		die("%s: has errors (%s); run e2fsck -f on it first", name, error_message(error));
	reason = refusal(source);
	if (reason)
		die("%s: %s", name, reason);
	source->length = ext2fs_blocks_count(source->fs->super) * source->fs->blocksize;
}

void source_close(struct source *source)
{
	ext2fs_free(source->fs);
	backing_close(source->backing);
	json_object_put(source->record);
	json_object_put(source->edits);
}

void source_read_inode(const struct source *source, ext2_ino_t ino, union any_inode *inode)
{
	unsigned int size = EXT2_INODE_SIZE(source->fs->super), used;

	memset(&inode->large, 0, sizeof(inode->large));
	source_check(source, ino, ext2fs_read_inode_full(source->fs, ino, &inode->small, size));
	used = EXT2_GOOD_OLD_INODE_SIZE + inode->large.i_extra_isize;
	if (!inode->small.i_links_count || used > size)
		source_check(source, ino, EXT2_ET_INODE_CORRUPTED);
	if (used < sizeof(inode->large))
		memset(inode->bytes + used, 0, sizeof(inode->large) - used);
}

struct run_walk {
	const struct source *source;
	ext2_ino_t ino;
	void (*visit)(void *context, struct run run);
	void *context;
	struct run pending;
};

static void add_blocks(struct run_walk *walk, u64 logical, u64 physical, u64 count, bool unwritten)
{
	ext2_filsys fs = walk->source->fs;
	struct run *pending = &walk->pending;
	struct run run = {
		.logical = logical * fs->blocksize,
		.physical = physical * fs->blocksize,
		.length = count * fs->blocksize,
		.unwritten = unwritten,
	};

	if (!count || physical <= fs->super->s_first_data_block ||
	    physical + count > ext2fs_blocks_count(fs->super) ||
	    run.logical < pending->logical + pending->length)
		source_check(walk->source, walk->ino, EXT2_ET_BAD_BLOCK_NUM);
	if (run.logical == pending->logical + pending->length &&
	    run.physical == pending->physical + pending->length &&
	    unwritten == pending->unwritten) {
		pending->length += run.length;
		return;
	}
	if (pending->length)
		walk->visit(walk->context, *pending);
	*pending = run;
}

static int add_block(ext2_filsys fs, blk64_t *physical, e2_blkcnt_t logical, blk64_t parent,
		     int offset, void *walk)
{
	add_blocks(walk, logical, *physical, 1, false);
	return 0;
}

static errcode_t add_extents(struct run_walk *walk, struct ext2_inode *inode)
{
	int step = EXT2_EXTENT_ROOT;
	ext2_extent_handle_t handle;
	struct ext2fs_extent extent;
	errcode_t error;

	error = ext2fs_extent_open2(walk->source->fs, walk->ino, inode, &handle);
	if (error)
		return error;
	for (; !(error = ext2fs_extent_get(handle, step, &extent)); step = EXT2_EXTENT_NEXT)
		if (extent.e_flags & EXT2_EXTENT_FLAGS_LEAF)
			add_blocks(walk, extent.e_lblk, extent.e_pblk, extent.e_len,
				   extent.e_flags & EXT2_EXTENT_FLAGS_UNINIT);
	ext2fs_extent_free(handle);
	return error == EXT2_ET_EXTENT_NO_NEXT ? 0 : error;
}

void source_runs(const struct source *source, ext2_ino_t ino, union any_inode *inode,
		 void (*visit)(void *context, struct run run), void *context)
{
	struct run_walk walk = { .source = source, .ino = ino, .visit = visit, .context = context };
	int flags = BLOCK_FLAG_READ_ONLY | BLOCK_FLAG_DATA_ONLY;

	source_check(source, ino, inode->small.i_flags & EXT4_EXTENTS_FL ?
		     add_extents(&walk, &inode->small) :
		     ext2fs_block_iterate3(source->fs, ino, flags, NULL, add_block, &walk));
	if (walk.pending.length)
		visit(context, walk.pending);
}
