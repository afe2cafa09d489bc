// SPDX-License-Identifier: GPL-2.0
/*
 * Giving the first source's partition table a larger root. libfdisk works on a
 * descriptor, so it gets a sparse file in memory with copies of the table's blocks.
 */
#include <libfdisk.h>
#include <sys/mman.h>

#include "boot-disk.h"
#include "open/parts.h"
#include "partition.h"

#define ALIGNMENT		(1ULL << 20)
#define MBR_PRIMARIES		4
#define MBR_ENTRIES		446
#define MBR_ENTRY_SIZE		16
#define MBR_ENTRY_TYPE		4
#define MBR_TYPE_GPT		0xee
#define BOOT_SIGNATURE		510

static void check(const struct boot_disk *disk, int error)
{
	if (error)
		die("%s: cannot change its partition table: %s; run 'sfdisk --verify' on it",
		    disk->source->name, strerror(abs(error)));
}

/* What lies at or beyond @limit reads as zeros. */
static void read_source(const struct boot_disk *disk, u8 *block, u64 offset, u64 limit)
{
	int error = 0;

	memset(block, 0, VD_BLOCK_SIZE);
	if (offset < limit)
		error = device_read(disk->source->backing->device, block,
				    min_t(u64, VD_BLOCK_SIZE, limit - offset), offset);
	if (error)
		die("%s: cannot read byte %llu: %s; get another copy", disk->source->name, offset,
		    strerror(-error));
}

static void add_block(struct boot_disk *disk, u64 offset)
{
	disk->blocks = xgrowarray(disk->blocks, disk->nr_blocks, sizeof(offset));
	disk->blocks[disk->nr_blocks++] = round_down(offset, VD_BLOCK_SIZE);
}

/* Makes the file a disk of @size bytes, with the source's blocks below @limit. */
static struct fdisk_context *open_table(struct boot_disk *disk, u64 size, u64 limit)
{
	struct fdisk_context *table = fdisk_new_context();
	unsigned int sector_size = disk->source->sector_size;
	u8 block[VD_BLOCK_SIZE];

	if (!table)
		die("out of memory");
	if (ftruncate(disk->fd, 0))
		check(disk, errno);
	for (size_t i = 0; i < disk->nr_blocks; i++) {
		read_source(disk, block, disk->blocks[i], limit);
		if (pwrite(disk->fd, block, sizeof(block), disk->blocks[i]) != sizeof(block))
			check(disk, ENOMEM);
	}
	if (ftruncate(disk->fd, size))
		check(disk, errno);
	fdisk_disable_dialogs(table, true);
	check(disk, fdisk_save_user_sector_size(table, sector_size, sector_size));
	check(disk, fdisk_assign_device_by_fd(table, disk->fd, "union", false));
	return table;
}

/* An MBR that protects a GPT must have no partitions of its own, or the two would disagree. */
static void check_label(const struct boot_disk *disk, struct fdisk_context *table)
{
	bool is_gpt = fdisk_is_label(table, GPT), protective = false, own = false;
	u8 block[VD_BLOCK_SIZE];

	read_source(disk, block, 0, disk->source->backing->device->size);
	for (unsigned int i = 0; i < MBR_PRIMARIES; i++) {
		u8 type = block[MBR_ENTRIES + i * MBR_ENTRY_SIZE + MBR_ENTRY_TYPE];

		protective |= type == MBR_TYPE_GPT;
		own |= type && type != MBR_TYPE_GPT;
	}
	if (protective && !is_gpt)
		die("%s: its GPT is damaged; repair it with fdisk first", disk->source->name);
	if (is_gpt && own)
		die("%s: has a hybrid MBR, which --boot cannot keep; make it a protective one with gdisk",
		    disk->source->name);
	if (!is_gpt && !fdisk_is_label(table, DOS))
		die("%s: its partition table is neither an MBR nor a GPT; leave out --boot",
		    disk->source->name);
}

/* Returns false if the entry is unused. */
static bool get_place(const struct boot_disk *disk, struct fdisk_context *table, size_t index,
		      struct range *place, bool *is_extended)
{
	unsigned int sector_size = disk->source->sector_size;
	u64 sectors = disk->source->backing->device->size / sector_size, start, size;
	struct fdisk_partition *entry = NULL;

	if (!fdisk_is_partition_used(table, index))
		return false;
	check(disk, fdisk_get_partition(table, index, &entry));
	start = fdisk_partition_get_start(entry);
	size = fdisk_partition_get_size(entry);
	*is_extended = fdisk_partition_is_container(entry);
	fdisk_unref_partition(entry);
	if (start > sectors || size > sectors - start)
		die("%s: partition %zu reaches past its end; get a whole copy", disk->source->name,
		    index + 1);
	*place = (struct range) { start * sector_size, size * sector_size };
	return true;
}

static void find_root(struct boot_disk *disk, struct fdisk_context *table)
{
	bool is_extended;

	for (disk->root = 0; disk->root < fdisk_get_npartitions(table); disk->root++)
		if (get_place(disk, table, disk->root, &disk->old_root, &is_extended) &&
		    !is_extended && disk->old_root.offset == disk->source->offset) {
			disk->logical = fdisk_is_label(table, DOS) && disk->root >= MBR_PRIMARIES;
			return;
		}
	die("%s: its root file system is in no partition of its MBR or GPT; leave out --boot",
	    disk->source->name);
}

static void keep(struct boot_disk *disk, struct range place)
{
	if (place.offset < disk->old_root.offset + disk->old_root.length &&
	    disk->old_root.offset < place.offset + place.length)
		die("%s: its root partition overlaps another partition or the table; repair the table first",
		    disk->source->name);
	disk->kept = max(disk->kept, place.offset + place.length);
}

static void keep_other_partitions(struct boot_disk *disk, struct fdisk_context *table)
{
	struct range place;
	bool is_extended;

	for (size_t i = 0; i < fdisk_get_npartitions(table); i++) {
		if (i == disk->root || !get_place(disk, table, i, &place, &is_extended))
			continue;
		if (is_extended && disk->logical) {
			disk->extended = i;
			continue;
		}
		if (disk->logical && i < MBR_PRIMARIES && place.offset > disk->old_root.offset)
			die("%s: its root is a logical partition that cannot grow, because primary partition %zu follows it; move or delete that first",
			    disk->source->name, i + 1);
		keep(disk, place);
	}
}

static void check_source(const struct source *source, unsigned int sector_size)
{
	u8 signature[2];

	if (!source->offset)
		die("%s: has no partition table, and so no boot loader to keep; name a bootable image first, or leave out --boot",
		    source->name);
	if (source->sector_size != sector_size)
		die("%s: its partition table is for sectors of %u bytes; give --sector-size %u",
		    source->name, source->sector_size, source->sector_size);
	if (!ext2fs_has_feature_extents(source->fs->super))
		die("%s: its root file system is not ext4, so it may be unable to boot from one; convert it with tune2fs first",
		    source->name);
	source_read(source, signature, sizeof(signature), BOOT_SIGNATURE);
	if (!memcmp(signature, "\x55\xaa", sizeof(signature)))
		warning("%s: the boot code inside its root partition is not kept; if the system starts from that, install the boot loader again",
			source->name);
}

static u64 choose_start(const struct boot_disk *disk)
{
	/* The union's blocks have to be blocks of the store. */
	if (disk->kept == disk->old_root.offset && !(disk->kept % VD_BLOCK_SIZE))
		return disk->kept;
	/* libfdisk wants room for a table before any logical partition. */
	return round_up(disk->kept, ALIGNMENT) + (disk->logical ? ALIGNMENT : 0);
}

void boot_disk_start(struct boot_disk *disk, const struct source *source, unsigned int sector_size)
{
	struct vd_device *device = source->backing->device;
	struct fdisk_context *table;
	u64 records[MAX_LOGICAL];
	unsigned int nr_records;

	check_source(source, sector_size);
	*disk = (struct boot_disk) {
		.source = source,
		.kept = source->offset,
		.fd = memfd_create("table", MFD_CLOEXEC),
	};
	if (disk->fd < 0)
		check(disk, errno);
	for (u64 offset = 0; offset < SIGNATURE_AREA; offset += VD_BLOCK_SIZE)
		add_block(disk, offset);
	nr_records = partition_boot_records(device, sector_size, records);
	for (unsigned int i = 0; i < nr_records; i++)
		add_block(disk, records[i]);

	table = open_table(disk, device->size, device->size);
	check_label(disk, table);
	find_root(disk, table);
	keep_other_partitions(disk, table);
	for (unsigned int i = 0; i < nr_records; i++)
		keep(disk, (struct range) { records[i], sector_size });
	fdisk_unref_context(table);

	disk->root_start = choose_start(disk);
}

static void set_place(const struct boot_disk *disk, struct fdisk_context *table, size_t index,
		      u64 start, u64 end)
{
	struct fdisk_partition *entry = fdisk_new_partition();
	unsigned int sector_size = disk->source->sector_size;

	if (!entry)
		die("out of memory");
	fdisk_partition_set_start(entry, start / sector_size);
	fdisk_partition_set_size(entry, (end - start) / sector_size);
	check(disk, fdisk_set_partition(table, index, entry));
	fdisk_unref_partition(entry);
}

void boot_disk_finish(struct boot_disk *disk, u64 root_size)
{
	u64 end = disk->root_start + round_down(root_size, VD_BLOCK_SIZE);
	u64 mbr_limit = (u64)U32_MAX * disk->source->sector_size;
	struct fdisk_context *table;
	struct range extended;
	bool is_extended;

	disk->size = disk->root_start + root_size + BOOT_DISK_TRAILER;
	if (disk->kept % VD_BLOCK_SIZE)
		add_block(disk, disk->kept);
	for (u64 offset = end; offset < disk->size; offset += VD_BLOCK_SIZE)
		add_block(disk, offset);

	table = open_table(disk, disk->size, disk->kept);
	check_label(disk, table);
	if (fdisk_is_label(table, DOS) && end > mbr_limit)
		die("%s: its MBR cannot describe a disk above %s; give a smaller --size, or convert it to GPT",
		    disk->source->name, size_text(mbr_limit).s);
	if (disk->logical && get_place(disk, table, disk->extended, &extended, &is_extended))
		set_place(disk, table, disk->extended, extended.offset, end);
	set_place(disk, table, disk->root, disk->root_start, end);
	/* This also puts the backup of a GPT at the new end. */
	check(disk, fdisk_write_disklabel(table));
	fdisk_unref_context(table);
}

void boot_disk_changes(const struct boot_disk *disk,
		       void (*visit)(void *context, const u8 *block, u64 offset), void *context)
{
	u8 old[VD_BLOCK_SIZE];

	for (size_t i = 0; i < disk->nr_blocks; i++) {
		u8 new[VD_BLOCK_SIZE] = {};

		if (pread(disk->fd, new, sizeof(new), disk->blocks[i]) < 0)
			check(disk, errno);
		read_source(disk, old, disk->blocks[i], boot_disk_backed(disk));
		if (memcmp(old, new, sizeof(new)))
			visit(context, new, disk->blocks[i]);
	}
}

void boot_disk_free(struct boot_disk *disk)
{
	close(disk->fd);
	free(disk->blocks);
}
