// SPDX-License-Identifier: GPL-2.0
/* A source's edits, in one JSON object that serves as a hash table. */
#include <endian.h>

#include "edits.h"

#define ACL_VERSION	1
#define ACL_NAMED_USER	0x02
#define ACL_NAMED_GROUP	0x08

/* Only the entries of named users and groups have an @id. */
struct acl_entry {
	u16 tag;
	u16 permissions;
	u32 id;
} __packed;

struct key {
	char s[16 + EXT2_NAME_LEN];
};

static struct key name_key(ext2_ino_t directory, const char *name)
{
	struct key key;

	snprintf(key.s, sizeof(key.s), "%u/%s", directory, name);
	return key;
}

static struct key id_key(enum id_kind kind, u32 id)
{
	struct key key;

	snprintf(key.s, sizeof(key.s), "%s %u", kind == ID_USER ? "user" : "group", id);
	return key;
}

static struct json_object *edits_of(struct source *source)
{
	source->edits = source->edits ?: json_object_new_object();
	return source->edits;
}

void edit_name(struct source *source, ext2_ino_t directory, const char *name,
	       struct name_edit edit)
{
	struct json_object *entry = json_set_object(edits_of(source), name_key(directory, name).s);

	json_set_bool(entry, "omit", edit.omit);
	json_set_string(entry, "name", edit.name);
	json_set_string(entry, "text", edit.text);
}

struct name_edit edit_of(const struct source *source, ext2_ino_t directory, const char *name)
{
	struct json_object *entry;

	if (!source->edits)
		return (struct name_edit) {};
	entry = json_get(source->edits, name_key(directory, name).s, json_type_object);
	return (struct name_edit) {
		.omit = json_get_bool(entry, "omit"),
		.name = json_get_string(entry, "name"),
		.text = json_get_string(entry, "text"),
	};
}

bool id_is_settled(const struct source *source, enum id_kind kind, u32 id)
{
	return source->edits && json_get(source->edits, id_key(kind, id).s, json_type_int);
}

u32 id_in_union(const struct source *source, enum id_kind kind, u32 id)
{
	if (!id_is_settled(source, kind, id))
		return id;
	return json_get_u64(source->edits, id_key(kind, id).s);
}

bool edit_id(struct source *source, enum id_kind kind, u32 from, u32 to)
{
	if (id_is_settled(source, kind, from))
		return id_in_union(source, kind, from) == to;
	json_set_u64(edits_of(source), id_key(kind, from).s, to);
	return true;
}

void renumber_inode(const struct source *source, struct ext2_inode_large *inode)
{
	u32 uid = id_in_union(source, ID_USER, inode_uid(*inode));
	u32 gid = id_in_union(source, ID_GROUP, inode_gid(*inode));

	inode->i_uid = uid;
	inode->i_gid = gid;
	ext2fs_set_i_uid_high(*inode, uid >> 16);
	ext2fs_set_i_gid_high(*inode, gid >> 16);
}

errcode_t renumber_acl(const struct source *source, u8 *acl, size_t length)
{
	size_t at = sizeof(u32), short_entry = offsetof(struct acl_entry, id);
	u32 version;

	if (!source->edits || !length)
		return 0;
	if (length < sizeof(version))
		return EXT2_ET_EA_BAD_VALUE_SIZE;
	memcpy(&version, acl, sizeof(version));
	if (le32toh(version) != ACL_VERSION)
		return EXT2_ET_BAD_EA_HEADER;
	while (at + short_entry <= length) {
		struct acl_entry *entry = (struct acl_entry *)(acl + at);
		u16 tag = le16toh(entry->tag);
		bool named = tag == ACL_NAMED_USER || tag == ACL_NAMED_GROUP;
		enum id_kind kind = tag == ACL_NAMED_USER ? ID_USER : ID_GROUP;

		at += named ? sizeof(*entry) : short_entry;
		if (named && at <= length)
			entry->id = htole32(id_in_union(source, kind, le32toh(entry->id)));
	}
	return at == length ? 0 : EXT2_ET_EA_BAD_VALUE_SIZE;
}
