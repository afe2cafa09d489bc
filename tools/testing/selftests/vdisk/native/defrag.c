// SPDX-License-Identifier: GPL-2.0
/* Putting disks in order, on request and unasked. */
#include "lib/aged.h"

static const struct shape single = { .devices = { 48 * MIB }, .copies = 1 };
static const struct shape mirror = { .devices = { 40 * MIB, 40 * MIB }, .copies = 2 };

static struct vd_fragmentation measure(struct host *host, vd_map_t disk)
{
	struct vd_fragmentation found;

	expect_ok(vd_store_fragmentation(host->store, disk, &found));
	return found;
}

static void defrag(struct host *host)
{
	host_must(host, host_start_job(host, VD_JOB_DEFRAG));
	host_finish_jobs(host);
	expect_eq(host_job(host).last_kind, VD_JOB_DEFRAG);
}

static void tidy_until_rest(struct host *host)
{
	for (unsigned int steps = 0; vd_store_tidy(host->store) > 0; steps++)
		expect(steps < 1000);
	expect(!host_job(host).tidy_due);
}

static void order_nearly_full(struct shape shape)
{
	struct aged *aged = aged_create(shape, 90);
	struct host *host = aged->host;
	u64 used;

	expect(measure(host, VD_FIRST_DISK).disk <= 2);
	aged_scatter(aged, VD_FIRST_DISK, 2 * aged->chunks);
	expect(measure(host, VD_FIRST_DISK).disk >= 80);
	used = host_status(host)->used;
	host_traffic(host);

	defrag(host);
	note("%u%% are out of order, after %llu blocks were written for %llu chunks",
	     measure(host, VD_FIRST_DISK).disk, host_traffic(host).written, aged->chunks);
	expect_eq(host_job(host).last_error, 0);
	expect(measure(host, VD_FIRST_DISK).disk <= 3);
	expect_eq(host_status(host)->used, used);
	aged_expect_whole(aged);
}

static void a_store_that_is_nine_tenths_full_is_put_in_order(void)
{
	order_nearly_full(single);
	order_nearly_full(mirror);
	order_nearly_full((struct shape){ .devices = { 64 * MIB }, .copies = 2 });
}

/* A hash of what has changed in the first disk since a snapshot. */
static u64 changes_since(struct host *host, const struct vd_snapshot_info *snapshot)
{
	enum vd_extent_type type;
	u64 hash = 0, length;

	for (u64 offset = 0; offset < snapshot->size; offset += length) {
		expect_ok(vd_extent(host->store, VD_FIRST_DISK, snapshot->generation, offset, &type,
				    &length));
		hash = (hash * 31 + length) * 31 + type;
	}
	return hash;
}

static void snapshots_stay_shared_and_look_the_same(void)
{
	struct shape shape = { .devices = { 64 * MIB }, .copies = 1, .cipher = VD_CIPHER_AES_GCM };
	struct aged *aged = aged_create(shape, 20);
	struct vd_snapshot_info before[3], after;
	struct host *host = aged->host;
	struct vd_disk_anchor anchor;
	u64 used, changes;
	u32 *stamps[3];

	for (unsigned int i = 0; i < 3; i++) {
		aged_scatter(aged, VD_FIRST_DISK, 400);
		expect_ok(vd_snapshot_get(host->store,
					  host_add_snapshot(host, VD_FIRST_DISK, numbered("s", i)),
					  &before[i]));
		stamps[i] = aged_remember(aged);
	}
	aged_scatter(aged, VD_FIRST_DISK, 10);
	used = host_map_bytes(host);
	changes = changes_since(host, &before[1]);
	expect_ok(vd_store_anchor(host->store, &anchor));

	defrag(host);
	expect(measure(host, VD_FIRST_DISK).disk <= 3);
	host->anchor = &anchor;
	aged_expect_whole(aged);
	expect_eq(host_map_bytes(host), used);
	expect_eq(changes_since(host, &before[1]), changes);
	for (unsigned int i = 0; i < 3; i++) {
		expect_ok(vd_snapshot_get(host->store, before[i].map, &after));
		expect(!memcmp(after.id, before[i].id, sizeof(after.id)));
		aged_expect(aged, after.map, stamps[i]);
	}
}

static u64 cost_with_snapshots(unsigned int count)
{
	struct aged *aged = aged_create((struct shape){ .devices = { 160 * MIB }, .copies = 1 }, 20);
	struct sim_traffic traffic;

	aged_scatter(aged, VD_FIRST_DISK, aged->chunks / 2);
	for (unsigned int i = 0; i < count; i++) {
		aged_scatter(aged, VD_FIRST_DISK, 4);
		host_add_snapshot(aged->host, VD_FIRST_DISK, numbered("s", i));
	}
	host_traffic(aged->host);
	defrag(aged->host);
	traffic = host_traffic(aged->host);
	note("%u snapshots: %llu blocks read, %llu written", count, traffic.read, traffic.written);
	return traffic.read + traffic.written;
}

static void a_hundred_snapshots_do_not_double_the_io(void)
{
	expect(cost_with_snapshots(100) < 2 * cost_with_snapshots(1));
}

static void a_block_that_cannot_be_read_stays_and_is_reported(void)
{
	struct aged *aged = aged_create(single, 20);
	struct host *host = aged->host;
	struct vd_lost_range range;
	struct located block;

	aged_scatter(aged, VD_FIRST_DISK, 1000);
	block = scene_find(host, VD_KIND_DATA, 0, 0, 500);
	scene_destroy(host, block);
	defrag(host);
	expect_eq(host_job(host).last_error, -EILSEQ);
	expect_ok(vd_store_lost_range(host->store, 0, &range));
	expect_eq(range.offset, block.what.pos.first * VD_BLOCK_SIZE);
	expect_eq(scene_find(host, VD_KIND_DATA, 0, 0, 500).block, block.block);

	expect_ok(host_write(host, range.offset, VD_BLOCK_SIZE, aged->stamps[block.what.pos.first]));
	aged_expect_whole(aged);
}

/* A page that cannot be read may have any block of its range, so none of those may be freed. */
static void nothing_moves_under_a_page_that_cannot_be_read(void)
{
	struct aged *aged = aged_create(single, 20);
	struct host *host = aged->host;
	struct located page;
	u8 saved[2][VD_BLOCK_SIZE];
	vd_map_t snapshot;
	u32 *stamps;

	snapshot = host_add_snapshot(host, VD_FIRST_DISK, "old");
	stamps = aged_remember(aged);
	aged_scatter(aged, VD_FIRST_DISK, 500);
	host_shut_down(host);
	page = scene_find(host, VD_KIND_MAP, 1, 0, 0);
	expect(page.what.map == snapshot);
	for (unsigned int copy = 0; copy < 2; copy++)
		memcpy(saved[copy], sim_disk_peek(host->disks[0], vd_addr_block(page.what.ptr.addr[copy])),
		       VD_BLOCK_SIZE);
	scene_destroy(host, page);

	host_start(host);
	defrag(host);
	expect_eq(host_job(host).last_error, -EILSEQ);
	for (unsigned int copy = 0; copy < 2; copy++)
		sim_disk_poke(host->disks[0], vd_addr_block(page.what.ptr.addr[copy]), saved[copy]);
	aged_expect(aged, snapshot, stamps);
	host_scrub(host);
	aged_expect_whole(aged);
}

static void an_old_copy_of_a_device_gets_the_blocks_that_have_moved(void)
{
	struct aged *aged = aged_create(mirror, 20);
	struct host *host = aged->host;
	struct sim_disk *old;

	aged_scatter(aged, VD_FIRST_DISK, 1000);
	host_shut_down(host);
	old = sim_disk_copy(host->disks[1]);
	host_start(host);
	defrag(host);
	host_shut_down(host);

	swap(old, host->disks[1]);
	host_start(host);
	host_finish_jobs(host);
	aged_expect_whole(aged);
}

static void the_automatic_defrag_is_bounded_and_comes_to_rest(void)
{
	struct aged *aged = aged_create(single, 90);
	struct host *host = aged->host;
	u64 tidied;

	tidy_until_rest(host);
	expect_eq(host_job(host).tidied, 0);
	aged_scatter(aged, VD_FIRST_DISK, aged->chunks);
	expect(measure(host, VD_NO_MAP).free >= 50);

	/* The allowance outlives a close. */
	aged_expect_whole(aged);
	expect_eq(host_job(host).kind, VD_JOB_NONE);
	tidy_until_rest(host);
	tidied = host_job(host).tidied / VD_BLOCK_SIZE;
	note("it has moved %llu blocks for %llu writes; %u%% of the free space is in short runs",
	     tidied, aged->chunks, measure(host, VD_NO_MAP).free);
	expect(tidied && tidied <= 2 * aged->chunks + 2 * VD_MAX_FANOUT);
	expect(measure(host, VD_NO_MAP).free < 50);

	aged_expect_whole(aged);
	expect_eq(vd_store_tidy(host->store), 0);
}

static void it_can_be_turned_off_for_good(void)
{
	struct aged *aged = aged_create(single, 40);
	struct host *host = aged->host;

	aged_scatter(aged, VD_FIRST_DISK, 2000);
	expect(host_job(host).tidy_due);
	host_must(host, vd_store_set(host->store, VD_SETTING_NO_AUTO_DEFRAG, true, &host->error));
	aged_expect_whole(aged);
	expect_eq(vd_store_tidy(host->store), 0);
	host_must(host, vd_store_set(host->store, VD_SETTING_NO_AUTO_DEFRAG, false, &host->error));
	expect(vd_store_tidy(host->store) > 0);
}

static void it_keeps_the_format_and_the_order_of_other_disks(void)
{
	struct aged *aged = aged_create(single, 25);
	struct host *host = aged->host;
	vd_map_t gold = host_add_snapshot(host, VD_FIRST_DISK, "gold"), clone;

	aged_scatter(aged, VD_FIRST_DISK, aged->chunks);
	tidy_until_rest(host);
	expect(host_job(host).tidied);
	expect(!host_status(host)->many_disks && !host_status(host)->reshaped);

	clone = host_add_clone(host, gold, "clone");
	aged_scatter(aged, VD_FIRST_DISK, aged->chunks);
	tidy_until_rest(host);
	expect(measure(host, clone).disk <= 2);
	aged_expect_whole(aged);
}

static void other_jobs_and_commands_go_ahead_of_a_move(void)
{
	struct aged *aged = aged_create(single, 30);
	struct host *host = aged->host;

	expect_ok(host_snapshot(host, "old"));
	aged_scatter(aged, VD_FIRST_DISK, 1000);
	host_must(host, host_start_job(host, VD_JOB_DEFRAG));
	expect_eq(host_start_job(host, VD_JOB_BALANCE), -EBUSY);
	expect_ok(host_delete_snapshot(host, "old"));
	expect_eq(host_job(host).kind, VD_JOB_MERGE);
	expect_eq(host_job(host).move, VD_JOB_DEFRAG);

	host_close(host);
	host_start(host);
	host_finish_jobs(host);
	expect_eq(host_job(host).last_kind, VD_JOB_DEFRAG);
	expect(measure(host, VD_FIRST_DISK).disk <= 3);
	aged_expect_whole(aged);
}

static void a_full_store_is_refused_with_the_amount(void)
{
	struct host *host = aged_create(single, 100)->host;

	expect_ok(host_snapshot(host, "all"));
	vd_store_set_space_policy(host->store, 0, 0);
	for (u64 offset = 0; !host_write(host, offset, 64 * KIB, 2); offset += 64 * KIB)
		;
	expect_eq(host_start_job(host, VD_JOB_DEFRAG), -ENOSPC);
	expect(strstr(host->error.text, "needs 2 MiB more room"));
}

static const struct test_case cases[] = {
	TEST_CASE(a_store_that_is_nine_tenths_full_is_put_in_order),
	TEST_CASE(snapshots_stay_shared_and_look_the_same),
	TEST_CASE(a_hundred_snapshots_do_not_double_the_io),
	TEST_CASE(a_block_that_cannot_be_read_stays_and_is_reported),
	TEST_CASE(nothing_moves_under_a_page_that_cannot_be_read),
	TEST_CASE(an_old_copy_of_a_device_gets_the_blocks_that_have_moved),
	TEST_CASE(the_automatic_defrag_is_bounded_and_comes_to_rest),
	TEST_CASE(it_can_be_turned_off_for_good),
	TEST_CASE(it_keeps_the_format_and_the_order_of_other_disks),
	TEST_CASE(other_jobs_and_commands_go_ahead_of_a_move),
	TEST_CASE(a_full_store_is_refused_with_the_amount),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
