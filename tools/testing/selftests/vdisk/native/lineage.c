// SPDX-License-Identifier: GPL-2.0
/* Devices that were apart, are out of date or are copies: which is trusted, and for what. */
#include "lib/host.h"
#include "lib/pattern.h"

static struct host *written_store(struct shape shape)
{
	struct host *host = host_create(&shape);

	host_start(host);
	expect_ok(host_write(host, 0, 4 * MIB, 1));
	host_shut_down(host);
	return host;
}

static struct host *written_mirror(void)
{
	return written_store((struct shape){ { 32 * MIB, 32 * MIB }, 8 * MIB, 2 });
}

static void write_once(struct host *host, unsigned int flags, u64 length, u32 stamp)
{
	host_open(host, flags);
	host_start(host);
	expect_ok(host_write(host, 0, length, stamp));
	host_shut_down(host);
}

static void write_alone(const struct host *host, unsigned int disk, u32 stamp)
{
	struct host half = { .disks = { host->disks[disk] }, .nr_disks = 1 };

	write_once(&half, HOST_DEGRADED, 64 * KIB, stamp);
}

static void expect_resilver_to(struct host *host, u32 stamp)
{
	host_start(host);
	expect_eq(host_status(host)->health, VD_HEALTH_DEGRADED);
	host_finish_jobs(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	expect_eq(host_status(host)->detected, 0);
	host_expect_data(host, 0, 64 * KIB, stamp);
	host_expect_data(host, MIB, 3 * MIB, 1);
	expect_ok(vd_store_stop(host->store));
	host_expect_clean(host);
}

static void count_data(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	if (io->op == VD_WRITE && io->kind == VD_KIND_DATA)
		*(u64 *)context += io->count;
}

static void a_device_that_returns_gets_only_what_it_missed(void)
{
	struct host *host = written_mirror();
	u64 blocks = 0;

	/* More often than the superblock has room for epochs. */
	for (u32 stamp = 2; stamp <= 2 * VD_EPOCH_HISTORY; stamp++)
		write_alone(host, 1, stamp);
	host->disks[0]->watch = count_data;
	host->disks[0]->context = &blocks;
	expect_resilver_to(host, 2 * VD_EPOCH_HISTORY);
	expect_eq(blocks, 64 * KIB / VD_BLOCK_SIZE);
	host_free(host);
}

static void halves_that_were_both_written_need_a_choice(void)
{
	for (unsigned int winner = 0; winner < 2; winner++) {
		struct host *host = written_mirror();

		write_alone(host, 0, 10);
		write_alone(host, 1, 5);
		write_alone(host, 1, 11);
		expect_eq(host_try_open(host, HOST_DEGRADED), -EXDEV);

		host->prefer = host->disks[winner];
		expect_resilver_to(host, 10 + winner);
		host_free(host);
	}
}

static void devices_of_two_copies_of_one_store_do_not_mix(void)
{
	struct host *host = written_mirror(), *copy = host_copy(host);

	write_once(host, 0, 64 * KIB, 2);
	write_once(copy, 0, 64 * KIB, 3);
	swap(host->disks[1], copy->disks[1]);
	expect_eq(host_try_open(host, 0), -EXDEV);
	host_free(host);
	host_free(copy);
}

static void an_old_copy_of_one_device_is_brought_up(void)
{
	struct host *host = written_mirror(), *old = host_copy(host);

	write_once(host, 0, 64 * KIB, 2);
	swap(host->disks[0], old->disks[0]);
	expect_resilver_to(host, 2);
	host_free(host);
	host_free(old);
}

static void without_a_second_copy_every_device_must_be_current(void)
{
	struct host *host = written_store((struct shape){ { 32 * MIB, 32 * MIB }, 8 * MIB, 1 });
	struct host half = { .disks = { host->disks[1] }, .nr_disks = 1 };
	struct host *old = host_copy(host);

	write_once(host, 0, 64 * KIB, 2);
	swap(host->disks[0], old->disks[0]);
	expect_eq(host_try_open(host, HOST_DEGRADED), -ENODEV);
	expect_eq(host_try_open(&half, HOST_DEGRADED), -ENODEV);
	host_free(host);
	host_free(old);
}

static void the_half_that_is_being_rebuilt_does_not_open_alone(void)
{
	struct host *host = written_mirror();
	struct host half = { .disks = { host->disks[0] }, .nr_disks = 1 };

	write_alone(host, 1, 2);
	host_start(host);
	host_shut_down(host);
	expect_eq(host_try_open(&half, HOST_DEGRADED), -ENODEV);
	host_free(host);
}

static void a_scrub_counts_and_heals_a_bad_superblock(void)
{
	struct host *host = written_mirror();

	host_start(host);
	sim_disk_damage(host->disks[1], 0, SIM_NOISE);
	host_scrub(host);
	expect_eq(host_status(host)->detected, 1);
	expect_eq(host_status(host)->healed, 1);
	expect_eq(host_status(host)->devices[1].check_errors, 1);
	host_free(host);
}

static void a_replacement_waits_out_a_read_error(void)
{
	struct host *host = written_store((struct shape){ { 32 * MIB }, 8 * MIB, 1 });
	struct sim_disk *old = host->disks[0], *new = sim_disk_new(32 * MIB);
	struct vd_identity id;

	host_must(host, vd_probe(&old->device, &id, &host->error));
	host_must(host, vd_label(&new->device, &id, 0, &host->error));
	host->disks[host->nr_disks++] = new;
	host_start(host);
	expect(vd_job_step(host->store) > 0);

	old->read_error_percent = 100;
	expect_eq(host_try_finish_jobs(host), -EIO);
	old->read_error_percent = 0;
	host_must(host, vd_job_pause(host->store, false, &host->error));
	host_finish_jobs(host);

	expect(host_member(host, 0) == new);
	host_expect_data(host, 0, 4 * MIB, 1);
	host_free(host);
}

/* Fails the first write to the log, after another write has completed into the cache. */
static void fail_log_once(struct vd_io *io)
{
	struct sim_disk *disk = container_of(io->device, struct sim_disk, device);
	struct host *host = disk->context;

	if (io->kind != VD_KIND_LOG) {
		host->disks[1]->device.submit(io);
		return;
	}
	disk->device.submit = host->disks[1]->device.submit;
	expect_ok(host_write(host, MIB, 4 * KIB, 3));
	io->error = -EIO;
	io->done(io);
}

static void a_failed_fua_write_casts_doubt_on_unflushed_data(void)
{
	for (unsigned int copies = 1; copies <= 2; copies++) {
		struct host *host = written_store((struct shape){ { 40 * MIB, 32 * MIB }, 8 * MIB,
								  copies });

		host_start(host);
		expect_ok(host_write(host, 0, 4 * KIB, 2));
		host->disks[0]->context = host;
		host->disks[0]->device.submit = fail_log_once;
		expect_eq(vd_flush(host->store), copies == 1 ? -EIO : 0);
		expect_eq(host_status(host)->health,
			  copies == 1 ? VD_HEALTH_FAILED : VD_HEALTH_DEGRADED);
		host_free(host);
	}
}

struct cuts {
	struct host *host;
	struct host **list;
	size_t count;
};

static void cut_at_superblocks(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	struct cuts *cuts = context;

	if (io->op != VD_WRITE || io->kind != VD_KIND_SUPERBLOCK)
		return;
	/* Each tears other blocks. */
	for (unsigned int i = 0; i < 20; i++)
		*append(cuts->list, cuts->count) = host_after_cut(cuts->host);
}

static void die_at_superblock(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	disk->dead |= io->op == VD_WRITE && io->kind == VD_KIND_SUPERBLOCK;
}

static void a_cut_during_an_ejection_leaves_the_other_devices_current(void)
{
	struct host *host = written_store((struct shape){ { 32 * MIB, 32 * MIB, 32 * MIB },
							  8 * MIB, 2 });
	struct cuts cuts = { host };

	host_start(host);
	for (unsigned int i = 0; i < host->nr_disks; i++) {
		host->disks[i]->watch = i ? cut_at_superblocks : die_at_superblock;
		host->disks[i]->context = &cuts;
	}
	expect_ok(vd_store_checkpoint(host->store));
	expect_eq(host_status(host)->health, VD_HEALTH_DEGRADED);
	host_free(host);

	expect(cuts.count);
	for (size_t i = 0; i < cuts.count; i++) {
		host_open(cuts.list[i], HOST_READ_ONLY);
		host_expect_data(cuts.list[i], 0, 64 * KIB, 1);
		host_free(cuts.list[i]);
	}
	free(cuts.list);
}

static void a_resilver_tries_again_whatever_checkpoints_come_between(void)
{
	struct host *host = written_mirror();

	write_alone(host, 1, 2);
	host_start(host);
	host->disks[0]->write_error_percent = 100;
	expect_eq(host_try_finish_jobs(host), -EIO);
	host->disks[0]->write_error_percent = 0;
	for (unsigned int i = 0; i < 4; i++) {
		expect_ok(vd_store_checkpoint(host->store));
		shim_sleep(10 * HZ);
	}
	expect_resilver_to(host, 2);
	host_free(host);
}

static const struct test_case cases[] = {
	TEST_CASE(a_device_that_returns_gets_only_what_it_missed),
	TEST_CASE(halves_that_were_both_written_need_a_choice),
	TEST_CASE(devices_of_two_copies_of_one_store_do_not_mix),
	TEST_CASE(an_old_copy_of_one_device_is_brought_up),
	TEST_CASE(without_a_second_copy_every_device_must_be_current),
	TEST_CASE(the_half_that_is_being_rebuilt_does_not_open_alone),
	TEST_CASE(a_scrub_counts_and_heals_a_bad_superblock),
	TEST_CASE(a_replacement_waits_out_a_read_error),
	TEST_CASE(a_failed_fua_write_casts_doubt_on_unflushed_data),
	TEST_CASE(a_cut_during_an_ejection_leaves_the_other_devices_current),
	TEST_CASE(a_resilver_tries_again_whatever_checkpoints_come_between),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
