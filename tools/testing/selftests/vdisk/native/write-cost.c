// SPDX-License-Identifier: GPL-2.0
/* Device bytes written for 1,000 of the guest's, with the checkpoint that follows. */
#include "lib/host.h"

#define DISK_SIZE	(256 * MIB)
#define SECTORS		(DISK_SIZE / VD_BLOCK_SIZE)
/* Odd, so that its multiples visit each chunk once, far from the last. */
#define STRIDE		40503

enum { SEQUENTIAL, SCATTERED, FLUSHED, NR_WORKS };

static const struct work {
	const char *name;
	u64 length;
	u64 count;
	u64 stride;
	bool flush;
} works[NR_WORKS] = {
	[SEQUENTIAL] = { "1 MiB in order", MIB, DISK_SIZE / MIB, MIB },
	[SCATTERED] = { "4 KiB scattered", 4 * KIB, 2 * SECTORS, STRIDE * 4 * KIB },
	[FLUSHED] = { "4 KiB with a flush", 4 * KIB, SECTORS / 8, STRIDE * 4 * KIB, true },
};

static void count_write(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	if (io->op == VD_WRITE)
		*(u64 *)context += (u64)io->count * VD_BLOCK_SIZE;
}

static void measure(const struct shape *shape, u64 costs[NR_WORKS])
{
	struct host *host = host_create(shape);
	u64 written;

	host_start(host);
	for (unsigned int i = 0; i < host->nr_disks; i++) {
		host->disks[i]->prompt = true;
		host->disks[i]->watch = count_write;
		host->disks[i]->context = &written;
	}
	for (const struct work *work = works; work < works + NR_WORKS; work++) {
		written = 0;
		for (u64 n = 0; n < work->count; n++) {
			expect_ok(host_write(host, n * work->stride % DISK_SIZE, work->length, 1));
			if (work->flush || n + 1 == work->count)
				expect_ok(vd_flush(host->store));
		}
		expect_ok(vd_store_checkpoint(host->store));

		costs[work - works] = written * 1000 / (work->count * work->length);
		note("%s, cipher %s: %llu", work->name, vd_cipher_name(shape->cipher),
		     costs[work - works]);
		expect(costs[work - works] >= 1000 * shape->copies);
	}
	host_free(host);
}

static void one_copy_is_written_once_and_a_key_adds_little(void)
{
	struct shape shape = { { 2 * GIB }, DISK_SIZE, 1 };
	u64 plain[NR_WORKS], encrypted[NR_WORKS];

	measure(&shape, plain);
	expect(plain[SEQUENTIAL] <= 1030);
	expect(plain[SCATTERED] <= 1150);
	expect(plain[FLUSHED] <= 3500);

	shape.cipher = VD_CIPHER_AES_GCM;
	measure(&shape, encrypted);
	expect(encrypted[SEQUENTIAL] * 100 <= plain[SEQUENTIAL] * 103);
	expect(encrypted[SCATTERED] * 100 <= plain[SCATTERED] * 103);
	/* The log fills every 3,072 flushes, and each checkpoint rewrites a larger map. */
	expect(encrypted[FLUSHED] * 100 <= plain[FLUSHED] * 107);
}

static void two_copies_are_written_once_each(void)
{
	u64 costs[NR_WORKS];

	measure(&(struct shape){ { 2 * GIB, 2 * GIB }, DISK_SIZE, 2 }, costs);
	expect(costs[SEQUENTIAL] <= 2050);
	expect(costs[SCATTERED] <= 2200);
	expect(costs[FLUSHED] <= 4500);
}

static const struct test_case cases[] = {
	TEST_CASE(one_copy_is_written_once_and_a_key_adds_little),
	TEST_CASE(two_copies_are_written_once_each),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
