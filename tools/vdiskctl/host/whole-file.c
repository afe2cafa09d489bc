// SPDX-License-Identifier: GPL-2.0
#include <libgen.h>

#include "host.h"

static int fill(int fd, const u8 *data, size_t size)
{
	while (size) {
		ssize_t done = write(fd, data, size);

		if (done < 0)
			return -errno;
		data += done;
		size -= done;
	}
	return fsync(fd) ? -errno : 0;
}

int put_in_place(const char *temporary, const char *path, bool replace)
{
	if (!renameat2(AT_FDCWD, temporary, AT_FDCWD, path, replace ? 0 : RENAME_NOREPLACE))
		return 0;
	/* Network file systems have no RENAME_NOREPLACE. */
	if (errno != EINVAL || link(temporary, path))
		return -errno;
	unlink(temporary);
	return 0;
}

int sync_folder_of(const char *path)
{
	char *copy = xstrdup(path);
	int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int r = fd < 0 || fsync(fd) ? -errno : 0;

	if (fd >= 0)
		close(fd);
	free(copy);
	return r;
}

int write_whole_file(const char *path, const void *data, size_t size, bool replace)
{
	char *temporary = xasprintf("%s.XXXXXX", path);
	int fd = mkostemp(temporary, O_CLOEXEC);
	int r = -errno;

	if (fd >= 0) {
		r = fill(fd, data, size) ?: put_in_place(temporary, path, replace);
		close(fd);
		if (r)
			unlink(temporary);
	}
	free(temporary);
	return r ?: sync_folder_of(path);
}

void write_new_file(const char *path, const void *data, size_t size)
{
	int r = write_whole_file(path, data, size, false);

	if (r)
		die("%s: %s; choose another name", path, strerror(-r));
}
