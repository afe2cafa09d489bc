// SPDX-License-Identifier: GPL-2.0
/*
 * Reading one state of an image from start to end. Data that QEMU has mapped to
 * a place in a file is read from there. The rest comes through qemu-nbd, which
 * is kept a few requests ahead so that it decompresses while we write.
 */
#include "map.h"
#include "reader.h"

#define READ_AHEAD	8

struct piece {
	struct extent extent;
	u8 *buffer;
	int64_t cookie;
};

struct reader {
	const struct layer *layer;
	struct extent_list map;
	struct server server;
	size_t next;		/* the extent that is being split into pieces, */
	u64 taken;		/* and how much of it has been */
	int *fds;		/* of the layer's files, or -1 */
	u8 *buffer;
};

/* A device node's time says nothing about its content. */
static void check_unchanged(const struct image_file *file, int fd)
{
	struct stat now;

	if (fstat(fd, &now))
		die("%s: %m", file->path);
	if (now.st_ino != file->stat.st_ino || now.st_size != file->stat.st_size ||
	    (S_ISREG(now.st_mode) &&
	     memcmp(&now.st_mtim, &file->stat.st_mtim, sizeof(now.st_mtim))))
		die("%s: has changed since the import began; end what writes it, and import again",
		    file->path);
}

static int open_file(const struct image_file *file)
{
	int fd = open(file->path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		die("%s: %m", file->path);
	qemu_lock_out(fd, file->path);
	check_unchanged(file, fd);
	posix_fadvise(fd, 0, 0, POSIX_FADV_SEQUENTIAL);
	return fd;
}

/* Writers other than QEMU heed no lock. */
static void close_file(struct reader *reader, unsigned int index)
{
	if (reader->fds[index] < 0)
		return;
	check_unchanged(&reader->layer->files[index], reader->fds[index]);
	close(reader->fds[index]);
	reader->fds[index] = -1;
}

static void read_plain(struct reader *reader, const struct extent *extent)
{
	const struct image_file *file = &reader->layer->files[extent->file];
	int *fd = &reader->fds[extent->file];
	/* A raw file may end within its last sector. */
	u64 length = min(extent->length, file->size - extent->file_offset);
	ssize_t got;

	/* Extents come in order, and there may be more of them than descriptors. */
	if (extent->file > 1)
		close_file(reader, extent->file - 1);
	if (*fd < 0)
		*fd = open_file(file);
	got = pread(*fd, reader->buffer, length, extent->file_offset);
	if (got != (ssize_t)length)
		die("%s: cannot read byte %llu: %s; get another copy", file->path,
		    extent->file_offset, got < 0 ? strerror(errno) : "the file has shrunk");
	memset(reader->buffer + length, 0, extent->length - length);
}

static __noreturn void unreadable(const struct reader *reader, const struct piece *piece)
{
	die("%s: cannot read the disk at byte %llu (%s); it is truncated or damaged, %s",
	    reader->layer->path, piece->extent.offset, strerror(nbd_get_errno() ?: EIO),
	    "so get a whole copy");
}

static void start_piece(struct reader *reader, struct piece *piece)
{
	const struct extent *whole = &reader->map.list[reader->next];
	struct extent *extent = &piece->extent;

	*extent = *whole;
	extent->offset += reader->taken;
	extent->file_offset += reader->taken;
	extent->length -= reader->taken;
	if (extent->kind != EXTENT_ZERO)
		extent->length = min(extent->length, READER_PIECE - extent->offset % READER_PIECE);
	reader->taken += extent->length;
	if (reader->taken == whole->length) {
		reader->next++;
		reader->taken = 0;
	}
	if (extent->kind != EXTENT_CODED)
		return;

	if (!reader->server.nbd)
		layer_serve(&reader->server, reader->layer, false, NULL, false);
	piece->buffer = piece->buffer ?: xzalloc(READER_PIECE);
	piece->cookie = nbd_aio_pread(reader->server.nbd, piece->buffer, extent->length,
				      extent->offset, NBD_NULL_COMPLETION, 0);
	if (piece->cookie < 0)
		unreadable(reader, piece);
}

static const u8 *finish_piece(struct reader *reader, const struct piece *piece)
{
	int done;

	if (piece->extent.kind == EXTENT_ZERO)
		return NULL;
	if (piece->extent.kind == EXTENT_PLAIN) {
		read_plain(reader, &piece->extent);
		return reader->buffer;
	}
	while (!(done = nbd_aio_command_completed(reader->server.nbd, piece->cookie)))
		if (nbd_poll(reader->server.nbd, -1) < 0)
			unreadable(reader, piece);
	if (done < 0)
		unreadable(reader, piece);
	return piece->buffer;
}

static u64 data_length(const struct extent *extent)
{
	return extent->kind == EXTENT_ZERO ? 0 : extent->length;
}

static void visit_pieces(struct reader *reader, image_visitor visit, void *context)
{
	struct piece ring[READ_AHEAD] = {};
	u64 started = 0, finished = 0;
	u64 total = 0, done = 0;
	struct progress progress;

	for (size_t i = 0; i < reader->map.count; i++)
		total += data_length(&reader->map.list[i]);
	progress_start(&progress, "import", total);
	while (finished < started || reader->next < reader->map.count) {
		struct piece *piece;

		while (started - finished < READ_AHEAD && reader->next < reader->map.count)
			start_piece(reader, &ring[started++ % READ_AHEAD]);
		piece = &ring[finished++ % READ_AHEAD];
		visit(context, finish_piece(reader, piece), piece->extent.length,
		      piece->extent.offset);
		done += data_length(&piece->extent);
		progress_update(&progress, done);
	}
	progress_end(&progress);
	for (size_t i = 0; i < READ_AHEAD; i++)
		free(ring[i].buffer);
}

static void run(struct reader *reader, image_visitor visit, void *context)
{
	unsigned int i, nr_files = reader->layer->nr_files;

	reader->buffer = xalloc_blocks(READER_PIECE / VD_BLOCK_SIZE);
	reader->fds = xreallocarray(NULL, nr_files + 1, sizeof(int));
	for (i = 0; i < nr_files; i++)
		reader->fds[i] = i ? -1 : open_file(reader->layer->files);

	visit_pieces(reader, visit, context);

	if (reader->server.nbd)
		server_stop(&reader->server);
	for (i = 0; i < nr_files; i++)
		close_file(reader, i);
	free(reader->fds);
	free(reader->buffer);
}

void layer_read_changes(const struct layer *layer, image_visitor visit, void *context)
{
	struct reader reader = { .layer = layer, .map = layer->map };

	run(&reader, visit, context);
}

void layer_read_whole(const struct layer *layer, const struct image_snapshot *snapshot,
		      image_visitor visit, void *context)
{
	struct reader reader = { .layer = layer };

	layer_serve(&reader.server, layer, true, snapshot, false);
	reader.map = server_map(&reader.server, snapshot ? snapshot->size : layer->size);
	run(&reader, visit, context);
	free(reader.map.list);
}
