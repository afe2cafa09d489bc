// SPDX-License-Identifier: GPL-2.0
/* Snapshots give back all that they took, and a full store does not wedge. */
#include "lib/host.h"
#include "lib/pattern.h"

#define MAX_WRITE (64 * KIB)

static const struct shape shapes[] = {
	{ { 64 * MIB }, 256 * MIB, 1 },
	{ { 100 * MIB }, 256 * MIB, 2 },
	{ { 64 * MIB, 48 * MIB }, 256 * MIB, 2, .cipher = VD_CIPHER_CHACHA20_POLY1305 },
};

static void take_snapshot(struct host *host, unsigned int number)
{
	char name[16];

	snprintf(name, sizeof(name), "s%u", number);
	host_must(host, host_snapshot(host, name));
}

static void delete_any_snapshot(struct host *host)
{
	struct vd_snapshot_info info = {};

	for (u64 skip = random_below(host_status(host)->nr_snapshots) + 1; skip; skip--)
		expect_ok(vd_snapshot_next(host->store, VD_FIRST_DISK, info.generation, &info));
	host_must(host, host_delete_snapshot(host, info.name));
	host_finish_jobs(host);
}

static u64 used_when_settled(struct host *host)
{
	host_shut_down(host);
	host_open(host, 0);
	host_expect_clean(host);
	return host_status(host)->used;
}

static void compare_twins(const struct shape *shape)
{
	struct host *with = host_create(shape), *without = host_create(shape);

	host_start(with);
	host_start(without);
	for (u32 stamp = 1; stamp <= 300; stamp++) {
		u64 offset = pick(0, 70 * MIB, 200 * MIB) + random_below(2048) * UNIT;
		u64 length = random_between(1, MAX_WRITE / UNIT) * UNIT;
		u32 content = chance(15) ? STAMP_ZEROS : stamp;

		expect_ok(host_write(with, offset, length, content));
		expect_ok(host_write(without, offset, length, content));
		if (chance(5))
			take_snapshot(with, stamp);
		if (host_status(with)->nr_snapshots && chance(2))
			delete_any_snapshot(with);
	}

	take_snapshot(with, 0);
	expect_ok(host_write(with, 100 * MIB, MAX_WRITE, 1));
	expect_ok(host_write(with, 0, MIB, STAMP_ZEROS));
	host_must(with, host_revert(with, "s0"));
	host_finish_jobs(with);
	expect(used_when_settled(with) > used_when_settled(without));

	host_start(with);
	while (host_status(with)->nr_snapshots)
		delete_any_snapshot(with);
	expect_eq(used_when_settled(with), host_status(without)->used);
	host_free(with);
	host_free(without);
}

static void after_the_last_snapshot_no_more_is_used_than_without(void)
{
	for (u64 seed = test_options.seed; seed < test_options.seed + test_count(3, 100); seed++) {
		trying("--seed %llu --count 1", seed);
		seed_everything(seed);
		compare_twins(&shapes[seed % ARRAY_SIZE(shapes)]);
	}
}

/* Writes from @offset on until not even one chunk fits. Returns where it ended. */
static u64 fill(struct host *host, u64 offset, u32 stamp)
{
	for (u64 length = MAX_WRITE; length >= VD_BLOCK_SIZE; length /= 4) {
		int error;

		while (!(error = host_write(host, offset, length, stamp)))
			offset += length;
		expect_eq(error, -ENOSPC);
	}
	expect_eq(host_status(host)->space, VD_SPACE_FULL);
	return offset;
}

static struct host *small_store(unsigned int variant)
{
	struct shape shape = { { 24 * MIB, variant == 2 ? 20 * MIB : 0 }, 256 * MIB,
			       variant ? 2 : 1 };
	struct host *host = host_create(&shape);

	trying("%u devices and %u copies", host->nr_disks, shape.copies);
	host_start(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	return host;
}

static void a_merge_finishes_on_a_full_store(void)
{
	for (unsigned int variant = 0; variant < 3; variant++) {
		struct host *host = small_store(variant);
		const u64 shared = MIB / 2;
		u64 end;

		for (u32 stamp = 1; stamp <= 4; stamp++) {
			for (u64 offset = 0; offset < shared; offset += MAX_WRITE)
				expect_ok(host_write(host, offset, MAX_WRITE, stamp));
			take_snapshot(host, stamp);
		}
		end = shared;
		while (host_status(host)->nr_snapshots) {
			end = fill(host, end, 4);
			delete_any_snapshot(host);
		}
		for (u64 offset = 0; offset < end; offset += VD_BLOCK_SIZE)
			host_expect_data(host, offset, VD_BLOCK_SIZE, 4);
		used_when_settled(host);
		host_free(host);
	}
}

static void a_full_store_takes_overwrites_and_discards(void)
{
	for (unsigned int variant = 0; variant < 3; variant++) {
		struct host *host = small_store(variant);
		u64 end = round_down(fill(host, 0, 1), MAX_WRITE);

		for (u64 offset = 0; offset < end; offset += MAX_WRITE)
			expect_ok(host_write(host, offset, MAX_WRITE, 2));
		expect_ok(host_write(host, 0, MIB, STAMP_ZEROS));
		expect(fill(host, 100 * MIB, 3) > 100 * MIB + MIB / 2);
		for (u64 offset = MIB; offset < end; offset += MAX_WRITE)
			host_expect_data(host, offset, MAX_WRITE, 2);
		used_when_settled(host);
		host_free(host);
	}
}

static const struct test_case cases[] = {
	TEST_CASE(after_the_last_snapshot_no_more_is_used_than_without),
	TEST_CASE(a_merge_finishes_on_a_full_store),
	TEST_CASE(a_full_store_takes_overwrites_and_discards),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
