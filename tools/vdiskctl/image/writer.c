// SPDX-License-Identifier: GPL-2.0
/*
 * Writing an image. A VMDK holds its own file name, so the draft has its final
 * name from the start, in a hidden folder beside the place where it will go.
 */
#include "host/host.h"
#include "writer.h"

#define QEMU_CLUSTER	(64U << 10)	/* the default of both qcow2 and VMDK */
#define MAX_ZEROS	(1ULL << 30)
#define PIPED_ZEROS	(1U << 20)

static __noreturn void refuse_existing(const struct writer *writer)
{
	die("%s: exists; choose another name, or give --force to replace it", writer->path);
}

static __noreturn void cannot_write(const struct writer *writer, int error)
{
	const char *name = writer->zeros ? "standard output" : writer->path;

	check_interrupt();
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

void writer_start(struct writer *writer)
{
	struct json_object *node;
	char *name;

	if (is_standard_output(writer->path)) {
		take_standard_output(writer);
		return;
	}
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
	} else if (writer->format == FORMAT_RAW) {
		write_raw(writer, data, length, offset);
	} else if (nbd_pwrite(writer->server.nbd, data, length, offset, 0)) {
		cannot_write(writer, nbd_get_errno());
	}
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
