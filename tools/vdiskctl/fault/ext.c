// SPDX-License-Identifier: GPL-2.0
/* The pointers and targets of ext2, ext3 and ext4. */
#include <ext2fs/ext2fs.h>

#include "filesystem.h"

/* What holds a pointer. It decides how the checksum is made. */
enum record_kind {
	NO_RECORD,
	DESCRIPTOR,
	INODE,
	EXTENT_BLOCK,
	INDIRECT_BLOCK,
};

struct place {
	enum record_kind kind;
	ext2_ino_t inode;
	uint64_t record_offset;
	unsigned int record_size;
	unsigned int low;		/* where the lower 32 bits are in the record */
	unsigned int high;		/* and the others, */
	unsigned int high_size;		/* if there are any */
	uint64_t block;
	uint64_t count;
	char path[PATH_MAX];
};

enum place_id {
	BLOCK_BITMAP,
	INODE_BITMAP,
	INODE_TABLE,
	JOURNAL_SUPERBLOCK,
	ROOT_DIRECTORY,
	DIRECTORY_DATA,
	FILE_DATA,
	INDIRECT,
	INDIRECT_DATA,
	DOUBLE_INDIRECT,
	EXTENT_INDEX,
	EXTENT_DATA,
	ATTRIBUTES,
	NR_PLACES
};

struct ext {
	ext2_filsys fs;
	struct place places[NR_PLACES][FS_SAMPLES];
	unsigned int entries;
	uint8_t *block;
};

struct directory {
	struct ext *ext;
	const char *path;
	unsigned int depth;
};

static const struct {
	const char *name;
	const char *target;	/* the name of what it points at, unless that is file data again */
} pointers[NR_PLACES] = {
	[BLOCK_BITMAP]		= { "block-bitmap", "block-bitmap" },
	[INODE_BITMAP]		= { "inode-bitmap", "inode-bitmap" },
	[INODE_TABLE]		= { "inode-table", "inode-table" },
	[JOURNAL_SUPERBLOCK]	= { "journal-superblock", "journal-superblock" },
	[ROOT_DIRECTORY]	= { "root-directory", "root-directory" },
	[DIRECTORY_DATA]	= { "directory-data", "directory-data" },
	[FILE_DATA]		= { "file-data", "file-data" },
	[INDIRECT]		= { "indirect", "indirect" },
	[INDIRECT_DATA]		= { "indirect-data" },
	[DOUBLE_INDIRECT]	= { "double-indirect", "double-indirect" },
	[EXTENT_INDEX]		= { "extent-index", "extent-block" },
	[EXTENT_DATA]		= { "extent-data" },
	[ATTRIBUTES]		= { "attributes", "attributes" },
};

/* Keeps @place if it points at something and samples are still wanted. */
static void keep(struct ext *ext, enum place_id id, const struct place *place)
{
	for (unsigned int i = 0; i < FS_SAMPLES && place->block; i++) {
		if (ext->places[id][i].kind == NO_RECORD) {
			ext->places[id][i] = *place;
			return;
		}
	}
}

static void keep_descriptor(struct ext *ext, enum place_id id, unsigned int low, unsigned int high,
			    uint64_t block, uint64_t count)
{
	ext2_filsys fs = ext->fs;
	struct place place = {
		.kind = DESCRIPTOR,
		.record_offset = ext2fs_descriptor_block_loc2(fs, fs->super->s_first_data_block, 0) *
				 fs->blocksize,
		.record_size = EXT2_DESC_SIZE(fs->super),
		.low = low,
		.high = high,
		.high_size = ext2fs_has_feature_64bit(fs->super) ? 4 : 0,
		.block = block,
		.count = count,
	};

	keep(ext, id, &place);
}

#define KEEP_DESCRIPTOR(ext, id, field, count)						\
	keep_descriptor(ext, id, offsetof(struct ext4_group_desc, bg_##field),		\
			offsetof(struct ext4_group_desc, bg_##field##_hi),		\
			ext2fs_##field##_loc((ext)->fs, 0), count)

static void enter_inode(ext2_filsys fs, struct place *place)
{
	unsigned int per_group = fs->super->s_inodes_per_group;
	uint64_t table = ext2fs_inode_table_loc(fs, (place->inode - 1) / per_group);

	place->kind = INODE;
	place->record_size = EXT2_INODE_SIZE(fs->super);
	place->record_offset = table * fs->blocksize +
			       (uint64_t)(place->inode - 1) % per_group * place->record_size;
}

/* Moves on to the block that @place points at, and reads it into ext->block. */
static bool enter_block(struct ext *ext, struct place *place, enum record_kind kind)
{
	place->kind = kind;
	place->record_offset = place->block * ext->fs->blocksize;
	place->record_size = ext->fs->blocksize;
	return place->block && place->block < ext2fs_blocks_count(ext->fs->super) &&
	       !io_channel_read_blk64(ext->fs->io, place->block, 1, ext->block);
}

static void point_from(struct place *place, unsigned int position, uint64_t block)
{
	place->low = position;
	place->high_size = 0;
	place->block = block;
	place->count = 1;
}

/* Takes the first entry of the node at @position in the record. Returns its depth, or -1. */
static int point_from_node(struct place *place, unsigned int position, const void *node)
{
	const struct ext3_extent_header *header = node;
	const struct ext3_extent_idx *index = (const void *)(header + 1);
	const struct ext3_extent *extent = (const void *)(header + 1);

	if (ext2fs_le16_to_cpu(header->eh_magic) != EXT3_EXT_MAGIC || !header->eh_entries)
		return -1;
	position += sizeof(*header);
	if (header->eh_depth) {
		point_from(place, position + offsetof(struct ext3_extent_idx, ei_leaf),
			   ext2fs_le32_to_cpu(index->ei_leaf) |
			   (uint64_t)ext2fs_le16_to_cpu(index->ei_leaf_hi) << 32);
		place->high = position + offsetof(struct ext3_extent_idx, ei_leaf_hi);
	} else {
		point_from(place, position + offsetof(struct ext3_extent, ee_start),
			   ext2fs_le32_to_cpu(extent->ee_start) |
			   (uint64_t)ext2fs_le16_to_cpu(extent->ee_start_hi) << 32);
		place->high = position + offsetof(struct ext3_extent, ee_start_hi);
		/* Greater lengths mark unwritten extents. */
		place->count = (ext2fs_le16_to_cpu(extent->ee_len) - 1U) % EXT_INIT_MAX_LEN + 1;
	}
	place->high_size = 2;
	return ext2fs_le16_to_cpu(header->eh_depth);
}

static void survey_extents(struct ext *ext, enum place_id id, const struct ext2_inode *inode,
			   struct place place)
{
	int depth = point_from_node(&place, offsetof(struct ext2_inode, i_block), inode->i_block);

	if (depth > 0 && id == FILE_DATA) {
		keep(ext, EXTENT_INDEX, &place);
		id = EXTENT_DATA;
	}
	for (; depth > 0; depth--)
		if (!enter_block(ext, &place, EXTENT_BLOCK) ||
		    point_from_node(&place, 0, ext->block) != depth - 1)
			return;
	if (!depth)
		keep(ext, id, &place);
}

static void keep_slot(struct ext *ext, enum place_id id, const struct ext2_inode *inode,
		      struct place *place, unsigned int slot)
{
	point_from(place, offsetof(struct ext2_inode, i_block) + slot * sizeof(inode->i_block[0]),
		   inode->i_block[slot]);
	keep(ext, id, place);
}

static void survey_block_map(struct ext *ext, enum place_id id, const struct ext2_inode *inode,
			     struct place place)
{
	const __le32 *slots = (const void *)ext->block;
	unsigned int i = 0;

	keep_slot(ext, id, inode, &place, 0);
	if (id != FILE_DATA)
		return;
	keep_slot(ext, DOUBLE_INDIRECT, inode, &place, EXT2_DIND_BLOCK);
	keep_slot(ext, INDIRECT, inode, &place, EXT2_IND_BLOCK);
	if (!enter_block(ext, &place, INDIRECT_BLOCK))
		return;
	while (!slots[i] && i < ext->fs->blocksize / sizeof(*slots) - 1)
		i++;
	point_from(&place, i * sizeof(*slots), ext2fs_le32_to_cpu(slots[i]));
	keep(ext, INDIRECT_DATA, &place);
}

/* Keeps the pointer to the inode's first data as @id, and what else it has to offer. */
static void survey_inode(struct ext *ext, enum place_id id, ext2_ino_t number, const char *path)
{
	struct place place = { .inode = number };
	struct ext2_inode inode;

	if (ext2fs_read_inode(ext->fs, number, &inode))
		return;
	snprintf(place.path, sizeof(place.path), "%s", path);
	enter_inode(ext->fs, &place);

	if (id == FILE_DATA) {
		point_from(&place, offsetof(struct ext2_inode, i_file_acl),
			   ext2fs_file_acl_block(ext->fs, &inode));
		place.high = offsetof(struct ext2_inode, osd2.linux2.l_i_file_acl_high);
		place.high_size = ext2fs_has_feature_64bit(ext->fs->super) ? 2 : 0;
		keep(ext, ATTRIBUTES, &place);
	}
	if (inode.i_flags & EXT4_INLINE_DATA_FL)
		return;
	if (inode.i_flags & EXT4_EXTENTS_FL)
		survey_extents(ext, id, &inode, place);
	else
		survey_block_map(ext, id, &inode, place);
}

static int survey_entry(ext2_ino_t parent, int kind, struct ext2_dir_entry *entry, int offset,
			int size, char *buffer, void *context)
{
	const struct directory *directory = context;
	struct ext *ext = directory->ext;
	struct ext2_inode inode;
	char path[PATH_MAX];

	if (++ext->entries > FS_MAX_ENTRIES)
		return DIRENT_ABORT;
	snprintf(path, sizeof(path), "%s/%.*s", directory->path, ext2fs_dirent_name_len(entry),
		 entry->name);
	if (kind != DIRENT_OTHER_FILE || !strcmp(path, "/lost+found") ||
	    ext2fs_read_inode(ext->fs, entry->inode, &inode))
		return 0;

	if (LINUX_S_ISREG(inode.i_mode)) {
		survey_inode(ext, FILE_DATA, entry->inode, path);
	} else if (LINUX_S_ISDIR(inode.i_mode)) {
		struct directory child = { ext, path, directory->depth + 1 };

		survey_inode(ext, DIRECTORY_DATA, entry->inode, path);
		if (child.depth < FS_MAX_DEPTH)
			ext2fs_dir_iterate2(ext->fs, entry->inode, 0, NULL, survey_entry, &child);
	}
	return 0;
}

static errcode_t survey_places(struct ext *ext)
{
	struct directory root = { ext, "", 0 };
	ext2_filsys fs = ext->fs;

	KEEP_DESCRIPTOR(ext, BLOCK_BITMAP, block_bitmap, 1);
	KEEP_DESCRIPTOR(ext, INODE_BITMAP, inode_bitmap, 1);
	KEEP_DESCRIPTOR(ext, INODE_TABLE, inode_table, fs->inode_blocks_per_group);
	if (ext2fs_has_feature_journal(fs->super))
		survey_inode(ext, JOURNAL_SUPERBLOCK, fs->super->s_journal_inum, "");
	survey_inode(ext, ROOT_DIRECTORY, EXT2_ROOT_INO, "/");
	return ext2fs_dir_iterate2(fs, EXT2_ROOT_INO, 0, NULL, survey_entry, &root);
}

/* Targets. Here a block of 0 means that the image has none. */

static uint64_t journal_data(ext2_filsys fs)
{
	blk64_t block = 0;

	if (ext2fs_has_feature_journal(fs->super))
		ext2fs_bmap2(fs, fs->super->s_journal_inum, NULL, NULL, 0, 1, NULL, &block);
	return block;
}

static uint64_t descriptors(ext2_filsys fs)
{
	return ext2fs_descriptor_block_loc2(fs, fs->super->s_first_data_block, 0);
}

static uint64_t reserved_descriptors(ext2_filsys fs)
{
	return fs->super->s_reserved_gdt_blocks ? descriptors(fs) + fs->desc_blocks : 0;
}

static uint64_t superblock_backup(ext2_filsys fs)
{
	dgrp_t group;

	for (group = 1; group < fs->group_desc_count; group++)
		if (ext2fs_bg_has_super(fs, group))
			return ext2fs_group_first_block2(fs, group);
	return 0;
}

static uint64_t descriptors_backup(ext2_filsys fs)
{
	uint64_t superblock = superblock_backup(fs);

	return superblock ? ext2fs_descriptor_block_loc2(fs, superblock, 0) : 0;
}

static uint64_t last_block(ext2_filsys fs)
{
	return ext2fs_blocks_count(fs->super) - 1;
}

/* Far from the start, so that the next allocation does not take it. */
static uint64_t free_block(ext2_filsys fs)
{
	uint64_t last = last_block(fs);
	blk64_t block = 0;

	if (!ext2fs_read_block_bitmap(fs) &&
	    ext2fs_find_first_zero_block_bitmap2(fs->block_map, last - last / 8, last, &block))
		ext2fs_find_first_zero_block_bitmap2(fs->block_map, fs->super->s_first_data_block,
						     last, &block);
	return block;
}

static uint64_t past_end(ext2_filsys fs)
{
	return last_block(fs) + 1;
}

static uint64_t far_block(ext2_filsys fs)
{
	return last_block(fs) < FS_FAR_BLOCK ? FS_FAR_BLOCK : 0;
}

/* Beside the superblock, and what the pointers point at. */
static const struct {
	const char *name;
	uint64_t (*find)(ext2_filsys fs);
	bool replica;
} targets[] = {
	{ "journal-data", journal_data },
	{ "descriptors", descriptors },
	{ "reserved-descriptors", reserved_descriptors },
	{ "superblock-backup", superblock_backup, true },
	{ "descriptors-backup", descriptors_backup, true },
	{ "free", free_block },
	{ "last", last_block },
	{ "past-end", past_end },
	{ "far", far_block },
};

static void add_target(struct fs_survey *survey, const char *name, uint64_t block, bool replica)
{
	survey->targets[survey->nr_targets++] =
		(struct fs_target) { name, block ?: FS_NO_BLOCK, replica };
}

static void report(struct fs_survey *survey, const struct ext *ext)
{
	survey->block_size = ext->fs->blocksize;
	survey->targets[survey->nr_targets++] =
		(struct fs_target) { "superblock", SUPERBLOCK_OFFSET / ext->fs->blocksize };

	for (unsigned int i = 0; i < NR_PLACES; i++) {
		struct fs_pointer *pointer = &survey->pointers[survey->nr_pointers++];
		const struct place *place = ext->places[i];

		*pointer = (struct fs_pointer) {
			.name = pointers[i].name,
			.state = place->kind == NO_RECORD ? FS_ABSENT : FS_PRESENT,
			.offset = place->record_offset + place->low,
			.width = 4,
			.block = place->block,
			.count = place->count,
			.record_offset = place->record_offset,
			.record_size = place->record_size,
			.inode = place->inode,
		};
		strcpy(pointer->path, place->path);
		if (pointers[i].target)
			add_target(survey, pointers[i].target, place[1].block ?: place->block, false);
	}
	for (unsigned int i = 0; i < sizeof(targets) / sizeof(targets[0]); i++)
		add_target(survey, targets[i].name, targets[i].find(ext->fs), targets[i].replica);
}

static void ext_close(struct fs_survey *survey)
{
	struct ext *ext = survey->private;

	if (ext->fs)
		ext2fs_close_free(&ext->fs);
	free(ext->block);
	free(ext);
}

static const char *ext_open(struct fs_survey *survey, const char *path)
{
	struct ext *ext = calloc(1, sizeof(*ext));
	errcode_t error;

	if (!ext)
		return strerror(ENOMEM);
	survey->private = ext;
	initialize_ext2_error_table();
	/* With no options of its own, libext2fs would take what follows a '?' for them. */
	error = ext2fs_open2(path, "", EXT2_FLAG_64BITS, 0, 0, unix_io_manager, &ext->fs) ?:
		ext2fs_get_mem(ext->fs->blocksize, &ext->block) ?: survey_places(ext);
	if (error) {
		ext_close(survey);
		return error_message(error);
	}
	report(survey, ext);
	return NULL;
}

static errcode_t set_checksum(ext2_filsys fs, const struct place *place, void *record)
{
	void *descriptor = ext2fs_group_desc(fs, fs->group_desc, 0);

	switch (place->kind) {
	case DESCRIPTOR:
		memcpy(descriptor, record, place->record_size);
		ext2fs_group_desc_csum_set(fs, 0);
		memcpy(record, descriptor, place->record_size);
		return 0;
	case INODE:
		return ext2fs_inode_csum_set(fs, place->inode, record);
	case EXTENT_BLOCK:
		return ext2fs_extent_block_csum_set(fs, place->inode, record);
	default:
		return 0;
	}
}

static const char *ext_aim(const struct fs_survey *survey, unsigned int index, uint64_t block,
			   bool fix_checksum, uint8_t *record)
{
	const struct ext *ext = survey->private;
	const struct place *place = ext->places[index];
	errcode_t error;

	for (unsigned int i = 0; i < 4 + place->high_size; i++, block >>= 8)
		record[i < 4 ? place->low + i : place->high + i - 4] = block & 0xff;
	if (block)
		return "the pointer is too narrow for that block";
	error = fix_checksum ? set_checksum(ext->fs, place, record) : 0;
	return error ? error_message(error) : NULL;
}

const struct fs_type ext_type = {
	.names = { "ext2", "ext3", "ext4" },
	.open = ext_open,
	.aim = ext_aim,
	.close = ext_close,
};
