// SPDX-License-Identifier: GPL-2.0
/* The fields are those of docs/interop/qcow2.rst in QEMU's source. */
#include <endian.h>

#include "peek.h"
#include "qcow2.h"

#define HEADER_VERSION		4
#define HEADER_NR_SNAPSHOTS	60
#define HEADER_SNAPSHOTS	64
#define HEADER_INCOMPATIBLE	72
#define INCOMPATIBLE_DATA_FILE	0x4

/* Big-endian. The extra data, the ID and the name follow, padded to 8 bytes. */
struct snapshot_entry {
	u8 unused[12];
	u16 id_length;
	u16 name_length;
	u8 unused_times[20];
	u32 extra_length;
} __packed;

struct snapshot_extra {
	u64 memory_size;
	u64 disk_size;
} __packed;

bool qcow2_has_data_file(const char *path)
{
	return peek_be32(path, HEADER_VERSION) >= 3 &&
	       peek_be64(path, HEADER_INCOMPATIBLE) & INCOMPATIBLE_DATA_FILE;
}

u64 *qcow2_snapshot_sizes(const char *path, unsigned int count, u64 size)
{
	u64 *sizes = xreallocarray(NULL, count, sizeof(*sizes));
	u64 offset = peek_be64(path, HEADER_SNAPSHOTS);

	if (count != peek_be32(path, HEADER_NR_SNAPSHOTS) || offset > VD_MAX_DISK_SIZE)
		die("%s: its list of snapshots is damaged; see qemu-img check", path);
	for (unsigned int i = 0; i < count; i++) {
		struct snapshot_entry entry;
		struct snapshot_extra extra;

		peek(path, &entry, sizeof(entry), offset);
		offset += sizeof(entry);
		peek(path, &extra, sizeof(extra), offset);
		/* QEMU does not resize an image that is so old as to lack the field. */
		sizes[i] = be32toh(entry.extra_length) < sizeof(extra) ? size :
			   round_down(be64toh(extra.disk_size), SECTOR);
		offset = round_up(offset + be32toh(entry.extra_length) + be16toh(entry.id_length) +
				  be16toh(entry.name_length), 8);
	}
	return sizes;
}
