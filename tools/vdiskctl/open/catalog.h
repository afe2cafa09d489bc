/* SPDX-License-Identifier: GPL-2.0 */
/* The disks and snapshots of a store, whether the kernel has it open or vdiskctl runs it. */
#ifndef VDISKCTL_OPEN_CATALOG_H
#define VDISKCTL_OPEN_CATALOG_H

#include "closed.h"

/* Exactly one of @mapped and @closed is set. */
struct catalog {
	const char *name;		/* for messages */
	struct mapped *mapped;
	struct closed_store *closed;
	char *presented;		/* the disk of the NAME that the user gave, or NULL */
	struct members *members;	/* see catalog_members() */
	bool quiet;			/* the store is new, so no older release has known it */
};

static inline struct catalog catalog_of_mapped(struct mapped *mapped)
{
	return (struct catalog){ .name = mapped->name, .mapped = mapped };
}

static inline struct catalog catalog_of_closed(struct closed_store *closed)
{
	return (struct catalog){ .name = closed->members->name, .closed = closed };
}

/*
 * Takes the operands for a STORE: NAME, DEVICE... or UUID=. A closed store is first written by
 * catalog_edit(), and is closed cleanly even if the command dies after that.
 */
struct catalog *catalog_open(const struct args *args, char *const *operands, unsigned int count,
			     bool writable);
/* The same for a command whose first operand is a NAME, or with --disk any STORE of one word. */
struct catalog *catalog_open_named(const struct args *args, bool writable);
void catalog_close(struct catalog *catalog);
/* For one that all operands have opened for reading, and that has not been read yet. */
bool catalog_make_writable(const struct args *args, struct catalog *catalog);
/* Lets a closed store be written, which catalog_edit() does by itself. */
void catalog_start(struct catalog *catalog);

bool catalog_has_many_disks(const struct catalog *catalog);
/* The devices and the properties. Until catalog_release(), no other vdiskctl changes them. */
struct members *catalog_members(struct catalog *catalog);
void catalog_release(struct catalog *catalog);

/* Lists, to be freed; see disk/entries.h. */
struct disk_entry *catalog_disks(const struct catalog *catalog);
/* The same without the staging disks. */
struct disk_entry *catalog_visible_disks(const struct catalog *catalog);
struct snapshot_entry *catalog_snapshots(const struct catalog *catalog, const char *disk);
/* Without a @name: the disk that NAME presents, else the only one, else "main". */
struct disk_entry catalog_disk(const struct catalog *catalog, const char *name);
/* The entry's name is empty if there is none. */
struct disk_entry catalog_find_disk(const struct catalog *catalog, const char *name);
/* Refuses one that is being deleted. */
struct snapshot_entry catalog_snapshot(const struct catalog *catalog, const char *disk,
				       const char *name);
/* Refuses nothing. The entry's name is empty if there is none. */
struct snapshot_entry catalog_find_snapshot(const struct catalog *catalog, const char *disk,
					    const char *name);
/*
 * What deleting @snapshots would free, or with an empty list all of them, or with NULL @disk
 * itself. False if that cannot be told.
 */
bool catalog_usage(const struct catalog *catalog, const char *disk, const struct words *snapshots,
		   u64 *bytes);

/* Warns if older releases can no longer open the store after this change. */
void catalog_edit(struct catalog *catalog, const struct edit *edit);
/* Waits for the merge of an open store if it is to @wait. In a closed one, runs it to its end. */
void catalog_finish_merge(struct catalog *catalog, bool wait);

/* Dies unless a disk can have this name. */
void check_disk_name(const char *name);
__noreturn void refuse_unfinished(const struct catalog *catalog, const char *disk);

#endif
