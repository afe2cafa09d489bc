// SPDX-License-Identifier: GPL-2.0
/* Where blocks go, how much fits, and what happens at the bounds of a generation. */
#include <linux/completion.h>
#include <linux/jiffies.h>

#include "lib/host.h"
#include "lib/pattern.h"
#include "store/parts.h"

static u64 blocks_on(const struct sim_disk *disk)
{
	u64 count = 0;

	/* The discards that a checkpoint leaves are sent in the background. */
	shim_sleep(HZ);
	for (u64 block = 0; (block = medium_next(&disk->current, block)) != U64_MAX; block++)
		count++;
	return count;
}

static void copies_on_one_device_lie_a_quarter_of_it_apart(void)
{
	struct host *host = host_create(&(struct shape){ { 200 * MIB }, 64 * MIB, 2 });
	struct located *list;
	size_t count, pairs = 0;

	host_start(host);
	expect_ok(host_write(host, 0, 64 * MIB, 1));
	for (unsigned int i = 0; i < 3000; i++)
		expect_ok(host_write(host, random_below(16384) * 4 * KIB, 4 * KIB, 2));
	expect_ok(vd_store_stop(host->store));

	count = host_locate(host, &list);
	for (size_t i = 1; i < count; i++) {
		if (!list[i].copy || !list[i].what.ptr.addr[0])
			continue;
		expect(llabs((s64)(list[i].block - list[i - 1].block)) >= 50 * MIB / VD_BLOCK_SIZE);
		pairs++;
	}
	expect(pairs > 16384);
	free(list);
	host_free(host);
}

/* Only one zone has room. The first copy is the last free block of its first group. */
static void both_copies_can_go_to_two_groups_of_one_zone(void)
{
	struct host *host = host_create(&(struct shape){ { 200 * MIB }, 64 * MIB, 2 });
	struct vd_space *space;
	struct vd_zone *zone;
	vd_addr_t addr[2];

	host_open(host, 0);
	space = &host->store->space;
	zone = vd_zone_of(space, vd_addr(0, VD_GROUP_BLOCKS));
	expect(zone->first < VD_GROUP_BLOCKS - 8);
	for (unsigned int i = 0; i < space->alloc.nr_zones; i++)
		if (&space->alloc.zones[i] != zone)
			space->alloc.zones[i].free = 0;
	do {
		expect_eq(vd_alloc(space, 1, 1, VD_ALLOC_PAGES, addr), 1);
	} while (vd_addr_block(addr[0]) < VD_GROUP_BLOCKS - 2);

	expect_eq(vd_alloc(space, 2, 1, VD_ALLOC_PAGES, addr), 1);
	expect_eq(vd_addr_block(addr[0]), VD_GROUP_BLOCKS - 1);
	expect(vd_addr_block(addr[1]) >= VD_GROUP_BLOCKS);
	host_free(host);
}

static void a_sparse_device_stays_small(void)
{
	struct host *host = host_create(&(struct shape){ { 4 * GIB }, GIB, 1 });
	const u64 blocks = 8 * MIB / VD_BLOCK_SIZE;

	host_start(host);
	for (u32 stamp = 1; stamp <= 12; stamp++) {
		expect_ok(host_write(host, 0, 8 * MIB, stamp));
		for (unsigned int i = 0; i < 500; i++)
			expect_ok(host_write(host, random_below(blocks) * 4 * KIB, 4 * KIB, stamp));
		expect_ok(vd_store_checkpoint(host->store));
	}
	expect(blocks_on(host->disks[0]) < 2 * blocks);

	expect_ok(host_write(host, 0, GIB, STAMP_ZEROS));
	expect_ok(vd_store_checkpoint(host->store));
	expect_eq(host_status(host)->used, 0);
	expect(blocks_on(host->disks[0]) < blocks / 8);
	host_free(host);
}

static void write_beside_a_checkpoint(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	if (io->op == VD_WRITE && io->kind == VD_KIND_MAP) {
		disk->watch = NULL;
		expect_ok(host_write(context, 32 * MIB, 4 * KIB, 1));
	}
}

static void discarding_waits_one_checkpoint_for_a_guest_that_writes(void)
{
	struct host *host = host_create(&(struct shape){ { GIB }, 64 * MIB, 1 });
	const u64 blocks = 8 * MIB / VD_BLOCK_SIZE;

	host_start(host);
	expect_ok(host_write(host, 0, 8 * MIB + 4 * KIB, 1));
	expect_ok(vd_store_checkpoint(host->store));
	expect_ok(host_write(host, 0, 8 * MIB, STAMP_ZEROS));

	host->disks[0]->watch = write_beside_a_checkpoint;
	host->disks[0]->context = host;
	expect_ok(vd_store_checkpoint(host->store));
	expect(blocks_on(host->disks[0]) > blocks);

	expect_ok(host_write(host, 16 * MIB, MIB, 2));
	expect_ok(vd_store_checkpoint(host->store));
	expect(blocks_on(host->disks[0]) < blocks / 2);
	host_expect_data(host, 16 * MIB, MIB, 2);
	host_free(host);
}

static void a_disk_of_the_stated_capacity_can_be_filled_twice(void)
{
	static const struct shape shapes[] = {
		{ { 16 * MIB }, .copies = 1 },
		{ { 16 * MIB }, .copies = 2 },
		{ { 40 * MIB, 16 * MIB }, .copies = 1 },
		{ { 40 * MIB, 24 * MIB }, .copies = 2, .checksum = VD_CHECKSUM_SHA256 },
		{ { 40 * MIB, 33 * MIB, 16 * MIB, 21 * MIB }, .copies = 2 },
	};

	for (unsigned int i = 0; i < ARRAY_SIZE(shapes); i++) {
		struct host *host = host_create(&shapes[i]);
		u64 size;

		trying("shape %u", i);
		host_start(host);
		vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
		size = host_disk(host, VD_FIRST_DISK).size;
		expect_ok(host_write(host, 0, size, 1));
		expect(host_status(host)->free < 3 * MIB);
		expect_ok(host_write(host, 0, size, 2));
		host_expect_data(host, 0, size, 2);
		host_free(host);
	}
}

/* A leaf for each write fills the dirty set, and an entry for each fills the log. */
static void scattered_writes_outlast_every_bound_of_a_generation(void)
{
	static const u64 device_sizes[] = { 200 * MIB, 2 * GIB };
	const u64 writes = 7000, stride = 1000 * KIB;

	for (unsigned int i = 0; i < ARRAY_SIZE(device_sizes); i++) {
		struct host *host = host_create(&(struct shape){ { device_sizes[i] }, 8 * GIB, 1 });
		struct host *crashed;

		host_start(host);
		for (u64 n = 0; n < writes; n++)
			expect_ok(host_write(host, n * stride, 4 * KIB, 1));
		expect_ok(vd_flush(host->store));
		crashed = host_after_cut(host);
		host_free(host);

		host_start(crashed);
		for (u64 n = 0; n < writes; n++)
			host_expect_data(crashed, n * stride, 4 * KIB, 1);
		expect_ok(vd_store_stop(crashed->store));
		host_expect_clean(crashed);
		host_free(crashed);
	}
}

static void a_guest_that_never_flushes_does_not_run_out_of_log(void)
{
	struct host *host = host_create(&(struct shape){ { 2 * GIB }, GIB, 1 });

	host_start(host);
	for (u64 n = 0; n < 36000; n++)
		expect_ok(host_write(host, n % 64 * 8 * KIB, 4 * KIB, n / 64 + 1));
	for (u64 n = 36000 - 64; n < 36000; n++)
		host_expect_data(host, n % 64 * 8 * KIB, 4 * KIB, n / 64 + 1);
	host_free(host);
}

struct awaited {
	struct vd_request rq;
	struct completion ended;
	bool over;
};

static void end_awaited(struct vd_request *rq, int error)
{
	struct awaited *awaited = container_of(rq, struct awaited, rq);

	expect_ok(error);
	awaited->over = true;
	complete(&awaited->ended);
}

static void other_io_passes_a_discard_of_1_tib(void)
{
	const u64 tib = 1024 * GIB;
	struct host *host = host_create(&(struct shape){ { 2 * GIB }, 2 * tib, 1 });
	struct awaited discard = { .rq = { .op = VD_DISCARD, .length = tib, .done = end_awaited } };
	u32 passed = 0;

	host_start(host);
	for (u64 offset = 0; offset < tib; offset += 2 * GIB)
		expect_ok(host_write(host, offset, 4 * KIB, 1));
	expect_ok(vd_store_checkpoint(host->store));

	host->disks[0]->prompt = true;
	seed_everything(1);
	shim_settings.switch_percent = 50;
	init_completion(&discard.ended);
	discard.rq.map = vd_map_open(host->store, VD_FIRST_DISK, &host->error);
	vd_submit(host->store, &discard.rq);
	while (!discard.over && passed < 20) {
		expect_ok(host_write(host, tib, 4 * KIB, ++passed));
		expect_ok(vd_flush(host->store));
		host_expect_data(host, tib, 4 * KIB, passed);
	}
	expect(!discard.over);

	wait_for_completion(&discard.ended);
	vd_map_close(host->store, discard.rq.map);
	for (u64 offset = 0; offset < tib; offset += 2 * GIB)
		host_expect_data(host, offset, 4 * KIB, STAMP_ZEROS);
	host_free(host);
}

static const struct test_case cases[] = {
	TEST_CASE(copies_on_one_device_lie_a_quarter_of_it_apart),
	TEST_CASE(both_copies_can_go_to_two_groups_of_one_zone),
	TEST_CASE(a_sparse_device_stays_small),
	TEST_CASE(discarding_waits_one_checkpoint_for_a_guest_that_writes),
	TEST_CASE(a_disk_of_the_stated_capacity_can_be_filled_twice),
	TEST_CASE(scattered_writes_outlast_every_bound_of_a_generation),
	TEST_CASE(a_guest_that_never_flushes_does_not_run_out_of_log),
	TEST_CASE(other_io_passes_a_discard_of_1_tib),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
