// SPDX-License-Identifier: GPL-2.0
#include "outline.h"

void outline_init(struct outline *outline, struct catalog *catalog, const char *disk,
		  const char *snapshot)
{
	const struct vd_disk_info *info = &outline->disk.info;

	*outline = (struct outline){ catalog, catalog_disk(catalog, disk) };
	if (info->unfinished)
		refuse_unfinished(catalog, info->name);
	if (snapshot)
		outline->snapshot = catalog_snapshot(catalog, info->name, snapshot);
	outline->size = snapshot ? outline->snapshot.info.size : info->size;
	outline->needs_backing = snapshot ? outline->snapshot.info.needs_backing :
					    info->needs_backing;
}

void outline_exit(struct outline *outline)
{
	free(outline->known);
}

/* Follows the snapshot @name back until it is @wanted or of another disk. False if it is gone. */
static bool go_back(const struct catalog *catalog, char name[FULL_NAME_SIZE], const char *wanted)
{
	char *disk = xasprintf("%.*s", (int)strcspn(name, "@"), name);
	struct snapshot_entry *list = catalog_snapshots(catalog, disk), *snapshot;
	bool found = false;

	for_each_entry(snapshot, list)
		;
	while (snapshot-- > list && !streq(name, wanted)) {
		if ((snapshot->info.deleting && !snapshot->info.temporary) ||
		    !is_full_name(name, disk, snapshot->info.name))
			continue;
		memcpy(name, snapshot->parent, FULL_NAME_SIZE);
		found = true;
	}
	free(list);
	free(disk);
	return found;
}

bool outline_stems_from(const struct outline *outline, const char *disk, const char *snapshot)
{
	char at[FULL_NAME_SIZE], wanted[FULL_NAME_SIZE];

	snprintf(wanted, sizeof(wanted), "%s@%s", disk, snapshot);
	if (is_full_name(wanted, outline->disk.info.name, outline->snapshot.info.name))
		return true;
	memcpy(at, outline->snapshot.info.name[0] ? outline->snapshot.parent : outline->disk.parent,
	       sizeof(at));
	while (*at && !streq(at, wanted) && go_back(outline->catalog, at, wanted))
		;
	return streq(at, wanted);
}

void outline_set_base(struct outline *outline, const char *since)
{
	const char *at = strchr(since, '@'), *name = since, *own = outline->snapshot.info.name;
	const struct catalog *catalog = outline->catalog;

	outline->base_disk = outline->disk;
	/* A snapshot's own name may have an '@' too. */
	if (at && !catalog_find_snapshot(catalog, outline->disk.info.name, since).info.name[0] &&
	    catalog_has_many_disks(catalog)) {
		char *other = xasprintf("%.*s", (int)(at - since), since);

		outline->base_disk = catalog_disk(catalog, other);
		name = at + 1;
		free(other);
	}
	outline->base = catalog_snapshot(catalog, outline->base_disk.info.name, name);
	outline->since = outline->base.info.generation;
	outline->known_to = 0;
	if (outline_stems_from(outline, outline->base_disk.info.name, name))
		return;
	if (!catalog_has_many_disks(catalog))
		die("%s: is newer than %s; name the older snapshot with --since", since, own);
	die("%s: %s does not stem from it; name a snapshot that it does stem from with --since",
	    since, *own ? own : outline->disk.info.name);
}

static void check_same(const struct catalog *catalog, const char *disk,
		       const struct vd_snapshot_info *was)
{
	if (was->name[0] &&
	    catalog_find_snapshot(catalog, disk, was->name).info.generation != was->generation)
		die("%s: the snapshot %s has been deleted meanwhile; try again", catalog->name,
		    was->name);
}

void outline_check_same(const struct outline *outline, bool base_too)
{
	check_same(outline->catalog, outline->disk.info.name, &outline->snapshot.info);
	if (base_too)
		check_same(outline->catalog, outline->base_disk.info.name, &outline->base.info);
}

static enum vd_extent_type type_named(const char *name)
{
	return streq(name, "data") ? VD_EXTENT_DATA : streq(name, "zero") ? VD_EXTENT_ZERO :
	       streq(name, "backing") ? VD_EXTENT_BACKING : VD_EXTENT_LOST;
}

static void ask_kernel(struct outline *outline, u64 offset)
{
	char *disk = table_quote(outline->disk.info.name), *reply, *rest, *line, kind[8];
	char *snapshot = table_quote(outline->snapshot.info.name);
	struct map_extent found;

	reply = mapper_message(outline->catalog->mapped->name, "on %s extents %llu %llu %s", disk,
			       offset, vd_gen_number(outline->since), snapshot);
	outline->nr_known = 0;
	outline->known_from = offset;
	outline->known_to = offset;
	for (line = strtok_r(reply, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
		if (sscanf(line, "next=%llu", &outline->known_to) == 1 ||
		    sscanf(line, "offset=%llu length=%llu kind=%7s", &found.offset, &found.length,
			   kind) != 3)
			continue;
		found.type = type_named(kind);
		outline->known = xreallocarray(outline->known, outline->nr_known + 1, sizeof(found));
		outline->known[outline->nr_known++] = found;
	}
	if (outline->known_to <= offset)
		die("%s: the disk %s has shrunk meanwhile; try again", outline->catalog->name,
		    outline->disk.info.name);
	free(reply);
	free(snapshot);
	free(disk);
}

static enum vd_extent_type find_known(struct outline *outline, u64 offset, u64 *length)
{
	const struct map_extent *extent, *end;

	if (offset < outline->known_from || offset >= outline->known_to)
		ask_kernel(outline, offset);
	end = outline->known + outline->nr_known;
	for (extent = outline->known; extent < end && extent->offset + extent->length <= offset;)
		extent++;
	if (extent < end && extent->offset <= offset) {
		*length = extent->offset + extent->length - offset;
		return extent->type;
	}
	*length = (extent < end ? extent->offset : outline->known_to) - offset;
	return VD_EXTENT_UNCHANGED;
}

static enum vd_extent_type look_up(struct outline *outline, u64 offset, u64 *length)
{
	vd_map_t map = outline->snapshot.info.name[0] ? outline->snapshot.info.map :
							outline->disk.info.map;
	enum vd_extent_type type;
	int error = vd_extent(outline->catalog->closed->store, map, outline->since, offset, &type,
			      length);

	if (error)
		die("%s: cannot read the map at byte %llu: %s; run vdiskctl check",
		    outline->catalog->name, offset, strerror(-error));
	return type;
}

enum vd_extent_type outline_at(struct outline *outline, u64 offset, u64 *length)
{
	enum vd_extent_type type = (outline->catalog->closed ? look_up : find_known)(outline, offset,
										      length);

	*length = min(*length, outline->size - offset);
	check_interrupt();
	return type;
}

enum vd_extent_type outline_run_at(struct outline *outline, u64 offset, u64 *length)
{
	enum vd_extent_type type = outline_at(outline, offset, length);
	u64 more;

	while (offset + *length < outline->size && outline_at(outline, offset + *length, &more) == type)
		*length += more;
	return type;
}

u64 outline_bytes_to_read(struct outline *outline, u64 offset)
{
	u64 length, total = 0;

	for (; offset < outline->size; offset += length)
		if (extent_needs_reading(outline_at(outline, offset, &length)))
			total += length;
	return total;
}
