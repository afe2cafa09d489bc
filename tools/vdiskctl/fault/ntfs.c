// SPDX-License-Identifier: GPL-2.0
/* The pointers and targets of NTFS. A block is a cluster. */

/* With it, sys/stat.h brings in the kernel's u64, which is not that of libntfs-3g. */
#undef _GNU_SOURCE

/* The headers of libntfs-3g expect these to come first. */
#include <endian.h>
#include <errno.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/types.h>
#include <time.h>

#include <ntfs-3g/volume.h>
#include <ntfs-3g/attrib.h>
#include <ntfs-3g/dir.h>
#include <ntfs-3g/logging.h>
#include <ntfs-3g/mst.h>

#include "filesystem.h"

/* In place of the number of an MFT record. */
#define BOOT_SECTOR		(-1)
#define SAMPLE_DIRECTORY	(-2)
#define SAMPLE_FILE		(-3)

/* $SDS repeats each piece of this size right after it. */
#define SDS_PIECE		(256 * 1024)
#define LOG_PAGE		4096
/* Records up to here are the system's, or kept for it. */
#define FIRST_USER_RECORD	64

struct attribute {
	int record;
	ATTR_TYPES type;
	const char *name;
};

#define DATA(record)		{ record, AT_DATA }
#define INDEX(record, name)	{ record, AT_INDEX_ALLOCATION, name }
#define MFT_BITMAP		{ FILE_MFT, AT_BITMAP }
#define ROOT_SECURITY		{ FILE_root, AT_SECURITY_DESCRIPTOR }
#define SDS			{ FILE_Secure, AT_DATA, "$SDS" }

/* Outside the boot sector, a pointer is the first run of an attribute. */
static const struct pointer {
	const char *name;
	struct attribute attribute;
	unsigned int boot_offset;
} pointers[] = {
	{ "boot-mft", { BOOT_SECTOR }, offsetof(NTFS_BOOT_SECTOR, mft_lcn) },
	{ "boot-mft-mirror", { BOOT_SECTOR }, offsetof(NTFS_BOOT_SECTOR, mftmirr_lcn) },
	{ "mft", DATA(FILE_MFT) },
	{ "mft-bitmap", MFT_BITMAP },
	{ "mft-mirror", DATA(FILE_MFTMirr) },
	{ "log-file", DATA(FILE_LogFile) },
	{ "root-security", ROOT_SECURITY },
	{ "root-index", INDEX(FILE_root, "$I30") },
	{ "secure-sds", SDS },
	{ "secure-sdh", INDEX(FILE_Secure, "$SDH") },
	{ "secure-sii", INDEX(FILE_Secure, "$SII") },
	{ "upcase", DATA(FILE_UpCase) },
	{ "directory-index", INDEX(SAMPLE_DIRECTORY, "$I30") },
	{ "file-data", DATA(SAMPLE_FILE) },
};

/* Targets that lie in an attribute, some bytes or some MFT records from its start. */
static const struct target {
	const char *name;
	struct attribute attribute;
	unsigned int bytes;
	unsigned int records;
	bool replica;
} targets[] = {
	{ "boot", DATA(FILE_Boot) },
	{ "boot-code", DATA(FILE_Boot), .bytes = 4096 },
	{ "mft", DATA(FILE_MFT) },
	{ "mft-root", DATA(FILE_MFT), .records = FILE_root },
	{ "mft-secure", DATA(FILE_MFT), .records = FILE_Secure },
	{ "mft-user", DATA(FILE_MFT), .records = FIRST_USER_RECORD },
	{ "mft-bitmap", MFT_BITMAP },
	{ "mft-mirror", DATA(FILE_MFTMirr), .replica = true },
	{ "log-restart", DATA(FILE_LogFile) },
	{ "log-restart-copy", DATA(FILE_LogFile), .bytes = LOG_PAGE, .replica = true },
	{ "log-data", DATA(FILE_LogFile), .bytes = 4 * LOG_PAGE },
	{ "attribute-definitions", DATA(FILE_AttrDef) },
	{ "root-security", ROOT_SECURITY },
	{ "root-index", INDEX(FILE_root, "$I30") },
	{ "cluster-bitmap", DATA(FILE_Bitmap) },
	{ "secure-sds", SDS },
	{ "secure-sds-copy", SDS, .bytes = SDS_PIECE, .replica = true },
	{ "secure-sdh", INDEX(FILE_Secure, "$SDH") },
	{ "secure-sii", INDEX(FILE_Secure, "$SII") },
	{ "upcase", DATA(FILE_UpCase) },
	{ "directory-index", INDEX(SAMPLE_DIRECTORY, "$I30") },
	{ "file-data", DATA(SAMPLE_FILE) },
};

#define COUNT(array)	(sizeof(array) / sizeof((array)[0]))

struct samples {
	uint64_t records[FS_SAMPLES];
	unsigned int count;
	char path[PATH_MAX];	/* of the first */
};

struct ntfs {
	ntfs_volume *volume;
	struct samples directories;
	struct samples files;
	unsigned int entries;
};

struct directory {
	struct ntfs *ntfs;
	const char *path;
	unsigned int depth;
};

/* The attribute in this very record, or NULL. */
static ATTR_RECORD *find_attribute(MFT_RECORD *record, ATTR_TYPES type, const char *name)
{
	ntfs_attr_search_ctx *search = ntfs_attr_get_search_ctx(NULL, record);
	ATTR_RECORD *found = NULL;
	ntfschar wide[8];
	unsigned int i;

	if (!search)
		return NULL;
	for (i = 0; name && name[i]; i++)
		wide[i] = cpu_to_le16(name[i]);
	/* Without an inode, the library cannot compare names. */
	while (!found && !ntfs_attrs_walk(search)) {
		ATTR_RECORD *attribute = search->attr;

		if (attribute->type == type && attribute->name_length == i &&
		    !memcmp((u8 *)attribute + le16_to_cpu(attribute->name_offset), wide,
			    i * sizeof(wide[0])))
			found = attribute;
	}
	ntfs_attr_put_search_ctx(search);
	return found;
}

/* Returns a record to be freed, or NULL. */
static MFT_RECORD *read_record(const struct ntfs *ntfs, uint64_t number)
{
	MFT_RECORD *record = NULL;

	return ntfs_file_record_read(ntfs->volume, number, &record, NULL) ? NULL : record;
}

/* Returns runs to be freed, or NULL. */
static runlist_element *runs_of(const struct ntfs *ntfs, const ATTR_RECORD *attribute)
{
	if (!attribute || !attribute->non_resident)
		return NULL;
	return ntfs_mapping_pairs_decompress(ntfs->volume, attribute, NULL);
}

/* The cluster with byte @position of an attribute, as far as record @number maps it. */
static uint64_t cluster_at(const struct ntfs *ntfs, uint64_t number,
			   const struct attribute *attribute, uint64_t position)
{
	MFT_RECORD *record = read_record(ntfs, number);
	runlist_element *runs = NULL;
	LCN cluster = LCN_ENOENT;

	if (record)
		runs = runs_of(ntfs, find_attribute(record, attribute->type, attribute->name));
	if (runs)
		cluster = ntfs_rl_vcn_to_lcn(runs, position >> ntfs->volume->cluster_size_bits);
	free(runs);
	free(record);
	return cluster < 0 ? FS_NO_BLOCK : (uint64_t)cluster;
}

static void offer_sample(struct ntfs *ntfs, struct samples *samples, uint64_t number,
			 const struct attribute *attribute, const char *path)
{
	if (samples->count == FS_SAMPLES || cluster_at(ntfs, number, attribute, 0) == FS_NO_BLOCK)
		return;
	if (!samples->count)
		strcpy(samples->path, path);
	samples->records[samples->count++] = number;
}

static int survey_directory(struct directory *directory, uint64_t number);

static int survey_entry(void *context, const ntfschar *name, const int length, const int name_type,
			const s64 position, const MFT_REF reference, const unsigned int type)
{
	static const struct attribute index = INDEX(0, "$I30"), data = DATA(0);
	const struct directory *directory = context;
	struct ntfs *ntfs = directory->ntfs;
	char path[PATH_MAX], *text = NULL;
	bool dot;

	if (++ntfs->entries > FS_MAX_ENTRIES ||
	    (ntfs->files.count == FS_SAMPLES && ntfs->directories.count == FS_SAMPLES))
		return 1;
	if (MREF(reference) < FILE_first_user || name_type == FILE_NAME_DOS ||
	    ntfs_ucstombs(name, length, &text, 0) < 0)
		return 0;
	snprintf(path, sizeof(path), "%s/%s", directory->path, text);
	dot = !strcmp(text, ".") || !strcmp(text, "..");
	free(text);

	if (type == NTFS_DT_REG) {
		offer_sample(ntfs, &ntfs->files, MREF(reference), &data, path);
	} else if (type == NTFS_DT_DIR && !dot) {
		struct directory child = { ntfs, path, directory->depth + 1 };

		offer_sample(ntfs, &ntfs->directories, MREF(reference), &index, path);
		if (child.depth < FS_MAX_DEPTH)
			survey_directory(&child, MREF(reference));
	}
	return 0;
}

/* Fails only if the directory cannot be opened: samples are optional. */
static int survey_directory(struct directory *directory, uint64_t number)
{
	ntfs_inode *inode = ntfs_inode_open(directory->ntfs->volume, number);
	s64 position = 0;

	if (!inode)
		return -1;
	ntfs_readdir(inode, &position, directory, survey_entry);
	return ntfs_inode_close(inode);
}

static const struct samples *samples_for(const struct ntfs *ntfs, const struct attribute *attribute)
{
	if (attribute->record == SAMPLE_DIRECTORY)
		return &ntfs->directories;
	return attribute->record == SAMPLE_FILE ? &ntfs->files : NULL;
}

static void locate_in_boot_sector(const struct ntfs *ntfs, const struct pointer *entry,
				  struct fs_pointer *pointer)
{
	bool mirror = entry->boot_offset == offsetof(NTFS_BOOT_SECTOR, mftmirr_lcn);

	pointer->state = FS_PRESENT;
	pointer->offset = entry->boot_offset;
	pointer->width = sizeof(sle64);
	pointer->block = mirror ? ntfs->volume->mftmirr_lcn : ntfs->volume->mft_lcn;
	pointer->count = 1;
	pointer->record_size = sizeof(NTFS_BOOT_SECTOR);
	pointer->inode = FILE_Boot;
}

static void locate_in_record(const struct ntfs *ntfs, const struct attribute *wanted,
			     MFT_RECORD *record, struct fs_pointer *pointer)
{
	ATTR_RECORD *attribute = find_attribute(record, wanted->type, wanted->name);
	runlist_element *runs = runs_of(ntfs, attribute);
	const u8 *run;

	if (!attribute && wanted->type == AT_INDEX_ALLOCATION)
		attribute = find_attribute(record, AT_INDEX_ROOT, wanted->name);
	if (attribute && !attribute->non_resident) {
		pointer->state = FS_RESIDENT;
		pointer->offset = pointer->record_offset + ((u8 *)attribute - (u8 *)record);
	} else if (runs && runs->lcn >= 0) {
		/* A run is a byte with two widths, then the length, then the cluster. */
		run = (u8 *)attribute + le16_to_cpu(attribute->mapping_pairs_offset);
		pointer->state = FS_PRESENT;
		pointer->offset = pointer->record_offset + (run - (u8 *)record) + 1 + (*run & 0xf);
		pointer->width = *run >> 4;
		pointer->block = runs->lcn;
		pointer->count = runs->length;
	}
	free(runs);
}

static void locate(const struct ntfs *ntfs, const struct pointer *entry, struct fs_pointer *pointer)
{
	const struct samples *samples = samples_for(ntfs, &entry->attribute);
	const ntfs_volume *volume = ntfs->volume;
	MFT_RECORD *record;
	uint64_t position;
	LCN cluster;

	pointer->name = entry->name;
	if (entry->attribute.record == BOOT_SECTOR) {
		locate_in_boot_sector(ntfs, entry, pointer);
		return;
	}
	if (samples && !samples->count)
		return;
	pointer->inode = samples ? samples->records[0] : (uint64_t)entry->attribute.record;
	strcpy(pointer->path, samples ? samples->path : pointer->inode == FILE_root ? "/" : "");

	position = pointer->inode * volume->mft_record_size;
	cluster = ntfs_attr_vcn_to_lcn(volume->mft_na, position >> volume->cluster_size_bits);
	record = cluster < 0 ? NULL : read_record(ntfs, pointer->inode);
	if (!record)
		return;
	pointer->record_offset = cluster * volume->cluster_size + position % volume->cluster_size;
	pointer->record_size = volume->mft_record_size;
	locate_in_record(ntfs, &entry->attribute, record, pointer);
	free(record);
}

static uint64_t find_target(const struct ntfs *ntfs, const struct target *target)
{
	const struct samples *samples = samples_for(ntfs, &target->attribute);

	if (samples && !samples->count)
		return FS_NO_BLOCK;
	return cluster_at(ntfs, samples ? samples->records[samples->count - 1] :
					  (uint64_t)target->attribute.record,
			  &target->attribute,
			  target->bytes + target->records * ntfs->volume->mft_record_size);
}

/* Far from the start, so that the next allocation does not take it. */
static uint64_t free_cluster(const ntfs_volume *volume)
{
	s64 byte, end = volume->nr_clusters / 8;
	u8 bits;

	for (byte = end - end / 8 - 1; byte >= 0; byte--) {
		if (ntfs_attr_pread(volume->lcnbmp_na, byte, 1, &bits) != 1)
			break;
		if (bits != 0xff)
			return byte * 8 + __builtin_ctz(~bits);
	}
	return FS_NO_BLOCK;
}

static void add_target(struct fs_survey *survey, const char *name, uint64_t block, bool replica)
{
	survey->targets[survey->nr_targets++] = (struct fs_target) { name, block, replica };
}

static void report(struct fs_survey *survey, const struct ntfs *ntfs)
{
	uint64_t clusters = ntfs->volume->nr_clusters;

	survey->block_size = ntfs->volume->cluster_size;
	for (unsigned int i = 0; i < COUNT(pointers); i++)
		locate(ntfs, &pointers[i], &survey->pointers[survey->nr_pointers++]);
	for (unsigned int i = 0; i < COUNT(targets); i++)
		add_target(survey, targets[i].name, find_target(ntfs, &targets[i]),
			   targets[i].replica);
	add_target(survey, "free", free_cluster(ntfs->volume), false);
	add_target(survey, "last", clusters - 1, false);
	/* The backup is the sector after the volume's last. */
	add_target(survey, "boot-backup", clusters, true);
	add_target(survey, "past-end", clusters + 1, false);
	add_target(survey, "far", clusters < FS_FAR_BLOCK ? FS_FAR_BLOCK : FS_NO_BLOCK, false);
}

static void close_volume(struct fs_survey *survey)
{
	struct ntfs *ntfs = survey->private;

	if (ntfs->volume)
		ntfs_umount(ntfs->volume, TRUE);
	free(ntfs);
}

static const char *open_volume(struct fs_survey *survey, const char *path)
{
	struct ntfs *ntfs = calloc(1, sizeof(*ntfs));
	struct directory root = { ntfs, "", 0 };

	if (!ntfs)
		return strerror(ENOMEM);
	survey->private = ntfs;
	ntfs_log_set_handler(ntfs_log_handler_null);
	ntfs->volume = ntfs_mount(path, NTFS_MNT_RDONLY);
	if (!ntfs->volume || survey_directory(&root, FILE_root)) {
		const char *cause = strerror(errno);

		close_volume(survey);
		return cause;
	}
	report(survey, ntfs);
	return NULL;
}

/* The run may need more bytes than before, and the next run is relative to it. */
static bool move_first_run(const struct ntfs *ntfs, MFT_RECORD *record, ATTR_RECORD *attribute,
			   LCN cluster)
{
	runlist_element *runs = runs_of(ntfs, attribute);
	unsigned int start;
	bool moved;
	int size;

	if (!runs)
		return false;
	runs->lcn = cluster;
	start = le16_to_cpu(attribute->mapping_pairs_offset);
	size = ntfs_get_size_for_mapping_pairs(ntfs->volume, runs, 0, INT_MAX);
	moved = size > 0 &&
		(start + size <= le32_to_cpu(attribute->length) ||
		 !ntfs_attr_record_resize(record, attribute, start + size)) &&
		!ntfs_mapping_pairs_build(ntfs->volume, (u8 *)attribute + start, size, runs, 0, NULL);
	free(runs);
	return moved;
}

/* The last two bytes of each sector repeat a number that every write raises. Keep it. */
static void protect_record(NTFS_RECORD *record, unsigned int size)
{
	le16 *number = (le16 *)((u8 *)record + le16_to_cpu(record->usa_ofs));

	*number = cpu_to_le16(le16_to_cpu(*number) - 1);
	ntfs_mst_pre_write_fixup(record, size);
}

static const char *aim(const struct fs_survey *survey, unsigned int index, uint64_t block,
		       bool fix_checksum, uint8_t *bytes)
{
	const struct attribute *wanted = &pointers[index].attribute;
	unsigned int size = survey->pointers[index].record_size;
	MFT_RECORD *record = (MFT_RECORD *)bytes;

	if (wanted->record == BOOT_SECTOR) {
		*(le64 *)(bytes + pointers[index].boot_offset) = cpu_to_le64(block);
		return NULL;
	}
	if (ntfs_mst_post_read_fixup((NTFS_RECORD *)record, size))
		return "its record is torn, or is stored in clusters that are not adjacent";
	if (block > INT64_MAX ||
	    !move_first_run(survey->private, record,
			    find_attribute(record, wanted->type, wanted->name), block))
		return "its record has no room for that block";
	protect_record((NTFS_RECORD *)record, size);
	return NULL;
}

const struct fs_type ntfs_type = {
	.names = { "ntfs" },
	.open = open_volume,
	.aim = aim,
	.close = close_volume,
};
