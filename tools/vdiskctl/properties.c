// SPDX-License-Identifier: GPL-2.0

#include <xxhash.h>

#include "properties.h"

#define PROPERTIES_MAGIC	0x706f727064766d64ULL	/* "dmvdprop" */
#define PROPERTIES_SIZE		(VD_PROPERTIES_BLOCKS * VD_BLOCK_SIZE)

/* Of the good copies, the one with the highest sequence number counts. */
struct disk_properties {
	__le64 magic;
	__le64 checksum;	/* xxhash64, seed 0, of all that follows it, up to the text's end */
	u8 uuid[VD_UUID_SIZE];
	__le64 sequence;
	__le64 length;		/* of the text */
	char text[];		/* a JSON object, without a NUL */
} __packed;

#define MAX_TEXT	(PROPERTIES_SIZE - sizeof(struct disk_properties))

static size_t used_bytes(const struct disk_properties *area)
{
	return sizeof(*area) + le64_to_cpu(area->length);
}

static __le64 checksum(const struct disk_properties *area)
{
	size_t start = offsetof(struct disk_properties, uuid);

	return cpu_to_le64(XXH64((const u8 *)area + start, used_bytes(area) - start, 0));
}

static int transfer(const struct member *member, unsigned int copy, enum vd_op op, size_t bytes,
		    struct disk_properties *area)
{
	return vd_device_rw(&member->file->vd, op, VD_KIND_PROPERTIES, copy,
			    member_area(member, copy) + VD_PROPERTIES_START,
			    DIV_ROUND_UP(bytes, VD_BLOCK_SIZE), area);
}

/* Returns the copy's sequence number, or 0 if it is not good. */
static u64 read_copy(const struct members *members, const struct member *member,
		     unsigned int copy, struct disk_properties *area)
{
	if (transfer(member, copy, VD_READ, sizeof(*area), area) ||
	    le64_to_cpu(area->magic) != PROPERTIES_MAGIC || le64_to_cpu(area->length) > MAX_TEXT ||
	    transfer(member, copy, VD_READ, used_bytes(area), area) ||
	    le64_to_cpu(area->length) > MAX_TEXT || area->checksum != checksum(area) ||
	    memcmp(area->uuid, members->id.original_uuid, VD_UUID_SIZE))
		return 0;
	return le64_to_cpu(area->sequence);
}

static struct json_object *parse(const struct disk_properties *area)
{
	char *text = xasprintf("%.*s", (int)le64_to_cpu(area->length), area->text);
	struct json_object *object = json_tokener_parse(text);

	free(text);
	if (json_object_is_type(object, json_type_object))
		return object;
	json_object_put(object);
	return NULL;
}

void properties_read(struct members *members)
{
	struct disk_properties *area = xalloc_blocks(VD_PROPERTIES_BLOCKS);

	json_object_put(members->properties);
	members->properties = json_object_new_object();
	members->properties_sequence = 0;
	for (unsigned int i = 0; i < 2 * members->count; i++) {
		const struct member *member = &members->list[i / 2];
		u64 sequence = member->recognised ? read_copy(members, member, i % 2, area) : 0;
		struct json_object *object;

		object = sequence > members->properties_sequence ? parse(area) : NULL;
		if (object) {
			json_object_put(members->properties);
			members->properties = object;
			members->properties_sequence = sequence;
		}
	}
	free(area);
}

unsigned int properties_bad_copies(const struct members *members)
{
	struct disk_properties *area = xalloc_blocks(VD_PROPERTIES_BLOCKS);
	unsigned int bad = 0;

	for (unsigned int i = 0; i < 2 * members->count; i++) {
		const struct member *member = &members->list[i / 2];

		if (member->recognised)
			bad += !members->properties_sequence ||
			       read_copy(members, member, i % 2, area) != members->properties_sequence;
	}
	free(area);
	return bad;
}

static bool write_copy(const struct member *member, unsigned int copy, struct disk_properties *area)
{
	int error = transfer(member, copy, VD_WRITE, used_bytes(area), area) ?:
		    vd_device_flush(&member->file->vd);

	if (error)
		warning("%s: cannot write a copy of the properties: %s; check the device",
			member->file->vd.name, strerror(-error));
	return !error;
}

static struct disk_properties *encode(const struct members *members)
{
	const char *text = json_object_to_json_string_ext(members->properties,
							  JSON_C_TO_STRING_NOSLASHESCAPE);
	struct disk_properties *area = xalloc_blocks(VD_PROPERTIES_BLOCKS);

	if (strlen(text) > MAX_TEXT)
		die("%s: the properties need %zu bytes and %zu fit; use fewer or shorter paths",
		    members->name, strlen(text), MAX_TEXT);
	area->magic = cpu_to_le64(PROPERTIES_MAGIC);
	memcpy(area->uuid, members->id.original_uuid, VD_UUID_SIZE);
	area->sequence = cpu_to_le64(members->properties_sequence);
	area->length = cpu_to_le64(strlen(text));
	memcpy(area->text, text, strlen(text));
	area->checksum = checksum(area);
	return area;
}

void properties_write(struct members *members)
{
	struct disk_properties *area;
	unsigned int written = 0;

	/* Only a forged copy has the highest number. It must not make this one 0. */
	members->properties_sequence = members->properties_sequence + 1 ?: 1;
	area = encode(members);
	for (unsigned int copy = 0; copy < 2; copy++)
		for (unsigned int i = 0; i < members->count; i++)
			if (members->list[i].recognised)
				written += write_copy(&members->list[i], copy, area);
	free(area);
	if (!written)
		die("%s: no copy of the properties could be written; replace the device",
		    members->name);
}

void properties_copy(const struct members *members, const struct member *to)
{
	struct disk_properties *area = encode(members);

	if (!write_copy(to, 0, area) || !write_copy(to, 1, area))
		die("%s: cannot be written; use another device", to->file->vd.name);
	free(area);
}
