// SPDX-License-Identifier: GPL-2.0
/* What has to be known before data leaves a store. */
#include "tasks.h"

static struct members *peek(const struct catalog *catalog)
{
	return catalog->closed ? catalog->closed->members :
				 mapped_members(catalog->mapped->name, ACCESS_PEEK);
}

static void end_peek(const struct catalog *catalog, struct members *members)
{
	if (!catalog->closed)
		members_close(members);
}

bool is_confidential(const struct outline *source)
{
	const struct catalog *catalog = source->catalog;
	bool secret = catalog->closed ? catalog->closed->confidential : catalog->mapped->encrypted;
	struct members *members;

	if (secret || !source->needs_backing)
		return secret;
	members = peek(catalog);
	secret = backing_is_encrypted(backing_recorded(members, source->disk.info.family));
	end_peek(catalog, members);
	return secret;
}

/* Refuses a device of the store that was not named, and a device of any store that is in use. */
static void protect_unnamed_devices(const struct members *members, const char *output)
{
	struct members *other = members_peek(output);
	bool left_out;

	if (!other)
		return;
	left_out = !memcmp(other->id.uuid, members->id.uuid, VD_UUID_SIZE);
	for (unsigned int i = 0; i < members->count; i++)
		if (members->list[i].recognised && members->list[i].id.member == other->id.member)
			left_out = false;
	members_close(other);
	if (left_out)
		die("%s: is a device of the store %s, and so is never written; name another", output,
		    members->name);
	file_device_close(file_device_open(output, ACCESS_READ));
}

static bool has_backings(const struct catalog *catalog, const struct members *members)
{
	struct vd_disk_info disk;

	if (members->id.many_disks)
		return true;
	disk = catalog_disk(catalog, NULL).info;
	return disk.needs_backing || disk.snapshots_need_backing;
}

void protect_store_from(struct catalog *catalog, const char *output)
{
	struct members *members;
	struct stat file;

	/* A pipe can harm nothing, and looking at an open store's devices takes a while. */
	if (!stat(output, &file) && (S_ISFIFO(file.st_mode) || S_ISSOCK(file.st_mode)))
		return;
	members = peek(catalog);
	for (unsigned int i = 0; i < members->count; i++)
		protect_input(members->list[i].file->vd.name);
	if (has_backings(catalog, members))
		protect_backings(members);
	declare_output(output);
	protect_unnamed_devices(members, output);
	end_peek(catalog, members);
}
