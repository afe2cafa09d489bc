// SPDX-License-Identifier: GPL-2.0
/* Scattered writes that wait in the buffer: crashes, damage, a lack of room, and their end. */
#include "lib/forge.h"
#include "lib/scene.h"

#define LEAF		(VD_MAX_FANOUT * 4 * KIB)
#define LEAVES		40
#define DISK_SIZE	(LEAVES * LEAF)

static struct host *start_written(unsigned int copies)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB, 64 * MIB }, DISK_SIZE, copies });

	vd_limits.direct_pages = 0;
	host_start(host);
	return host;
}

/* Writes chunk @slot of every leaf. */
static void scatter(struct host *host, unsigned int slot, u32 stamp)
{
	for (u64 offset = slot * 4 * KIB; offset < DISK_SIZE; offset += LEAF)
		expect_ok(host_write(host, offset, 4 * KIB, stamp));
}

static void expect_scattered(struct host *host, vd_map_t map, unsigned int slot, u32 stamp)
{
	for (u64 offset = slot * 4 * KIB; offset < DISK_SIZE; offset += LEAF)
		host_expect_in(host, map, offset, 4 * KIB, stamp);
}

static u64 buffered_chunks(struct host *host)
{
	return host_status(host)->buffered / VD_BLOCK_SIZE;
}

static bool has_journal(const struct host *host)
{
	const struct vd_disk_super *super = (const void *)sim_disk_peek(host->disks[0], 0);

	return super->incompat & cpu_to_le32(VD_INCOMPAT_JOURNAL);
}

/* Each round leaves a segment of the journal. Round n writes stamp 10 + n to slot n. */
static struct host *closed_with_journal(unsigned int copies, unsigned int rounds)
{
	struct host *host = start_written(copies);

	for (unsigned int round = 0; round < rounds; round++) {
		host_start(host);
		scatter(host, round, 10 + round);
		expect_eq(buffered_chunks(host), (round + 1) * LEAVES);
		host_shut_down(host);
	}
	expect(has_journal(host));
	return host;
}

static struct located find_journal_page(struct host *host, unsigned int level, unsigned int nth)
{
	struct located *list, found = {};
	size_t count;

	host_open(host, HOST_READ_ONLY);
	count = host_locate(host, &list);
	for (const struct located *at = list; at < list + count && !found.block; at++)
		if (at->what.pos.type == VD_TYPE_JOURNAL && at->what.pos.level == level &&
		    !at->copy && !nth--)
			found = *at;
	free(list);
	host_close(host);
	expect(found.block);
	return found;
}

static void a_scattered_write_neither_reads_nor_writes_its_leaf(void)
{
	struct host *host = start_written(1);
	struct sim_traffic traffic;

	scatter(host, 0, 2);
	host_traffic(host);
	scatter(host, 1, 3);
	traffic = host_traffic(host);
	expect_eq(traffic.read, 0);
	expect_eq(traffic.written, LEAVES);
	expect_eq(buffered_chunks(host), 2 * LEAVES);
	expect_scattered(host, VD_FIRST_DISK, 1, 3);
	expect_scattered(host, VD_FIRST_DISK, 2, 1);
}

static void buffered_writes_survive_a_crash_in_the_journal_and_in_the_log(void)
{
	struct host *host = closed_with_journal(2, 2), *crashed;

	host_start(host);
	scatter(host, 1, 20);
	scatter(host, 2, 21);
	expect_ok(vd_flush(host->store));

	crashed = scene_after_cut(host);
	host_open(crashed, HOST_READ_ONLY);
	expect_eq(buffered_chunks(crashed), 3 * LEAVES);
	expect_scattered(crashed, VD_FIRST_DISK, 0, 10);
	expect_scattered(crashed, VD_FIRST_DISK, 1, 20);
	expect_scattered(crashed, VD_FIRST_DISK, 2, 21);
	expect_scattered(crashed, VD_FIRST_DISK, 3, 1);
	host_expect_clean(crashed);

	/* Asking a read-only store for an anchor flushes it, which must write nothing. */
	host_traffic(crashed);
	expect_ok(vd_flush(crashed->store));
	expect_eq(host_traffic(crashed).written, 0);
}

static void an_idle_store_applies_its_buffer_and_drops_the_feature_bit(void)
{
	struct host *host = start_written(2);
	u64 used = host_status(host)->used;

	scatter(host, 0, 2);
	host_shut_down(host);
	expect(has_journal(host));
	host_start(host);
	expect(host_status(host)->used > used);

	shim_sleep(2 * 60 * 1000);
	expect_eq(buffered_chunks(host), 0);
	expect(!has_journal(host));
	expect_eq(host_status(host)->used, used);
	expect_scattered(host, VD_FIRST_DISK, 0, 2);
	scene_expect_whole(host);
}

static void a_snapshot_has_what_was_buffered_and_nothing_later(void)
{
	struct host *host = start_written(1);
	vd_map_t snapshot;

	scatter(host, 0, 2);
	snapshot = host_add_snapshot(host, VD_FIRST_DISK, "s");
	expect_eq(buffered_chunks(host), 0);
	scatter(host, 0, 3);
	expect_eq(buffered_chunks(host), LEAVES);
	expect_scattered(host, snapshot, 0, 2);

	host_must(host, host_revert(host, "s"));
	expect_scattered(host, VD_FIRST_DISK, 0, 2);
	host_finish_jobs(host);
	scene_expect_whole(host);
}

static void an_export_since_a_snapshot_sees_buffered_writes(void)
{
	struct host *host = start_written(1);
	vd_gen_t since = vd_map_generation(host_add_snapshot(host, VD_FIRST_DISK, "s"));
	u64 offset, length, changed = 0;
	enum vd_extent_type type;

	scatter(host, 5, 2);
	expect_eq(buffered_chunks(host), LEAVES);
	for (offset = 0; offset < DISK_SIZE; offset += length) {
		expect_ok(vd_extent(host->store, VD_FIRST_DISK, since, offset, &type, &length));
		expect_eq(type, offset % LEAF == 20 * KIB ? VD_EXTENT_DATA : VD_EXTENT_UNCHANGED);
		changed += type == VD_EXTENT_DATA ? length : 0;
	}
	expect_eq(changed, LEAVES * 4 * KIB);
}

/* Fills a store or a quota with scattered writes, and returns how many fitted. */
static unsigned int count_writes_that_fit(unsigned int direct_pages, u64 quota, u64 *most_buffered)
{
	struct host *host = scene_create(&(struct shape){ { 48 * MIB }, 300 * LEAF, 1 });
	unsigned int count;
	int r = 0;

	vd_limits.direct_pages = direct_pages;
	host_start(host);
	vd_store_set_space_policy(host->store, 0, 0);
	if (quota)
		host_must(host, vd_disk_set_quota(host->store, VD_FIRST_DISK, quota, &host->error));
	for (count = 0; !r; count++) {
		u64 offset = count % 300 * LEAF + count / 300 * 4 * KIB;

		r = host_write(host, offset, 4 * KIB, 1) ?: host_write(host, offset, 4 * KIB, 2);
		*most_buffered = max(*most_buffered, buffered_chunks(host));
	}
	expect_eq(r, -ENOSPC);
	expect_ok(vd_store_checkpoint(host->store));
	expect(!quota || host_disk(host, VD_FIRST_DISK).used <= quota);
	scene_expect_whole(host);
	return count;
}

static void as_much_fits_in_a_store_or_a_quota_as_without_the_buffer(void)
{
	for (u64 quota = 0; quota <= 24 * MIB; quota += 24 * MIB) {
		u64 buffered = 0;
		unsigned int direct = count_writes_that_fit(VD_MAX_DIRTY, quota, &buffered);

		expect_eq(buffered, 0);
		expect_eq(count_writes_that_fit(0, quota, &buffered), direct);
		expect(buffered >= 300);
	}
}

/* Both copies of the fourth leaf are destroyed, while chunks 0 and 1 of each leaf are buffered. */
static struct host *start_with_lost_leaf(struct located *leaf, u8 *saved)
{
	struct host *host = closed_with_journal(2, 2);

	*leaf = scene_find(host, VD_KIND_MAP, 1, 0, 3);
	expect_eq(leaf->what.pos.first, 3 * VD_MAX_FANOUT);
	memcpy(saved, sim_disk_peek(host->disks[0], leaf->block), VD_BLOCK_SIZE);
	scene_destroy(host, *leaf);
	host_start(host);
	expect_ok(vd_store_checkpoint(host->store));
	expect_eq(buffered_chunks(host), 2);
	return host;
}

static void writes_under_an_unreadable_leaf_wait_until_it_can_be_read(void)
{
	u8 saved[VD_BLOCK_SIZE];
	struct located leaf;
	struct host *host = start_with_lost_leaf(&leaf, saved);

	expect_eq(host_status(host)->health, VD_HEALTH_DAMAGED);
	expect_eq(host_snapshot(host, "s"), -EIO);
	expect(strstr(host->error.text, "run vdiskctl scrub"));
	expect(host_write(host, 3 * LEAF + 8 * KIB, 4 * KIB, 2) != 0);
	host_shut_down(host);
	host_start(host);
	expect_scattered(host, VD_FIRST_DISK, 1, 11);

	sim_disk_poke(host->disks[0], leaf.block, saved);
	host_scrub(host);
	expect_eq(buffered_chunks(host), 0);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	expect_scattered(host, VD_FIRST_DISK, 1, 11);
	expect_scattered(host, VD_FIRST_DISK, 2, 1);
	scene_expect_whole(host);
}

static void writes_under_a_leaf_that_is_given_up_are_kept(void)
{
	u8 saved[VD_BLOCK_SIZE];
	struct located leaf;
	struct host *host = start_with_lost_leaf(&leaf, saved);

	host_scrub(host);
	host_must(host, host_snapshot(host, "s"));
	expect_eq(buffered_chunks(host), 0);
	expect_scattered(host, VD_FIRST_DISK, 0, 10);
	expect_scattered(host, VD_FIRST_DISK, 1, 11);
	expect_eq(vd_read(host->store, VD_FIRST_DISK, saved, 4 * KIB, 3 * LEAF + 8 * KIB), -EILSEQ);
}

static void a_resilver_copies_what_is_buffered_even_under_a_lost_leaf(void)
{
	u8 saved[VD_BLOCK_SIZE];
	struct located leaf;
	struct host *host = start_with_lost_leaf(&leaf, saved);
	struct host half = { .nr_disks = 1 };

	expect_ok(host_write(host, 0, 4 * KIB, 10));
	expect_eq(buffered_chunks(host), 3);
	host_shut_down(host);
	scene_swap_for_new(host, 1);
	host_start(host);
	expect_eq(host_try_finish_jobs(host), -EILSEQ);
	host_must(host, vd_job_accept_loss(host->store, &host->error));
	host_try_finish_jobs(host);
	expect_eq(host_status(host)->devices[1].state, VD_DEVICE_OK);
	host_shut_down(host);

	half.disks[0] = host->disks[1];
	host_open(&half, HOST_DEGRADED | HOST_READ_ONLY);
	expect_scattered(&half, VD_FIRST_DISK, 0, 10);
	expect_scattered(&half, VD_FIRST_DISK, 1, 11);
	host_close(&half);
}

static void a_replay_does_not_need_the_leaf_of_a_buffered_write(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB, 64 * MIB }, DISK_SIZE, 2 });
	struct host *crashed;

	scene_destroy(host, scene_find(host, VD_KIND_MAP, 1, 0, 3));
	vd_limits.direct_pages = 0;
	host_start(host);
	scatter(host, 0, 2);
	expect_ok(vd_flush(host->store));
	expect(has_journal(host));
	for (u64 offset = 3 * LEAF; offset < 3 * LEAF + 128 * KIB; offset += 4 * KIB)
		expect_ok(host_write(host, offset, 4 * KIB, 2));
	expect_ok(vd_flush(host->store));

	crashed = scene_after_cut(host);
	host_start(crashed);
	host_expect_data(crashed, 3 * LEAF, 128 * KIB, 2);
}

static void a_replay_does_not_buffer_what_went_to_its_leaf(void)
{
	struct host *host = closed_with_journal(1, 1), *crashed;

	host_start(host);
	expect_ok(host_write(host, 64 * KIB, 64 * KIB, 2));
	expect_ok(host_write(host, 8 * KIB, 4 * KIB, 2));
	expect_ok(host_write(host, LEAF + 512, 512, 2));
	expect_ok(vd_flush(host->store));
	expect_eq(buffered_chunks(host), LEAVES - 2);

	crashed = scene_after_cut(host);
	host_open(crashed, HOST_READ_ONLY);
	expect_eq(buffered_chunks(crashed), LEAVES - 2);
}

static void a_buffered_chunk_that_is_lost_stays_listed_when_it_is_applied(void)
{
	struct host *host = start_written(1);
	u8 block[VD_BLOCK_SIZE];
	struct located *list;
	size_t count;

	expect_ok(host_write(host, 0, 4 * KIB, 2));
	host_shut_down(host);
	host_start(host);
	count = host_locate(host, &list);
	for (const struct located *at = list; at < list + count; at++)
		if (at->kind == VD_KIND_DATA && !at->what.pos.first && !at->what.replaced)
			scene_destroy(host, *at);
	free(list);

	expect_eq(vd_read(host->store, VD_FIRST_DISK, block, sizeof(block), 0), -EILSEQ);
	expect_eq(buffered_chunks(host), 1);
	expect_ok(vd_store_checkpoint(host->store));
	expect_eq(host_status(host)->nr_lost, 1);
}

static void the_buffer_is_applied_without_free_memory(void)
{
	struct host *host = closed_with_journal(2, 2);

	host_start(host);
	vd_limits.dirty_pages = 16;
	shim_settings.failure_percent = 100;
	shim_settings.starve_pools = true;
	scatter(host, 1, 20);
	expect_ok(vd_store_checkpoint(host->store));
	expect_eq(buffered_chunks(host), 0);
	expect_scattered(host, VD_FIRST_DISK, 0, 10);
	expect_scattered(host, VD_FIRST_DISK, 1, 20);
	scene_expect_whole(host);
}

static void one_copy_of_the_journal_is_enough(void)
{
	struct host *host = closed_with_journal(1, 3);
	struct findings left;

	for (unsigned int i = 0; i < 6; i++) {
		struct located page = find_journal_page(host, i % 2, i / 2);
		vd_addr_t addr = page.what.ptr.addr[i / 2 % 2];

		sim_disk_damage(host->disks[vd_addr_member(addr)], vd_addr_block(addr),
				i % SIM_NR_DAMAGES);
	}
	host_open(host, HOST_READ_ONLY);
	for (unsigned int round = 0; round < 3; round++)
		expect_scattered(host, VD_FIRST_DISK, round, 10 + round);
	expect_eq(host_audit(host).count[FOUND_BAD_COPIES], 6);
	host_close(host);
	expect_ok(host_try_repair(host, 0, &left));
	expect(findings_clean(&left));
}

static void a_lost_page_of_the_journal_is_refused_and_a_repair_keeps_what_follows(void)
{
	for (unsigned int level = 0; level < 2; level++) {
		struct host *host = closed_with_journal(2, 3);
		struct findings left;

		scene_destroy(host, find_journal_page(host, level, 1));
		expect_eq(host_try_open(host, HOST_READ_ONLY), -EUCLEAN);
		expect(strstr(host->error.text, "flushed writes would be lost"));
		host_open(host, HOST_READ_ONLY | HOST_SALVAGE);
		expect_eq(host_audit(host).count[FOUND_LOST_LOG], 1);
		host_close(host);

		expect_ok(host_try_repair(host, 0, &left));
		expect(findings_clean(&left));
		host_start(host);
		expect_scattered(host, VD_FIRST_DISK, 1, 1);
		expect_scattered(host, VD_FIRST_DISK, 2, 12);
		expect_ok(vd_store_checkpoint(host->store));
		scene_expect_whole(host);
	}
}

static void the_records_of_a_deleted_disk_do_not_reach_the_next_with_its_number(void)
{
	struct host *host = start_written(1);
	vd_map_t disk = host_add_disk(host, "gone", DISK_SIZE);

	scatter(host, 0, 2);
	expect_ok(host_write_to(host, disk, 0, 4 * KIB, 3));
	expect_ok(host_write_to(host, disk, DISK_SIZE - 4 * KIB, 4 * KIB, 3));
	expect_eq(host_disk(host, disk).buffered, 8 * KIB);
	host_must(host, vd_disk_delete(host->store, disk, &host->error));
	disk = host_add_disk(host, "next", 8 * KIB);
	host_shut_down(host);

	host_start(host);
	expect_eq(buffered_chunks(host), LEAVES);
	host_expect_in(host, disk, 0, 8 * KIB, STAMP_ZEROS);
	host_finish_jobs(host);
	scene_expect_whole(host);
}

/* Whatever a forged journal says, a read gives an error or what was once written there. */
static void use_forged(struct host *host)
{
	static const u32 stamps[] = { STAMP_ZEROS, 1, 10 };
	u8 block[VD_BLOCK_SIZE] __aligned(8), wanted[VD_BLOCK_SIZE] __aligned(8);
	struct findings left;

	if (!host_try_open(host, 0) && !vd_store_start(host->store, NULL)) {
		for (u64 offset = 0; offset < DISK_SIZE; offset += LEAF) {
			bool known = vd_read(host->store, VD_FIRST_DISK, block, 4 * KIB, offset);

			for (unsigned int i = 0; i < ARRAY_SIZE(stamps); i++) {
				pattern_fill(wanted, 4 * KIB, offset, stamps[i]);
				known |= !memcmp(block, wanted, sizeof(block));
			}
			expect(known);
		}
		vd_store_checkpoint(host->store);
	}
	host_close(host);
	host_try_repair(host, HOST_ACCEPT_LOSS, &left);
}

static void a_forged_journal_does_no_harm(void)
{
	struct host *host = closed_with_journal(2, 2);
	struct forge forge;

	forge_init(&forge, host);
	for (u64 seed = test_options.seed; seed < test_options.seed + test_count(15, 1000); seed++) {
		struct host *copy = host_copy(host);
		const struct node *node;
		unsigned int offset;
		u8 byte;

		seed_everything(seed);
		trying("--seed %llu", seed);
		do
			node = &forge.nodes[chance(20) ? 0 : random_below(forge.nr_nodes)];
		while (node != forge.nodes && node->what.pos.type != VD_TYPE_JOURNAL);
		offset = node == forge.nodes ? offsetof(struct vd_disk_super, journal) +
					       random_below(sizeof(struct vd_disk_journal)) :
					       sizeof(struct vd_disk_header) + random_below(160);
		byte = pick(0, 1, 2, 0xff, random_below(256));
		forge_patch(copy, node, node->nr_copies, offset, &byte, 1);
		forge_seal(&forge, copy, node, node->nr_copies);
		use_forged(copy);
		host_free(copy);
	}
	forge_free(&forge);
}

static const struct test_case cases[] = {
	TEST_CASE(a_scattered_write_neither_reads_nor_writes_its_leaf),
	TEST_CASE(buffered_writes_survive_a_crash_in_the_journal_and_in_the_log),
	TEST_CASE(an_idle_store_applies_its_buffer_and_drops_the_feature_bit),
	TEST_CASE(a_snapshot_has_what_was_buffered_and_nothing_later),
	TEST_CASE(an_export_since_a_snapshot_sees_buffered_writes),
	TEST_CASE(as_much_fits_in_a_store_or_a_quota_as_without_the_buffer),
	TEST_CASE(writes_under_an_unreadable_leaf_wait_until_it_can_be_read),
	TEST_CASE(writes_under_a_leaf_that_is_given_up_are_kept),
	TEST_CASE(a_resilver_copies_what_is_buffered_even_under_a_lost_leaf),
	TEST_CASE(a_replay_does_not_need_the_leaf_of_a_buffered_write),
	TEST_CASE(a_replay_does_not_buffer_what_went_to_its_leaf),
	TEST_CASE(a_buffered_chunk_that_is_lost_stays_listed_when_it_is_applied),
	TEST_CASE(the_buffer_is_applied_without_free_memory),
	TEST_CASE(one_copy_of_the_journal_is_enough),
	TEST_CASE(a_lost_page_of_the_journal_is_refused_and_a_repair_keeps_what_follows),
	TEST_CASE(the_records_of_a_deleted_disk_do_not_reach_the_next_with_its_number),
	TEST_CASE(a_forged_journal_does_no_harm),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
