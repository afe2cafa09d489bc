// SPDX-License-Identifier: GPL-2.0
#include <sys/ioctl.h>

#include <linux/loop.h>
#include <linux/major.h>

#include "host.h"

#define ATTACH_TRIES	64

/* Returns the loop device, open, or -1 if another process took it first. */
static int configure(int file, const char *name, const char *path)
{
	bool read_only = (fcntl(file, F_GETFL) & O_ACCMODE) == O_RDONLY;
	struct loop_config config = {
		.fd = file,
		.block_size = 512,
		.info.lo_flags = LO_FLAGS_AUTOCLEAR | LO_FLAGS_DIRECT_IO |
				 (read_only ? LO_FLAGS_READ_ONLY : 0),
	};
	int fd = open(path, O_RDWR | O_CLOEXEC);

	if (read_only)
		strcpy((char *)config.info.lo_file_name, BACKING_MARK);
	if (fd >= 0 && !ioctl(fd, LOOP_CONFIGURE, &config))
		return fd;
	if (errno != EBUSY && errno != ENXIO)
		die("%s: cannot attach it to %s: %m", name, path);
	if (fd >= 0)
		close(fd);
	return -1;
}

dev_t loop_attach(int file, const char *name)
{
	int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);

	if (control < 0)
		die("%s: cannot use loop devices: %m; run as root, after 'modprobe loop'", name);
	for (unsigned int try = 0; try < ATTACH_TRIES; try++) {
		int index = ioctl(control, LOOP_CTL_GET_FREE);
		char path[32];

		if (index < 0)
			break;
		snprintf(path, sizeof(path), "/dev/loop%d", index);
		/* It stays open until vdiskctl exits, or it would detach at once. */
		if (configure(file, name, path) >= 0) {
			close(control);
			return block_number(path);
		}
		sleep_ms(10);
	}
	die("%s: no loop device is free; see 'losetup --list'", name);
}

bool loop_is_marked(int fd)
{
	struct loop_info64 info;
	struct stat status;

	return !fstat(fd, &status) && major(status.st_rdev) == LOOP_MAJOR &&
	       !ioctl(fd, LOOP_GET_STATUS64, &info) &&
	       !memcmp(info.lo_file_name, BACKING_MARK, sizeof(BACKING_MARK));
}

bool loop_leads_to(dev_t number, const struct stat *file)
{
	struct stat status;
	char *path;
	bool found;

	if (S_ISBLK(file->st_mode))
		return number == file->st_rdev;
	if (major(number) != LOOP_MAJOR)
		return false;
	path = block_attribute(number, "loop/backing_file");
	found = path && !stat(path, &status) && same_device(&status, file);
	free(path);
	return found;
}

dev_t loop_find(const struct stat *file, bool writable_only)
{
	dev_t *numbers = block_list("loop*"), found = 0;

	for (dev_t *number = numbers; *number && !found; number++)
		if (loop_leads_to(*number, file) && !(writable_only && block_flag(*number, "ro")))
			found = *number;
	free(numbers);
	return found;
}

char *device_name(dev_t number)
{
	bool ours = block_flag(number, "loop/autoclear");

	return (ours ? block_attribute(number, "loop/backing_file") : NULL) ?: block_path(number);
}

/* The loop device that the first @length bytes of @word name, or 0. */
static dev_t loop_named_by(const char *word, int length)
{
	char *path = xasprintf("/dev/%.*s", length, word);
	dev_t number = after_prefix(word, "loop") ? block_number(path) : 0;

	free(path);
	return major(number) == LOOP_MAJOR ? number : 0;
}

char *loop_name_files(const char *text)
{
	struct words words = words_split(text, " ");
	char *result;

	for (unsigned int i = 0; i < words.count; i++) {
		char *word = words.list[i], *name;
		int length = strcspn(word, ":;,");
		dev_t number = loop_named_by(word, length);

		if (!number)
			continue;
		name = device_name(number);
		words.list[i] = xasprintf("%s%s", name, word + length);
		free(name);
		free(word);
	}
	result = words_join(&words, " ");
	words_free(&words);
	return result;
}

void loop_refresh(dev_t number)
{
	char *path;
	int fd;

	if (major(number) != LOOP_MAJOR)
		return;
	path = block_path(number);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0 || ioctl(fd, LOOP_SET_CAPACITY, 0))
		warning("%s: cannot resize it to match its file: %m", path);
	if (fd >= 0)
		close(fd);
	free(path);
}
