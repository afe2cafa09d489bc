// SPDX-License-Identifier: GPL-2.0
#include <openssl/sha.h>
#include <xxhash.h>

#include "disk.h"

#define PROPERTIES_MAGIC	0x706f727064766d64ULL	/* "dmvdprop" */
#define PROPERTIES_SIZE		(VD_PROPERTIES_BLOCKS * VD_BLOCK_SIZE)

/* Of the good copies, one that is pinned counts, or else the highest sequence number. */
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

static unsigned int used_blocks(const struct disk_properties *area)
{
	return DIV_ROUND_UP(used_bytes(area), VD_BLOCK_SIZE);
}

static bool read_good(const struct member *member, unsigned int copy, bool again,
		      struct disk_properties *area)
{
	return !area_io_read(member, VD_KIND_PROPERTIES, copy, 1, area, again) &&
	       le64_to_cpu(area->magic) == PROPERTIES_MAGIC && le64_to_cpu(area->length) <= MAX_TEXT &&
	       !area_io_read(member, VD_KIND_PROPERTIES, copy, used_blocks(area), area, again) &&
	       le64_to_cpu(area->length) <= MAX_TEXT && area->checksum == checksum(area) &&
	       area->sequence;
}

/* Returns the copy's text, or NULL if it is not good. */
static char *read_copy(const struct members *members, unsigned int index, u64 *sequence)
{
	struct disk_properties *area = xalloc_blocks(VD_PROPERTIES_BLOCKS);
	const struct member *member = &members->list[index / 2];
	char *text = NULL;

	for (unsigned int try = 0; member->recognised && !text && try < AREA_TRIES; try++)
		if (read_good(member, index % 2, try, area) &&
		    !memcmp(area->uuid, members->id.original_uuid, VD_UUID_SIZE))
			text = xasprintf("%.*s", (int)le64_to_cpu(area->length), area->text);
	*sequence = text ? le64_to_cpu(area->sequence) : 0;
	free(area);
	return text;
}

static const char *text_of(struct json_object *properties)
{
	return json_object_to_json_string_ext(properties, JSON_C_TO_STRING_NOSLASHESCAPE);
}

static void digest_of(const char *text, u8 *digest)
{
	SHA256((const u8 *)text, strlen(text), digest);
}

static bool has_digest(const char *text, const u8 *digest)
{
	u8 actual[VD_DIGEST_SIZE];

	digest_of(text ?: "", actual);
	return text && !memcmp(actual, digest, sizeof(actual));
}

/* Returns false, and changes nothing, unless @text is a JSON object. */
static bool adopt(struct members *members, const char *text)
{
	struct json_object *object = json_tokener_parse(text);

	if (!json_object_is_type(object, json_type_object)) {
		json_object_put(object);
		return false;
	}
	json_object_put(members->properties);
	free(members->properties_text);
	members->properties = object;
	members->properties_text = xstrdup(text);
	return true;
}

void properties_read(struct members *members)
{
	members->properties = json_object_new_object();
	for (unsigned int i = 0; i < 2 * members->count; i++) {
		u64 sequence;
		char *text = read_copy(members, i, &sequence);

		if (sequence > members->properties_sequence && adopt(members, text))
			members->properties_sequence = sequence;
		free(text);
	}
}

static enum properties_trust find_pinned(struct members *members, const u8 *digest)
{
	bool found = has_digest(members->properties_text, digest);

	if (all_zero(digest, VD_DIGEST_SIZE))
		return PROPERTIES_UNPINNED;
	for (unsigned int i = 0; i < 2 * members->count && !found; i++) {
		u64 sequence;
		char *text = read_copy(members, i, &sequence);

		found = has_digest(text, digest) && adopt(members, text);
		free(text);
	}
	return found ? PROPERTIES_PINNED : PROPERTIES_ALTERED;
}

static bool any_disk_needs_backing(struct vd_store *store)
{
	struct vd_disk_info disk = { .map = VD_NO_MAP };

	while (!vd_disk_next(store, disk.map, &disk))
		if (disk.needs_backing || disk.snapshots_need_backing)
			return true;
	return false;
}

void properties_check(struct members *members, struct vd_store *store)
{
	u8 digest[VD_DIGEST_SIZE];
	struct vd_status status;

	if (members->trust != PROPERTIES_UNCHECKED)
		return;
	vd_store_status(store, &status);
	vd_store_properties_digest(store, digest);
	members->trust = status.cipher ? find_pinned(members, digest) : PROPERTIES_PLAIN;
	if (any_disk_needs_backing(store))
		return;
	/* Nothing in them is needed any more. An older release clears them without pinning. */
	if (members->trust == PROPERTIES_ALTERED || !members->properties_text)
		adopt(members, "{ }");
	if (members->trust == PROPERTIES_ALTERED)
		members->trust = PROPERTIES_UNPINNED;
}

void properties_check_open(struct members *members, bool encrypted)
{
	u8 digest[VD_DIGEST_SIZE];
	struct words words;
	char *reply;

	if (!encrypted) {
		members->trust = PROPERTIES_PLAIN;
		return;
	}
	/* A module that is older than vdiskctl cannot tell, and they stay unchecked. */
	mapper_try_message(members->open_as, &reply, "properties digest");
	words = words_split(reply, "\n ");
	if (hex_decode(word_value(&words, "digest"), digest, sizeof(digest)) == sizeof(digest))
		members->trust = find_pinned(members, digest);
	words_free(&words);
	free(reply);
}

void properties_digest(struct json_object *properties, u8 *digest)
{
	digest_of(text_of(properties), digest);
}

bool properties_changed(const struct members *members)
{
	struct json_object *old = json_tokener_parse(members->properties_text ?: "{}");
	bool same = json_object_equal(old, members->properties);

	json_object_put(old);
	return !same;
}

unsigned int properties_bad_copies(const struct members *members)
{
	unsigned int bad = 0;

	for (unsigned int i = 0; i < 2 * members->count; i++) {
		u64 sequence;
		char *text = read_copy(members, i, &sequence);

		if (members->list[i / 2].recognised)
			bad += !text || members->trust == PROPERTIES_ALTERED ||
			       !streq(text, members->properties_text ?: "");
		free(text);
	}
	return bad;
}

static bool write_copy(const struct member *member, unsigned int copy, struct disk_properties *area)
{
	int error = area_io_write(member, VD_KIND_PROPERTIES, copy, used_blocks(area), area);

	if (error)
		warning("%s: cannot write a copy of the properties: %s; check the device",
			member->file->vd.name, strerror(-error));
	return !error;
}

static struct disk_properties *encode(const struct members *members, const char *text)
{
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

/* Writes the near or the far copy of each device, and returns how many it could. */
static unsigned int write_round(struct members *members, unsigned int copy, const char *text)
{
	struct disk_properties *area = encode(members, text);
	unsigned int written = 0;

	for (unsigned int i = 0; i < members->count; i++)
		if (members->list[i].recognised)
			written += write_copy(&members->list[i], copy, area);
	free(area);
	return written;
}

static __noreturn void refuse_unwritten(const struct members *members)
{
	die("%s: no copy of the properties could be written; replace the device", members->name);
}

static void next_sequence(struct members *members)
{
	/* Only a forged copy has the highest number. It must not make this one 0. */
	members->properties_sequence = members->properties_sequence + 1 ?: 1;
}

static void set_text(struct members *members, const char *text)
{
	free(members->properties_text);
	members->properties_text = xstrdup(text);
}

/* NULL if no copy could be read. Empty ones must not then replace what may be read later. */
static const char *known_text(const struct members *members)
{
	if (members->properties_text || (!members->id.backing_size && !members->id.many_disks))
		return members->properties_text ?: "{ }";
	warning("%s: no copy of the record of its backing can be read; open it with --backing to make a new one",
		members->name);
	return NULL;
}

void properties_write(struct members *members)
{
	unsigned int written;

	if (members->trust == PROPERTIES_ALTERED) {
		warning("%s: no copy of the record of its backing is authentic; open it with --backing to make a new one",
			members->name);
		return;
	}
	if (!known_text(members))
		return;
	if (!members->properties_text)
		set_text(members, "{ }");
	next_sequence(members);
	written = write_round(members, 0, members->properties_text);
	if (!write_round(members, 1, members->properties_text) && !written)
		refuse_unwritten(members);
}

void properties_create(struct members *members, struct json_object *properties)
{
	json_object_put(members->properties);
	members->properties = properties;
	set_text(members, text_of(properties));
	members->trust = members->id.cipher ? PROPERTIES_PINNED : PROPERTIES_PLAIN;
	properties_write(members);
}

static bool pin_in_kernel(struct members *members, const u8 *digest)
{
	char *digits = hex_encode(digest, VD_DIGEST_SIZE), *reply;
	int error = mapper_try_message(members->open_as, &reply, "properties pin %s", digits);

	if (error)
		warning("%s: the new record of its backing may not be in force: %s; if the module is older than vdiskctl, load the new one",
			members->open_as, reply);
	free(digits);
	free(reply);
	return !error;
}

static bool pin(struct members *members, const char *text)
{
	u8 digest[VD_DIGEST_SIZE];
	struct vd_error err;

	digest_of(text, digest);
	if (!members->running)
		return pin_in_kernel(members, digest);
	if (!vd_store_pin_properties(members->running, digest, &err))
		return true;
	warning("%s: the new record of its backing may not be in force: %s", members->name,
		err.text);
	return false;
}

/* Some copy has the pinned digest at every moment, whichever of them have been damaged. */
static void replace_pinned(struct members *members, const char *text)
{
	unsigned int first = 0;

	if (members->trust == PROPERTIES_PINNED && properties_bad_copies(members))
		properties_write(members);
	next_sequence(members);
	if (!write_round(members, first, text) && !write_round(members, ++first, text))
		refuse_unwritten(members);
	if (!pin(members, text)) {
		/* Either digest may yet become durable, so both texts stay. */
		members->pin_in_doubt = true;
		return;
	}
	set_text(members, text);
	members->trust = PROPERTIES_PINNED;
	write_round(members, !first, text);
}

void properties_commit(struct members *members)
{
	const char *text = text_of(members->properties);

	if (members->trust != PROPERTIES_PLAIN) {
		replace_pinned(members, text);
		return;
	}
	set_text(members, text);
	properties_write(members);
}

void properties_copy(const struct members *members, const struct member *to)
{
	const char *text = known_text(members);
	struct disk_properties *area;

	if (!text)
		return;
	area = encode(members, text);
	if (!write_copy(to, 0, area) || !write_copy(to, 1, area))
		die("%s: cannot be written; use another device", to->file->vd.name);
	free(area);
}
