// SPDX-License-Identifier: GPL-2.0
/* Removing devices, changing the copies, and spreading the data. */
#include <stdio.h>

#include "lib/aged.h"

#define SIZE	(32 * MIB)

static int try_reshape(struct host *host, struct vd_reshape reshape)
{
	int error;

	expect_ok(vd_store_stop(host->store));
	error = vd_store_reshape(host->store, &reshape, &host->error);
	host_start(host);
	return error;
}

static int try_remove(struct host *host, unsigned int member)
{
	return try_reshape(host, (struct vd_reshape){ VD_JOB_REMOVE, member });
}

static int try_copies(struct host *host, unsigned int copies)
{
	return try_reshape(host, (struct vd_reshape){ VD_JOB_COPIES, .copies = copies });
}

static void add(struct host *host, u64 size)
{
	expect_ok(vd_store_stop(host->store));
	host->disks[host->nr_disks] = scene_label(host, VD_MAX_DEVICES, size);
	host->nr_disks++;
	host_set_devices(host, true);
	host_start(host);
}

/* Ends with a power cut, after which the store has to open without the device. */
static void remove_and_wipe(struct aged *aged, unsigned int member)
{
	struct host *host = aged->host;
	struct sim_disk *disk = host_member(host, member);

	host_must(host, try_remove(host, member));
	host_finish_jobs(host);
	expect_eq(host_status(host)->devices[member].state, VD_DEVICE_REMOVED);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	aged_scatter(aged, VD_FIRST_DISK, 20);
	expect_ok(host_write(host, 0, VD_BLOCK_SIZE, ++aged->stamps[0]));
	expect_ok(vd_flush(host->store));

	host_close(host);
	host_remove_disk(host, disk);
	host_start(host);
	aged_expect_whole(aged);
}

static void expect_each_can_be_lost(struct aged *aged)
{
	struct aged without = *aged;

	expect(host_status(aged->host)->flags & VD_FLAG_SPREAD);
	expect_ok(host_write(aged->host, 0, VD_BLOCK_SIZE, ++aged->stamps[0]));
	expect_ok(vd_flush(aged->host->store));
	for (unsigned int i = 0; i < aged->host->nr_disks; i++) {
		struct sim_disk *disk;

		without.host = host_copy(aged->host);
		disk = without.host->disks[i];
		host_remove_disk(without.host, disk);
		sim_disk_free(disk);
		host_open(without.host, HOST_DEGRADED | HOST_READ_ONLY);
		aged_expect(&without, VD_FIRST_DISK, aged->stamps);
		host_free(without.host);
	}
}

/* Two thirds of what three devices hold is all that two hold. */
static void any_device_can_go_if_the_rest_is_then_nine_tenths_full(void)
{
	for (unsigned int member = 0; member < 3; member++) {
		struct aged *aged = aged_create((struct shape){ { SIZE, SIZE, SIZE }, .copies = 2 }, 59);

		expect_ok(host_snapshot(aged->host, "old"));
		aged_scatter(aged, VD_FIRST_DISK, 100);
		remove_and_wipe(aged, member);
		note("%llu bytes are used, and %llu free", host_status(aged->host)->used,
		     host_status(aged->host)->free);
		expect(host_status(aged->host)->free < host_status(aged->host)->used / 9);
		expect_each_can_be_lost(aged);
	}
}

static void a_store_can_wander_across_devices_and_reuse_their_numbers(void)
{
	for (unsigned int copies = 1; copies <= 2; copies++) {
		struct aged *aged = aged_create((struct shape){ { 2 * SIZE }, .copies = copies }, 20);

		for (unsigned int round = 0; round < 3; round++) {
			add(aged->host, 2 * SIZE - (round + 1) * MIB);
			expect_eq(host_status(aged->host)->nr_devices, 2);
			remove_and_wipe(aged, round % 2);
		}
		expect_eq(try_remove(aged->host, 1), -EINVAL);
		expect_eq(try_remove(aged->host, 0), -ENODEV);
	}
}

static void a_replacement_for_a_removed_device_is_left_alone(void)
{
	struct aged *aged = aged_create((struct shape){ { SIZE, SIZE, SIZE }, .copies = 2 }, 10);
	struct host *host = aged->host;
	struct sim_disk *spare = scene_label(host, 0, SIZE);

	remove_and_wipe(aged, 0);
	expect_ok(vd_store_stop(host->store));
	host_close(host);
	host->disks[host->nr_disks++] = spare;
	host_start(host);
	expect(!host_uses(host, spare));
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	aged_expect_whole(aged);
}

static void the_share_of_a_dead_device_is_rebuilt_into_spare_room(void)
{
	struct aged *aged = aged_create((struct shape){ { SIZE, SIZE, SIZE }, .copies = 2 }, 40);

	aged->host->disks[0]->dead = true;
	aged_scatter(aged, VD_FIRST_DISK, 100);
	expect_eq(host_status(aged->host)->health, VD_HEALTH_DEGRADED);
	remove_and_wipe(aged, 0);
	expect_each_can_be_lost(aged);
}

static void half_a_mirror_may_die_while_it_is_removed(void)
{
	struct aged *aged = aged_create((struct shape){ { 2 * SIZE, 2 * SIZE }, .copies = 2 }, 30);
	struct host *host = aged->host;

	host_must(host, try_remove(host, 1));
	expect(!(host_status(host)->flags & VD_FLAG_SPREAD));
	host->disks[1]->dead = true;
	aged_scatter(aged, VD_FIRST_DISK, 100);
	host_finish_jobs(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	host_shut_down(host);
	host_open(host, HOST_DEGRADED);
	aged_expect(aged, VD_FIRST_DISK, aged->stamps);
	host_expect_clean(host);
}

static void what_cannot_fit_is_refused_and_changes_nothing(void)
{
	struct aged *aged = aged_create((struct shape){ { SIZE, SIZE }, .copies = 1 }, 80);
	struct vd_reshape with_another = { VD_JOB_REMOVE, 1, .dry_run = true, .extra = SIZE - MIB };
	struct host *host = aged->host;
	unsigned int missing;

	expect_eq(try_copies(host, 2), -ENOSPC);
	expect_eq(try_copies(host, 1), -EALREADY);
	expect_eq(try_remove(host, 1), -ENOSPC);
	if (sscanf(host->error.text, "removing the device needs %u MiB", &missing) != 1)
		fail("the refusal names no amount: %s", host->error.text);
	expect(!host_status(host)->reshaped && !host_job(host).kind);
	host_must(host, vd_store_reshape(host->store, &with_another, &host->error));

	/* The amount is what it takes, and clearly less is not enough. */
	for (unsigned int more = missing - 2; more <= missing; more += 2) {
		expect_ok(vd_store_stop(host->store));
		host->disks[0]->device.size = SIZE + more * MIB + 64 * KIB;
		host_set_devices(host, false);
		host_start(host);
		expect_eq(try_remove(host, 1), more < missing ? -ENOSPC : 0);
	}
	host_finish_jobs(host);
	aged_expect_whole(aged);
}

static void a_device_stays_until_all_its_blocks_are_accounted_for(void)
{
	struct aged *aged = aged_create((struct shape){ { SIZE, SIZE }, .copies = 1 }, 30);
	struct host *host = aged->host;
	struct located block = scene_find(host, VD_KIND_DATA, 0, 1, 7);

	scene_destroy(host, block);
	host_must(host, try_remove(host, 1));
	expect_eq(host_try_finish_jobs(host), -EILSEQ);
	expect_eq(host_status(host)->devices[1].used, VD_BLOCK_SIZE);

	expect_ok(host_write(host, block.what.pos.first * VD_BLOCK_SIZE, VD_BLOCK_SIZE, 1));
	scene_resume(host);
	expect_eq(host_status(host)->devices[1].state, VD_DEVICE_REMOVED);
	aged_expect_whole(aged);
}

static void one_copy_becomes_two_on_different_devices(void)
{
	struct shape shape = { { SIZE }, .copies = 1, .cipher = VD_CIPHER_AES_GCM };
	struct aged *aged = aged_create(shape, 85);
	struct host *host = aged->host;

	expect_ok(host_snapshot(host, "old"));
	aged_scatter(aged, VD_FIRST_DISK, 50);
	add(host, SIZE);
	host_must(host, try_copies(host, 2));
	aged_scatter(aged, VD_FIRST_DISK, 50);
	expect_eq(host_status(host)->copies, 1);
	host_finish_jobs(host);
	expect_eq(host_status(host)->copies, 2);
	aged_expect_whole(aged);
	expect_each_can_be_lost(aged);
	expect_eq(try_copies(host, 2), -EALREADY);
}

static void two_copies_on_one_device_are_taken_apart(void)
{
	struct aged *aged = aged_create((struct shape){ { SIZE }, .copies = 2 }, 80);

	add(aged->host, SIZE);
	host_must(aged->host, try_copies(aged->host, 2));
	host_finish_jobs(aged->host);
	expect_each_can_be_lost(aged);
}

static void the_copy_that_is_kept_is_a_good_one(void)
{
	for (unsigned int rotten = 0; rotten < 2; rotten++) {
		struct aged *aged = aged_create((struct shape){ { SIZE, SIZE }, .copies = 2 }, 95);
		struct host *host = aged->host;
		u64 used = host_status(host)->used;

		for (unsigned int i = 0; i < 5; i++)
			sim_disk_damage(host->disks[rotten],
					scene_find(host, VD_KIND_DATA, 0, rotten, 700 * i).block,
					SIM_BIT_FLIP);
		host_must(host, try_copies(host, 1));
		host_finish_jobs(host);
		expect(host_status(host)->used < used / 100 * 52);
		aged_expect_whole(aged);
	}
}

static void a_cancelled_job_promises_no_more_than_it_has_done(void)
{
	struct aged *aged = aged_create((struct shape){ { SIZE, SIZE }, .copies = 2 }, 85);
	struct host *host = aged->host;
	u64 free = host_status(host)->free;

	host_must(host, try_copies(host, 1));
	for (unsigned int i = 0; i < 3; i++)
		expect(vd_job_step(host->store) > 0);
	host_must(host, vd_job_cancel(host->store, &host->error));
	expect_eq(host_status(host)->copies, 1);
	expect(!(host_status(host)->flags & VD_FLAG_SPREAD) && host_status(host)->free > free);

	/* Most chunks still have two copies, and need no more room. */
	host_must(host, try_copies(host, 2));
	host_finish_jobs(host);
	expect_each_can_be_lost(aged);

	add(host, SIZE);
	free = host_status(host)->free;
	host_must(host, try_remove(host, 2));
	expect(host_status(host)->free < free);
	host_must(host, vd_job_cancel(host->store, &host->error));
	expect(host_status(host)->free >= free - 64 * KIB);
	expect_each_can_be_lost(aged);
}

static void a_balance_evens_out_the_free_space(void)
{
	for (unsigned int copies = 1; copies <= 2; copies++) {
		struct aged *aged = aged_create((struct shape){ { SIZE, SIZE }, .copies = copies }, 90);
		struct host *host = aged->host;
		const struct vd_device_status *devices;

		add(host, SIZE);
		host_must(host, host_start_job(host, VD_JOB_BALANCE));
		host_finish_jobs(host);
		devices = host_status(host)->devices;
		note("%llu, %llu and %llu bytes", devices[0].used, devices[1].used, devices[2].used);
		for (unsigned int i = 0; i < 2; i++)
			expect(llabs((s64)(devices[i].used - devices[2].used)) < 2 * (s64)MIB);
		aged_expect_whole(aged);
		if (copies == 2)
			expect_each_can_be_lost(aged);
	}
}

static const struct test_case cases[] = {
	TEST_CASE(any_device_can_go_if_the_rest_is_then_nine_tenths_full),
	TEST_CASE(a_store_can_wander_across_devices_and_reuse_their_numbers),
	TEST_CASE(a_replacement_for_a_removed_device_is_left_alone),
	TEST_CASE(the_share_of_a_dead_device_is_rebuilt_into_spare_room),
	TEST_CASE(half_a_mirror_may_die_while_it_is_removed),
	TEST_CASE(what_cannot_fit_is_refused_and_changes_nothing),
	TEST_CASE(a_device_stays_until_all_its_blocks_are_accounted_for),
	TEST_CASE(one_copy_becomes_two_on_different_devices),
	TEST_CASE(two_copies_on_one_device_are_taken_apart),
	TEST_CASE(the_copy_that_is_kept_is_a_good_one),
	TEST_CASE(a_cancelled_job_promises_no_more_than_it_has_done),
	TEST_CASE(a_balance_evens_out_the_free_space),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
