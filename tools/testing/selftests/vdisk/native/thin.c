// SPDX-License-Identifier: GPL-2.0
/* What keeps a store thin: written zeros, disks that shrink, and knowing what snapshots hold. */
#include "lib/pattern.h"
#include "lib/scene.h"

static const struct shape small = { .devices = { 32 * MIB }, .size = 8 * MIB, .copies = 1 };

static struct host *running(struct shape shape)
{
	struct host *host = scene_written(shape);

	host_start(host);
	return host;
}

static u64 data_bytes(struct host *host)
{
	enum vd_extent_type type;
	u64 bytes = 0, length;

	for (u64 offset = 0; offset < host_disk(host, VD_FIRST_DISK).size; offset += length) {
		expect_ok(vd_extent(host->store, VD_FIRST_DISK, vd_gen(0), offset, &type, &length));
		bytes += type == VD_EXTENT_DATA ? length : 0;
	}
	return bytes;
}

static int write_zeros(struct host *host, u64 offset, u64 length)
{
	void *zeros = allocate(length);
	int error = vd_write(host->store, VD_FIRST_DISK, zeros, length, offset);

	free(zeros);
	return error;
}

static void zeros_take_no_space_even_among_data(void)
{
	struct host *host = running(small);
	u8 *mixed = allocate(64 * KIB);

	expect_ok(write_zeros(host, 0, 8 * MIB));
	expect_ok(write_zeros(host, 512, 512));
	expect_eq(data_bytes(host), 0);
	pattern_fill(mixed + 20 * KIB, 4 * KIB, 20 * KIB, 7);
	expect_ok(vd_write(host->store, VD_FIRST_DISK, mixed, 64 * KIB, 0));
	free(mixed);
	expect_ok(vd_flush(host->store));

	host_close(host);
	host_start(host);
	expect_eq(data_bytes(host), 4 * KIB);
	host_expect_data(host, 0, 20 * KIB, STAMP_ZEROS);
	host_expect_data(host, 20 * KIB, 4 * KIB, 7);
	scene_expect_whole(host);
}

static void zeros_are_kept_on_request_and_with_a_key(void)
{
	struct shape keyed = small;
	struct host *host = running(small);

	host_must(host, vd_store_set(host->store, VD_SETTING_KEEP_ZEROS, true, &host->error));
	host_shut_down(host);
	host_start(host);
	expect_ok(write_zeros(host, 0, 8 * MIB));
	expect_eq(data_bytes(host), 8 * MIB);

	keyed.cipher = VD_CIPHER_AES_GCM;
	host = running(keyed);
	expect_ok(write_zeros(host, 0, 8 * MIB));
	expect_eq(data_bytes(host), 8 * MIB);
}

static void a_full_store_takes_zeros(void)
{
	struct host *host = scene_create(&(struct shape){ { 16 * MIB }, GIB, .copies = 1 });
	u64 offset = 0;

	host_start(host);
	vd_store_set_space_policy(host->store, 0, 0);
	while (!host_write(host, offset, 64 * KIB, 1))
		offset += 64 * KIB;
	expect_ok(write_zeros(host, offset, 8 * MIB));
}

/* Cutting into a snapshot's pages takes room, until even that of discards is gone. */
static void zeros_that_need_room_wait_for_it_like_other_writes(void)
{
	struct host *host = scene_create(&(struct shape){ { 32 * MIB }, 4 * GIB, .copies = 1 });
	unsigned long start;
	u64 offset = GIB;

	host_start(host);
	vd_store_set_space_policy(host->store, 0, 0);
	for (u64 at = 0; at < GIB; at += MIB)
		expect_ok(host_write(host, at, 4 * KIB, 1));
	host_must(host, host_snapshot(host, "s"));
	while (!host_write(host, offset, 64 * KIB, 1))
		offset += 64 * KIB;

	vd_store_set_space_policy(host->store, 3600, 0);
	start = jiffies;
	for (offset = 8 * KIB; offset < GIB && !write_zeros(host, offset, 4 * KIB); offset += MIB)
		;
	expect(offset < GIB);
	expect(jiffies - start > 3000 * HZ);
}

static int shrink(struct host *host, u64 size, bool force)
{
	return vd_disk_clear_end(host->store, VD_FIRST_DISK, size, force, &host->error) ?:
	       vd_disk_shrink(host->store, VD_FIRST_DISK, size, &host->error);
}

static void shrinking_cuts_off_data_only_if_told_to(void)
{
	struct host *host = running(small);
	const u64 size = 3 * MIB + 1024;

	expect_eq(shrink(host, size, false), -ENOTEMPTY);
	expect_ok(host_write(host, 3 * MIB + 4 * KIB, 5 * MIB - 4 * KIB, STAMP_ZEROS));
	expect_eq(shrink(host, size, false), -ENOTEMPTY);
	expect_eq(shrink(host, 9 * MIB, true), -EINVAL);
	expect_eq(shrink(host, 100, true), -EINVAL);
	host_expect_data(host, 0, 3 * MIB + 4 * KIB, 1);

	/* The guest writes there between the two steps. */
	host_must(host, vd_disk_clear_end(host->store, VD_FIRST_DISK, size, true, &host->error));
	expect_ok(host_write(host, 7 * MIB, 4 * KIB, 2));
	expect_eq(vd_disk_shrink(host->store, VD_FIRST_DISK, size, &host->error), -ENOTEMPTY);

	host_must(host, shrink(host, size, true));
	expect(!host_status(host)->reshaped);
	scene_expect_whole(host);
	host_start(host);
	host_must(host, vd_disk_resize(host->store, VD_FIRST_DISK, 8 * MIB, &host->error));
	host_expect_data(host, 0, size, 1);
	host_expect_data(host, size, 8 * MIB - size, STAMP_ZEROS);
}

static void a_snapshot_keeps_its_size_and_gives_it_back(void)
{
	struct host *host = running(small);
	vd_map_t snapshot = host_add_snapshot(host, VD_FIRST_DISK, "large");

	host_must(host, shrink(host, MIB, true));
	scene_expect_whole(host);
	host_start(host);
	host_expect_in(host, snapshot, 0, 8 * MIB, 1);
	expect_ok(host_revert(host, "large"));
	host_expect_data(host, 0, 8 * MIB, 1);

	host_finish_jobs(host);
	host_must(host, shrink(host, MIB, true));
	expect_ok(host_delete_snapshot(host, "large"));
	host_finish_jobs(host);
	expect(host_status(host)->used < MIB + 64 * KIB);
	scene_expect_whole(host);
}

static void a_backing_counts_as_data_and_does_not_come_back(void)
{
	struct shape shape = small;
	struct host *host;

	shape.backing = scene_backing(4 * MIB);
	host = scene_create(&shape);
	host_start(host);
	host_must(host, shrink(host, 4 * MIB, false));
	expect_eq(shrink(host, MIB, false), -ENOTEMPTY);
	host_must(host, shrink(host, MIB, true));
	host_shut_down(host);

	host_start(host);
	host_must(host, host_start_job(host, VD_JOB_STREAM));
	host_finish_jobs(host);
	host_must(host, vd_disk_resize(host->store, VD_FIRST_DISK, 4 * MIB, &host->error));
	host_expect_data(host, 0, MIB, 1);
	host_expect_data(host, MIB, 3 * MIB, STAMP_ZEROS);
	scene_expect_whole(host);
}

static u64 usage_of(struct host *host, char **names, unsigned int count)
{
	u64 cursor = 0, bytes = 0;
	int more;

	while ((more = vd_snapshots_usage(host->store, VD_FIRST_DISK, names, count, &cursor, &bytes,
					  &host->error)) > 0)
		;
	host_must(host, more);
	return bytes;
}

static void any_set_of_snapshots_frees_what_was_foretold(void)
{
	char all[][2] = { "a", "b", "c", "d" };

	for (unsigned int set = 1; set < 16; set++) {
		struct host *host = running(small);
		unsigned int count = 0;
		u64 foretold, before;
		char *names[4];

		for (unsigned int i = 0; i < 4; i++) {
			expect_ok(host_snapshot(host, all[i]));
			expect_ok(host_write(host, random_below(24) * 256 * KIB, 2 * MIB,
					     chance(30) ? STAMP_ZEROS : 2 + i));
			if (set & BIT(i))
				names[count++] = all[i];
		}
		expect_ok(vd_store_checkpoint(host->store));
		before = host_map_bytes(host);
		foretold = usage_of(host, names, count == 4 ? 0 : count);
		while (count--)
			expect_ok(host_delete_snapshot(host, names[count]));
		host_finish_jobs(host);
		expect_eq(before - host_map_bytes(host), foretold);
	}
}

static const struct test_case cases[] = {
	TEST_CASE(zeros_take_no_space_even_among_data),
	TEST_CASE(zeros_are_kept_on_request_and_with_a_key),
	TEST_CASE(a_full_store_takes_zeros),
	TEST_CASE(zeros_that_need_room_wait_for_it_like_other_writes),
	TEST_CASE(shrinking_cuts_off_data_only_if_told_to),
	TEST_CASE(a_snapshot_keeps_its_size_and_gives_it_back),
	TEST_CASE(a_backing_counts_as_data_and_does_not_come_back),
	TEST_CASE(any_set_of_snapshots_frees_what_was_foretold),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
