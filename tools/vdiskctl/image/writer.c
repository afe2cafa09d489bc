// SPDX-License-Identifier: GPL-2.0
/*
 * Writing an image. A VMDK holds its own file name, so the draft has its final
 * name from the start, in a hidden folder beside the place where it will go.
 */

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "whole-file.h"
#include "writer.h"

#define QEMU_CLUSTER	(64U << 10)	/* the default of both qcow2 and VMDK */
#define MAX_ZEROS	(1ULL << 30)

static NORETURN void refuse_existing(const struct writer *writer)
{
	die("%s: exists; choose another name, or give --force to replace it", writer->path);
}

static NORETURN void cannot_write(const struct writer *writer, int error)
{
	die("%s: cannot be written: %s; make room, or choose another place", writer->path,
	    strerror(error ?: EIO));
}

static void remove_draft(void *context)
{
	struct writer *writer = context;

	unlink(writer->draft);
	rmdir(writer->folder);
}

static void start_draft(struct writer *writer)
{
	char *path = absolute_path(writer->path);
	const char *name = basename(path);
	struct stat status;

	if (!lstat(path, &status)) {
		if (!S_ISREG(status.st_mode))
			die("%s: is not a plain file; name a file to create", writer->path);
		if (!writer->overwrite)
			refuse_existing(writer);
	}
	writer->folder = xasprintf("%.*s.unfinished-export.XXXXXX", (int)(name - path), path);
	if (!mkdtemp(writer->folder))
		cannot_write(writer, errno);
	writer->draft = xasprintf("%s/%s", writer->folder, name);
	undo_add(remove_draft, writer);
	writer->fd = open(writer->draft, O_WRONLY | O_CREAT | O_CLOEXEC,
			  writer->secret ? 0600 : 0666);
	if (writer->fd < 0)
		cannot_write(writer, errno);
	free(path);
}

static void create_with_qemu(const struct writer *writer)
{
	const char *argv[16] = { "qemu-img", "create", "-q", "-f", format_driver(writer->format) };
	char *size = xasprintf("%llu", writer->size), *parent = NULL;
	unsigned int count = 5;
	struct helper helper;

	if (writer->parent) {
		enum image_format format = format_by_extension(writer->parent);
		bool like_url = writer->parent[strcspn(writer->parent, ":/")] == ':';

		parent = xasprintf("%s%s", like_url ? "./" : "", writer->parent);
		argv[count++] = "-u";
		argv[count++] = "-b";
		argv[count++] = parent;
		argv[count++] = "-F";
		argv[count++] = format_driver(format == FORMAT_UNKNOWN ? FORMAT_RAW : format);
	}
	argv[count++] = writer->draft;
	argv[count++] = size;
	helper_start(&helper, writer->path, argv);
	helper_finish(&helper, 0);
	free(parent);
	free(size);
}

void writer_start(struct writer *writer)
{
	struct json_object *node;
	char *name;

	start_draft(writer);
	if (writer->format == FORMAT_RAW) {
		writer->cluster = VD_BLOCK_SIZE;
		if (ftruncate(writer->fd, writer->size))
			cannot_write(writer, errno);
		return;
	}
	writer->cluster = QEMU_CLUSTER;
	create_with_qemu(writer);
	/* The parent need not exist: only whole clusters are written. We flush at the end. */
	node = qemu_node(format_driver(writer->format), writer->draft);
	json_object_object_add(node, "backing", NULL);
	name = qemu_name(node);
	server_start(&writer->server, writer->path, ARGV("--cache=unsafe", name), false);
	free(name);
}

static void write_zeros(struct writer *writer, u64 length, u64 offset)
{
	u64 step;

	for (; length; length -= step, offset += step) {
		step = min(length, MAX_ZEROS);
		if (nbd_zero(writer->server.nbd, step, offset, 0))
			cannot_write(writer, nbd_get_errno());
		check_interrupt();
	}
}

static void write_raw(struct writer *writer, const u8 *data, u64 length, u64 offset)
{
	ssize_t step;

	for (; length; length -= step, offset += step, data += step) {
		step = pwrite(writer->fd, data, length, offset);
		if (step <= 0)
			cannot_write(writer, errno);
	}
}

void writer_write(struct writer *writer, const void *data, u64 length, u64 offset)
{
	if (!data) {
		if (writer->parent)
			write_zeros(writer, length, offset);
	} else if (writer->format == FORMAT_RAW) {
		write_raw(writer, data, length, offset);
	} else if (nbd_pwrite(writer->server.nbd, data, length, offset, 0)) {
		cannot_write(writer, nbd_get_errno());
	}
}

void writer_finish(struct writer *writer)
{
	int error;

	if (writer->server.nbd) {
		if (nbd_flush(writer->server.nbd, 0))
			cannot_write(writer, nbd_get_errno());
		server_stop(&writer->server);
	}
	if (fsync(writer->fd) || close(writer->fd))
		cannot_write(writer, errno);
	check_interrupt();
	error = put_in_place(writer->draft, writer->path, writer->overwrite);
	if (error == -EEXIST)
		refuse_existing(writer);
	if (error)
		cannot_write(writer, -error);
	remove_draft(writer);
	undo_drop(writer);

	/* A folder may take files without being readable. */
	error = sync_folder_of(writer->path);
	if (error && error != -EACCES)
		cannot_write(writer, -error);
	free(writer->folder);
	free(writer->draft);
}
