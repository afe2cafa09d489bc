// SPDX-License-Identifier: GPL-2.0
/* The backing of a union, in vdiskctl and as a mapped device. */
#include <ext2fs/ext2fs.h>
#include <xxhash.h>

#include "clone.h"
#include "image-backing.h"
#include "parts.h"

struct part {
	struct json_object *source;
	struct backing *backing;
	u64 start;		/* in the union */
	u64 offset;		/* in the source */
	u64 length;
	u64 lead;
	u64 print;
};

struct union_device {
	struct vd_device vd;
	struct part *parts;
	size_t count;
	u64 head;
};

int device_read(struct vd_device *device, void *buffer, u64 length, u64 offset)
{
	u64 skip = offset % VD_BLOCK_SIZE, count = DIV_ROUND_UP(skip + length, VD_BLOCK_SIZE);
	u8 *blocks;
	int error;

	if (offset > device->size || length > device->size - offset)
		return -ENXIO;
	blocks = xalloc_blocks(count);
	error = vd_device_rw(device, VD_READ, VD_KIND_DATA, 0, offset / VD_BLOCK_SIZE,
			     count, blocks);
	memcpy(buffer, blocks + skip, length);
	free(blocks);
	return error;
}

/* 0 unless it is the superblock of ext2, ext3 or ext4. It is as on disk, not swapped. */
static u64 file_system_bytes(const struct ext2_super_block *super)
{
	u32 shift = le32toh(super->s_log_block_size);
	u64 blocks = le32toh(super->s_blocks_count);

	if (le16toh(super->s_magic) != EXT2_SUPER_MAGIC ||
	    shift > EXT2_MAX_BLOCK_LOG_SIZE - EXT2_MIN_BLOCK_LOG_SIZE)
		return 0;
	if (le32toh(super->s_feature_incompat) & EXT4_FEATURE_INCOMPAT_64BIT)
		blocks |= (u64)le32toh(super->s_blocks_count_hi) << 32;
	return blocks << (EXT2_MIN_BLOCK_LOG_SIZE + shift);
}

/*
 * Stands for the partition table, and is 0 without a @lead. As part of the print, it
 * also makes a version that knows no lead refuse the source, and not misread the disk.
 */
static u64 lead_print(struct vd_device *device, u64 lead)
{
	u8 start[2 * VD_BLOCK_SIZE];
	int error = lead ? device_read(device, start, sizeof(start), 0) : 0;

	if (error)
		die("%s: cannot read its partition table: %s; put the original back", device->name,
		    strerror(-error));
	return lead ? XXH64(start, sizeof(start), lead) : 0;
}

/* Also gives the @length of the file system at @offset, or 0 if there is none. */
static u64 superblock_print(struct vd_device *device, u64 offset, u64 lead, u64 *length)
{
	struct ext2_super_block super;
	int error = device_read(device, &super, sizeof(super), offset + SUPERBLOCK_OFFSET);

	if (error)
		die("%s: cannot read its file system: %s; put the original back",
		    device->name, strerror(-error));
	*length = file_system_bytes(&super);
	/* Every writable mount changes it. */
	return XXH64(&super, sizeof(super), lead_print(device, lead));
}

static const char *source_name(struct json_object *source)
{
	return json_get_string(source, "source") ?: "a source";
}

static struct json_object *part_list(struct json_object *record)
{
	struct json_object *parts = json_get(record, "parts", json_type_array);

	if (!parts || !json_object_array_length(parts))
		die("the union's list of sources is damaged; run vdiskctl check");
	return parts;
}

static void name_record(struct json_object *record)
{
	struct json_object *parts = part_list(record);
	size_t more = json_object_array_length(parts) - 1;
	const char *first = source_name(json_get(json_object_array_get_idx(parts, 0), "backing",
						 json_type_object));
	char *name = more ? xasprintf("union of %s and %zu more", first, more) :
			    xasprintf("union of %s", first);

	json_set_string(record, "source", name);
	free(name);
}

struct json_object *parts_describe(u64 head)
{
	struct json_object *record = json_object_new_object();

	json_set_string(record, "kind", union_backing.name);
	json_set_u64(record, "head", head);
	json_set_array(record, "parts");
	return record;
}

void parts_add(struct json_object *record, struct json_object *source, struct vd_device *device,
	       u64 offset, u64 length, u64 lead)
{
	struct json_object *part = json_append_object(json_get(record, "parts", json_type_array));

	json_object_object_add(part, "backing", json_object_get(source));
	json_set_u64(part, "offset", offset);
	json_set_u64(part, "length", length);
	if (lead)
		json_set_u64(part, "lead", lead);
	json_set_u64(part, "print", superblock_print(device, offset, lead, &length));
	name_record(record);
}

static struct union_device *parse(struct json_object *record)
{
	struct union_device *device = xzalloc(sizeof(*device));
	struct json_object *parts = part_list(record);

	device->vd.name = xstrdup(source_name(record));
	device->head = json_get_u64(record, "head");
	device->vd.size = device->head;
	device->count = json_object_array_length(parts);
	device->parts = xreallocarray(NULL, device->count, sizeof(*device->parts));
	for (size_t i = 0; i < device->count; i++) {
		struct json_object *entry = json_object_array_get_idx(parts, i);
		struct part part = {
			.source = json_get(entry, "backing", json_type_object),
			.start = device->vd.size,
			.offset = json_get_u64(entry, "offset"),
			.length = json_get_u64(entry, "length"),
			.lead = json_get_u64(entry, "lead"),
			.print = json_get_u64(entry, "print"),
		};

		if (max3(part.start, part.offset, part.length) > VD_MAX_DISK_SIZE ||
		    (part.start | part.length | part.lead) % VD_BLOCK_SIZE || part.offset % 512 ||
		    (part.lead && (i || part.lead >= device->head)) ||
		    backing_is(part.source, &union_backing))
			die("%s: its list of sources is damaged; run vdiskctl check",
			    device->vd.name);
		device->parts[i] = part;
		device->vd.size += part.length;
	}
	return device;
}

/*
 * A part is a whole file system, and a lead is the disk that holds it. So not even a
 * forged record can map any other file.
 */
static void check_unchanged(const struct part *part, struct vd_device *device)
{
	u64 length;

	if (max(part->offset + part->length, part->lead) > device->size ||
	    superblock_print(device, part->offset, part->lead, &length) != part->print ||
	    (part->lead && !part->length ? !length : length != part->length))
		die("%s: has changed since the union was made; put the original back",
		    source_name(part->source));
}

static int read_parts(struct vd_device *vd, u8 *buffer, u64 length, u64 offset)
{
	struct union_device *device = container_of(vd, struct union_device, vd);
	const struct part *part = device->parts;
	int error = 0;

	if (offset < part->lead)
		error = device_read(part->backing->device, buffer, min(length, part->lead - offset),
				    offset);
	for (; part < device->parts + device->count && !error; part++) {
		u64 from = max(offset, part->start);
		u64 to = min(offset + length, part->start + part->length);

		if (from < to)
			error = device_read(part->backing->device, buffer + (from - offset),
					    to - from, part->offset + (from - part->start));
	}
	return error;
}

static void submit(struct vd_io *io)
{
	submit_read_only(io, read_parts);
}

static struct vd_device *open_union(const struct args *args, struct json_object *record)
{
	struct union_device *device = parse(record);
	struct part *part;

	for (part = device->parts; part < device->parts + device->count; part++) {
		part->backing = backing_open(args, part->source);
		check_unchanged(part, part->backing->device);
	}
	device->vd.submit = submit;
	return &device->vd;
}

static void close_union(struct vd_device *vd)
{
	struct union_device *device = container_of(vd, struct union_device, vd);

	for (size_t i = 0; i < device->count; i++)
		if (device->parts[i].backing)
			backing_close(device->parts[i].backing);
	free(device->parts);
	free((char *)vd->name);
	free(device);
}

static dev_t attach_part(const struct args *args, const struct part *part, const char *name)
{
	dev_t number = backing_attach(args, part->source, name);
	char *path = block_path(number);
	struct file_device *file = file_device_open(path, ACCESS_PEEK);

	check_unchanged(part, &file->vd);
	file_device_close(file);
	free(path);
	return number;
}

static char *attach_union(const struct args *args, struct json_object *record, const char *name)
{
	struct union_device *device = parse(record);
	struct mapper_range *ranges = xzalloc((device->count + 2) * sizeof(*ranges));
	char *joined = xasprintf("%.100s-sources-%d", name, getpid()), *path;
	size_t count = 0;

	for (size_t i = 0; i < device->count; i++) {
		const struct part *part = &device->parts[i];
		dev_t number = attach_part(args, part, name);

		if (part->lead)
			ranges[count++] = (struct mapper_range) {
				.device = number,
				.length = part->lead,
			};
		if (!i)
			ranges[count++].length = device->head - part->lead;
		if (part->length)
			ranges[count++] = (struct mapper_range) {
				.device = number,
				.offset = part->offset,
				.length = part->length,
			};
	}
	path = mapper_join(joined, ranges, count);
	free(joined);
	free(ranges);
	close_union(&device->vd);
	return path;
}

bool parts_are_named(const struct args *args, struct json_object *record)
{
	struct json_object *parts = json_get(record, "parts", json_type_array);
	size_t count = parts ? json_object_array_length(parts) : 0;

	return backing_is(record, &union_backing) && count && arg_nth(args, "backing", count - 1) &&
	       !arg_nth(args, "backing", count);
}

static struct json_object *move_union(const struct args *args, struct json_object *record)
{
	struct json_object *parts = part_list(record);
	size_t i, count = json_object_array_length(parts);

	if (!parts_are_named(args, record))
		die_usage("--backing: the union reads from %zu sources; name each, in their order",
			  count);
	for (i = 0; i < count; i++) {
		struct json_object *part = json_object_array_get_idx(parts, i);
		struct json_object *source = json_get(part, "backing", json_type_object);
		const char *path = arg_nth(args, "backing", i);

		if (backing_is(source, &image_backing)) {
			image_move(source, path);
			backing_make_lasting(source);
		} else if (source) {
			struct json_object *moved = backing_describe(args, path);

			clone_check_move(source, moved);
			json_object_object_add(part, "backing", moved);
		}
	}
	name_record(record);
	return record;
}

static void list_union(struct json_object *record, struct words *paths)
{
	struct json_object *parts = json_get(record, "parts", json_type_array);

	for (size_t i = 0; parts && i < json_object_array_length(parts); i++)
		backing_list_files(json_get(json_object_array_get_idx(parts, i), "backing",
					    json_type_object), paths);
}

const struct backing_kind union_backing = {
	.name = "union",
	.open = open_union,
	.close = close_union,
	.attach = attach_union,
	.move = move_union,
	.list_files = list_union,
};
