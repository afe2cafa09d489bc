// SPDX-License-Identifier: GPL-2.0
/*
 * Writing an image. A VMDK holds its own file name, so the draft has its final
 * name from the start, in a hidden folder beside the place where it will go.
 */
#include "host/host.h"
#include "vhd.h"
#include "writer.h"

#define QEMU_CLUSTER	(64U << 10)	/* the default of both qcow2 and VMDK */
#define MAX_ZEROS	(1ULL << 30)
#define PIPED_ZEROS	(1U << 20)
#define AZURE_ALIGNMENT	(1U << 20)

enum image_subformat usual_subformat(enum image_format format)
{
	switch (format) {
	case FORMAT_VMDK:
		return SUBFORMAT_MONOLITHIC_SPARSE;
	case FORMAT_VHD:
		return SUBFORMAT_FIXED;
	case FORMAT_VHDX:
	case FORMAT_VDI:
		return SUBFORMAT_DYNAMIC;
	default:
		return SUBFORMAT_NONE;
	}
}

bool can_write_subformat(enum image_format format, enum image_subformat subformat)
{
	return subformat == usual_subformat(format) ||
	       (format == FORMAT_VHD && subformat == SUBFORMAT_DYNAMIC) ||
	       (format == FORMAT_VMDK && subformat == SUBFORMAT_STREAM_OPTIMIZED);
}

/* Whether the file begins with the disk's bytes as they are. */
static bool is_flat(const struct writer *writer)
{
	return writer->format == FORMAT_RAW || writer->subformat == SUBFORMAT_FIXED;
}

static u64 size_limit(const struct writer *writer)
{
	if (writer->format == FORMAT_VHD)
		return 2040ULL << 30;
	if (writer->format == FORMAT_VHDX)
		return 64ULL << 40;
	if (writer->format == FORMAT_VDI)
		return 511ULL << 40;
	return writer->subformat == SUBFORMAT_STREAM_OPTIMIZED ? 62ULL << 40 : U64_MAX;
}

static __noreturn void refuse_existing(const struct writer *writer)
{
	die("%s: exists; choose another name, or give --force to replace it", writer->path);
}

static __noreturn void cannot_write(const struct writer *writer, int error)
{
	const char *name = writer->zeros ? "standard output" : writer->path;

	check_interrupt();
	if (error == EOVERFLOW && writer->format == FORMAT_VMDK)
		die("%s: a VMDK file cannot grow past 2 TiB; choose another format", name);
	if (error == ENOSPC || error == EDQUOT)
		die("%s: cannot be written: %s", name,
		    lack_of_room(writer->zeros ? "/dev/stdout" : folder_of(name), error));
	die("%s: cannot be written: %s; %s", name, strerror(error ?: EIO),
	    writer->zeros ? "check where it goes" : "choose another place");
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
			die("%s: is not a plain file; name a file to create, or - for a pipe",
			    writer->path);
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
	/* QEMU would round the size up to a geometry. */
	if (writer->format == FORMAT_VHD)
		argv[count++] = "-oforce_size=on";
	argv[count++] = writer->draft;
	argv[count++] = size;
	helper_start(&helper, writer->path, argv);
	helper_finish(&helper, 0);
	free(parent);
	free(size);
}

static void take_standard_output(struct writer *writer)
{
	writer->cluster = VD_BLOCK_SIZE;
	writer->zeros = xzalloc(PIPED_ZEROS);
	writer->fd = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	if (writer->fd < 0 || dup2(STDERR_FILENO, STDOUT_FILENO) < 0)
		cannot_write(writer, errno);
}

static void start_qemu(struct writer *writer)
{
	struct json_object *node;
	char *name;
	s64 size;

	create_with_qemu(writer);
	/* The parent need not exist: only whole clusters are written. We flush at the end. */
	node = qemu_node(format_driver(writer->format), writer->draft);
	if (writer->format == FORMAT_QCOW2 || writer->format == FORMAT_VMDK)
		json_object_object_add(node, "backing", NULL);
	name = qemu_name(node);
	server_start(&writer->server, writer->path, ARGV("--cache=unsafe", name), false);
	free(name);
	size = nbd_get_size(writer->server.nbd);
	if (size != (s64)writer->size)
		die("%s: QEMU has made a disk of %lld bytes, not %llu; choose another format",
		    writer->path, size, writer->size);
}

void writer_start(struct writer *writer)
{
	writer->image_size = writer->size;
	if (writer->subformat == SUBFORMAT_FIXED && !writer->keep_size)
		writer->image_size = round_up(writer->size, AZURE_ALIGNMENT);
	if (writer->image_size > size_limit(writer))
		die("%s: this format holds at most %llu GiB, and the disk has %s; choose another",
		    writer->path, size_limit(writer) >> 30, size_text(writer->size).s);
	if (is_standard_output(writer->path)) {
		take_standard_output(writer);
		return;
	}
	start_draft(writer);
	if (is_flat(writer)) {
		writer->cluster = VD_BLOCK_SIZE;
		if (ftruncate(writer->fd, writer->image_size))
			cannot_write(writer, errno);
	} else if (writer->subformat == SUBFORMAT_STREAM_OPTIMIZED) {
		writer->cluster = VMDK_GRAIN;
		writer->vmdk = vmdk_writer_new(writer->fd, writer->size);
	} else {
		writer->cluster = QEMU_CLUSTER;
		start_qemu(writer);
	}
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

static void write_in_order(struct writer *writer, const u8 *data, u64 length)
{
	for (u64 done = 0; done < length;) {
		ssize_t step = data ? write(writer->fd, data + done, length - done) :
				      write(writer->fd, writer->zeros,
					    min_t(u64, length - done, PIPED_ZEROS));

		if (step <= 0 && errno != EINTR)
			cannot_write(writer, errno);
		done += max_t(ssize_t, step, 0);
		check_interrupt();
	}
}

void writer_write(struct writer *writer, const void *data, u64 length, u64 offset)
{
	if (writer->zeros) {
		write_in_order(writer, data, length);
	} else if (!data) {
		if (writer->parent)
			write_zeros(writer, length, offset);
	} else if (is_flat(writer)) {
		write_raw(writer, data, length, offset);
	} else if (writer->vmdk) {
		int error = vmdk_writer_add(writer->vmdk, data, length, offset);

		if (error)
			cannot_write(writer, -error);
	} else if (nbd_pwrite(writer->server.nbd, data, length, offset, 0)) {
		cannot_write(writer, nbd_get_errno());
	}
}

/* In a dynamic VHD this replaces QEMU's two footers, which have the largest geometry. */
static void write_vhd_footer(struct writer *writer)
{
	struct vhd_footer footer = vhd_new_footer(writer->image_size, is_flat(writer));
	off_t end = lseek(writer->fd, 0, SEEK_END);

	if (end < 0)
		cannot_write(writer, errno);
	if (!is_flat(writer)) {
		write_raw(writer, (u8 *)&footer, sizeof(footer), 0);
		end -= sizeof(footer);
	}
	write_raw(writer, (u8 *)&footer, sizeof(footer), end);
}

void writer_finish(struct writer *writer)
{
	int error;

	if (writer->zeros) {
		/* A pipe or a socket cannot be flushed. */
		if ((fsync(writer->fd) && errno != EINVAL && errno != EROFS) || close(writer->fd))
			cannot_write(writer, errno);
		free(writer->zeros);
		return;
	}
	if (writer->server.nbd) {
		if (nbd_flush(writer->server.nbd, 0))
			cannot_write(writer, nbd_get_errno());
		server_stop(&writer->server);
	}
	if (writer->format == FORMAT_VHD)
		write_vhd_footer(writer);
	error = writer->vmdk ? vmdk_writer_finish(writer->vmdk, basename(writer->draft)) : 0;
	if (error)
		cannot_write(writer, -error);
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
