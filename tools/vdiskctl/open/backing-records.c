// SPDX-License-Identifier: GPL-2.0
#include "backing-records.h"

/* One digest pins all records, so these two marks keep what was known of each before. */
#define UNCONFIRMED	"unconfirmed"
#define REJECTED	"rejected"

static struct json_object *other_records(const struct members *members)
{
	return json_get(members->properties, "backings", json_type_object);
}

static struct text key_of(vd_map_t family)
{
	struct text key = { "backing" };

	if (family != VD_FIRST_DISK)
		snprintf(key.s, sizeof(key.s), "%llu", vd_map_number(family));
	return key;
}

static struct json_object *holder_of(const struct members *members, vd_map_t family)
{
	return family == VD_FIRST_DISK ? members->properties : other_records(members);
}

struct json_object *backing_recorded(const struct members *members, vd_map_t family)
{
	return json_get(holder_of(members, family), key_of(family).s, json_type_object);
}

vd_map_t *backing_families(const struct members *members)
{
	struct json_object *others = other_records(members);
	size_t room = (others ? json_object_object_length(others) : 0) + 2;
	vd_map_t *families = xzalloc(room * sizeof(*families)), *next = families;

	if (backing_recorded(members, VD_FIRST_DISK))
		*next++ = VD_FIRST_DISK;
	for (struct lh_entry *entry = others ? lh_table_head(json_object_get_object(others)) : NULL;
	     entry; entry = lh_entry_next(entry)) {
		vd_map_t family = vd_map_id(strtoull(lh_entry_k(entry), NULL, 10));

		if (family != VD_FIRST_DISK && family != VD_NO_MAP &&
		    streq(key_of(family).s, lh_entry_k(entry)) && backing_recorded(members, family))
			*next++ = family;
	}
	*next = VD_NO_MAP;
	return families;
}

void backing_name(struct members *members, vd_map_t family, struct json_object *record)
{
	json_object_object_del(record, UNCONFIRMED);
	json_object_object_del(record, REJECTED);
	json_object_object_add(holder_of(members, family) ?:
			       json_set_object(members->properties, "backings"),
			       key_of(family).s, record);
	members->named_backing = record;
}

void backing_unrecord(struct members *members, vd_map_t family)
{
	if (members->named_backing == backing_recorded(members, family))
		members->named_backing = NULL;
	json_object_object_del(holder_of(members, family), key_of(family).s);
	if (other_records(members) && !json_object_object_length(other_records(members)))
		json_object_object_del(members->properties, "backings");
}

bool backing_is_altered(const struct members *members, struct json_object *record)
{
	return members->trust == PROPERTIES_ALTERED || json_get_bool(record, REJECTED);
}

bool backing_is_unconfirmed(const struct members *members, struct json_object *record)
{
	return members->trust == PROPERTIES_UNPINNED || json_get_bool(record, UNCONFIRMED);
}

void backing_commit(struct members *members)
{
	const char *mark = members->trust == PROPERTIES_ALTERED ? REJECTED :
			   members->trust == PROPERTIES_UNPINNED ? UNCONFIRMED : NULL;
	vd_map_t *families = backing_families(members);

	for (vd_map_t *family = families; mark && *family != VD_NO_MAP; family++)
		if (backing_recorded(members, *family) != members->named_backing)
			json_set_bool(backing_recorded(members, *family), mark, true);
	free(families);
	properties_commit(members);
}
