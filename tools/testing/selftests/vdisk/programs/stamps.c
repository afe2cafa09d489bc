// SPDX-License-Identifier: GPL-2.0
/*
 * A workload whose outcome can be judged after a crash at any moment.
 *
 *   stamps write DISK SEED ROUNDS [COMMAND]
 *   stamps verify DISK SEED ROUND
 *
 * A round changes one seeded range in each lane, all at once. When a round is
 * durable, "write" prints "durable ROUND", and runs "COMMAND ROUND" if given.
 * "verify" demands of every sector that it is whole, and either as it was after
 * ROUND or as a later round wrote it. The disk must start out as zeros.
 */
#include <err.h>
#include <fcntl.h>
#include <libaio.h>
#include <linux/fs.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/uio.h>
#include <unistd.h>

#define SECTOR		512
#define WORDS		(SECTOR / sizeof(uint64_t))
#define LANES		32
#define LANE_SECTORS	509	/* so that neighbours share a 4 KiB sector */
#define SECTORS		(LANES * LANE_SECTORS)
#define MAX_SECTORS	64

struct change {
	unsigned int first;
	unsigned int count;
	bool zero;
};

static uint64_t seed;

static uint64_t mix(uint64_t x)
{
	x = (x ^ x >> 31) * 0x9e3779b97f4a7c15ULL;
	x = (x ^ x >> 29) * 0xd6e8feb86659fd93ULL;
	return x ^ x >> 32;
}

/* These rounds are made durable by FUA alone, the others by a flush. */
static bool is_fua(uint64_t round)
{
	return round % 3 == 0;
}

static struct change plan(uint64_t round, unsigned int lane)
{
	uint64_t dice = mix(mix(seed + 1) + round * LANES + lane);
	struct change change = {
		.first = lane * LANE_SECTORS + dice % (LANE_SECTORS - MAX_SECTORS - 8),
		.count = 1 + (dice >> 16) % MAX_SECTORS,
		.zero = !is_fua(round) && (dice >> 32) % 16 == 0,
	};

	if (dice >> 62) {
		change.first = (change.first + 7) & ~7U;
		change.count = (change.count + 7) & ~7U;
	}
	return change;
}

/* Round 0 stands for zeros. */
static void stamp(uint64_t *words, uint64_t round, unsigned int sector)
{
	uint64_t base = mix(mix(seed + round) + sector);

	words[0] = round;
	for (unsigned int i = 1; i < WORDS; i++)
		words[i] = round ? base * (2 * i + 1) : 0;
}

static int start_round(io_context_t context, int fd, uint64_t round)
{
	static uint64_t data[LANES][MAX_SECTORS][WORDS] __attribute__((__aligned__(4096)));
	static struct iocb iocbs[LANES];
	int started = 0;

	for (unsigned int lane = 0; lane < LANES; lane++) {
		struct change change = plan(round, lane);
		uint64_t range[2] = { change.first * SECTOR, change.count * SECTOR };
		struct iocb *iocb = &iocbs[lane];

		if (change.zero) {
			if (ioctl(fd, lane % 2 ? BLKDISCARD : BLKZEROOUT, range))
				err(1, "zeroing");
			continue;
		}
		for (unsigned int i = 0; i < change.count; i++)
			stamp(data[lane][i], round, change.first + i);
		io_prep_pwrite(iocb, fd, data[lane], range[1], range[0]);
		iocb->aio_rw_flags = is_fua(round) ? RWF_DSYNC : 0;
		if (io_submit(context, 1, &iocb) != 1)
			errx(1, "io_submit failed");
		started++;
	}
	return started;
}

static void finish_round(io_context_t context, int started)
{
	struct io_event event;

	while (started--)
		if (io_getevents(context, 1, 1, &event, NULL) != 1 ||
		    event.res != event.obj->u.c.nbytes)
			errx(1, "a write failed");
}

static void announce(uint64_t round, const char *command)
{
	char *line;

	printf("durable %ju\n", round);
	fflush(stdout);
	if (!command)
		return;
	if (asprintf(&line, "%s %ju", command, round) < 0 || system(line))
		errx(1, "%s failed", command);
	free(line);
}

static void write_rounds(const char *path, uint64_t rounds, const char *command)
{
	int fd = open(path, O_WRONLY | O_DIRECT);
	io_context_t context = NULL;
	int started;

	if (fd < 0 || io_setup(LANES, &context))
		err(1, "%s", path);
	started = start_round(context, fd, 1);
	for (uint64_t round = 1; round <= rounds; round++) {
		finish_round(context, started);
		if (is_fua(round))
			announce(round, command);
		/* The next round races with this one's flush. */
		if (round < rounds)
			started = start_round(context, fd, round + 1);
		if (is_fua(round))
			continue;
		if (fdatasync(fd))
			err(1, "flush");
		announce(round, command);
	}
}

static void verify(const char *path, uint64_t durable)
{
	static uint64_t disk[SECTORS][WORDS];
	static bool allowed[SECTORS];
	uint64_t last = durable, expected[WORDS];
	FILE *file = fopen(path, "r");

	if (!file || fread(disk, sizeof(disk), 1, file) != 1)
		err(1, "reading %s", path);
	for (unsigned int sector = 0; sector < SECTORS; sector++) {
		uint64_t round = disk[sector][0];

		stamp(expected, round, sector);
		if (memcmp(disk[sector], expected, SECTOR))
			errx(1, "sector %u holds what was never written there", sector);
		last = round > last ? round : last;
		allowed[sector] = !round;
	}
	/* The two rounds after the last one seen may have got no further than zeroing. */
	for (uint64_t round = 1; round <= last + 2; round++) {
		for (unsigned int lane = 0; lane < LANES; lane++) {
			struct change change = plan(round, lane);

			for (unsigned int i = change.first; i < change.first + change.count; i++)
				allowed[i] = disk[i][0] == (change.zero ? 0 : round) ||
					     (round > durable && allowed[i]);
		}
	}
	for (unsigned int sector = 0; sector < SECTORS; sector++)
		if (!allowed[sector])
			errx(1, "sector %u is from round %ju, though round %ju was durable", sector,
			     disk[sector][0], durable);
}

int main(int argc, char **argv)
{
	if (argc < 5 || (strcmp(argv[1], "write") && strcmp(argv[1], "verify")))
		errx(2, "usage: stamps write|verify DISK SEED ROUNDS [COMMAND]");
	seed = strtoull(argv[3], NULL, 10);
	if (!strcmp(argv[1], "write"))
		write_rounds(argv[2], strtoull(argv[4], NULL, 10), argv[5]);
	else
		verify(argv[2], strtoull(argv[4], NULL, 10));
	return 0;
}
