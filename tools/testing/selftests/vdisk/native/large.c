// SPDX-License-Identifier: GPL-2.0
/*
 * Device bytes written for 1,000 of the guest's, on full disks of a real size.
 *
 * Each chunk holds a number and then zeros, so a device needs only a word for it. The count
 * starts and ends in steady state, with as much work put off at either end.
 */
#include <linux/wait.h>

#include "lib/host.h"

#define WRITERS		32
#define IS_NUMBER	1UL

struct hollow {
	struct vd_device device;
	unsigned long *blocks;		/* a number above IS_NUMBER, a page, or 0 */
	struct large *large;
};

struct large {
	struct hollow devices[2];
	struct vd_store *store;
	u64 chunks;
	u32 *numbers;			/* that each chunk should have */
	u64 written[VD_NR_KINDS];
	u64 todo;
	bool flushing;
	unsigned int nr_writers;
	wait_queue_head_t idle;
};

static void clear_block(unsigned long *block)
{
	if (!(*block & IS_NUMBER))
		free((void *)*block);
	*block = 0;
}

static void transfer_block(const struct vd_io *io, unsigned long *block, void *buffer)
{
	if (io->op == VD_READ && *block && !(*block & IS_NUMBER)) {
		memcpy(buffer, (void *)*block, VD_BLOCK_SIZE);
	} else if (io->op == VD_READ) {
		*(unsigned long *)memset(buffer, 0, VD_BLOCK_SIZE) = *block >> 1;
	} else {
		clear_block(block);
		*block = io->kind == VD_KIND_DATA ? *(unsigned long *)buffer << 1 | IS_NUMBER :
			 (unsigned long)duplicate(buffer, VD_BLOCK_SIZE);
	}
}

static void finish(void *argument)
{
	struct vd_io *io = argument;
	struct hollow *hollow = container_of(io->device, struct hollow, device);

	shim_sleep(1);
	for (unsigned int i = 0; i < io->count; i++)
		transfer_block(io, &hollow->blocks[io->block + i], io->buffers[i]);
	hollow->large->written[io->kind] += io->op == VD_WRITE ? io->count : 0;
	io->done(io);
}

static void submit(struct vd_io *io)
{
	shim_spawn("device", finish, io);
}

static void open_store(struct large *large, unsigned int copies)
{
	struct vd_device *devices[] = { &large->devices[0].device, &large->devices[1].device };
	struct vd_open_params params = { devices, copies, .writable = true };

	expect_ok(vd_store_open(&params, &large->store, NULL));
	expect_ok(vd_store_start(large->store, NULL));
}

/* The devices are a quarter larger than the disk. */
static struct large *create_full(u64 size, unsigned int copies)
{
	struct large *large = allocate(sizeof(*large));
	struct vd_device *devices[] = { &large->devices[0].device, &large->devices[1].device };
	struct vd_create_params params = {
		devices, copies, .size = size, .copies = copies, .sector_size = VD_BLOCK_SIZE,
		.checksum = VD_CHECKSUM_XXHASH64,
	};
	void *zeros = allocate(8 * MIB);

	for (unsigned int i = 0; i < copies; i++)
		large->devices[i] = (struct hollow){
			{ .name = "hollow", .size = size / 4 * 5, .submit = submit },
			allocate(size / 4 * 5 / VD_BLOCK_SIZE * sizeof(long)), large,
		};
	large->chunks = size / VD_BLOCK_SIZE;
	large->numbers = allocate(large->chunks * sizeof(*large->numbers));
	init_waitqueue_head(&large->idle);
	expect_ok(vd_create(&params, NULL));
	open_store(large, copies);
	expect_ok(vd_store_set(large->store, VD_SETTING_KEEP_ZEROS, true, NULL));

	for (u64 offset = 0; offset < size; offset += 8 * MIB)
		expect_ok(vd_write(large->store, VD_FIRST_DISK, zeros, 8 * MIB, offset));
	expect_ok(vd_store_checkpoint(large->store));
	free(zeros);
	return large;
}

static void destroy(struct large *large)
{
	vd_store_close(large->store);
	for (struct hollow *hollow = large->devices; hollow < large->devices + 2; hollow++) {
		for (u64 i = 0; i < hollow->device.size / VD_BLOCK_SIZE; i++)
			clear_block(&hollow->blocks[i]);
		free(hollow->blocks);
	}
	free(large->numbers);
	free(large);
}

/* No two writers have a chunk in common, so the last write to each is known. */
static void write_at_random(void *argument)
{
	struct large *large = argument;
	unsigned int writer = large->nr_writers++, writers = large->flushing ? 1 : WRITERS;
	u32 *block = allocate(VD_BLOCK_SIZE);

	while (large->todo) {
		u64 chunk = random_below(large->chunks / writers) * writers + writer;

		large->todo--;
		*block = ++large->numbers[chunk];
		expect_ok(vd_write(large->store, VD_FIRST_DISK, block, VD_BLOCK_SIZE,
				   chunk * VD_BLOCK_SIZE));
		if (large->flushing)
			expect_ok(vd_flush(large->store));
	}
	free(block);
	large->nr_writers--;
	wake_up_all(&large->idle);
}

static void run(struct large *large, u64 count, bool flushing)
{
	memset(large->written, 0, sizeof(large->written));
	large->todo = count;
	large->flushing = flushing;
	for (unsigned int i = 0; i < (flushing ? 1 : WRITERS); i++)
		shim_spawn("writer", write_at_random, large);
	wait_event(large->idle, !large->todo && !large->nr_writers);
}

static u64 cost(struct large *large, const char *work, u64 count)
{
	u64 total = 0, *written = large->written;

	for (unsigned int kind = 0; kind < VD_NR_KINDS; kind++)
		total += written[kind];
	note("%llu GiB, %s: %llu (data %llu, map %llu, log and journal %llu, space %llu)",
	     large->chunks * VD_BLOCK_SIZE / GIB, work, total * 1000 / count,
	     written[VD_KIND_DATA] * 1000 / count, written[VD_KIND_MAP] * 1000 / count,
	     written[VD_KIND_LOG] * 1000 / count, written[VD_KIND_SPACE] * 1000 / count);
	/* A count that has missed the sweep would be too good. */
	expect(written[VD_KIND_MAP] * 1000 / count >= 50);
	return total * 1000 / count;
}

static void expect_content_after_a_crash(struct large *large, unsigned int copies)
{
	u32 *block = allocate(VD_BLOCK_SIZE);

	expect_ok(vd_flush(large->store));
	vd_store_close(large->store);
	open_store(large, copies);
	for (unsigned int i = 0; i < 20000; i++) {
		u64 chunk = random_below(large->chunks);

		expect_ok(vd_read(large->store, VD_FIRST_DISK, block, VD_BLOCK_SIZE,
				  chunk * VD_BLOCK_SIZE));
		expect_eq(*block, large->numbers[chunk]);
	}
	free(block);
}

/* @round is about as many writes as it takes the sweep to go round. */
static void measure(u64 size, unsigned int copies, u64 round, u64 most, u64 most_flushing)
{
	struct large *large = create_full(size, copies);

	note("%llu GiB, sequential: %llu", size / GIB,
	     (large->written[VD_KIND_DATA] + large->written[VD_KIND_MAP] +
	      large->written[VD_KIND_LOG] + large->written[VD_KIND_SPACE]) * 1000 / large->chunks);
	/* With --count, each chunk is first overwritten that often, as in a store that has aged. */
	run(large, max(test_options.count * large->chunks, test_options.whole ? 3 * round : round),
	    false);
	run(large, round, false);
	expect(cost(large, "random", round) <= most + 1000 * (copies - 1));
	if (most_flushing) {
		round /= test_options.whole ? 1 : 8;
		run(large, round, true);
		expect(cost(large, "with a flush", round) <= most_flushing + 1000 * (copies - 1));
	}
	expect_content_after_a_crash(large, copies);
	destroy(large);
}

/* The sample has the smallest disk only. */
static void measure_sizes(unsigned int copies)
{
	vd_limits.cache_pages = 100000;
	if (test_options.whole) {
		measure(64 * GIB, copies, 900000, 1600, 0);
		measure(256 * GIB, copies, 900000, 2300, 0);
	}
	measure(12 * GIB, copies, 320000, 1300, 3500);
}

static void random_writes_to_one_copy_cost_little_more_than_their_data(void)
{
	measure_sizes(1);
}

static void random_writes_to_two_copies_cost_little_more_than_their_data(void)
{
	measure_sizes(2);
}

static const struct test_case cases[] = {
	TEST_CASE(random_writes_to_one_copy_cost_little_more_than_their_data),
	TEST_CASE(random_writes_to_two_copies_cost_little_more_than_their_data),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
