// SPDX-License-Identifier: GPL-2.0
/* Writing the inodes of the union, with their directories, links and attributes. */
#include <time.h>

#include "edits.h"
#include "extents.h"

/* Those that a user sets. The rest describe how the source stored the file. */
#define KEPT_FLAGS	(EXT2_SECRM_FL | EXT2_UNRM_FL | EXT2_COMPR_FL | EXT2_SYNC_FL |	\
			 EXT2_IMMUTABLE_FL | EXT2_APPEND_FL | EXT2_NODUMP_FL |		\
			 EXT2_NOATIME_FL | EXT3_JOURNAL_DATA_FL | EXT2_NOTAIL_FL |	\
			 EXT2_DIRSYNC_FL | EXT2_TOPDIR_FL)

#define DOT_SIZE	EXT2_DIR_REC_LEN(1)

struct file {
	struct volume *volume;
	const struct tree *tree;
	u32 index;
	const struct tree_node *node;
	const struct source *source;
	ext2_ino_t ino;
	union any_inode old;
	union any_inode new;
	struct ext2_xattr_handle *xattrs;
	u64 xattr_blocks;	/* in inodes of their own */
};

static ext2_ino_t inode_number(u32 node)
{
	return node ? EXT2_GOOD_OLD_FIRST_INO + node - 1 : EXT2_ROOT_INO;
}

static int file_type(u16 mode)
{
	switch (mode & LINUX_S_IFMT) {
	case LINUX_S_IFREG:
		return EXT2_FT_REG_FILE;
	case LINUX_S_IFDIR:
		return EXT2_FT_DIR;
	case LINUX_S_IFLNK:
		return EXT2_FT_SYMLINK;
	case LINUX_S_IFCHR:
		return EXT2_FT_CHRDEV;
	case LINUX_S_IFBLK:
		return EXT2_FT_BLKDEV;
	case LINUX_S_IFIFO:
		return EXT2_FT_FIFO;
	case LINUX_S_IFSOCK:
		return EXT2_FT_SOCK;
	}
	return EXT2_FT_UNKNOWN;
}

static void check_source(const struct file *file, errcode_t error)
{
	source_check(file->source, file->node->origin.ino, error);
}

static void check(const struct file *file, errcode_t error)
{
	if (error == EXT2_ET_EA_NO_SPACE || error == EXT2_ET_DIR_NO_SPACE)
		die("%s: %s has more %s than the union can hold; remove some", file->source->name,
		    tree_path(file->tree, file->index, NULL),
		    error == EXT2_ET_EA_NO_SPACE ? "attributes" : "entries");
	volume_check(file->volume, error);
}

static void write_inode(struct file *file)
{
	ext2_filsys fs = file->volume->fs;

	check(file, ext2fs_write_inode_full(fs, file->ino, &file->new.small,
					    EXT2_INODE_SIZE(fs->super)));
}

/* Takes owner, mode and times from the source, and nothing that names a block. */
static void start_inode(struct file *file)
{
	struct ext2_inode_large *inode = &file->new.large;
	u32 links = file->node->links;

	if (file->source) {
		source_read_inode(file->source, file->node->origin.ino, &file->old);
		*inode = file->old.large;
		renumber_inode(file->source, inode);
	} else {
		inode->i_mode = file->node->mode;
		inode->i_mtime = time(NULL);
		inode->i_atime = inode->i_mtime;
		inode->i_ctime = inode->i_mtime;
	}
	inode->i_links_count = links > EXT2_LINK_MAX && LINUX_S_ISDIR(inode->i_mode) ? 1 : links;
	inode->i_flags &= KEPT_FLAGS;
	inode->i_extra_isize = sizeof(*inode) - EXT2_GOOD_OLD_INODE_SIZE;
	inode->i_dtime = 0;
	inode->i_faddr = 0;
	inode->i_blocks = 0;
	inode->osd2.linux2.l_i_blocks_hi = 0;
	ext2fs_file_acl_block_set(file->volume->fs, &file->new.small, 0);
	memset(inode->i_block, 0, sizeof(inode->i_block));
	write_inode(file);
}

static void set_size(struct file *file, u64 size)
{
	file->new.small.i_size = size;
	file->new.small.i_size_high = size >> 32;
}

static void begin(struct file *file, struct extents *extents)
{
	extents_begin(extents, file->volume, file->source, file->ino, &file->new.small);
}

static void write_only_block(struct file *file, const void *data)
{
	struct extents extents;

	begin(file, &extents);
	check(file, io_channel_write_blk64(file->volume->fs->io, extents_add_block(&extents), 1,
					   data));
	extents_end(&extents);
}

/* Fills a zeroed @block with what the inode holds in itself. Returns its length. */
static size_t read_inline(struct file *file, u8 *block)
{
	size_t length = 0;

	check_source(file, ext2fs_inline_data_size(file->source->fs, file->node->origin.ino,
						   &length));
	if (length > VD_BLOCK_SIZE)
		check_source(file, EXT2_ET_INODE_CORRUPTED);
	check_source(file, ext2fs_inline_data_get(file->source->fs, file->node->origin.ino,
						  &file->old.small, block, NULL));
	length = min_t(u64, length, EXT2_I_SIZE(&file->old.small));
	memset(block + length, 0, VD_BLOCK_SIZE - length);
	return length;
}

static void fill_text(struct file *file, const char *text)
{
	size_t length = strlen(text);
	struct extents extents;

	set_size(file, length);
	file->new.small.i_mtime = time(NULL);
	file->new.small.i_ctime = file->new.small.i_mtime;
	file->new.large.i_mtime_extra = 0;
	file->new.large.i_ctime_extra = 0;
	begin(file, &extents);
	for (size_t done = 0; done < length; done += VD_BLOCK_SIZE) {
		u8 block[VD_BLOCK_SIZE] = {};

		memcpy(block, text + done, min(length - done, sizeof(block)));
		check(file, io_channel_write_blk64(file->volume->fs->io,
						   extents_add_block(&extents), 1, block));
	}
	extents_end(&extents);
}

static void fill_regular(struct file *file)
{
	bool is_inline = file->old.small.i_flags & EXT4_INLINE_DATA_FL;
	struct extents extents;
	u8 block[VD_BLOCK_SIZE];

	if (is_inline && EXT2_I_SIZE(&file->old.small)) {
		file->volume->copied_bytes += read_inline(file, block);
		write_only_block(file, block);
		return;
	}
	begin(file, &extents);
	if (!is_inline)
		source_runs(file->source, file->node->origin.ino, &file->old, extents_add_run,
			    &extents);
	extents_end(&extents);
}

static void fill_symlink(struct file *file)
{
	u64 length = EXT2_I_SIZE(&file->old.small);
	u8 block[VD_BLOCK_SIZE] = {};
	ext2_file_t handle;

	if (!length || length >= VD_BLOCK_SIZE)
		check_source(file, EXT2_ET_INODE_CORRUPTED);
	if (length < sizeof(file->new.small.i_block)) {
		memcpy(file->new.small.i_block, file->old.small.i_block, length);
		return;
	}
	if (file->old.small.i_flags & EXT4_INLINE_DATA_FL) {
		read_inline(file, block);
	} else {
		check_source(file, ext2fs_file_open(file->source->fs, file->node->origin.ino, 0,
						    &handle));
		check_source(file, ext2fs_file_read(handle, block, length, NULL));
		ext2fs_file_close(handle);
	}
	write_only_block(file, block);
}

static bool fits_one_block(const struct tree_node *node)
{
	u64 size = 2 * DOT_SIZE + sizeof(struct ext2_dir_entry_tail);

	for (u32 i = 0; i < node->nr_entries; i++)
		size += EXT2_DIR_REC_LEN(strlen(node->entries[i].name));
	return size <= VD_BLOCK_SIZE;
}

/*
 * Turns a directory's first block into the root of an index with one leaf.
 * libext2fs can grow an index, but not start one.
 */
static void make_index_root(ext2_filsys fs, char *block)
{
	struct ext2_dir_entry *dot_dot = (void *)(block + DOT_SIZE);
	struct ext2_dx_root_info *info = (void *)(block + 2 * DOT_SIZE);
	struct ext2_dx_entry *entries = (void *)(info + 1);
	struct ext2_dx_countlimit *counts = (void *)entries;
	char *end = block + VD_BLOCK_SIZE;

	memset(info, 0, end - (char *)info);
	if (ext2fs_has_feature_metadata_csum(fs->super))
		end -= sizeof(struct ext2_dx_tail);
	dot_dot->rec_len = VD_BLOCK_SIZE - DOT_SIZE;
	info->hash_version = EXT2_HASH_HALF_MD4;
	info->info_length = sizeof(*info);
	counts->limit = ext2fs_cpu_to_le16((end - (char *)entries) / sizeof(*entries));
	counts->count = ext2fs_cpu_to_le16(1);
	entries->block = ext2fs_cpu_to_le32(1);
}

static void fill_directory(struct file *file)
{
	unsigned int i, nr_blocks = fits_one_block(file->node) ? 1 : 2;
	ext2_filsys fs = file->volume->fs;
	struct extents extents;
	char *block;

	set_size(file, nr_blocks * VD_BLOCK_SIZE);
	if (nr_blocks > 1)
		file->new.small.i_flags |= EXT2_INDEX_FL;
	begin(file, &extents);
	for (i = 0; i < nr_blocks; i++) {
		check(file, ext2fs_new_dir_block(fs, i ? 0 : file->ino,
						 inode_number(file->node->parent), &block));
		if (!i && nr_blocks > 1)
			make_index_root(fs, block);
		check(file, ext2fs_write_dir_block4(fs, extents_add_block(&extents), block, 0,
						    file->ino));
		ext2fs_free_mem(&block);
	}
	extents_end(&extents);
}

static void link_entries(struct file *file)
{
	const struct tree_entry *entry;

	for (u32 i = 0; i < file->node->nr_entries; i++) {
		entry = &file->node->entries[i];
		check(file, ext2fs_link(file->volume->fs, file->ino, entry->name,
					inode_number(entry->node),
					file_type(file->tree->nodes[entry->node].mode)));
	}
}

/* ACLs pass in their on-disk form. */
static struct ext2_xattr_handle *open_xattrs(ext2_filsys fs, ext2_ino_t ino)
{
	unsigned int flags = XATTR_HANDLE_FLAG_RAW;
	struct ext2_xattr_handle *handle;

	if (ext2fs_xattrs_open(fs, ino, &handle))
		die("out of memory");
	ext2fs_xattrs_flags(handle, &flags, NULL);
	return handle;
}

static int copy_xattr(char *name, char *value, size_t length, void *context)
{
	struct file *file = context;
	ext2_filsys fs = file->volume->fs;
	u32 free_inodes = fs->super->s_free_inodes_count;

	if (streq(name, "system.data"))
		return 0;
	if (after_prefix(name, "system.posix_acl_"))
		check_source(file, renumber_acl(file->source, value, length));
	file->xattrs = file->xattrs ?: open_xattrs(fs, file->ino);
	check(file, ext2fs_xattr_set(file->xattrs, name, value, length));
	if (fs->super->s_free_inodes_count != free_inodes)
		file->xattr_blocks += DIV_ROUND_UP(length, VD_BLOCK_SIZE);
	return 0;
}

/*
 * A value in an inode of its own counts towards the blocks of its file. Only some
 * versions of libext2fs see to that, so work the sum out from what we know.
 */
static void charge_xattr_blocks(struct file *file, const struct ext2_inode *before)
{
	ext2_filsys fs = file->volume->fs;
	struct ext2_inode after;

	check(file, ext2fs_read_inode(fs, file->ino, &after));
	after.i_blocks = before->i_blocks;
	after.osd2.linux2.l_i_blocks_hi = before->osd2.linux2.l_i_blocks_hi;
	check(file, ext2fs_iblk_add_blocks(fs, &after, file->xattr_blocks +
						       !!ext2fs_file_acl_block(fs, &after)));
	check(file, ext2fs_write_inode(fs, file->ino, &after));
}

static void copy_xattrs(struct file *file)
{
	struct ext2_super_block *super = file->source->fs->super;
	struct ext2_xattr_handle *old;

	if (!ext2fs_has_feature_xattr(super) && !ext2fs_has_feature_inline_data(super))
		return;
	old = open_xattrs(file->source->fs, file->node->origin.ino);
	check_source(file, ext2fs_xattrs_read(old));
	check_source(file, ext2fs_xattrs_iterate(old, copy_xattr, file));
	ext2fs_xattrs_close(&old);
	if (file->xattrs)
		ext2fs_xattrs_close(&file->xattrs);
	if (file->xattr_blocks)
		charge_xattr_blocks(file, &file->new.small);
}

static void write_file(struct file *file)
{
	start_inode(file);
	switch (file_type(file->node->mode)) {
	case EXT2_FT_REG_FILE:
		if (file->node->origin.text)
			fill_text(file, file->node->origin.text);
		else
			fill_regular(file);
		break;
	case EXT2_FT_DIR:
		fill_directory(file);
		break;
	case EXT2_FT_SYMLINK:
		fill_symlink(file);
		break;
	case EXT2_FT_CHRDEV:
	case EXT2_FT_BLKDEV:
		/* The device number, in its old and its new form. */
		memcpy(file->new.small.i_block, file->old.small.i_block, 2 * sizeof(u32));
		break;
	case EXT2_FT_UNKNOWN:
		check_source(file, EXT2_ET_INODE_CORRUPTED);
	}
	write_inode(file);
	if (file->source)
		copy_xattrs(file);
	link_entries(file);
}

void volume_fill(struct volume *volume, const struct tree *tree)
{
	/* All at once, since attributes may take inodes too. */
	for (u32 i = 1; i < tree->count; i++)
		ext2fs_inode_alloc_stats2(volume->fs, inode_number(i), 1,
					  LINUX_S_ISDIR(tree->nodes[i].mode));
	for (u32 i = 0; i < tree->count; i++) {
		struct file file = {
			.volume = volume,
			.tree = tree,
			.index = i,
			.node = &tree->nodes[i],
			.source = tree->nodes[i].origin.source,
			.ino = inode_number(i),
		};

		write_file(&file);
	}
}
