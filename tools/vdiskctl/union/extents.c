// SPDX-License-Identifier: GPL-2.0
/* Pointing the union's files at their data. */
#include "extents.h"

#define MAX_FILE_SIZE	((u64)U32_MAX * VD_BLOCK_SIZE)

void extents_begin(struct extents *extents, struct volume *volume, const struct source *source,
		   ext2_ino_t ino, struct ext2_inode *inode)
{
	*extents = (struct extents) { .volume = volume, .source = source, .inode = inode };
	if (EXT2_I_SIZE(inode) > MAX_FILE_SIZE)
		die("%s: has a file above 16 TiB, which the union cannot hold; remove it",
		    source->name);
	volume_check(volume, ext2fs_extent_open2(volume->fs, ino, inode, &extents->handle));
}

static void insert_last(struct extents *extents)
{
	struct volume *volume = extents->volume;

	if (!extents->last.e_len)
		return;
	volume_check(volume, ext2fs_extent_insert(extents->handle, EXT2_EXTENT_INSERT_AFTER,
						  &extents->last));
	volume_check(volume, ext2fs_iblk_add_blocks(volume->fs, extents->inode,
						    extents->last.e_len));
}

static u64 next_logical(const struct extents *extents)
{
	return extents->last.e_lblk + extents->last.e_len;
}

static void append(struct extents *extents, u64 logical, u64 physical, u64 count, bool unwritten)
{
	u32 flags = unwritten ? EXT2_EXTENT_FLAGS_UNINIT : 0;
	u32 longest = unwritten ? EXT_UNINIT_MAX_LEN : EXT_INIT_MAX_LEN;
	struct ext2fs_extent *last = &extents->last;
	u64 step;

	for (; count; count -= step, logical += step, physical += step) {
		if (logical != next_logical(extents) || physical != last->e_pblk + last->e_len ||
		    flags != last->e_flags || last->e_len == longest) {
			insert_last(extents);
			*last = (struct ext2fs_extent) {
				.e_pblk = physical,
				.e_lblk = logical,
				.e_flags = flags,
			};
		}
		step = min_t(u64, count, longest - last->e_len);
		last->e_len += step;
	}
}

blk64_t extents_add_block(struct extents *extents)
{
	blk64_t count = 1, block = volume_allocate(extents->volume, &count);

	append(extents, next_logical(extents), block, 1, false);
	return block;
}

/* Fails for small blocks, and for blocks that another file owns too. */
static bool point_at(struct extents *extents, struct run run)
{
	u64 physical = extents->source->start + run.physical / VD_BLOCK_SIZE;
	u64 count = run.length / VD_BLOCK_SIZE;
	struct volume *volume = extents->volume;

	if (!extents->source->start ||
	    !ext2fs_test_block_bitmap_range2(volume->owned, physical, count))
		return false;
	ext2fs_mark_block_bitmap_range2(volume->owned, physical, count);
	if (!run.unwritten) {
		ext2fs_mark_block_bitmap_range2(volume->needed, physical, count);
		volume->pointed_bytes += run.length;
	}
	append(extents, run.logical / VD_BLOCK_SIZE, physical, count, run.unwritten);
	return true;
}

/* Takes from the start of @run what falls into the last extent, and has that copied. */
static void copy_into_last(struct extents *extents, struct run *run)
{
	const struct ext2fs_extent *last = &extents->last;
	struct volume *volume = extents->volume;
	struct copy copy = {
		.source = extents->source,
		.from = run->physical,
		.to = (last->e_pblk - last->e_lblk) * VD_BLOCK_SIZE + run->logical,
		.length = min(run->length, next_logical(extents) * VD_BLOCK_SIZE - run->logical),
	};

	run->logical += copy.length;
	run->physical += copy.length;
	run->length -= copy.length;
	if (run->unwritten)
		return;
	volume->copies = xgrowarray(volume->copies, volume->nr_copies, sizeof(copy));
	volume->copies[volume->nr_copies++] = copy;
	volume->copied_bytes += copy.length;
}

static void copy_run(struct extents *extents, struct run run)
{
	while (run.length) {
		u64 first = run.logical / VD_BLOCK_SIZE;

		/* Small blocks may share a block with the run before. */
		if (first >= next_logical(extents)) {
			blk64_t count = DIV_ROUND_UP(run.logical + run.length, VD_BLOCK_SIZE) - first;
			blk64_t physical;

			count = min_t(u64, count, EXT_UNINIT_MAX_LEN);
			physical = volume_allocate(extents->volume, &count);
			append(extents, first, physical, count, run.unwritten);
		}
		copy_into_last(extents, &run);
	}
}

void extents_add_run(void *context, struct run run)
{
	struct extents *extents = context;
	u64 end = min(run.logical + run.length, MAX_FILE_SIZE);

	if (run.unwritten) {
		/* Only whole blocks, so that none is both written and unwritten. */
		run.logical = round_up(run.logical, VD_BLOCK_SIZE);
		end = round_down(end, VD_BLOCK_SIZE);
	} else {
		end = min(end, round_up(EXT2_I_SIZE(extents->inode), VD_BLOCK_SIZE));
	}
	if (end <= run.logical)
		return;
	run.length = end - run.logical;
	if (!point_at(extents, run))
		copy_run(extents, run);
}

void extents_end(struct extents *extents)
{
	insert_last(extents);
	ext2fs_extent_free(extents->handle);
}
