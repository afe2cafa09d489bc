// SPDX-License-Identifier: GPL-2.0
/* Writing a disk or a snapshot, whole or as a difference, to an image. */
#include <time.h>

#include "image/chain.h"
#include "tasks.h"

#define EXPORT_PIECE	(1U << 20)

static void add_lost(struct export *export, u64 offset, u64 length, int error)
{
	struct range *last = export->nr_lost ? &export->lost[export->nr_lost - 1] : NULL;

	if (!export->salvage)
		die("%s: %llu bytes at %llu %s; --salvage exports the rest",
		    export->catalog->name, length, offset,
		    error == -EILSEQ ? "have no good copy" : "cannot be read");
	if (last && last->offset + last->length == offset) {
		last->length += length;
		return;
	}
	export->lost = xgrowarray(export->lost, export->nr_lost, sizeof(*last));
	export->lost[export->nr_lost++] = (struct range) { offset, length };
}

static void read_piece(struct export *export, u64 length, u64 offset)
{
	u64 at, step;
	int error;

	if (!disk_io_read(&export->io, export->buffer, length, offset))
		return;
	for (at = 0; at < length; at += step) {
		step = min_t(u64, length - at, VD_BLOCK_SIZE);
		error = disk_io_read(&export->io, export->buffer + at, step, offset + at);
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

/* The type of what lies at @offset, and in @end where that type ends. */
static enum vd_extent_type run_at(struct export *export, u64 offset, u64 *end)
{
	const struct closed_store *closed = export->catalog->closed;
	enum vd_extent_type type = outline_run_at(&export->source, offset, end);

	*end += offset;
	return type == VD_EXTENT_BACKING && closed && !closed->backing ? VD_EXTENT_LOST : type;
}

/* Moves in whole clusters. One that holds more than one type is read, whatever they are. */
static void copy_disk(struct export *export)
{
	u64 size = export->writer.size, cluster = export->writer.cluster;
	u64 offset, end;

	progress_start(&export->progress, "export", 0);
	if (export->progress.visible)
		export->progress.total = outline_bytes_to_read(&export->source, 0);
	for (offset = 0; offset < size; offset = end) {
		enum vd_extent_type type = run_at(export, offset, &end);
		u64 whole = end == size ? end : round_down(end, cluster);

		if (extent_needs_reading(type) || whole == offset) {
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

static void open_store(struct export *export, const struct args *args)
{
	struct mapped *mapped = mapped_on_operands(args->operands, args->nr_operands);
	struct vd_status status;

	if (mapped || store_named_by(args->operands, args->nr_operands)) {
		mapped_free(mapped);
		export->catalog = catalog_open(args, args->operands, args->nr_operands, false);
		return;
	}
	export->catalog = xzalloc(sizeof(*export->catalog));
	*export->catalog = catalog_of_closed(closed_open(args, export->salvage ?
							 CLOSED_SALVAGE | CLOSED_DEGRADED : 0));
	vd_store_status(export->catalog->closed->store, &status);
	export->salvaged = status.salvaged;
}

static void choose_source(struct export *export, const struct args *args, const char *snapshot)
{
	outline_init(&export->source, export->catalog, arg_string(args, "disk"), snapshot);
	if (arg_given(args, "since"))
		outline_set_base(&export->source, arg_string(args, "since"));
	export->writer.size = export->source.size;
	export->sector_size = export->source.disk.info.sector_size;
}

/* The snapshot that NAME presents counts as if it had been named. */
static const char *named_snapshot(const struct export *export, const struct args *args)
{
	if (arg_given(args, "snapshot") || arg_given(args, "disk") || !export->catalog->presented)
		return arg_string(args, "snapshot");
	return export->catalog->mapped->snapshot;
}

static void drop_temporary(void *context)
{
	struct export *export = context;

	catalog_edit(export->catalog, &(struct edit){
		EDIT_EXPIRE, export->source.disk.info.name, export->temporary
	});
}

/* If this fails, the store deletes the snapshot by itself. */
static void try_to_drop_temporary(void *export)
{
	free(attempt(drop_temporary, export));
}

/* A disk that may be written meanwhile is read from a snapshot. */
static void take_temporary(struct export *export, const struct args *args)
{
	if (export->catalog->closed || export->source.snapshot.info.name[0] ||
	    !catalog_make_writable(args, export->catalog))
		return;
	export->temporary = xasprintf("export-%lld-%d", (long long)time(NULL), getpid());
	snapshot_take(args, export->catalog, export->temporary, VD_MAP_TEMPORARY);
	undo_add(try_to_drop_temporary, export);
	outline_exit(&export->source);
	choose_source(export, args, export->temporary);
}

void export_run(struct export *export, const struct args *args)
{
	struct writer *writer = &export->writer;
	const char *output = is_standard_output(writer->path) ? "/dev/stdout" : writer->path;

	open_store(export, args);
	choose_source(export, args, named_snapshot(export, args));
	/* Even --force must not replace what the store needs, or what the overlay lies on. */
	if (writer->parent)
		protect_parents(output, writer->parent);
	take_temporary(export, args);
	disk_io_open_to_read(&export->io, args, &export->source, export->salvage);
	protect_store_from(export->catalog, output);
	writer->secret = is_confidential(&export->source);

	export->buffer = xalloc_blocks(EXPORT_PIECE / VD_BLOCK_SIZE);
	writer_start(writer);
	copy_disk(export);
	writer_finish(writer);
	disk_io_close(&export->io);
	undo_drop(export);
	if (export->temporary)
		try_to_drop_temporary(export);
	outline_exit(&export->source);
	free(export->temporary);
	free(export->buffer);
}
