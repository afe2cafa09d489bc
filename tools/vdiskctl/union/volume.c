// SPDX-License-Identifier: GPL-2.0
/*
 * The layout of the union's ext4. No metadata has a fixed place among the
 * sources: flex_bg frees the bitmaps and inode tables from their groups, and
 * sparse_super2 the backups of the superblock.
 */
#include <sys/mman.h>
#include <uuid/uuid.h>

#include "volume.h"

#define MAX_UNION_SIZE		(128ULL << 40)
#define MIN_FREE_ROOM		(1ULL << 30)
#define BYTES_PER_INODE		16384
#define MIN_INODE_SIZE		256
#define LOG_GROUPS_PER_FLEX	4

void volume_check(const struct volume *volume, errcode_t error)
{
	if (error == EXT2_ET_BLOCK_ALLOC_FAIL || error == EXT2_ET_TOO_MANY_INODES)
		die("%s: %s is too small for this union; give a larger --size", volume->name,
		    size_text(volume->size).s);
	if (error)
		die("%s: cannot build the union's file system: %s", volume->name,
		    error_message(error));
}

static blk64_t allocate(struct volume *volume, blk64_t *count, int flags)
{
	blk64_t start, found;

	volume_check(volume, ext2fs_new_range(volume->fs, flags, volume->next_free, *count, NULL,
					      &start, &found));
	*count = min(*count, found);
	ext2fs_block_alloc_stats_range(volume->fs, start, *count, 1);
	volume->next_free = start + *count;
	return start;
}

blk64_t volume_allocate(struct volume *volume, blk64_t *count)
{
	return allocate(volume, count, 0);
}

static blk64_t allocate_exactly(struct volume *volume, blk64_t count)
{
	return allocate(volume, &count, EXT2_NEWRANGE_MIN_LENGTH);
}

/* Group by group, since libext2fs counts a range in 32 bits. */
static void set_in_use(struct volume *volume, blk64_t start, blk64_t end, bool in_use)
{
	for (; start < end; start += GROUP_BLOCKS)
		ext2fs_block_alloc_stats_range(volume->fs, start,
					       min_t(u64, end - start, GROUP_BLOCKS),
					       in_use ? 1 : -1);
}

/* Returns the most that copying from the sources can take. */
static u64 place_sources(struct volume *volume, struct source *sources, unsigned int count)
{
	struct source *source;
	u64 copies = 0;

	volume->tail = HEAD_BLOCKS;
	for (source = sources; source < sources + count; source++) {
		struct ext2_super_block *super = source->fs->super;
		u64 blocks = ext2fs_blocks_count(super);

		if (source->fs->blocksize < VD_BLOCK_SIZE) {
			blocks -= min_t(u64, blocks, ext2fs_free_blocks_count(super));
			copies += blocks * VD_BLOCK_SIZE;
			continue;
		}
		source->start = volume->tail;
		volume->tail += source->length / VD_BLOCK_SIZE;
	}
	return copies;
}

static void choose_size(struct volume *volume, u64 size, u64 copies, u32 nr_inodes)
{
	u64 taken = volume->tail * VD_BLOCK_SIZE;
	u64 room = MIN_FREE_ROOM + taken / 8 + copies + 2ULL * nr_inodes * VD_BLOCK_SIZE;
	u64 around = volume->disk ? volume->disk->root_start + BOOT_DISK_TRAILER : 0;
	u64 least = around + taken + 2ULL * GROUP_BLOCKS * VD_BLOCK_SIZE;

	/* A GPT is valid only on a disk that is as large as it says. */
	if (volume->disk)
		least = max(least, round_up(volume->disk->source->backing->device->size,
					    BOOT_DISK_TRAILER));
	size = size ?: max(least,
			   around + round_up(taken + room, (u64)GROUP_BLOCKS * VD_BLOCK_SIZE));
	if (size < least)
		die("%s: this union needs a --size of at least %llu bytes (%s)", volume->name,
		    least, size_text(least).s);
	volume->size = size - around;
	if (volume->size > MAX_UNION_SIZE)
		die("%s: a union can have at most %s; leave out sources, or give a smaller --size",
		    volume->name, size_text(MAX_UNION_SIZE).s);
}

static void describe(struct ext2_super_block *super, u64 size, const struct source *sources,
		     unsigned int count, u32 nr_inodes)
{
	u64 wanted_inodes = max(size / BYTES_PER_INODE, 2ULL * nr_inodes);

	*super = (struct ext2_super_block) {
		.s_rev_level = EXT2_DYNAMIC_REV,
		.s_log_block_size = VD_BLOCK_SHIFT - EXT2_MIN_BLOCK_LOG_SIZE,
		.s_inodes_count = min_t(u64, wanted_inodes, INT_MAX),
		.s_inode_size = MIN_INODE_SIZE,
		.s_log_groups_per_flex = LOG_GROUPS_PER_FLEX,
		.s_backup_bgs = { 1, U32_MAX },
		.s_default_mount_opts = EXT2_DEFM_XATTR_USER | EXT2_DEFM_ACL,
		.s_feature_compat = EXT2_FEATURE_COMPAT_EXT_ATTR | EXT2_FEATURE_COMPAT_DIR_INDEX |
				    EXT4_FEATURE_COMPAT_SPARSE_SUPER2,
		.s_feature_incompat = EXT2_FEATURE_INCOMPAT_FILETYPE |
				      EXT3_FEATURE_INCOMPAT_EXTENTS | EXT4_FEATURE_INCOMPAT_64BIT |
				      EXT4_FEATURE_INCOMPAT_FLEX_BG,
		.s_feature_ro_compat = EXT2_FEATURE_RO_COMPAT_SPARSE_SUPER |
				       EXT2_FEATURE_RO_COMPAT_LARGE_FILE |
				       EXT4_FEATURE_RO_COMPAT_HUGE_FILE |
				       EXT4_FEATURE_RO_COMPAT_DIR_NLINK |
				       EXT4_FEATURE_RO_COMPAT_EXTRA_ISIZE |
				       EXT4_FEATURE_RO_COMPAT_METADATA_CSUM,
	};
	ext2fs_blocks_count_set(super, size / VD_BLOCK_SIZE);
	for (unsigned int i = 0; i < count; i++) {
		struct ext2_super_block *theirs = sources[i].fs->super;

		super->s_inode_size = max_t(u16, super->s_inode_size, EXT2_INODE_SIZE(theirs));
		super->s_feature_incompat |= theirs->s_feature_incompat &
					     (EXT4_FEATURE_INCOMPAT_EA_INODE |
					      EXT4_FEATURE_INCOMPAT_LARGEDIR);
	}
}

/*
 * A boot loader or a kernel that does not know a feature refuses the file system. So
 * those that the union can do without are used only if the system has booted from them.
 */
static void limit_features(struct ext2_super_block *super, struct ext2_super_block *first)
{
	u32 optional = EXT4_FEATURE_INCOMPAT_EA_INODE | EXT4_FEATURE_INCOMPAT_LARGEDIR;

	if (ext2fs_blocks_count(super) <= U32_MAX)
		optional |= EXT4_FEATURE_INCOMPAT_64BIT;
	super->s_feature_incompat &= first->s_feature_incompat | ~optional;
	if (!ext2fs_has_feature_metadata_csum(first)) {
		ext2fs_clear_feature_metadata_csum(super);
		ext2fs_set_feature_gdt_csum(super);
	}
}

static void initialize(struct volume *volume, struct ext2_super_block *wanted,
		       const struct ext2_super_block *first)
{
	struct ext2_super_block *super;
	char *path;

	volume->fd = memfd_create("union", MFD_CLOEXEC);
	if (volume->fd < 0 || ftruncate(volume->fd, volume->size))
		volume_check(volume, errno);
	path = xasprintf("/proc/self/fd/%d", volume->fd);
	volume_check(volume, ext2fs_initialize(path, EXT2_FLAG_64BITS, wanted, unix_io_manager,
					       &volume->fs));
	free(path);

	super = volume->fs->super;
	memcpy(super->s_uuid, first->s_uuid, sizeof(super->s_uuid));
	memcpy(super->s_volume_name, first->s_volume_name, sizeof(super->s_volume_name));
	uuid_generate((u8 *)super->s_hash_seed);
	super->s_def_hash_version = EXT2_HASH_HALF_MD4;
	if (ext2fs_has_feature_metadata_csum(super))
		super->s_checksum_type = EXT2_CRC32C_CHKSUM;
	super->s_max_mnt_count = -1;
	ext2fs_init_csum_seed(volume->fs);
}

static void place_tables(struct volume *volume)
{
	ext2_filsys fs = volume->fs;
	dgrp_t group;

	for (group = 0; group < fs->group_desc_count; group++) {
		ext2fs_block_bitmap_loc_set(fs, group, allocate_exactly(volume, 1));
		ext2fs_inode_bitmap_loc_set(fs, group, allocate_exactly(volume, 1));
	}
	for (group = 0; group < fs->group_desc_count; group++) {
		ext2fs_inode_table_loc_set(fs, group,
					   allocate_exactly(volume, fs->inode_blocks_per_group));
		ext2fs_bg_flags_set(fs, group, EXT2_BG_INODE_ZEROED);
	}
}

static void add_reserved_inodes(struct volume *volume)
{
	struct ext2fs_journal_params journal;
	struct ext2_inode empty = {};
	ext2_filsys fs = volume->fs;
	ext2_ino_t ino;

	for (ino = 1; ino < EXT2_FIRST_INO(fs->super); ino++) {
		ext2fs_inode_alloc_stats2(fs, ino, 1, ino == EXT2_ROOT_INO);
		volume_check(volume, ext2fs_write_inode(fs, ino, &empty));
	}
	volume_check(volume, ext2fs_get_journal_params(&journal, fs));
	volume_check(volume, ext2fs_add_journal_inode3(fs, &journal, volume->tail,
						       EXT2_MKJOURNAL_LAZYINIT |
						       EXT2_MKJOURNAL_NO_MNT_CHECK));
}

static ext2fs_block_bitmap new_bitmap(struct volume *volume)
{
	ext2fs_block_bitmap map;

	volume_check(volume, ext2fs_allocate_block_bitmap(volume->fs, "sources", &map));
	/* libext2fs finds no clear bit in an empty bitmap. Block 0 is the superblock. */
	ext2fs_mark_block_bitmap2(map, 0);
	return map;
}

void volume_start(struct volume *volume, struct source *sources, unsigned int count,
		  const struct tree *tree, u64 size)
{
	struct ext2_super_block wanted;
	ext2_filsys fs;

	choose_size(volume, size, place_sources(volume, sources, count), tree->count);
	describe(&wanted, volume->size, sources, count, tree->count);
	if (volume->disk)
		limit_features(&wanted, sources[0].fs->super);
	initialize(volume, &wanted, sources[0].fs->super);
	fs = volume->fs;
	/* For want of inodes, libext2fs would have made the groups smaller. */
	if (fs->super->s_blocks_per_group != GROUP_BLOCKS)
		volume_check(volume, EXT2_ET_TOO_MANY_INODES);
	volume->owned = new_bitmap(volume);
	volume->needed = new_bitmap(volume);

	/* Until it is known what files own there, nothing is put among the sources. */
	set_in_use(volume, HEAD_BLOCKS, volume->tail, true);
	place_tables(volume);
	add_reserved_inodes(volume);
}

bool volume_next_gap(const struct volume *volume, ext2fs_block_bitmap map, blk64_t *start,
		     blk64_t *end)
{
	if (*start >= volume->tail ||
	    ext2fs_find_first_zero_block_bitmap2(map, *start, volume->tail - 1, start))
		return false;
	if (ext2fs_find_first_set_block_bitmap2(map, *start, volume->tail - 1, end))
		*end = volume->tail;
	return true;
}

void volume_finish(struct volume *volume)
{
	blk64_t start, end;

	for (start = HEAD_BLOCKS; volume_next_gap(volume, volume->owned, &start, &end); start = end)
		set_in_use(volume, start, end, false);
	volume_check(volume, ext2fs_set_gdt_csum(volume->fs));
	volume_check(volume, ext2fs_flush(volume->fs));
}

void volume_free(struct volume *volume)
{
	ext2fs_free_block_bitmap(volume->owned);
	ext2fs_free_block_bitmap(volume->needed);
	ext2fs_free(volume->fs);
	close(volume->fd);
	free(volume->copies);
}
