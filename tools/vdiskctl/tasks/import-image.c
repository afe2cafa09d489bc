// SPDX-License-Identifier: GPL-2.0
/*
 * The states of an image are laid on the disk one after the
 * other, oldest first, with a snapshot after each but the last.
 */
#include <sys/statvfs.h>
#include <time.h>

#include "image/peek.h"
#include "image/unpack.h"
#include "importer.h"
#include "tasks.h"

static void snapshot_layer(struct importer *import, const struct layer *layer)
{
	const char *name = layer->remote ? "remote" : basename(layer->path);
	const char *dot = strrchr(name, '.');

	importer_snapshot(import, name, dot && dot != name ? (size_t)(dot - name) : strlen(name),
			  layer->remote ? time(NULL) : layer->files[0].stat.st_mtime);
}

static void import_layer(struct importer *import, const struct layer *layer, bool flatten)
{
	unsigned int i, nr_snapshots = flatten ? 0 : layer->nr_snapshots;

	for (i = 0; i < nr_snapshots; i++) {
		const struct image_snapshot *snapshot = &layer->snapshots[i];

		importer_next_state(import, snapshot->size);
		layer_read_whole(layer, snapshot, importer_write, import);
		importer_snapshot(import, snapshot->name, strlen(snapshot->name), snapshot->time);
	}
	importer_next_state(import, layer->size);
	if (nr_snapshots || layer->remote)
		layer_read_whole(layer, NULL, importer_write, import);
	else
		layer_read_changes(layer, importer_write, import);
	if (layer->child && !flatten)
		snapshot_layer(import, layer);
}

/* Held until the end, so that it is not mounted, and no partition of it is a target. */
static void claim_block_device(const struct image_file *file)
{
	if (S_ISBLK(file->stat.st_mode) && open(file->path, O_RDONLY | O_EXCL | O_CLOEXEC) < 0)
		die("%s: %s", file->path,
		    errno == EBUSY ? "is in use; unmount it, or end what uses it" : strerror(errno));
}

static void check_snapshots(const struct layer *top)
{
	const struct image_snapshot *snapshot;
	unsigned int count = 0;

	for (const struct layer *layer = top; layer; layer = layer->parent)
		count += layer->nr_snapshots + (layer != top);
	if (count > VD_MAX_SNAPSHOTS)
		die("%s: has %u snapshots, and a store holds %u; give --flatten", top->path, count,
		    VD_MAX_SNAPSHOTS);
	for (const struct layer *layer = top; layer; layer = layer->parent) {
		for (unsigned int i = 0; i < layer->nr_snapshots; i++) {
			snapshot = &layer->snapshots[i];
			if (snapshot->size > layer->size)
				die("%s: its snapshot '%s' has %llu bytes, and it has shrunk since; %s",
				    layer->path, snapshot->name, snapshot->size,
				    "give --flatten, or grow a copy with qemu-img resize");
			/* QEMU would serve the first of them both times. */
			for (unsigned int j = 0; j < i; j++)
				if (streq(layer->snapshots[j].id, snapshot->id))
					die("%s: two snapshots have the ID '%s'; give --flatten",
					    layer->path, snapshot->id);
		}
	}
}

void import_chain(const struct args *args, struct create_request *request, enum image_format format)
{
	unsigned int allow = (arg_given(args, "allow-outside") ? ALLOW_OUTSIDE : 0) |
			     (arg_given(args, "allow-protocols") ? ALLOW_PROTOCOLS : 0);
	struct layer *top = chain_open(args->operands[0], format, allow), *layer, *base = top;
	bool flatten = arg_given(args, "flatten");
	struct importer import;

	for (layer = top; layer; layer = layer->parent) {
		for (unsigned int i = 0; i < layer->nr_files; i++)
			claim_block_device(&layer->files[i]);
		base = layer;
	}
	if (!flatten)
		check_snapshots(top);
	request->size = top->size;
	importer_start(&import, args, request, top->size);
	for (layer = base; layer; layer = layer->child)
		import_layer(&import, layer, flatten);
	importer_finish(&import, args);
	chain_free(top);
}

/* The first device that has to be created with a size of our choice, or NULL. */
static const char *unsized_file(const struct args *args, const struct create_request *request)
{
	if (arg_given(args, "size") || arg_given(args, "capacity"))
		return NULL;
	for (unsigned int i = 0; i < request->nr_paths; i++)
		if (blank_needs_file(request->paths[i]))
			return request->paths[i];
	return NULL;
}

/* The size of a disk for which the sparse file @path would be as large as its file system. */
static u64 size_for_file_system(const char *path)
{
	char *folder = folder_of(path);
	struct statvfs status;

	if (statvfs(folder, &status))
		die("%s: cannot create it: %m; check the directory", path);
	free(folder);
	return clamp_t(u64, (u64)status.f_blocks * status.f_frsize / 2, 1ULL << 30, 1ULL << 42);
}

/*
 * The size to make the store for. A packed file is read an extra time if only
 * that can tell, and before --force trusts it enough to overwrite a device.
 */
static u64 plan_size(const struct args *args, const struct create_request *request,
		     const struct feed *feed, enum image_format format)
{
	const char *path = args->operands[0], *unsized = unsized_file(args, request);

	if (!streq(path, "-") && (arg_given(args, "force") || (unsized && !feed->size))) {
		struct feed *trial = unpack_open(path, format, "check");
		u64 size = unpack_read(trial, format, NULL, NULL);

		feed_close(trial);
		return size;
	}
	return unsized ? feed->size ?: size_for_file_system(unsized) : SECTOR;
}

static void grow_to_image(struct importer *import, u64 size)
{
	if (size > import->limit)
		die("%s: the image is larger than the disk's %llu bytes; leave out --size",
		    import->name, import->limit);
	importer_grow(import, size);
}

static void grow_and_write(void *import, const u8 *data, u64 length, u64 offset)
{
	grow_to_image(import, offset + length);
	importer_write(import, data, length, offset);
}

void import_packed(const struct args *args, struct create_request *request,
		   enum image_format format)
{
	struct feed *feed = unpack_open(args->operands[0], format, "import");
	struct importer import;

	if (!arg_given(args, "disk"))
		request->size = plan_size(args, request, feed, format);
	importer_start(&import, args, request, arg_size(args, "size", VD_MAX_DISK_SIZE));
	grow_to_image(&import, unpack_read(feed, format, grow_and_write, &import));
	for (const struct feed *part = feed; part; part = part->below)
		for (unsigned int i = 0; i < part->left_out.count; i++)
			warning("%s: %s is not a disk image, and was left out", part->below->name,
				part->left_out.list[i]);
	feed_close(feed);
	importer_finish(&import, args);
}
