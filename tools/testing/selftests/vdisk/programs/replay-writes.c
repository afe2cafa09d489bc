// SPDX-License-Identifier: GPL-2.0
/*
 *   replay-writes LOG IMAGE COMMAND
 *
 * Applies the log of a dm-log-writes target to IMAGE. After every flush, FUA
 * write and numeric mark it runs "COMMAND MARK", with the latest such mark or 0,
 * and stops if that fails. Prints how many times it did so.
 */
#include <endian.h>
#include <err.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOG_MAGIC	0x6a736677736872ULL
#define LOG_SECTOR	512

#define ENTRY_FLUSH	0x1
#define ENTRY_FUA	0x2
#define ENTRY_DISCARD	0x4
#define ENTRY_MARK	0x8

struct log_header {
	uint64_t magic;
	uint64_t version;
	uint64_t entries;
	uint32_t sector_size;
	char unused[LOG_SECTOR - 28];
};

struct log_entry {
	uint64_t sector;
	uint64_t count;
	uint64_t flags;
	uint64_t mark_length;
	char mark[LOG_SECTOR - 32];
};

static void read_sector(FILE *log, void *sector)
{
	if (fread(sector, LOG_SECTOR, 1, log) != 1)
		errx(1, "the log ends early");
}

static void apply(FILE *log, int image, const struct log_entry *entry)
{
	off_t offset = le64toh(entry->sector) * LOG_SECTOR;
	off_t length = le64toh(entry->count) * LOG_SECTOR;
	char data[LOG_SECTOR];

	if (le64toh(entry->flags) & ENTRY_DISCARD) {
		if (fallocate(image, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length))
			err(1, "discard");
		return;
	}
	for (; length; length -= LOG_SECTOR, offset += LOG_SECTOR) {
		read_sector(log, data);
		if (pwrite(image, data, LOG_SECTOR, offset) != LOG_SECTOR)
			err(1, "write");
	}
}

int main(int argc, char **argv)
{
	unsigned long mark = 0, checks = 0;
	struct log_header header;
	FILE *log;
	int image;

	if (argc != 4)
		errx(2, "usage: replay-writes LOG IMAGE COMMAND");
	log = fopen(argv[1], "r");
	image = open(argv[2], O_WRONLY | O_CLOEXEC);
	if (!log || image < 0)
		err(1, "open");
	read_sector(log, &header);
	if (le64toh(header.magic) != LOG_MAGIC || le32toh(header.sector_size) != LOG_SECTOR)
		errx(1, "%s is no log of 512-byte sectors", argv[1]);

	for (uint64_t i = 0; i < le64toh(header.entries); i++) {
		struct log_entry entry;
		uint64_t flags;
		char *line;

		read_sector(log, &entry);
		flags = le64toh(entry.flags);
		if (flags & ENTRY_MARK)
			mark = strtoul(entry.mark, NULL, 10) ?: mark;
		else
			apply(log, image, &entry);
		if (!(flags & (ENTRY_FLUSH | ENTRY_FUA | ENTRY_MARK)))
			continue;
		if (asprintf(&line, "%s %lu", argv[3], mark) < 0 || system(line))
			errx(1, "the check failed after entry %ju, at mark %lu", i, mark);
		free(line);
		checks++;
	}
	printf("%lu\n", checks);
	return 0;
}
