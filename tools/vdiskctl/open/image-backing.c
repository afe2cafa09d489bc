// SPDX-License-Identifier: GPL-2.0
/*
 * An image as a backing. Its record lists every file of the chain, with its size,
 * its time and a hash of both its ends, where formats keep their headers.
 */
#include <xxhash.h>

#include "image-backing.h"
#include "image/nbd-device.h"

#define PRINT_BYTES	(256U << 10)

struct image_device {
	struct vd_device vd;
	struct layer *top;
	struct server server;
};

const struct command_option image_backing_options[] = {
	{ "backing-format", FORMAT_CHOICES, "Format of the backing image; detected by default" },
	ALLOW_OUTSIDE_OPTION,
	{}
};

static u64 file_print(const struct image_file *file)
{
	u64 length = min_t(u64, file->size, PRINT_BYTES), print;
	int fd = open(file->path, O_RDONLY | O_CLOEXEC);
	u8 *ends = xzalloc(2 * length);

	if (fd < 0 || pread(fd, ends, length, 0) < 0 ||
	    pread(fd, ends + length, length, file->size - length) < 0)
		die("%s: %m", file->path);
	print = XXH64(ends, 2 * length, file->size);
	close(fd);
	free(ends);
	return print;
}

/* A device node's time says nothing about its content. */
static u64 file_time(const struct image_file *file)
{
	return S_ISREG(file->stat.st_mode) ? file->stat.st_mtime : 0;
}

static void record_files(struct json_object *record, const struct layer *top)
{
	struct json_object *files = json_set_array(record, "files");
	const struct layer *layer;

	json_set_string(record, "source", top->path);
	for (layer = top; layer; layer = layer->parent) {
		for (unsigned int i = 0; i < layer->nr_files; i++) {
			struct json_object *entry = json_append_object(files);

			json_set_u64(entry, "print", file_print(&layer->files[i]));
			json_set_u64(entry, "modified", file_time(&layer->files[i]));
		}
	}
}

/* A file that cannot be opened is for the raw backing to report. */
static void refuse_raw_in_use(const char *path)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return;
	qemu_lock_out(fd, path);
	close(fd);
}

struct json_object *image_describe(const struct args *args, const char *source)
{
	enum image_format format = arg_choice(args, "backing-format", FORMAT_UNKNOWN);
	bool outside = arg_given(args, "allow-outside");
	struct json_object *record;
	struct stat status;
	struct layer *top;

	if (format == FORMAT_UNKNOWN && !stat(source, &status) && S_ISREG(status.st_mode))
		format = format_detect(source);
	if (format == FORMAT_UNKNOWN || format == FORMAT_RAW) {
		refuse_raw_in_use(source);
		return NULL;
	}

	top = chain_open(source, format, outside ? ALLOW_OUTSIDE : 0);
	record = json_object_new_object();
	json_set_string(record, "kind", image_backing.name);
	json_set_string(record, "format", format_driver(format));
	json_set_bool(record, "outside", outside);
	json_set_bool(record, "whole_vhd", true);
	record_files(record, top);
	chain_free(top);
	return record;
}

static const char *recorded_source(struct json_object *record)
{
	return json_get_text(record, "source");
}

static enum image_format recorded_format(struct json_object *record)
{
	return format_by_name(json_get_text(record, "format"));
}

void image_expect_size(struct json_object *record, u64 size)
{
	if (backing_is(record, &image_backing))
		json_object_set_userdata(record, memcpy(xzalloc(sizeof(size)), &size, sizeof(size)),
					 json_object_free_userdata);
}

/*
 * A store whose record lacks "whole_vhd" was made on the size that QEMU chose for
 * a VHD. QEMU may have been upgraded since, and choose the other one now.
 */
static struct layer *open_chain(struct json_object *record, const char *source)
{
	const u64 *expected = json_object_get_userdata(record);
	bool whole = json_get_bool(record, "whole_vhd");
	struct layer *top;

	if (access(source, F_OK))
		die("%s: the backing is missing; say where it is now with --backing", source);
	top = chain_open(source, recorded_format(record),
			 (json_get_bool(record, "outside") ? ALLOW_OUTSIDE : 0) |
			 (whole ? 0 : ALLOW_CUT_VHD));
	if (!whole && expected && top->format == FORMAT_VHD)
		layer_choose_vhd_size(top, *expected);
	for (const struct layer *layer = top; layer; layer = layer->parent)
		if (layer->size < layer->vhd_size)
			warning("%s: the store was made without its last %llu bytes; only a new one has them",
				layer->path, layer->vhd_size - layer->size);
	return top;
}

static void check_unchanged(struct json_object *record, const struct layer *top, bool times)
{
	struct json_object *files = json_get(record, "files", json_type_array);
	const struct image_file *file;
	const struct layer *layer;
	size_t index = 0;

	for (layer = top; layer; layer = layer->parent) {
		for (file = layer->files; file < layer->files + layer->nr_files; file++) {
			struct json_object *entry = files ? json_object_array_get_idx(files, index) :
							    NULL;

			index++;
			if (json_get_u64(entry, "print") != file_print(file))
				die("%s: has changed since it became a backing; put the original back",
				    file->path);
			if (times && json_get_u64(entry, "modified") != file_time(file))
				die("%s: has changed since it became a backing; %s", file->path,
				    "if only its time did, name the backing again with --backing");
		}
	}
}

static struct layer *open_recorded(struct json_object *record)
{
	struct layer *top = open_chain(record, recorded_source(record));

	check_unchanged(record, top, true);
	return top;
}

void image_move(struct json_object *record, const char *source)
{
	struct layer *top = open_chain(record, source);

	check_unchanged(record, top, false);
	record_files(record, top);
	chain_free(top);
}

static struct json_object *move_image(const struct args *args, struct json_object *record)
{
	image_move(record, arg_string(args, "backing"));
	return record;
}

static void list_image_files(struct json_object *record, struct words *paths)
{
	struct words files = {};

	chain_list_files(recorded_source(record), recorded_format(record), &files);
	for (unsigned int i = 0; i < files.count; i++)
		backing_add_file(paths, files.list[i]);
	words_free(&files);
}

static void protect_files(struct words *paths)
{
	for (unsigned int i = 0; i < paths->count; i++)
		protect_input(paths->list[i]);
	words_free(paths);
}

void protect_backing(struct json_object *record)
{
	struct words paths = {};

	backing_list_files(record, &paths);
	protect_files(&paths);
}

void protect_backings(const struct members *members)
{
	struct words paths = {};

	backing_list_all_files(members, &paths);
	protect_files(&paths);
}

void submit_read_only(struct vd_io *io,
		      int (*read)(struct vd_device *device, u8 *buffer, u64 length, u64 offset))
{
	u64 offset = io->block * VD_BLOCK_SIZE, length = (u64)io->count * VD_BLOCK_SIZE;
	u64 size = io->device->size;
	u8 *buffer;

	io->error = io->op == VD_FLUSH ? 0 : -EIO;
	if (io->op == VD_READ && offset < size) {
		buffer = xalloc_blocks(io->count);
		io->error = read(io->device, buffer, min(length, size - offset), offset);
		for (unsigned int i = 0; i < io->count; i++)
			memcpy(io->buffers[i], buffer + i * VD_BLOCK_SIZE, VD_BLOCK_SIZE);
		free(buffer);
	}
	io->done(io);
}

static int read_image(struct vd_device *vd, u8 *buffer, u64 length, u64 offset)
{
	struct image_device *device = container_of(vd, struct image_device, vd);

	return nbd_pread(device->server.nbd, buffer, length, offset, 0) ? -EIO : 0;
}

static void submit(struct vd_io *io)
{
	submit_read_only(io, read_image);
}

static struct vd_device *open_image(const struct args *args, struct json_object *record)
{
	struct image_device *device = xzalloc(sizeof(*device));

	device->top = open_recorded(record);
	layer_serve(&device->server, device->top, true, NULL, false);
	device->vd.name = device->top->path;
	device->vd.size = device->top->size;
	device->vd.submit = submit;
	return &device->vd;
}

static void close_image(struct vd_device *vd)
{
	struct image_device *device = container_of(vd, struct image_device, vd);

	server_stop(&device->server);
	chain_free(device->top);
	free(device);
}

static char *attach_image(const struct args *args, struct json_object *record, const char *name)
{
	struct layer *top = open_recorded(record);
	char *path = nbd_device_attach(top);

	chain_free(top);
	return path;
}

const struct backing_kind image_backing = {
	.name = "image",
	.open = open_image,
	.close = close_image,
	.attach = attach_image,
	.move = move_image,
	.list_files = list_image_files,
};
