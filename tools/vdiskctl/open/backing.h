/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finding a disk's backing again.
 *
 * The properties hold a record of it: a JSON object with a "kind", a
 * "source" that people can read, and whatever else that kind needs. It is
 * untrusted input, and under a key it is followed only through backing_record().
 */
#ifndef VDISKCTL_OPEN_BACKING_H
#define VDISKCTL_OPEN_BACKING_H

#include "backing-records.h"

struct backing_kind {
	const char *name;
	/* For a store that runs in vdiskctl. */
	struct vd_device *(*open)(const struct args *args, struct json_object *record);
	void (*close)(struct vd_device *device);
	/*
	 * For the mapped device @name: returns the path of a read-only block device, which
	 * goes away by itself once neither vdiskctl nor a table holds it.
	 */
	char *(*attach)(const struct args *args, struct json_object *record, const char *name);
	/*
	 * The record after one or more --backing have said where it moved. If
	 * NULL, backing_describe() makes a new one.
	 */
	struct json_object *(*move)(const struct args *args, struct json_object *record);
	/* For backing_list_files(). If NULL, the record's "source" is its only file. */
	void (*list_files)(struct json_object *record, struct words *paths);
};

struct backing {
	const struct backing_kind *kind;
	struct vd_device *device;
};

static inline bool backing_is(struct json_object *record, const struct backing_kind *kind)
{
	return streq(json_get_text(record, "kind"), kind->name);
}

/* For commands that need the backing of an existing store. */
extern const struct command_option backing_options[];

/* The record for the SOURCE of "create --backing". */
struct json_object *backing_describe(const struct args *args, const char *source);
/* Has a record of one file name it by a path that lasts. Leaves other kinds alone. */
void backing_make_lasting(struct json_object *record);
/*
 * Applies --backing to members->properties, and returns the record. Dies if there is
 * none, or if the key rejects it.
 */
struct json_object *backing_record(const struct args *args, struct members *members,
				   const struct vd_disk_info *disk);

struct backing *backing_open(const struct args *args, struct json_object *record);
/* The same for the record of @disk. If that fails, warns and returns NULL. */
struct backing *backing_try_open(const struct args *args, struct members *members,
				 const struct vd_disk_info *disk);
void backing_close(struct backing *backing);

dev_t backing_attach(const struct args *args, struct json_object *record, const char *name);
/* Attaches the backing of @disk, and names it in @table. Many disks of a family share one. */
void backing_add_to_table(const struct args *args, struct members *members,
			  const struct disk_entry *disk, const char *name, struct table *table);

/*
 * Adds to @paths every file and block device that the backing in @record is read
 * from: the files of an image, the sources of a union, the devices of a clone's
 * parent, and in turn whatever that parent depends on. @record may be NULL.
 *
 * It needs no key, and so believes records that are not authenticated: use the
 * paths to refuse or to wait, and never read from them. A path that is missing
 * is listed too, but what only that file could tell is not.
 */
void backing_list_files(struct json_object *record, struct words *paths);
/* Adds a copy of @path, and returns false if it is empty or listed already. */
bool backing_add_file(struct words *paths, const char *path);
/* The same list for all backings of a store. */
void backing_list_all_files(const struct members *members, struct words *paths);
/* And for the store on the device @path. Adds nothing if that holds no store. */
void backing_list_files_of(const char *path, struct words *paths);

/* Whether @record reads from an encrypted store, directly or not. */
bool backing_is_encrypted(struct json_object *record);

/*
 * For a disk that has just been opened for writing, as members->open_as: has the kernel
 * watch the files of its backing, and brings the properties up to date.
 */
void backing_settle(struct members *members, vd_map_t family);
/* Drops the records, and the holds of clones, that none of the store's @disks needs any more. */
void backing_forget(struct members *members, const struct disk_entry *disks);

#endif
