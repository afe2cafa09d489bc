// SPDX-License-Identifier: GPL-2.0
/* Writing a disk or a snapshot, whole or as a difference, to an image. */
#include "image/chain.h"
#include "tasks.h"

#define EXPORT_PIECE	(1U << 20)

static void add_lost(struct export *export, u64 offset, u64 length, int error)
{
	struct range *last = export->nr_lost ? &export->lost[export->nr_lost - 1] : NULL;

	if (!export->salvage)
		die("%s: %llu bytes at %llu %s; --salvage exports the rest",
		    export->closed->members->name, length, offset,
		    error == -EILSEQ ? "have no good copy" : "cannot be read");
	if (last && last->offset + last->length == offset) {
		last->length += length;
		return;
	}
	export->lost = xgrowarray(export->lost, export->nr_lost, sizeof(*last));
	export->lost[export->nr_lost++] = (struct range) { offset, length };
}

static enum vd_extent_type extent_at(struct export *export, u64 offset, u64 *length)
{
	enum vd_extent_type type;
	int error;

	error = vd_extent(export->closed->store, export->map, export->since, offset, &type, length);
	if (error)
		die("%s: cannot read the map at byte %llu: %s; run vdiskctl check",
		    export->closed->members->name, offset, strerror(-error));
	*length = min(*length, export->writer.size - offset);
	check_interrupt();
	return type == VD_EXTENT_BACKING && !export->closed->backing ? VD_EXTENT_LOST : type;
}

/* The type of what lies at @offset, and in @end where that type ends. */
static enum vd_extent_type run_at(struct export *export, u64 offset, u64 *end)
{
	enum vd_extent_type type;
	u64 length;

	type = extent_at(export, offset, &length);
	for (*end = offset + length; *end < export->writer.size; *end += length)
		if (extent_at(export, *end, &length) != type)
			break;
	return type;
}

static bool needs_reading(enum vd_extent_type type)
{
	return type == VD_EXTENT_DATA || type == VD_EXTENT_BACKING;
}

static void read_piece(struct export *export, u64 length, u64 offset)
{
	struct vd_store *store = export->closed->store;
	u64 at, step;
	int error;

	if (!vd_read(store, export->map, export->buffer, length, offset))
		return;
	for (at = 0; at < length; at += step) {
		step = min_t(u64, length - at, VD_BLOCK_SIZE);
		error = vd_read(store, export->map, export->buffer + at, step, offset + at);
		if (error) {
			add_lost(export, offset + at, step, error);
			memset(export->buffer + at, 0, step);
		}
	}
}

/* Clusters of zeros stay unallocated. */
static void write_piece(struct export *export, u64 length, u64 offset)
{
	u64 start, end, cluster = export->writer.cluster;
	const u8 *data = export->buffer;

	for (start = 0; start < length; start = end) {
		bool zero = all_zero(data + start, min(cluster, length - start));

		for (end = start + cluster; end < length; end += cluster)
			if (all_zero(data + end, min(cluster, length - end)) != zero)
				break;
		end = min(end, length);
		writer_write(&export->writer, zero ? NULL : data + start, end - start,
			     offset + start);
		export->written += zero ? 0 : end - start;
	}
}

static void copy_range(struct export *export, u64 offset, u64 end)
{
	u64 length;

	for (; offset < end; offset += length) {
		length = min_t(u64, end - offset, EXPORT_PIECE);
		read_piece(export, length, offset);
		write_piece(export, length, offset);
		export->done = min(export->done + length, export->progress.total);
		progress_update(&export->progress, export->done);
	}
}

static u64 bytes_to_read(struct export *export)
{
	u64 offset, length, total = 0;

	for (offset = 0; offset < export->writer.size; offset += length)
		if (needs_reading(extent_at(export, offset, &length)))
			total += length;
	return total;
}

/* Moves in whole clusters. One that holds more than one type is read, whatever they are. */
static void copy_disk(struct export *export)
{
	u64 size = export->writer.size, cluster = export->writer.cluster;
	u64 offset, end;

	progress_start(&export->progress, "export", bytes_to_read(export));
	for (offset = 0; offset < size; offset = end) {
		enum vd_extent_type type = run_at(export, offset, &end);
		u64 whole = end == size ? end : round_down(end, cluster);

		if (needs_reading(type) || whole == offset) {
			end = min(round_up(end, cluster), size);
			copy_range(export, offset, end);
			continue;
		}
		end = whole;
		if (type == VD_EXTENT_LOST)
			add_lost(export, offset, end - offset, -EILSEQ);
		if (type != VD_EXTENT_UNCHANGED)
			writer_write(&export->writer, NULL, end - offset, offset);
	}
	progress_end(&export->progress);
}

static void choose_base(struct export *export, const struct catalog *catalog, const char *since,
			const char *snapshot)
{
	const char *at = strchr(since, '@'), *disk = export->disk.name;
	struct vd_snapshot_info base = catalog_find_snapshot(catalog, disk, since).info;

	/* A snapshot's own name may have an '@' too. */
	if (!base.name[0] && at && catalog_has_many_disks(catalog)) {
		char *other = xasprintf("%.*s", (int)(at - since), since);

		catalog_disk(catalog, other);
		base = catalog_snapshot(catalog, other, at + 1).info;
		free(other);
	} else {
		base = catalog_snapshot(catalog, disk, since).info;
	}
	export->since = base.generation;
	if (base.map == export->map ||
	    vd_map_stems_from(export->closed->store, export->map, base.map))
		return;
	if (!catalog_has_many_disks(catalog))
		die("%s: is newer than %s; name the older snapshot with --since", since, snapshot);
	die("%s: %s does not stem from it; name a snapshot that it does stem from with --since",
	    since, snapshot ?: disk);
}

/* Returns whether what is exported needs the backing. */
static bool choose_maps(struct export *export, const struct args *args)
{
	const char *snapshot = arg_string(args, "snapshot"), *since = arg_string(args, "since");
	struct catalog catalog = catalog_of_closed(export->closed);
	struct vd_snapshot_info info = {};

	export->disk = catalog_disk(&catalog, arg_string(args, "disk")).info;
	if (export->disk.unfinished)
		refuse_unfinished(&catalog, export->disk.name);
	if (snapshot)
		info = catalog_snapshot(&catalog, export->disk.name, snapshot).info;
	export->map = snapshot ? info.map : export->disk.map;
	export->writer.size = snapshot ? info.size : export->disk.size;
	if (since)
		choose_base(export, &catalog, since, snapshot);
	return snapshot ? info.needs_backing : export->disk.needs_backing;
}

/* An overlay names its parent from its own folder. */
static void protect_parents(const char *output, const char *parent)
{
	char *folder = folder_of(output);
	char *path = xasprintf("%s%s", *parent == '/' ? "" : folder, parent);
	struct words files = {};

	if (same_path(path, output))
		die("%s: cannot be its own parent; choose another name, or give --parent", output);
	if (!access(output, F_OK))
		chain_list_files(path, format_by_extension(path), &files);
	for (unsigned int i = 0; i < files.count; i++)
		protect_input(files.list[i]);
	words_free(&files);
	free(path);
	free(folder);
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

/* Even --force must not replace what the store needs, or what the overlay lies on. */
static void protect_inputs(const struct export *export)
{
	const struct members *members = export->closed->members;
	const char *output = export->writer.path;

	if (is_standard_output(output))
		output = "/dev/stdout";
	for (unsigned int i = 0; i < members->count; i++)
		protect_input(members->list[i].file->vd.name);
	if (members->id.many_disks || export->disk.needs_backing ||
	    export->disk.snapshots_need_backing)
		protect_backings(members);
	if (export->writer.parent)
		protect_parents(output, export->writer.parent);
	declare_output(output);
	protect_unnamed_devices(members, output);
}

void export_run(struct export *export, const struct args *args)
{
	struct writer *writer = &export->writer;
	struct vd_status status;

	export->closed = closed_open(args, export->salvage ? CLOSED_SALVAGE | CLOSED_DEGRADED : 0);
	vd_store_status(export->closed->store, &status);
	export->salvaged = status.salvaged;
	if (choose_maps(export, args))
		closed_open_backing(args, export->closed, &export->disk, export->salvage);
	writer->secret = export->closed->confidential;
	protect_inputs(export);

	export->buffer = xalloc_blocks(EXPORT_PIECE / VD_BLOCK_SIZE);
	writer_start(writer);
	copy_disk(export);
	writer_finish(writer);
	free(export->buffer);
}
