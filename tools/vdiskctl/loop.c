// SPDX-License-Identifier: GPL-2.0

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/loop.h>
#include <linux/major.h>

#include "loop.h"

#define ATTACH_TRIES	64
#define DETACH_WAIT_MS	5000

/* Returns the loop device, open, or -1 if another process took it first. */
static int configure(const struct file_device *file, const char *path, bool read_only)
{
	struct loop_config config = {
		.fd = file->fd,
		.block_size = 512,
		.info.lo_flags = LO_FLAGS_AUTOCLEAR | LO_FLAGS_DIRECT_IO |
				 (read_only ? LO_FLAGS_READ_ONLY : 0),
	};
	int fd = open(path, O_RDWR | O_CLOEXEC);

	if (fd >= 0 && !ioctl(fd, LOOP_CONFIGURE, &config))
		return fd;
	if (errno != EBUSY && errno != ENXIO)
		die("%s: cannot attach it to %s: %m", file->vd.name, path);
	if (fd >= 0)
		close(fd);
	return -1;
}

char *loop_attach(const struct file_device *file, bool read_only)
{
	int control;

	if (S_ISBLK(file->stat.st_mode))
		return xstrdup(file->vd.name);
	control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	if (control < 0)
		die("%s: cannot use loop devices: %m; run as root, after 'modprobe loop'",
		    file->vd.name);
	for (unsigned int try = 0; try < ATTACH_TRIES; try++) {
		int index = ioctl(control, LOOP_CTL_GET_FREE);
		char *path;

		if (index < 0)
			break;
		path = xasprintf("/dev/loop%d", index);
		/* It stays open until vdiskctl exits, or it would detach at once. */
		if (configure(file, path, read_only) >= 0) {
			close(control);
			return path;
		}
		free(path);
		sleep_ms(10);
	}
	die("%s: no loop device is free; see 'losetup --list'", file->vd.name);
}

dev_t loop_find(const struct stat *file, bool writable_only)
{
	dev_t *numbers = block_list(), found = 0;

	for (dev_t *number = numbers; *number && !found; number++) {
		char *path = major(*number) == LOOP_MAJOR ?
			     block_attribute(*number, "loop/backing_file") : NULL;
		struct stat status;

		if (path && !stat(path, &status) && same_device(&status, file) &&
		    !(writable_only && block_flag(*number, "ro")))
			found = *number;
		free(path);
	}
	free(numbers);
	return found;
}

char *loop_file(dev_t number)
{
	return block_flag(number, "loop/autoclear") ?
	       block_attribute(number, "loop/backing_file") : NULL;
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
		warning("%s: cannot make it follow the size of its file: %m", path);
	if (fd >= 0)
		close(fd);
	free(path);
}

void loop_wait_gone(dev_t number)
{
	for (unsigned int waited = 0; waited < DETACH_WAIT_MS; waited += 20) {
		if (!block_flag(number, "loop/autoclear") || block_holder(number))
			return;
		sleep_ms(20);
	}
}
