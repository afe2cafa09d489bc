// SPDX-License-Identifier: GPL-2.0
/* One case for each way in which a device reads wrongly, or refuses or drops a write. */
#include <linux/jiffies.h>

#include "lib/scene.h"

static void misread(struct sim_disk *disk, enum vd_kind kind, unsigned int count)
{
	disk->faults.kinds = BIT(kind);
	disk->faults.nr_misreads = count;
}

static struct host *rebuilding_mirror(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB, 64 * MIB }, 8 * MIB, 2 });

	scene_swap_for_new(host, 1);
	host_start(host);
	expect(host_job(host).urgent);
	return host;
}

static void a_page_that_is_misread_fails_a_write_and_loses_nothing(void)
{
	for (unsigned int misreads = 1; misreads < 40; misreads *= 3) {
		struct host *host = rebuilding_mirror();

		misread(host->disks[0], VD_KIND_MAP, misreads);
		expect_eq(host_write(host, 0, 4 * KIB, 1), misreads < 3 ? 0 : -EILSEQ);
		host_stop_faults(host);
		host_finish_jobs(host);
		host_expect_data(host, 0, 8 * MIB, 1);
		expect_eq(host_status(host)->health, VD_HEALTH_OK);
		expect(host_status(host)->devices[0].check_errors);
		scene_expect_whole(host);
	}
}

static void a_stream_stops_at_a_page_that_it_misreads(void)
{
	struct sim_disk *backing = scene_backing(4 * MIB);
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, 4 * MIB, 2,
							  .backing = backing });

	host_start(host);
	expect_ok(host_write(host, 0, 4 * KIB, 1));
	expect_ok(host_write(host, 3 * MIB, 4 * KIB, 1));
	host_shut_down(host);
	host_start(host);
	host_must(host, host_start_job(host, VD_JOB_STREAM));

	misread(host->disks[0], VD_KIND_MAP, 100);
	expect_eq(host_try_finish_jobs(host), -EILSEQ);
	expect(host_disk(host, VD_FIRST_DISK).needs_backing);
	host_stop_faults(host);
	scene_resume(host);
	expect(!host_disk(host, VD_FIRST_DISK).needs_backing);
	host_expect_data(host, 0, 4 * MIB, 1);
}

static void a_stream_does_not_keep_a_misread_of_the_backing(void)
{
	struct sim_disk *backing = scene_backing(4 * MIB);
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, 4 * MIB, 1,
							  .backing = backing });

	host_start(host);
	host_must(host, host_start_job(host, VD_JOB_STREAM));
	expect(vd_job_step(host->store) > 0);
	misread(backing, VD_KIND_DATA, 1);
	host_finish_jobs(host);
	expect(!host_disk(host, VD_FIRST_DISK).needs_backing);
	host_expect_data(host, 0, 4 * MIB, 1);
}

static void a_resilver_does_not_end_over_a_page_that_it_skipped(void)
{
	struct host *host = rebuilding_mirror();

	misread(host->disks[0], VD_KIND_MAP, 3);
	expect_eq(host_try_finish_jobs(host), -EILSEQ);
	expect_eq(host_status(host)->devices[1].state, VD_DEVICE_REBUILDING);

	/* It tries again by itself. */
	shim_sleep(60 * HZ);
	host_finish_jobs(host);
	expect_eq(host_job(host).last_error, 0);
	/* The range counts as lost until it has been read. */
	host_expect_data(host, 0, 8 * MIB, 1);
	scene_expect_alone(host, 1, 8 * MIB);
}

static struct host *replacing_the_only_copy(u64 *block)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB }, 4 * MIB, 1 });

	*block = scene_find(host, VD_KIND_DATA, 0, 0, 100).block;
	host->disks[host->nr_disks] = scene_label(host, 0, 64 * MIB);
	host->nr_disks++;
	host_start(host);
	return host;
}

static void a_replacement_keeps_the_old_device_until_it_has_read_everything(void)
{
	u64 block;
	struct host *host = replacing_the_only_copy(&block);

	misread(host->disks[0], VD_KIND_DATA, 3);
	expect_eq(host_try_finish_jobs(host), -EILSEQ);
	expect(host_member(host, 0) == host->disks[0]);
	scene_resume(host);
	expect(host_member(host, 0) == host->disks[1]);
	host_expect_data(host, 0, 4 * MIB, 1);
}

static void only_the_user_lets_a_replacement_give_up_a_chunk(void)
{
	u64 block;
	struct host *host = replacing_the_only_copy(&block);

	expect_eq(vd_job_accept_loss(host->store, &host->error), -EINVAL);
	sim_disk_go_bad(host->disks[0], block, 1, true);
	for (unsigned int pass = 0; pass < 5; pass++) {
		expect_eq(host_try_finish_jobs(host), -EILSEQ);
		shim_sleep(60 * HZ);
	}
	host_must(host, vd_job_accept_loss(host->store, &host->error));
	host_finish_jobs(host);
	expect(host_member(host, 0) == host->disks[1]);
	expect_eq(host_job(host).last_error, -EILSEQ);
	expect_eq(host_status(host)->health, VD_HEALTH_DAMAGED);
	host_expect_data(host, 0, 400 * KIB, 1);
	host_expect_data(host, 404 * KIB, 4 * MIB - 404 * KIB, 1);
}

static void a_misread_of_the_log_is_not_taken_for_its_end(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB, 64 * MIB }, 4 * MIB, 2 });

	host_start(host);
	expect_ok(host_write(host, 0, 4 * KIB, 2));
	expect_ok(vd_flush(host->store));
	host_close(host);

	host->nr_disks = 1;
	misread(host->disks[0], VD_KIND_LOG, 5);
	host_open(host, HOST_DEGRADED);
	host_expect_data(host, 0, 4 * KIB, 2);
}

static void a_replay_does_not_give_up_a_page_for_good(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB }, 4 * MIB, 2 });

	host_start(host);
	expect_ok(host_write(host, 0, 4 * KIB, 1));
	expect_ok(vd_flush(host->store));
	host_close(host);

	misread(host->disks[0], VD_KIND_MAP, 1000);
	expect_eq(host_try_open(host, 0), -EUCLEAN);
	host_stop_faults(host);
	host_start(host);
	host_expect_data(host, 0, 4 * MIB, 1);
}

static void a_repair_looks_twice_before_it_gives_up_a_page(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB }, 4 * MIB, 2 });
	struct findings left;

	host_start(host);
	host_must(host, host_snapshot(host, "kept"));
	host_shut_down(host);
	misread(host->disks[0], VD_KIND_SNAPSHOTS, 30);
	host_must(host, host_try_repair(host, 0, &left));
	expect_eq(host->disks[0]->faults.nr_misreads, 0);
	host_start(host);
	expect_eq(host_status(host)->nr_snapshots, 1);
	scene_expect_whole(host);
}

static void a_scrub_lets_a_write_give_up_a_page_that_is_destroyed(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB }, 4 * MIB, 2 });
	struct host *crashed;

	scene_destroy(host, scene_find(host, VD_KIND_MAP, 1, 0, 0));
	host_start(host);
	expect_eq(host_write(host, 0, 4 * KIB, 2), -EILSEQ);
	host_scrub(host);
	expect_ok(host_write(host, 0, 4 * KIB, 2));
	expect_ok(vd_flush(host->store));
	expect(host_status(host)->flags & VD_FLAG_LEAKED);

	crashed = scene_after_cut(host);
	host_start(crashed);
	host_expect_data(crashed, 0, 4 * KIB, 2);
	host_expect_data(crashed, MIB, 3 * MIB, 1);
}

static void a_cipher_that_lacks_memory_damages_nothing(void)
{
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, 4 * MIB, 1,
							 .cipher = VD_CIPHER_AES_GCM });

	host_start(host);
	shim_settings.cipher_failure_percent = 70;
	expect_ok(host_write(host, 0, MIB, 1));
	host_expect_data(host, 0, MIB, 1);
	host_scrub(host);
	expect_eq(host_status(host)->detected, 0);
	expect_eq(host_status(host)->devices[0].total_errors, 0);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
}

/* The first block that is written with this kind goes bad under the write. */
static void spoil_first(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	if (io->op == VD_WRITE && io->kind == *(enum vd_kind *)context && !disk->nr_bad)
		sim_disk_go_bad(disk, io->block, 1, false);
}

static void write_past_a_bad_sector(unsigned int copies, bool degraded, enum vd_kind kind)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB, degraded ? 64 * MIB : 0 },
							  4 * MIB, copies });
	struct host *crashed;

	trying("%u copies, degraded %d, %s", copies, degraded, vd_kind_name(kind));
	host->nr_disks = 1;
	host_open(host, HOST_DEGRADED);
	host_start(host);
	host->disks[0]->watch = spoil_first;
	host->disks[0]->context = &kind;
	for (u32 stamp = 2; stamp <= 20; stamp++) {
		expect_ok(host_write(host, 0, MIB, stamp));
		expect_ok(vd_flush(host->store));
		if (stamp == 2)
			host_must(host, host_snapshot(host, "s"));
		else if (stamp < 20)
			expect_ok(vd_store_checkpoint(host->store));
	}
	expect_eq(host_status(host)->devices[0].state, VD_DEVICE_OK);
	host->disks[0]->watch = NULL;
	/* The place is tried once, and not again. */
	expect_eq(host_status(host)->devices[0].write_errors, 1);

	crashed = scene_after_cut(host);
	host_open(crashed, HOST_DEGRADED);
	host_start(crashed);
	host_expect_data(crashed, 0, MIB, 20);
	host_expect_data(crashed, MIB, 3 * MIB, 1);
	expect(host_status(crashed)->devices[0].total_errors);
	if (!degraded)
		scene_expect_whole(crashed);
}

static void a_write_of_any_kind_goes_elsewhere(void)
{
	static const enum vd_kind kinds[] = {
		VD_KIND_DATA, VD_KIND_MAP, VD_KIND_SPACE, VD_KIND_SNAPSHOTS, VD_KIND_LOG,
		VD_KIND_SUPERBLOCK,
	};

	for (unsigned int i = 0; i < ARRAY_SIZE(kinds); i++) {
		write_past_a_bad_sector(1, false, kinds[i]);
		write_past_a_bad_sector(2, false, kinds[i]);
		write_past_a_bad_sector(2, true, kinds[i]);
	}
}

static void a_write_gets_past_a_bad_area_of_many_mib(void)
{
	struct host *host = scene_create(&(struct shape){ { GIB }, 4 * MIB, 1 });

	host_start(host);
	expect_ok(host_write(host, 0, 4 * KIB, 1));
	sim_disk_go_bad(host->disks[0], scene_find(host, VD_KIND_DATA, 0, 0, 0).block + 1,
			8 * MIB / VD_BLOCK_SIZE, false);
	for (u64 offset = 0; offset < MIB; offset += 4 * KIB)
		expect_ok(host_write(host, offset, 4 * KIB, 2));
	host_expect_data(host, 0, MIB, 2);
	scene_expect_whole(host);
}

static void a_spell_of_write_errors_does_not_shrink_the_store(void)
{
	struct host *host = scene_create(&(struct shape){ { 32 * MIB }, .copies = 1 });

	host_start(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	host->disks[0]->faults = (struct sim_faults){ BIT(VD_KIND_DATA), .nr_write_errors = 14 };
	expect_ok(host_write(host, 0, 4 * KIB, 1));
	expect(host_status(host)->devices[0].avoided > 8 * MIB);
	expect_ok(host_write(host, 0, host_disk(host, VD_FIRST_DISK).size, 2));
	scene_expect_whole(host);
}

static void a_device_with_a_bad_sector_can_be_replaced(void)
{
	for (unsigned int devices = 1; devices <= 2; devices++) {
		struct host *host = scene_written((struct shape){
			{ 64 * MIB, devices == 2 ? 64 * MIB : 0 }, 4 * MIB, 2
		});
		u64 block = scene_find(host, VD_KIND_DATA, 0, 0, 700).block;
		struct sim_disk *new = scene_label(host, 0, 64 * MIB);

		/* The snapshot keeps the block from moving. */
		host_start(host);
		host_must(host, host_snapshot(host, "s"));
		host_shut_down(host);
		sim_disk_go_bad(host->disks[0], block, 1, true);
		host->disks[host->nr_disks++] = new;
		host_start(host);
		host_finish_jobs(host);
		expect(host_member(host, 0) == new);
		expect_eq(host_status(host)->health, VD_HEALTH_OK);
		scene_expect_whole(host);
	}
}

static void a_mirror_is_rebuilt_beside_a_bad_sector(void)
{
	struct host *host = rebuilding_mirror();
	enum vd_kind kind = VD_KIND_DATA;

	host->disks[0]->watch = spoil_first;
	host->disks[0]->context = &kind;
	expect_ok(host_write(host, 0, 4 * MIB, 1));
	expect(host->disks[0]->nr_bad);
	host_finish_jobs(host);
	scene_expect_alone(host, 1, 8 * MIB);
}

static void a_copy_that_cannot_be_healed_in_place_is_moved(void)
{
	static const enum vd_kind kinds[] = { VD_KIND_DATA, VD_KIND_MAP, VD_KIND_SPACE };

	for (unsigned int i = 0; i < ARRAY_SIZE(kinds); i++) {
		struct host *host = scene_written((struct shape){ { 64 * MIB, 64 * MIB }, 4 * MIB, 2 });

		trying("%s", vd_kind_name(kinds[i]));
		host_start(host);
		sim_disk_go_bad(host->disks[0],
				scene_find(host, kinds[i], kinds[i] == VD_KIND_MAP, 0, 0).block, 1, true);
		host_scrub(host);
		expect_eq(host_status(host)->health, VD_HEALTH_OK);
		scene_expect_whole(host);
	}
}

static void a_device_that_cannot_hold_a_snapshots_block_is_named(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB, 64 * MIB }, 4 * MIB, 2 });

	sim_disk_go_bad(host->disks[1], scene_find(host, VD_KIND_DATA, 0, 1, 5).block, 1, true);
	host_start(host);
	host_must(host, host_snapshot(host, "s"));
	host_must(host, host_start_job(host, VD_JOB_SCRUB));
	expect_eq(host_try_finish_jobs(host), -EIO);
	expect(host_status(host)->devices[1].stuck && !host_status(host)->devices[0].stuck);
	expect_eq(host_status(host)->health, VD_HEALTH_DEGRADED);
	/* Other jobs go on meanwhile. */
	host_finish_jobs(host);
	expect_eq(host_job(host).last_kind, VD_JOB_SCRUB);
}

static void missed_writes_do_not_send_a_resilver_back(void)
{
	struct host *host = scene_written((struct shape){ { 128 * MIB, 128 * MIB }, 32 * MIB, 2 });
	unsigned int steps = 0, misses = 0;

	host_start(host);
	host_must(host, host_snapshot(host, "s"));
	host_shut_down(host);
	host->disks[2] = scene_label(host, 0, 128 * MIB);
	host->nr_disks++;
	host_start(host);
	host_must(host, host_delete_snapshot(host, "s"));

	/* One pass takes about a hundred steps. */
	for (; vd_job_step(host->store) > 0; steps++) {
		expect(steps < 150);
		if (steps % 20 == 19 && host_member(host, 0) == host->disks[0]) {
			scene_miss_a_write(host, 0, 1);
			misses++;
		}
	}
	expect(misses >= 3);
	expect(host_member(host, 0) == host->disks[2]);
	expect_eq(host_status(host)->nr_snapshots, 0);
	scene_expect_whole(host);
}

static void a_lost_write_of_a_superblock_is_made_again(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB }, 4 * MIB, 1 });
	u64 far = host_identify(host->disks[0]).far;

	host_start(host);
	expect_ok(host_write(host, 0, MIB, 2));
	host->disks[0]->faults = (struct sim_faults){ BIT(VD_KIND_SUPERBLOCK), .nr_lost_writes = 1 };
	host_shut_down(host);
	sim_disk_damage(host->disks[0], far, SIM_NOISE);
	host_open(host, 0);
	host_expect_data(host, 0, MIB, 2);
}

static void a_superblock_in_the_spare_place_is_a_full_copy(void)
{
	for (unsigned int stuck = 0; stuck < 2; stuck++) {
		struct host *host = scene_written((struct shape){ { 16 * MIB }, 2 * MIB, 1 });
		u64 far = host_identify(host->disks[0]).far;

		sim_disk_go_bad(host->disks[0], stuck ? far : 0, 1, false);
		for (u32 stamp = 2; stamp <= 4; stamp++) {
			host_start(host);
			expect_ok(host_write(host, 0, MIB, stamp));
			scene_expect_whole(host);
		}
		sim_disk_damage(host->disks[0], stuck ? 0 : far, SIM_NOISE);
		host_start(host);
		host_expect_data(host, 0, MIB, 4);
		scene_expect_whole(host);
	}
}

static void a_superblock_that_was_left_behind_is_not_trusted_alone(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB }, 2 * MIB, 1 });
	u64 far = host_identify(host->disks[0]).far;
	const struct vd_disk_super *super;

	sim_disk_go_bad(host->disks[0], 0, 1, false);
	host_start(host);
	expect_ok(host_write(host, 0, MIB, 2));
	host_shut_down(host);
	/* A release that does not know of the spare has to refuse the store. */
	super = (const void *)sim_disk_peek(host->disks[0], far);
	expect_eq(le32_to_cpu(super->incompat), VD_INCOMPAT_SPARE);

	sim_disk_damage(host->disks[0], far, SIM_NOISE);
	sim_disk_damage(host->disks[0], far / 2, SIM_NOISE);
	expect_eq(host_try_open(host, HOST_READ_ONLY), -EUCLEAN);
	host_open(host, HOST_READ_ONLY | HOST_SALVAGE);
	expect(host_audit(host).count[FOUND_LOST_LOG]);
}

static const struct test_case cases[] = {
	TEST_CASE(a_page_that_is_misread_fails_a_write_and_loses_nothing),
	TEST_CASE(a_stream_stops_at_a_page_that_it_misreads),
	TEST_CASE(a_stream_does_not_keep_a_misread_of_the_backing),
	TEST_CASE(a_resilver_does_not_end_over_a_page_that_it_skipped),
	TEST_CASE(a_replacement_keeps_the_old_device_until_it_has_read_everything),
	TEST_CASE(only_the_user_lets_a_replacement_give_up_a_chunk),
	TEST_CASE(a_misread_of_the_log_is_not_taken_for_its_end),
	TEST_CASE(a_replay_does_not_give_up_a_page_for_good),
	TEST_CASE(a_repair_looks_twice_before_it_gives_up_a_page),
	TEST_CASE(a_scrub_lets_a_write_give_up_a_page_that_is_destroyed),
	TEST_CASE(a_cipher_that_lacks_memory_damages_nothing),
	TEST_CASE(a_write_of_any_kind_goes_elsewhere),
	TEST_CASE(a_write_gets_past_a_bad_area_of_many_mib),
	TEST_CASE(a_spell_of_write_errors_does_not_shrink_the_store),
	TEST_CASE(a_device_with_a_bad_sector_can_be_replaced),
	TEST_CASE(a_mirror_is_rebuilt_beside_a_bad_sector),
	TEST_CASE(a_copy_that_cannot_be_healed_in_place_is_moved),
	TEST_CASE(a_device_that_cannot_hold_a_snapshots_block_is_named),
	TEST_CASE(missed_writes_do_not_send_a_resilver_back),
	TEST_CASE(a_lost_write_of_a_superblock_is_made_again),
	TEST_CASE(a_superblock_in_the_spare_place_is_a_full_copy),
	TEST_CASE(a_superblock_that_was_left_behind_is_not_trusted_alone),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
