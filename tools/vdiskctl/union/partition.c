// SPDX-License-Identifier: GPL-2.0
/*
 * Finding the file system in a source. libblkid reads only from a descriptor,
 * which an image does not have. So it is given an outline: a sparse file in
 * memory that holds just the places where tables and signatures lie.
 */
#include <blkid.h>
#include <endian.h>
#include <sys/mman.h>

#include "open/parts.h"
#include "partition.h"

struct boot_record {
	u8 code[446];
	struct {
		u8 unused[4];
		u8 type;
		u8 unused_end[3];
		u32 start;
		u32 sectors;
	} __packed entries[4];
	u8 magic[2];
} __packed;

struct outline {
	const char *name;
	struct vd_device *device;
	u64 size;
	int fd;
};

static void fill(const struct outline *outline, u64 offset, u64 length)
{
	u8 *buffer;
	int error;

	if (offset >= outline->size)
		return;
	length = min(length, outline->size - offset);
	buffer = xzalloc(length);
	error = device_read(outline->device, buffer, length, offset);
	if (!error && pwrite(outline->fd, buffer, length, offset) != (ssize_t)length)
		error = -errno;
	if (error)
		die("%s: cannot read byte %llu: %s; get another copy", outline->name, offset,
		    strerror(-error));
	free(buffer);
}

/* The start of the extended partition that the boot record at @offset names, or 0. */
static u64 next_boot_record(struct vd_device *device, u64 offset)
{
	struct boot_record record = {};

	if (device_read(device, &record, sizeof(record), offset))
		return 0;
	for (unsigned int i = 0; i < ARRAY_SIZE(record.entries); i++)
		if (memchr("\x05\x0f\x85", record.entries[i].type, 3))
			return le32toh(record.entries[i].start);
	return 0;
}

/* The tables of logical partitions are scattered, each naming the next. */
unsigned int partition_boot_records(struct vd_device *device, unsigned int sector_size,
				    u64 offsets[MAX_LOGICAL])
{
	u64 first = next_boot_record(device, 0), next = 0;
	unsigned int count = 0;

	while (first && count < MAX_LOGICAL) {
		offsets[count] = (first + next) * sector_size;
		next = next_boot_record(device, offsets[count++]);
		if (!next)
			break;
	}
	return count;
}

static void fill_logical_tables(const struct outline *outline, unsigned int sector_size)
{
	u64 offsets[MAX_LOGICAL];
	unsigned int count = partition_boot_records(outline->device, sector_size, offsets);

	for (unsigned int i = 0; i < count; i++)
		fill(outline, offsets[i], sizeof(struct boot_record));
}

static blkid_probe new_probe(const struct outline *outline, struct partition place)
{
	blkid_probe probe = blkid_new_probe();

	if (!probe || blkid_probe_set_device(probe, outline->fd, place.offset, place.length))
		die("%s: its partitions reach past its end; get a whole copy", outline->name);
	return probe;
}

static char *content_of(const struct outline *outline, struct partition place)
{
	blkid_probe probe = new_probe(outline, place);
	const char *type = "no known file system";
	char *copy;

	fill(outline, place.offset, SIGNATURE_AREA);
	if (!blkid_do_fullprobe(probe))
		blkid_probe_lookup_value(probe, "TYPE", &type, NULL);
	copy = xstrdup(type);
	blkid_free_probe(probe);
	return copy;
}

static bool is_ext(const char *type)
{
	return streq(type, "ext2") || streq(type, "ext3") || after_prefix(type, "ext4");
}

/* Says in @seen what each partition holds. Returns how many would do. */
static unsigned int search(const struct outline *outline, unsigned int sector_size,
			   unsigned int number, struct partition *found, struct words *seen)
{
	blkid_probe probe = new_probe(outline, (struct partition) {});
	unsigned int suitable = 0;
	blkid_partlist list;

	fill_logical_tables(outline, sector_size);
	blkid_probe_set_sectorsize(probe, sector_size);
	list = blkid_probe_get_partitions(probe);
	for (int i = 0; list && i < blkid_partlist_numof_partitions(list); i++) {
		blkid_partition entry = blkid_partlist_get_partition(list, i);
		unsigned int this = blkid_partition_get_partno(entry);
		struct partition place = {
			.offset = (u64)blkid_partition_get_start(entry) * 512,
			.length = (u64)blkid_partition_get_size(entry) * 512,
			.sector_size = sector_size,
		};
		char *type;

		if (blkid_partition_is_extended(entry) || place.offset >= outline->size)
			continue;
		place.length = min(place.length, outline->size - place.offset);
		type = content_of(outline, place);
		words_add(seen, xasprintf("%u: %s", this, type));
		if (is_ext(type) && (!number || number == this)) {
			*found = place;
			suitable++;
		}
		free(type);
	}
	blkid_free_probe(probe);
	return suitable;
}

static struct partition pick(const struct outline *outline, unsigned int number)
{
	struct partition found = { .length = outline->size };
	struct words seen = {}, seen_4k = {};
	unsigned int suitable;
	char *type;

	/* An image does not say how large its sectors are. */
	suitable = search(outline, 512, number, &found, &seen) ?:
		   search(outline, 4096, number, &found, &seen_4k);
	if (!seen.count)
		swap(seen, seen_4k);
	if (suitable > 1)
		die("%s: has several file systems (%s); choose one with --partition", outline->name,
		    words_join(&seen, ", "));
	if (!suitable && seen.count && number)
		die("%s: has no partition %u with ext2, ext3 or ext4 (%s); choose another",
		    outline->name, number, words_join(&seen, ", "));
	if (!suitable && seen.count)
		die("%s: has no partition with ext2, ext3 or ext4 (%s); leave it out",
		    outline->name, words_join(&seen, ", "));
	if (!suitable) {
		type = content_of(outline, found);
		if (!is_ext(type))
			die("%s: holds %s, not ext2, ext3 or ext4; leave it out", outline->name,
			    type);
		free(type);
	}
	words_free(&seen);
	words_free(&seen_4k);
	return found;
}

struct partition partition_find(const char *name, struct vd_device *device, unsigned int number)
{
	struct outline outline = {
		.name = name,
		.device = device,
		.size = device->size,
		.fd = memfd_create("outline", MFD_CLOEXEC),
	};
	struct partition found;

	if (outline.fd < 0 || ftruncate(outline.fd, outline.size))
		die("%s: cannot look for its partitions: %m", name);
	fill(&outline, 0, SIGNATURE_AREA);
	fill(&outline, outline.size - min_t(u64, outline.size, SIGNATURE_AREA), SIGNATURE_AREA);
	found = pick(&outline, number);
	close(outline.fd);
	return found;
}
