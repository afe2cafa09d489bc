/* SPDX-License-Identifier: GPL-2.0 */
/* The devices of one store, and what their superblocks and properties say. */
#ifndef VDISKCTL_DISK_MEMBERS_H
#define VDISKCTL_DISK_MEMBERS_H

#include "host/host.h"

struct member {
	struct file_device *file;
	bool recognised;	/* it has a superblock or a label, so @id is set */
	bool former;		/* it was removed or replaced, and so does not count as recognised */
	struct vd_identity id;
};

enum properties_trust {
	PROPERTIES_UNCHECKED,	/* as read: good enough to show, and to refuse or wait by */
	PROPERTIES_PLAIN,	/* the store has no key, and its devices are trusted */
	PROPERTIES_PINNED,	/* they have the digest that the key authenticates */
	PROPERTIES_UNPINNED,	/* the store has a key, but no digest yet */
	PROPERTIES_ALTERED,	/* no copy has that digest */
};

struct members {
	struct member list[VD_MAX_DEVICES + 1];	/* room for one replacement */
	unsigned int count;
	struct vd_identity id;	/* the newest */
	const char *name;	/* of the first device, to name the store in messages */
	const char *open_as;	/* a mapped device that has the store open, or NULL */
	struct vd_store *running;	/* the store, while vdiskctl itself writes to it */
	struct json_object *properties;	/* never NULL */
	char *properties_text;		/* as last read or written; NULL if no copy is good */
	u64 properties_sequence;	/* the highest of any copy */
	enum properties_trust trust;
	bool pin_in_doubt;		/* pinning has failed; write them no more */
	struct json_object *named_backing;	/* the record that the user gave, or NULL */
};

/*
 * Opens the devices, or those of the store that a single "UUID=..." or bare
 * UUID names. Refuses repeated devices, devices of two stores and a set with no
 * superblock. With @degraded, passes over paths that cannot be opened.
 */
struct members *members_open(char *const *paths, unsigned int count, enum device_access access,
			     bool degraded);
/* The same with ACCESS_PEEK and @degraded. Returns NULL where that would die. */
struct members *members_try_peek(char *const *paths, unsigned int count);
/* Takes over devices that are open already. */
struct members *members_probe(struct file_device *const *files, unsigned int count);
/* That one device, even if it is in use. NULL unless it has a superblock that can be read. */
struct members *members_peek(const char *path);
void members_close(struct members *members);
/* The member at @path. */
struct member *members_find(struct members *members, const char *path);

/* Dies if there are too many paths, or if two of them lead to one device. */
void refuse_repeats(char *const *paths, unsigned int count);

/* A bit for each number that a member of the store has. */
static inline u32 identity_members(const struct vd_identity *id)
{
	u32 members = 0;

	for (unsigned int i = 0; i < id->nr_members; i++)
		members |= id->member_sizes[i] ? 1U << i : 0;
	return members;
}

/* Such a device still has its superblocks, but may be in other use and must not be written. */
static inline bool identity_has_left(const struct vd_identity *id, const struct vd_identity *newest)
{
	return !id->joining && id->sequence < newest->sequence &&
	       (id->member >= newest->nr_members ||
		memcmp(id->member_uuids[id->member], newest->member_uuids[id->member], VD_UUID_SIZE));
}

#define identity_count(id)	((unsigned int)__builtin_popcount(identity_members(id)))

/* The first block of a recognised member's near (0) or far (1) area. */
static inline u64 member_area(const struct member *member, unsigned int copy)
{
	return copy ? member->id.far : 0;
}

#endif
