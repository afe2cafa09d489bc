// SPDX-License-Identifier: GPL-2.0
/* States that a store has to get out of, and hosts that it has to put up with. */
#include <linux/jiffies.h>

#include "lib/scene.h"

static const struct shape mirror = { { 64 * MIB, 64 * MIB }, 4 * MIB, 2 };

static void repair(struct host *host, unsigned int flags)
{
	struct findings left;

	host_must(host, host_try_repair(host, HOST_DEGRADED | flags, &left));
}

static void start_degraded(struct host *host)
{
	host_open(host, HOST_DEGRADED);
	host_start(host);
}

/* Disk 0 misses a write, and then disk 1 dies. */
static struct host *stale_survivor(struct host *host, bool rewritten)
{
	host_start(host);
	scene_miss_a_write(host, 0, 2);
	sim_disk_damage(host->disks[0], scene_find(host, VD_KIND_DATA, 0, 0, 1024).block, SIM_NOISE);
	if (rewritten)
		expect_ok(host_write(host, 0, 4 * KIB, 1));
	expect_ok(vd_store_checkpoint(host->store));
	host->disks[1]->dead = true;
	expect_eq(vd_store_checkpoint(host->store), -EIO);
	host_close(host);
	host->nr_disks = 1;
	return host;
}

static void rebuild_second_half(struct host *host)
{
	host->disks[1] = scene_label(host, 1, host->disks[0]->device.size);
	host->nr_disks = 2;
	host_start(host);
}

static void a_stale_device_that_has_everything_opens_alone(void)
{
	struct host *host = stale_survivor(scene_written(mirror), true);

	expect_eq(host_try_open(host, 0), -ENODEV);
	start_degraded(host);
	host_expect_data(host, 0, 4 * MIB, 1);
	host_shut_down(host);
	rebuild_second_half(host);
	host_finish_jobs(host);
	scene_expect_alone(host, 1, 4 * MIB);
}

static void an_old_copy_of_the_other_device_is_no_worse_than_none(void)
{
	for (unsigned int rewritten = 0; rewritten < 2; rewritten++) {
		struct host *host = scene_written(mirror), *old = host_copy(host);

		stale_survivor(host, rewritten);
		host->disks[host->nr_disks++] = old->disks[1];
		if (rewritten) {
			host_start(host);
			host_finish_jobs(host);
			scene_expect_alone(host, 1, 4 * MIB);
		} else {
			expect_eq(host_try_open(host, 0), -ENODEV);
			expect(strstr(host->error.text, "is out of date"));
		}
		host_close(host);
		host->nr_disks = 1;
		host_free(old);
	}
}

static void one_that_lacks_a_chunk_opens_once_that_is_accepted(void)
{
	struct host *host = stale_survivor(scene_written(mirror), false);

	expect_eq(host_try_open(host, HOST_DEGRADED), -ENODEV);
	expect(strstr(host->error.text, "device 1 is missing") &&
	       strstr(host->error.text, "--accept-loss"));
	repair(host, 0);
	expect_eq(host_try_open(host, HOST_DEGRADED), -ENODEV);

	repair(host, HOST_ACCEPT_LOSS);
	rebuild_second_half(host);
	expect_eq(host_status(host)->nr_lost, 1);
	expect_ok(host_write(host, 0, 4 * KIB, 1));
	host_finish_jobs(host);
	scene_expect_alone(host, 1, 4 * MIB);
}

static void with_one_copy_the_other_devices_go_on_without_one(void)
{
	struct host *host = scene_written((struct shape){ { 32 * MIB, 32 * MIB }, 8 * MIB, 1 });
	u64 readable = 0, kept = 0;
	u8 chunk[VD_BLOCK_SIZE];
	struct located *list;
	size_t count;

	host_open(host, HOST_READ_ONLY);
	count = host_locate(host, &list);
	while (count--)
		kept += list[count].kind == VD_KIND_DATA && !list[count].disk;
	free(list);
	host_close(host);
	host->nr_disks = 1;
	repair(host, 0);
	expect_eq(host_try_open(host, HOST_DEGRADED), -ENODEV);

	repair(host, HOST_ACCEPT_LOSS);
	start_degraded(host);
	for (u64 offset = 0; offset < 8 * MIB; offset += VD_BLOCK_SIZE)
		readable += !vd_read(host->store, VD_FIRST_DISK, chunk, VD_BLOCK_SIZE, offset);
	expect(kept && kept < 8 * MIB / VD_BLOCK_SIZE);
	expect_eq(readable, kept);
	expect_ok(host_write(host, 0, 8 * MIB, 1));
	host_shut_down(host);
	rebuild_second_half(host);
	host_scrub(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	host_expect_data(host, 0, 8 * MIB, 1);
	scene_expect_whole(host);
}

static void a_lost_last_chunk_that_is_short_can_be_discarded_or_written(void)
{
	for (int discard = 0; discard < 2; discard++) {
		struct host *host = scene_written((struct shape){ { 32 * MIB }, MIB + 2 * KIB, 1 });

		scene_destroy(host, scene_find(host, VD_KIND_DATA, 0, 0, MIB / VD_BLOCK_SIZE));
		host_start(host);
		host_scrub(host);
		expect_eq(host_status(host)->nr_lost, 1);
		expect_ok(discard ? vd_discard(host->store, VD_FIRST_DISK, 2 * KIB, MIB) :
			  host_write(host, MIB, 2 * KIB, 1));
		expect_eq(host_status(host)->nr_lost, 0);
		host_expect_data(host, MIB, 2 * KIB, discard ? 0 : 1);
		scene_expect_whole(host);
	}
}

static void a_survivor_with_two_bad_sectors_is_repaired_and_mirrored_again(void)
{
	struct host *host = scene_written(mirror);

	host->nr_disks = 1;
	start_degraded(host);
	host_shut_down(host);
	scene_destroy(host, scene_find(host, VD_KIND_DATA, 0, 0, 1));
	scene_destroy(host, scene_find(host, VD_KIND_SPACE, 0, 0, 0));
	expect_eq(host_try_open(host, HOST_DEGRADED) ?: vd_store_start(host->store, &host->error) ?:
		  host_write(host, 0, 4 * KIB, 1), -EIO);
	expect(host_status(host)->salvaged & VD_SALVAGED_SPACE);
	host_close(host);

	repair(host, 0);
	rebuild_second_half(host);
	expect_eq(host_try_finish_jobs(host), -EILSEQ);
	expect_ok(host_write(host, 4 * KIB, 4 * KIB, 1));
	scene_resume(host);
	scene_expect_alone(host, 1, 4 * MIB);
}

static void a_repair_keeps_a_page_that_a_missing_device_may_have(void)
{
	struct host *host = scene_written(mirror);

	sim_disk_damage(host->disks[0], scene_find(host, VD_KIND_MAP, 1, 0, 2).block, SIM_NOISE);
	host->nr_disks = 1;
	repair(host, 0);
	start_degraded(host);
	host_scrub(host);
	expect_eq(host_write(host, 0, 4 * MIB, 1), -EIO);
	host_shut_down(host);

	host->nr_disks = 2;
	host_start(host);
	host_scrub(host);
	host_expect_data(host, 0, 4 * MIB, 1);
}

static void a_snapshot_with_an_unreadable_page_can_be_deleted(void)
{
	struct host *host = scene_written((struct shape){ { 64 * MIB }, 4 * MIB, 2 });
	struct located page = scene_find(host, VD_KIND_MAP, 1, 0, 6);

	host_start(host);
	host_must(host, host_snapshot(host, "a"));
	expect_ok(host_write(host, 0, 4 * MIB, 2));
	host_must(host, host_snapshot(host, "b"));
	expect_ok(host_write(host, 0, 4 * MIB, 3));
	host_shut_down(host);
	scene_destroy(host, page);
	sim_disk_damage(host->disks[0], page.block, SIM_UNREADABLE);

	host_start(host);
	host_must(host, host_delete_snapshot(host, "a"));
	host_finish_jobs(host);
	expect(host_status(host)->flags & VD_FLAG_LEAKED);
	host_must(host, host_revert(host, "b"));
	host_scrub(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	host_shut_down(host);

	repair(host, 0);
	host_start(host);
	expect(!(host_status(host)->flags & VD_FLAG_LEAKED));
	host_expect_data(host, 0, 4 * MIB, 2);
	scene_expect_whole(host);
}

static void a_loss_does_not_go_away_with_one_of_the_snapshots_that_share_it(void)
{
	struct host *host = scene_written(mirror);

	scene_destroy(host, scene_find(host, VD_KIND_DATA, 0, 0, 0));
	host_start(host);
	host_must(host, host_snapshot(host, "a"));
	host_must(host, host_snapshot(host, "b"));
	host_scrub(host);
	host_must(host, host_snapshot(host, "c"));
	expect_ok(host_write(host, 0, 4 * KIB, 1));

	for (const char *name = "a\0c\0b\0"; *name; name += 2) {
		expect_eq(host_status(host)->health, VD_HEALTH_DAMAGED);
		host_must(host, host_delete_snapshot(host, name));
		host_finish_jobs(host);
	}
	host_scrub(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
}

static void a_replaced_device_that_stays_attached_is_left_alone(void)
{
	for (unsigned int devices = 1; devices <= 2; devices++) {
		struct host *host = scene_written((struct shape){
			{ 32 * MIB, devices == 2 ? 32 * MIB : 0 }, MIB, 2
		});

		host->disks[devices] = scene_label(host, 0, 32 * MIB);
		host->nr_disks++;
		host_start(host);
		host_finish_jobs(host);
		host->disks[0]->nr_completed = 0;
		for (u32 stamp = 2; stamp < 3 * VD_EPOCH_HISTORY; stamp++) {
			host_shut_down(host);
			host_start(host);
			host_expect_data(host, 0, MIB, stamp - 1);
			expect_ok(host_write(host, 0, MIB, stamp));
		}
		expect_eq(host->disks[0]->nr_completed, 0);
	}
}

static void new_data_gets_two_copies_on_the_devices_that_are_present(void)
{
	struct host *host = scene_create(&(struct shape){
		{ 64 * MIB, 64 * MIB, 64 * MIB, 64 * MIB }, .copies = 2
	});
	struct located *list;
	size_t count, copies = 0;

	host->nr_disks = 3;
	start_degraded(host);
	expect_ok(host_write(host, 0, 40 * MIB, 1));
	for (count = host_locate(host, &list); count--; )
		copies += list[count].kind == VD_KIND_DATA;
	free(list);
	expect_eq(copies, 2 * 40 * MIB / VD_BLOCK_SIZE);

	/* When they are full, it is the room that runs out, and not a checkpoint. */
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	expect_eq(host_write(host, 0, host_disk(host, VD_FIRST_DISK).size, 2), -ENOSPC);
	expect_ok(vd_store_stop(host->store));
}

static void a_device_added_to_a_degraded_mirror_can_still_replace_the_lost_one(void)
{
	struct host *host = scene_written(mirror);

	host->disks[1] = scene_label(host, 2, 64 * MIB);
	start_degraded(host);
	expect_ok(host_write(host, 0, 4 * MIB, 1));
	host_must(host, host_snapshot(host, "s"));
	host_shut_down(host);
	start_degraded(host);
	expect(host_status(host)->devices[2].standby);

	expect_ok(vd_store_stop(host->store));
	host->nr_disks = 1;
	host_set_devices(host, true);
	host_start(host);
	expect_eq(host_status(host)->nr_devices, 2);
	host_shut_down(host);
	rebuild_second_half(host);
	host_finish_jobs(host);
	scene_expect_alone(host, 1, 4 * MIB);
}

static void such_a_device_can_die_or_stay_attached_without_harm(void)
{
	struct host *host = scene_written(mirror);

	host->disks[1] = scene_label(host, 2, 64 * MIB);
	start_degraded(host);
	expect_ok(host_write(host, 0, MIB, 2));
	expect_ok(vd_flush(host->store));
	host_close(host);
	host->nr_disks = 1;
	host_open(host, HOST_DEGRADED | HOST_READ_ONLY);
	host_close(host);

	host->nr_disks = 2;
	start_degraded(host);
	host->disks[1]->dead = true;
	host_shut_down(host);
	start_degraded(host);
	expect_eq(host_status(host)->nr_devices, 2);
	sim_disk_revive(host->disks[1]);
	for (unsigned int i = 0; i < 2 * VD_EPOCH_HISTORY; i++) {
		host_shut_down(host);
		start_degraded(host);
	}
	host_expect_data(host, 0, MIB, 2);
}

static void such_a_device_is_used_once_room_is_short(void)
{
	struct host *host = scene_create(&(struct shape){ { 32 * MIB, 32 * MIB }, 64 * MIB, 2 });
	u64 offset = 0;

	host->disks[1] = scene_label(host, 2, 32 * MIB);
	start_degraded(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	while (!host_write(host, offset, 256 * KIB, 1))
		offset += 256 * KIB;
	expect(!host_status(host)->devices[2].standby);
	expect_ok(vd_store_stop(host->store));
	host->nr_disks = 1;
	expect_eq(host_try_set_devices(host, true), -ENODEV);
}

/* Guests that overwrite the start of the disk for as long as @size is not 0. */
static struct load {
	struct host *host;
	u64 size;
	unsigned int running;
} load;

static void overwrite(void *length)
{
	while (load.size) {
		u64 offset = random_below(load.size / (uintptr_t)length) * (uintptr_t)length;

		expect_ok(host_write(load.host, offset, (uintptr_t)length, 1));
		shim_sleep(1);
	}
	load.running--;
}

static void start_load(struct host *host, u64 size, uintptr_t length, unsigned int guests)
{
	load = (struct load){ host, size, guests };
	while (guests--)
		shim_spawn("guest", overwrite, (void *)length);
}

static void stop_load(void)
{
	for (load.size = 0; load.running; )
		shim_sleep(1);
}

static void a_snapshot_of_a_full_and_busy_store_takes_a_few_checkpoints(void)
{
	struct host *host = scene_create(&(struct shape){ { 48 * MIB }, 64 * MIB, 1 });
	u64 size = 0, before;

	host_start(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	while (!host_write(host, size, 512 * KIB, 1))
		size += 512 * KIB;
	vd_store_set_space_policy(host->store, 3600, VD_DEFAULT_LOW_WATER);
	start_load(host, size, 512 * KIB, 32);
	shim_sleep(500);

	before = vd_gen_number(host_status(host)->generation);
	host_must(host, host_snapshot(host, "s"));
	expect(vd_gen_number(host_status(host)->generation) - before <= 8);
	host_must(host, host_delete_snapshot(host, "s"));
	host_finish_jobs(host);
	stop_load();
}

static void count_discards(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	*(unsigned int *)context += io->op == VD_DISCARD;
}

/* Frees every other 512 KiB, which takes dozens of discards. */
static struct host *with_discards_to_send(bool passdown, unsigned int *discards)
{
	struct host *host = scene_written((struct shape){ { 128 * MIB }, 48 * MIB, 1 });

	host_start(host);
	vd_store_set_passdown(host->store, passdown);
	host->disks[0]->faults.discard_ms = 10 * HZ;
	host->disks[0]->watch = count_discards;
	host->disks[0]->context = discards;
	for (u64 offset = 0; offset < 48 * MIB; offset += MIB)
		expect_ok(host_write(host, offset, 512 * KIB, STAMP_ZEROS));
	expect_ok(vd_store_checkpoint(host->store));
	return host;
}

static void no_write_waits_behind_slow_discards(void)
{
	unsigned int discards = 0;
	struct host *host = with_discards_to_send(true, &discards);
	unsigned long start = jiffies;

	start_load(host, 4 * MIB, 64 * KIB, 4);
	for (unsigned int i = 0; i < 5; i++)
		expect_ok(vd_store_checkpoint(host->store));
	stop_load();
	/* Simulated time: each discard takes ten seconds of it. */
	expect(jiffies - start < 10 * HZ);
	expect_ok(vd_store_stop(host->store));
	expect(discards <= 2);
	/* A close does not wait for all of them either. */
	vd_store_finish_discards(host->store);
	expect(discards <= 3);
	host_stop_faults(host);
	vd_store_finish_discards(host->store);
	expect(discards > 30);
	host_expect_clean(host);
}

static void passdown_can_be_turned_off(void)
{
	unsigned int discards = 0;
	struct host *host = with_discards_to_send(false, &discards);

	expect_ok(vd_store_stop(host->store));
	vd_store_finish_discards(host->store);
	expect_eq(discards, 0);
}

static void make_room_later(void *host)
{
	shim_sleep(20 * HZ);
	expect_eq(host_status(host)->space, VD_SPACE_FULL);
	expect(host_status(host)->devices[0].full);
	host_stop_faults(host);
}

static void a_write_waits_for_room_beneath_the_device(void)
{
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, 8 * MIB, 2 });

	host_start(host);
	host->disks[0]->faults.full = true;
	shim_spawn("administrator", make_room_later, host);
	expect_ok(host_write(host, 0, 4 * MIB, 1));
	expect_ok(vd_flush(host->store));
	expect_eq(host_status(host)->space, VD_SPACE_OK);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	expect_eq(host_status(host)->devices[0].total_errors, 0);
	host_expect_data(host, 0, 4 * MIB, 1);
	scene_expect_whole(host);
}

static void a_checkpoint_outlasts_a_long_lack_of_room(void)
{
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, 8 * MIB, 1 });
	struct host *crashed;

	host_start(host);
	expect_ok(host_write(host, 0, MIB, 1));
	host->disks[0]->faults.full = true;
	expect_eq(vd_flush(host->store), -ENOSPC);
	expect_eq(host_write(host, MIB, MIB, 1), -ENOSPC);
	expect_eq(host_snapshot(host, "s"), -ENOSPC);
	expect_eq(host_status(host)->nr_snapshots, 0);
	expect_eq(vd_store_stop(host->store), -ENOSPC);
	host_start(host);
	shim_sleep(600 * HZ);
	host_expect_data(host, 0, MIB, 1);

	host_stop_faults(host);
	expect_ok(host_write(host, MIB, MIB, 1));
	expect_ok(vd_flush(host->store));
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	crashed = scene_after_cut(host);
	host_start(crashed);
	host_expect_data(crashed, 0, 2 * MIB, 1);
	scene_expect_whole(crashed);
	scene_expect_whole(host);
}

static void write_in_vain(void *host)
{
	expect_eq(host_write(host, MIB, 4 * KIB, 1), -ENOSPC);
}

static void write_twice_a_second(void *host)
{
	for (unsigned int i = 0; i < 200; i++) {
		shim_spawn("guest", write_in_vain, host);
		shim_sleep(HZ / 2);
	}
}

static void new_writes_do_not_keep_an_old_one_waiting_for_room(void)
{
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, 8 * MIB, 1 });
	unsigned long start = jiffies;

	host_start(host);
	vd_store_set_space_policy(host->store, 5, VD_DEFAULT_LOW_WATER);
	host->disks[0]->faults.full = true;
	shim_spawn("guests", write_twice_a_second, host);
	write_in_vain(host);
	expect(jiffies - start >= 5 * HZ && jiffies - start < 10 * HZ);
	/* The other writers have to end before the store is closed. */
	shim_sleep(120 * HZ);
}

static void a_change_that_waits_for_room_says_that_it_is_made(void)
{
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, 8 * MIB, 1 });

	host_start(host);
	host->disks[0]->faults.full = true;
	expect_eq(host_snapshot(host, "s"), -EINPROGRESS);
	host_stop_faults(host);
	shim_sleep(5 * HZ);
	host_close(host);
	host_start(host);
	expect_eq(host_status(host)->nr_snapshots, 1);
	scene_expect_whole(host);
}

static void a_stream_has_not_ended_while_its_checkpoint_waits_for_room(void)
{
	struct host *host = scene_create(&(struct shape){ { 64 * MIB }, MIB, 1,
							  .backing = scene_backing(MIB) });

	host_start(host);
	host_must(host, host_start_job(host, VD_JOB_STREAM));
	while (host_job(host).done < MIB)
		expect(vd_job_step(host->store) > 0);
	host->disks[0]->faults.full = true;
	host_finish_jobs(host);
	expect_eq(host_job(host).kind, VD_JOB_STREAM);
	expect(host_disk(host, VD_FIRST_DISK).needs_backing);

	host_stop_faults(host);
	shim_sleep(5 * HZ);
	host_finish_jobs(host);
	expect(!host_job(host).kind && !host_job(host).last_error);
	expect(!host_disk(host, VD_FIRST_DISK).needs_backing);
}

static void a_device_can_go_while_its_replacement_waits_for_room(void)
{
	struct host *host = scene_written(mirror);

	host->disks[2] = scene_label(host, 0, 64 * MIB);
	host->nr_disks++;
	host_start(host);
	expect_ok(host_write(host, 0, MIB, 1));
	host->disks[0]->faults.full = host->disks[1]->faults.full = true;
	expect_eq(vd_store_stop(host->store), -ENOSPC);
	host_remove_disk(host, host->disks[0]);
	host_set_devices(host, true);
	host_start(host);

	host_stop_faults(host);
	shim_sleep(5 * HZ);
	host_finish_jobs(host);
	host_shut_down(host);
	host_start(host);
	host_finish_jobs(host);
	scene_expect_alone(host, 0, 4 * MIB);
}

static void a_scrub_that_is_cancelled_leaves_the_disk_damaged(void)
{
	struct host *host = scene_written(mirror);

	scene_destroy(host, scene_find(host, VD_KIND_DATA, 0, 0, 0));
	host_start(host);
	host_scrub(host);
	host_must(host, host_start_job(host, VD_JOB_SCRUB));
	host_must(host, vd_job_cancel(host->store, &host->error));
	expect_eq(host_status(host)->health, VD_HEALTH_DAMAGED);
	expect_ok(host_write(host, 0, 4 * KIB, 1));
	host_scrub(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
}

static void a_backing_that_fails_shows_in_the_health(void)
{
	struct sim_disk *backing = scene_backing(MIB);
	struct host *host = scene_create(&(struct shape){ { 32 * MIB }, MIB, 1, .backing = backing });
	u8 chunk[VD_BLOCK_SIZE];

	host_start(host);
	backing->dead = true;
	expect_eq(vd_read(host->store, VD_FIRST_DISK, chunk, sizeof(chunk), 0), -EIO);
	expect_eq(host_disk(host, VD_FIRST_DISK).health, VD_HEALTH_DEGRADED);
	backing->dead = false;
	host_expect_data(host, 0, MIB, 1);
	expect_eq(host_disk(host, VD_FIRST_DISK).health, VD_HEALTH_OK);
	expect_eq(host_disk(host, VD_FIRST_DISK).backing_errors, 1);
}

/* Leaves @free_blocks in each of the first @groups bitmaps, and all of those after them. */
static void fragment(struct host *host, u64 groups, u64 free_blocks)
{
	struct vd_run *used = NULL;
	size_t nr_used = 0;

	host_open(host, HOST_SALVAGE);
	for (u64 block = 0; block < groups * VD_GROUP_BLOCKS; block++) {
		vd_addr_t addr = vd_addr(0, block);

		if (block % VD_GROUP_BLOCKS < free_blocks ||
		    !vd_addr_usable(vd_inspect_format(host->store), addr, 1))
			continue;
		if (!nr_used || vd_addr_add(used[nr_used - 1].addr, used[nr_used - 1].count) != addr)
			append(used, nr_used)->addr = addr;
		used[nr_used - 1].count++;
	}
	expect_ok(vd_space_rebuild(host->store, used, nr_used, NULL, 0));
	host_start(host);
	host_shut_down(host);
	free(used);
}

static void count_far_writes(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	if (io->op == VD_WRITE && io->kind == VD_KIND_DATA)
		*(u64 *)context = max(*(u64 *)context, io->block / VD_GROUP_BLOCKS);
}

static void writes_across_hundreds_of_bitmaps_need_no_free_memory(void)
{
	struct host *host = scene_create(&(struct shape){ { 128 * GIB }, 64 * MIB, 1 });
	u64 last_group = 0;

	fragment(host, 800, 8);
	host_start(host);
	host->disks[0]->watch = count_far_writes;
	host->disks[0]->context = &last_group;
	shim_settings.starve_pools = true;
	start_load(host, 64 * MIB, 32 * KIB, 512);
	while (last_group < 800)
		shim_sleep(1);
	stop_load();
	expect_ok(vd_store_stop(host->store));
}

static void a_return_that_is_cut_short_beside_a_stale_device_can_be_repeated(void)
{
	struct host *host = scene_written((struct shape){ { 32 * MIB, 32 * MIB, 32 * MIB }, MIB, 2 });

	host->nr_disks = 2;
	host_open(host, HOST_DEGRADED);
	host_start(host);
	scene_miss_a_write(host, 1, 1);
	host_shut_down(host);

	host->nr_disks = 3;
	host->disks[2]->faults = (struct sim_faults){ BIT(VD_KIND_SUPERBLOCK), .nr_write_errors = ~0U };
	host_open(host, 0);
	expect_eq(vd_store_start(host->store, &host->error), -EIO);
	host_close(host);

	host_stop_faults(host);
	host_start(host);
	host_finish_jobs(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	host_expect_data(host, 0, MIB, 1);
	scene_expect_whole(host);
}

static const struct test_case cases[] = {
	TEST_CASE(a_return_that_is_cut_short_beside_a_stale_device_can_be_repeated),
	TEST_CASE(a_stale_device_that_has_everything_opens_alone),
	TEST_CASE(an_old_copy_of_the_other_device_is_no_worse_than_none),
	TEST_CASE(one_that_lacks_a_chunk_opens_once_that_is_accepted),
	TEST_CASE(with_one_copy_the_other_devices_go_on_without_one),
	TEST_CASE(a_lost_last_chunk_that_is_short_can_be_discarded_or_written),
	TEST_CASE(a_survivor_with_two_bad_sectors_is_repaired_and_mirrored_again),
	TEST_CASE(a_repair_keeps_a_page_that_a_missing_device_may_have),
	TEST_CASE(a_snapshot_with_an_unreadable_page_can_be_deleted),
	TEST_CASE(a_loss_does_not_go_away_with_one_of_the_snapshots_that_share_it),
	TEST_CASE(a_replaced_device_that_stays_attached_is_left_alone),
	TEST_CASE(new_data_gets_two_copies_on_the_devices_that_are_present),
	TEST_CASE(a_device_added_to_a_degraded_mirror_can_still_replace_the_lost_one),
	TEST_CASE(such_a_device_can_die_or_stay_attached_without_harm),
	TEST_CASE(such_a_device_is_used_once_room_is_short),
	TEST_CASE(a_snapshot_of_a_full_and_busy_store_takes_a_few_checkpoints),
	TEST_CASE(no_write_waits_behind_slow_discards),
	TEST_CASE(passdown_can_be_turned_off),
	TEST_CASE(a_write_waits_for_room_beneath_the_device),
	TEST_CASE(a_checkpoint_outlasts_a_long_lack_of_room),
	TEST_CASE(new_writes_do_not_keep_an_old_one_waiting_for_room),
	TEST_CASE(a_change_that_waits_for_room_says_that_it_is_made),
	TEST_CASE(a_stream_has_not_ended_while_its_checkpoint_waits_for_room),
	TEST_CASE(a_device_can_go_while_its_replacement_waits_for_room),
	TEST_CASE(a_scrub_that_is_cancelled_leaves_the_disk_damaged),
	TEST_CASE(a_backing_that_fails_shows_in_the_health),
	TEST_CASE(writes_across_hundreds_of_bitmaps_need_no_free_memory),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
