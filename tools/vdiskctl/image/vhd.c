// SPDX-License-Identifier: GPL-2.0
/*
 * A VHD states its size twice: in bytes, and as a geometry that is usually a
 * little smaller. Virtual PC and QEMU show the geometry of the images that they
 * make; Hyper-V, Azure, VirtualBox and Xen show the bytes. QEMU 7.2 takes the
 * geometry for every maker that it does not know, and so cuts off the end of the
 * disk. The choice is therefore made here, and QEMU is told.
 *
 * An image keeps its maker's name when it moves to another hypervisor. So the
 * geometry counts only if no guest has written past it.
 */
#include <endian.h>
#include <time.h>
#include <uuid/uuid.h>

#include "peek.h"
#include "vhd.h"

#define TYPE_FIXED		2
#define TYPE_DYNAMIC		3
#define TYPE_DIFFERENCING	4

#define FEATURE_ALWAYS_SET	2
#define VERSION_1_0		0x10000
#define YEAR_2000		946684800	/* from which a footer counts its seconds */

/* Stands for any size that a geometry cannot express. */
#define LARGEST_GEOMETRY	(65535ULL * 16 * 255 * SECTOR)

/* In the header of a dynamic VHD. */
#define HEADER_TABLE		16
#define HEADER_BLOCK_SIZE	32
#define UNALLOCATED		0xffffffff

static_assert(sizeof(struct vhd_footer) == SECTOR);

static bool is_footer(const struct vhd_footer *footer)
{
	return !memcmp(footer->magic, VHD_MAGIC, sizeof(footer->magic));
}

static u32 checksum_of(struct vhd_footer footer)
{
	u32 sum = 0;

	footer.checksum = 0;
	for (size_t i = 0; i < sizeof(footer); i++)
		sum += ((u8 *)&footer)[i];
	return ~sum;
}

static bool is_intact(struct vhd_footer footer)
{
	return is_footer(&footer) && be32toh(footer.checksum) == checksum_of(footer);
}

bool vhd_is_fixed(const struct vhd_footer *footer)
{
	return is_footer(footer) && be32toh(footer->type) == TYPE_FIXED;
}

static u64 stated_size(const struct vhd_footer *footer)
{
	return round_down(be64toh(footer->size), SECTOR);
}

/* The size that the image's maker shows. */
static u64 makers_size(const struct vhd_footer *footer)
{
	u64 cylinder = (u64)footer->heads * footer->sectors * SECTOR;
	u64 geometry = be16toh(footer->cylinders) * cylinder, stated = stated_size(footer);

	if (memcmp(footer->creator, "vpc ", 4) && memcmp(footer->creator, "qemu", 4))
		return stated;
	/* A geometry that is a whole cylinder short was left behind by a resize. */
	if (geometry == LARGEST_GEOMETRY || geometry + cylinder <= stated)
		return stated;
	return vhd_is_fixed(footer) ? min(geometry, stated) : geometry;
}

/* Where the file has the disk's sector at @offset, or -1 if it has none. */
static off_t locate(const char *path, const struct vhd_footer *footer, u64 offset)
{
	u64 header = be64toh(footer->header_offset), table, block_size, bitmap_size;
	u32 block;

	if (vhd_is_fixed(footer))
		return offset;
	table = header > VD_MAX_DISK_SIZE ? 0 : peek_be64(path, header + HEADER_TABLE);
	block_size = table ? peek_be32(path, header + HEADER_BLOCK_SIZE) : 0;
	if (table > VD_MAX_DISK_SIZE || block_size < SECTOR)
		die("%s: is truncated or damaged; get a whole copy", path);
	bitmap_size = round_up(block_size / SECTOR / 8, SECTOR);
	block = peek_be32(path, table + offset / block_size * sizeof(block));
	if (block == UNALLOCATED)
		return -1;
	return (u64)block * SECTOR + bitmap_size + offset % block_size;
}

static bool has_data_from(const char *path, const struct vhd_footer *footer, u64 offset)
{
	u8 sector[SECTOR];

	for (; offset < stated_size(footer); offset += SECTOR) {
		off_t place = locate(path, footer, offset);

		if (place < 0)
			continue;
		peek(path, sector, sizeof(sector), place);
		if (!all_zero(sector, sizeof(sector)))
			return true;
	}
	return false;
}

static void check_fixed(const char *name, const struct vhd_footer *footer, u64 length)
{
	if (!is_intact(*footer) || stated_size(footer) > length)
		die("%s: is a truncated or damaged VHD; get a whole copy", name);
}

/* The footer that QEMU goes by. */
static struct vhd_footer read_footer(const char *path, u64 file_size)
{
	struct vhd_footer first, last;

	peek(path, &first, sizeof(first), 0);
	peek(path, &last, sizeof(last), -SECTOR);
	if (!is_footer(&first)) {
		check_fixed(path, &last, file_size - SECTOR);
		return last;
	}
	if (be32toh(first.type) == TYPE_DIFFERENCING)
		die("%s: QEMU cannot read a differencing VHD; merge it into its parent first", path);
	if (is_intact(last) && (first.size != last.size || first.type != last.type))
		die("%s: its first and last sectors describe different disks; %s", path,
		    "convert it with the tools that made it");
	return first;
}

struct vhd_size vhd_measure(const char *path, u64 file_size)
{
	struct vhd_footer footer = read_footer(path, file_size);
	u64 size = makers_size(&footer);

	if (has_data_from(path, &footer, size))
		size = stated_size(&footer);
	return (struct vhd_size) { size, size != stated_size(&footer) };
}

u64 vhd_measure_fixed(const char *name, const struct vhd_footer *footer, u64 length, u64 data_end)
{
	check_fixed(name, footer, length);
	if (data_end > stated_size(footer))
		die("%s: is a VHD with data past the end of its disk; import it as a file", name);
	return data_end > makers_size(footer) ? stated_size(footer) : makers_size(footer);
}

/* The specification's rule: the first of these shapes that needs fewer than 1024 cylinders. */
static void set_geometry(struct vhd_footer *footer, u64 size)
{
	u32 total = min(size, LARGEST_GEOMETRY) / SECTOR;
	u32 sectors = 17, heads = max(DIV_ROUND_UP(total / sectors, 1024), 4U);

	if (heads > 16 || total / sectors >= heads * 1024) {
		heads = 16;
		sectors = 31;
	}
	if (total / sectors >= heads * 1024)
		sectors = total < 65535 * 16 * 63 ? 63 : 255;
	footer->cylinders = htobe16(total / sectors / heads);
	footer->heads = heads;
	footer->sectors = sectors;
}

struct vhd_footer vhd_new_footer(u64 size, bool fixed)
{
	struct vhd_footer footer = {
		.features = htobe32(FEATURE_ALWAYS_SET),
		.version = htobe32(VERSION_1_0),
		.header_offset = htobe64(fixed ? U64_MAX : SECTOR),
		.time = htobe32(time(NULL) - YEAR_2000),
		.creator_version = htobe32(VERSION_1_0),
		.original_size = htobe64(size),
		.size = htobe64(size),
		.type = htobe32(fixed ? TYPE_FIXED : TYPE_DYNAMIC),
	};

	memcpy(footer.magic, VHD_MAGIC, sizeof(footer.magic));
	/* QEMU's own mark for a size that counts in bytes. A new name would get the disk cut. */
	memcpy(footer.creator, "qem2", sizeof(footer.creator));
	memcpy(footer.creator_system, "Wi2k", sizeof(footer.creator_system));
	set_geometry(&footer, size);
	uuid_generate_random(footer.uuid);
	footer.checksum = htobe32(checksum_of(footer));
	return footer;
}
