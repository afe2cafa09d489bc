// SPDX-License-Identifier: GPL-2.0
/*
 * The layout is that of "Stream-Optimized Compressed Sparse Extents" in VMware's Virtual Disk
 * Format, which can be read from a socket in one pass:
 *
 *	header, descriptor
 *	compressed grains, and after each 32 MiB of the disk their grain table
 *	grain directory, footer, end-of-stream marker
 *
 * QEMU's driver is not used, because it puts the tables first and writes no footer.
 */
#include <endian.h>
#include <uuid/uuid.h>
#include <zlib.h>

#include "peek.h"
#include "vmdk.h"
#include "vmdk-writer.h"

#define VERSION			3
#define FLAG_NEWLINE_TEST	BIT(0)
#define FLAG_COMPRESSED		BIT(16)
#define FLAG_MARKERS		BIT(17)
#define COMPRESSION_DEFLATE	1
#define DIRECTORY_AT_END	U64_MAX

#define GRAIN_SECTORS		(VMDK_GRAIN / SECTOR)
#define TABLE_ENTRIES		512
#define DESCRIPTOR_SECTORS	2
#define MAX_NAME		255

/* The geometry that VMware gives a SCSI disk. */
#define HEADS			255
#define TRACK_SECTORS		63
#define MAX_CYLINDERS		65535

enum marker_type { MARKER_END, MARKER_TABLE, MARKER_DIRECTORY, MARKER_FOOTER };

/* These three are little-endian. Places and sizes are in sectors, but for a grain's @bytes. */

struct header {
	char magic[4];
	u32 version;
	u32 flags;
	u64 capacity;
	u64 grain_size;
	u64 descriptor;
	u64 descriptor_size;
	u32 table_entries;
	u64 redundant_directory;
	u64 directory;
	u64 overhead;
	u8 unclean;
	char newline_test[4];
	u16 compression;
	u8 unused[433];
} __packed;

struct marker {
	u64 sectors;		/* of what follows */
	u32 zero;		/* where a grain has its @bytes */
	u32 type;
	u8 unused[496];
} __packed;

struct grain {
	u64 sector;		/* of the disk */
	u32 bytes;
	u8 data[];
} __packed;

static_assert(sizeof(struct header) == SECTOR);
static_assert(sizeof(struct marker) == SECTOR);

struct vmdk_writer {
	int fd;
	int error;		/* the first; nothing is written after it */
	u64 capacity;
	u64 end;		/* of the file, in sectors */
	u32 *directory;
	size_t directory_size;
	u64 table_index;
	u32 table[TABLE_ENTRIES];
	struct grain *grain;
};

static void put(struct vmdk_writer *vmdk, const void *data, size_t size, u64 sector)
{
	for (size_t done = 0; !vmdk->error && done < size;) {
		ssize_t step = pwrite(vmdk->fd, data + done, size - done, sector * SECTOR + done);

		if (step <= 0)
			vmdk->error = step ? -errno : -EIO;
		done += step;
	}
}

/* Returns where it went. The rest of its last sector is left as a hole. */
static u32 append(struct vmdk_writer *vmdk, const void *data, size_t size)
{
	u64 sector = vmdk->end;

	/* The tables have 32 bits for a place, which limits the file to 2 TiB. */
	if (sector > U32_MAX && !vmdk->error)
		vmdk->error = -EOVERFLOW;
	put(vmdk, data, size, sector);
	vmdk->end += DIV_ROUND_UP(size, SECTOR);
	return sector;
}

static u32 append_marked(struct vmdk_writer *vmdk, enum marker_type type, const void *data,
			 size_t size)
{
	struct marker marker = { .sectors = htole64(size / SECTOR), .type = htole32(type) };

	append(vmdk, &marker, sizeof(marker));
	return append(vmdk, data, size);
}

static void finish_table(struct vmdk_writer *vmdk)
{
	if (all_zero((u8 *)vmdk->table, sizeof(vmdk->table)))
		return;
	vmdk->directory[vmdk->table_index] =
		htole32(append_marked(vmdk, MARKER_TABLE, vmdk->table, sizeof(vmdk->table)));
	memset(vmdk->table, 0, sizeof(vmdk->table));
}

struct vmdk_writer *vmdk_writer_new(int fd, u64 size)
{
	struct vmdk_writer *vmdk = xzalloc(sizeof(*vmdk));
	u64 tables = DIV_ROUND_UP(size, (u64)TABLE_ENTRIES * VMDK_GRAIN);

	vmdk->fd = fd;
	vmdk->capacity = size / SECTOR;
	vmdk->end = GRAIN_SECTORS;
	vmdk->directory_size = round_up(tables * sizeof(*vmdk->directory), SECTOR);
	vmdk->directory = xzalloc(vmdk->directory_size);
	vmdk->grain = xzalloc(sizeof(*vmdk->grain) + compressBound(VMDK_GRAIN));
	return vmdk;
}

static void add_grain(struct vmdk_writer *vmdk, const u8 *data, size_t length, u64 offset)
{
	uLongf bytes = compressBound(VMDK_GRAIN);
	u64 index = offset / VMDK_GRAIN;

	if (index / TABLE_ENTRIES != vmdk->table_index)
		finish_table(vmdk);
	vmdk->table_index = index / TABLE_ENTRIES;
	if (compress(vmdk->grain->data, &bytes, data, length) != Z_OK)
		die("out of memory");
	vmdk->grain->sector = htole64(offset / SECTOR);
	vmdk->grain->bytes = htole32(bytes);
	vmdk->table[index % TABLE_ENTRIES] =
		htole32(append(vmdk, vmdk->grain, sizeof(*vmdk->grain) + bytes));
}

int vmdk_writer_add(struct vmdk_writer *vmdk, const u8 *data, u64 length, u64 offset)
{
	for (u64 at = 0; at < length; at += VMDK_GRAIN)
		add_grain(vmdk, data + at, min_t(u64, length - at, VMDK_GRAIN), offset + at);
	return vmdk->error;
}

/* The descriptor cannot quote anything. No reader looks for the file by this name. */
static char *extent_name(const char *name)
{
	char *plain = xasprintf("%.*s", MAX_NAME, name);

	for (char *c = plain; *c; c++)
		if (*c < ' ' || *c > '~' || strchr("\"#=\\|", *c))
			*c = '_';
	return plain;
}

static void put_descriptor(struct vmdk_writer *vmdk, const char *name)
{
	u64 cylinders = clamp_t(u64, vmdk->capacity / HEADS / TRACK_SECTORS, 1, MAX_CYLINDERS);
	char text[DESCRIPTOR_SECTORS * SECTOR] = {}, *extent = extent_name(name);
	u8 random[VD_UUID_SIZE];

	/* A content ID of all ones would mean that there is none. */
	uuid_generate_random(random);
	snprintf(text, sizeof(text),
		 "# Disk DescriptorFile\nversion=1\nCID=%02x%02x%02x%02x\nparentCID=ffffffff\n"
		 "createType=\"streamOptimized\"\n\n"
		 "# Extent description\nRW %llu SPARSE \"%s\"\n\n"
		 "# The Disk Data Base\n#DDB\n\n"
		 "ddb.virtualHWVersion = \"4\"\nddb.adapterType = \"lsilogic\"\n"
		 "ddb.geometry.cylinders = \"%llu\"\nddb.geometry.heads = \"%d\"\n"
		 "ddb.geometry.sectors = \"%d\"\n",
		 random[0] & 0x7f, random[1], random[2], random[3], vmdk->capacity, extent,
		 cylinders, HEADS, TRACK_SECTORS);
	put(vmdk, text, sizeof(text), 1);
	free(extent);
}

int vmdk_writer_finish(struct vmdk_writer *vmdk, const char *name)
{
	struct header header = {
		.version = htole32(VERSION),
		.flags = htole32(FLAG_NEWLINE_TEST | FLAG_COMPRESSED | FLAG_MARKERS),
		.capacity = htole64(vmdk->capacity),
		.grain_size = htole64(GRAIN_SECTORS),
		.descriptor = htole64(1),
		.descriptor_size = htole64(DESCRIPTOR_SECTORS),
		.table_entries = htole32(TABLE_ENTRIES),
		.directory = htole64(DIRECTORY_AT_END),
		.overhead = htole64(GRAIN_SECTORS),
		.newline_test = { '\n', ' ', '\r', '\n' },
		.compression = htole16(COMPRESSION_DEFLATE),
	};
	int error;

	memcpy(header.magic, VMDK_MAGIC, sizeof(header.magic));
	put(vmdk, &header, sizeof(header), 0);
	put_descriptor(vmdk, name);
	finish_table(vmdk);
	header.directory = htole64(append_marked(vmdk, MARKER_DIRECTORY, vmdk->directory,
						 vmdk->directory_size));
	append_marked(vmdk, MARKER_FOOTER, &header, sizeof(header));
	append_marked(vmdk, MARKER_END, NULL, 0);

	error = vmdk->error;
	free(vmdk->grain);
	free(vmdk->directory);
	free(vmdk);
	return error;
}
