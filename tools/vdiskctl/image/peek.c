// SPDX-License-Identifier: GPL-2.0
#include <endian.h>

#include "peek.h"

void peek(const char *path, void *buffer, size_t size, off_t offset)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		die("%s: %m", path);
	memset(buffer, 0, size);
	if (offset < 0)
		offset += lseek(fd, 0, SEEK_END);
	if (offset >= 0 && pread(fd, buffer, size, offset) < 0)
		die("%s: %m", path);
	close(fd);
}

bool has_magic(const char *path, off_t offset, const char *magic)
{
	char found[32];

	peek(path, found, strlen(magic), offset);
	return !memcmp(found, magic, strlen(magic));
}

u32 peek_be32(const char *path, off_t offset)
{
	u32 value;

	peek(path, &value, sizeof(value), offset);
	return be32toh(value);
}

u64 peek_le64(const char *path, off_t offset)
{
	u64 value;

	peek(path, &value, sizeof(value), offset);
	return le64toh(value);
}

u64 peek_be64(const char *path, off_t offset)
{
	return (u64)peek_be32(path, offset) << 32 | peek_be32(path, offset + sizeof(u32));
}
