// SPDX-License-Identifier: GPL-2.0
#include "disk.h"

/* A label has only the present UUID. Superblocks differ in that while it is being changed. */
static bool same_store(const struct vd_identity *a, const struct vd_identity *b)
{
	if (a->joining || b->joining)
		return !memcmp(a->uuid, b->uuid, VD_UUID_SIZE);
	return !memcmp(a->original_uuid, b->original_uuid, VD_UUID_SIZE) &&
	       (!memcmp(a->uuid, b->uuid, VD_UUID_SIZE) ||
		max(a->sequence, b->sequence) - min(a->sequence, b->sequence) <= 1);
}

static void probe(struct members *members, struct member *member, struct vd_error *first_failure)
{
	const struct member *other;
	struct vd_error err;
	int error = vd_probe(&member->file->vd, &member->id, &err);

	if (error == -EPROTONOSUPPORT)
		die("%s", err.text);
	if (error) {
		if (!first_failure->text[0])
			*first_failure = err;
		return;
	}
	member->recognised = true;
	area_settle_uuid(member);
	for (other = members->list; other < member; other++)
		if (other->recognised && !same_store(&other->id, &member->id))
			die("%s and %s: belong to different stores; 'vdiskctl scan' shows which belong together",
			    other->file->vd.name, member->file->vd.name);
	if (!member->id.joining &&
	    (!members->id.nr_members || member->id.sequence > members->id.sequence))
		members->id = member->id;
}

struct members *members_probe(struct file_device *const *files, unsigned int count)
{
	struct members *members = xzalloc(sizeof(*members));
	struct vd_error failure = {};

	members->name = files[0]->vd.name;
	for (; members->count < count; members->count++) {
		members->list[members->count].file = files[members->count];
		probe(members, &members->list[members->count], &failure);
	}
	if (!members->id.nr_members && failure.text[0])
		die("%s", failure.text);
	if (!members->id.nr_members)
		die("%s: has not joined its store yet; name the store's other devices too",
		    members->name);
	for (struct member *member = members->list; member < members->list + count; member++) {
		member->former = member->recognised && identity_has_left(&member->id, &members->id);
		member->recognised &= !member->former;
	}
	properties_read(members);
	return members;
}

struct members *members_peek(const char *path)
{
	struct file_device *file;
	struct vd_identity id;
	struct vd_error err;

	if (file_device_try_open(path, ACCESS_PEEK, &file, &err))
		return NULL;
	if (!vd_probe(&file->vd, &id, &err) && !id.joining)
		return members_probe(&file, 1);
	file_device_close(file);
	return NULL;
}

void refuse_repeats(char *const *paths, unsigned int count)
{
	if (count > VD_MAX_DEVICES + 1)
		die("%u devices given; a store has at most %u", count, VD_MAX_DEVICES);
	for (unsigned int i = 0; i < count; i++)
		for (unsigned int j = 0; j < i; j++)
			if (same_path(paths[i], paths[j]))
				die("%s and %s: are the same device, given twice; name it once",
				    paths[j], paths[i]);
}

struct members *members_open(char *const *paths, unsigned int count, enum device_access access,
			     bool degraded)
{
	struct words found = count == 1 ? scan_for_uuid(paths[0]) : (struct words){};
	struct file_device *files[VD_MAX_DEVICES + 1];
	unsigned int nr_files = 0;
	struct vd_error err;

	if (found.count) {
		paths = found.list;
		count = found.count;
	}
	refuse_repeats(paths, count);
	for (unsigned int i = 0; i < count; i++) {
		int error = file_device_try_open(paths[i], access, &files[nr_files], &err);
		bool gone = error == -ENOENT || error == -ENXIO || error == -ENODEV ||
			    error == -ENOMEDIUM || error == -EIO;

		if (!error)
			nr_files++;
		else if (gone && count > 1 && !degraded)
			die("%s, or go on without it with --degraded", err.text);
		else if (!gone || !degraded)
			die("%s", err.text);
	}
	if (!nr_files)
		die("%s", err.text);
	words_free(&found);
	return members_probe(files, nr_files);
}

struct peek {
	char *const *paths;
	unsigned int count;
	struct members *members;
};

static void peek_at(void *context)
{
	struct peek *peek = context;

	peek->members = members_open(peek->paths, peek->count, ACCESS_PEEK, true);
}

struct members *members_try_peek(char *const *paths, unsigned int count)
{
	struct peek peek = { paths, count };

	free(attempt(peek_at, &peek));
	return peek.members;
}

struct member *members_find(struct members *members, const char *path)
{
	struct stat status;

	for (unsigned int i = 0; !stat(path, &status) && i < members->count; i++)
		if (same_device(&members->list[i].file->stat, &status))
			return &members->list[i];
	die("%s: is not among the devices given; name one of them", path);
}

void members_close(struct members *members)
{
	for (unsigned int i = 0; i < members->count; i++)
		file_device_close(members->list[i].file);
	json_object_put(members->properties);
	free(members->properties_text);
	free(members);
}
