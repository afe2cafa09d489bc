/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where the properties keep the records of backings; backing.h describes a record.
 *
 * A disk and its clones are a family, and have one backing. The property "backing" is the
 * record of the first disk's family. "backings" has the others, by their numbers in decimal.
 */
#ifndef VDISKCTL_OPEN_BACKING_RECORDS_H
#define VDISKCTL_OPEN_BACKING_RECORDS_H

#include "disk/disk.h"

/* The family's record, or NULL. */
struct json_object *backing_recorded(const struct members *members, vd_map_t family);
/* The families that have a record, and then VD_NO_MAP. */
vd_map_t *backing_families(const struct members *members);

/* Takes over a @record that the user has named, which needs no further confirmation. */
void backing_name(struct members *members, vd_map_t family, struct json_object *record);
void backing_unrecord(struct members *members, vd_map_t family);

/* Whether the key rejects the record, or did so when another was pinned. */
bool backing_is_altered(const struct members *members, struct json_object *record);
/* Whether it was written before records were authenticated, and nobody has named it since. */
bool backing_is_unconfirmed(const struct members *members, struct json_object *record);

/* properties_commit(), such that no record that the user has not named gains trust by it. */
void backing_commit(struct members *members);

#endif
