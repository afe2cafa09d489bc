// SPDX-License-Identifier: GPL-2.0
#include <blkid/blkid.h>
#include <signal.h>

#include "disk.h"
#include "image/detect.h"

static struct words created, extended;

bool blank_needs_file(const char *path)
{
	struct stat status;

	if (!stat(path, &status))
		return S_ISREG(status.st_mode) && !status.st_size;
	/* A mistyped device must not turn into a file in memory. */
	if (errno != ENOENT || (after_prefix(path, "/dev/") && !after_prefix(path, "/dev/shm/")))
		die("%s: %m; check the path", path);
	return true;
}

static void remove_files(void *context)
{
	for (unsigned int i = 0; i < created.count; i++)
		unlink(created.list[i]);
	for (unsigned int i = 0; i < extended.count; i++)
		if (truncate(extended.list[i], 0))
			warning("%s: cannot empty it again: %m", extended.list[i]);
}

void blank_keep(void)
{
	undo_drop(&created);
	words_free(&created);
	words_free(&extended);
}

static void check_size(const char *path, u64 size)
{
	if (size < VD_MIN_DEVICE_SIZE || size > VD_MAX_DEVICE_SIZE)
		die("%s: %s is too %s for a device; give it from %s to %s", path, size_text(size).s,
		    size < VD_MIN_DEVICE_SIZE ? "small" : "large", size_text(VD_MIN_DEVICE_SIZE).s,
		    size_text(VD_MAX_DEVICE_SIZE).s);
}

struct file_device *blank_make_file(const struct args *args, const char *path, u64 size)
{
	u64 wanted = arg_size(args, "capacity", size);
	struct file_device *file;
	int fd;

	declare_output(path);
	check_size(path, wanted);
	if (!created.count && !extended.count)
		undo_add(remove_files, &created);
	fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (fd >= 0) {
		words_add(&created, xstrdup(path));
		close(fd);
	} else if (errno == ENOSPC || errno == EDQUOT) {
		int error = errno;

		die("%s: %s", path, lack_of_room(folder_of(path), error));
	} else if (errno != EEXIST) {
		die("%s: cannot create it: %m; check the directory", path);
	}
	file = file_device_open(path, ACCESS_WRITE);
	if (file->vd.size)
		die("%s: something else has just written to it; try again", path);
	if (fd < 0)
		words_add(&extended, xstrdup(path));
	signal(SIGXFSZ, SIG_IGN);
	for (size = wanted; ftruncate(file->fd, size); size = round_down(size / 8 * 7, 1 << 20))
		if ((errno != EFBIG && errno != EINVAL) || arg_given(args, "capacity") ||
		    size < 2 * VD_MIN_DEVICE_SIZE)
			die("%s: cannot make it as large as %s: %m; give a smaller --capacity", path,
			    size_text(size).s);
	if (size < wanted)
		warning("%s: its file system allows %s of the %s wanted; add a device once it fills",
			path, size_text(size).s, size_text(wanted).s);
	sync_folder_of(path);
	file->vd.size = size;
	file->needs_room = true;
	return file;
}

/* libblkid cannot work with O_DIRECT, so it gets a descriptor of its own. */
static blkid_probe start_probe(const struct file_device *file, int mode)
{
	blkid_probe probe = blkid_new_probe();
	int fd = open(file->vd.name, mode | O_CLOEXEC);

	if (!probe || fd < 0 || blkid_probe_set_device(probe, fd, 0, 0))
		die("%s: cannot look for signatures: %m; check the device", file->vd.name);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC |
						 BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, 1);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

static void end_probe(blkid_probe probe)
{
	close(blkid_probe_get_fd(probe));
	blkid_free_probe(probe);
}

static void refuse_known_magic(struct file_device *file)
{
	const char *path = file->vd.name;
	struct vd_disk_super *super = xalloc_blocks(1);
	int error = vd_device_rw(&file->vd, VD_READ, VD_KIND_SUPERBLOCK, 0, 0, 1, super);
	enum image_format format;

	if (error)
		die("%s: cannot read it: %s; check the device", path, strerror(-error));
	if (le64_to_cpu(super->magic) == VD_SUPER_MAGIC)
		die("%s: holds a store with damaged superblocks; overwrite it with --force", path);
	free(super);

	/* libblkid does not know disk images. */
	format = format_by_signature(path);
	if (format != FORMAT_UNKNOWN)
		die("%s: holds a %s image; import that, or overwrite it with --force", path,
		    format_name(format));
}

void blank_check(const struct args *args, struct file_device *file)
{
	const char *path = file->vd.name, *type;
	struct vd_identity id;
	struct vd_error err;
	blkid_probe probe;
	int result;

	declare_output(path);
	check_size(path, file->vd.size);
	file->needs_room = true;
	result = vd_probe(&file->vd, &id, &err);
	if (!result && vd_probe_holder(&file->vd, &id, &err) == -EBUSY)
		die("%s: %s", path, err.text);
	if (arg_given(args, "force"))
		return;
	if (!result || result == -EPROTONOSUPPORT)
		die("%s: already holds a store; overwrite it with --force", path);
	refuse_known_magic(file);
	probe = start_probe(file, O_RDONLY);
	result = blkid_do_probe(probe);
	if (result < 0)
		die("%s: cannot look for signatures; overwrite it with --force", path);
	if (!result && !blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
		die("%s: holds a signature of %s; overwrite it with --force", path, type);
	if (!result && !blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL))
		die("%s: holds a %s partition table; overwrite it with --force", path, type);
	end_probe(probe);
}

void blank_wipe(const struct file_device *file)
{
	blkid_probe probe = start_probe(file, O_RDWR);

	while (!blkid_do_probe(probe))
		if (blkid_do_wipe(probe, 0))
			die("%s: cannot erase its signature: %m; check the device", file->vd.name);
	end_probe(probe);
}
