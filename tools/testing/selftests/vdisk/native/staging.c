// SPDX-License-Identifier: GPL-2.0
/* The store's part of backups: staging disks, their adoption, and snapshots that expire. */
#include <linux/timekeeping.h>

#include "lib/scene.h"

#define SIZE	(4 * MIB)

static const struct shape mirror = { { 24 * MIB, 24 * MIB }, SIZE, .copies = 2 };
static const struct vd_adoption tuesday = { VD_MAIN_DISK, "tuesday", { 7, 7, 7 }, 1234 };

/* A running store whose disk and its snapshot "monday" hold stamp 1. */
static struct host *replica(struct shape shape, vd_map_t *monday)
{
	struct host *host = scene_written(shape);

	host_start(host);
	*monday = host_add_snapshot(host, VD_FIRST_DISK, "monday");
	return host;
}

/* Its first half holds stamp 2. */
static vd_map_t stage_from(struct host *host, vd_map_t base)
{
	struct vd_disk_params params = { "stage", .staging = true, .origin = base, .size = SIZE,
					 .sector_size = 512 };
	vd_map_t stage;

	host_must(host, vd_disk_create(host->store, &params, &stage, &host->error));
	expect_ok(host_write_to(host, stage, 0, SIZE / 2, 2));
	return stage;
}

static int adopt(struct host *host, vd_map_t stage, bool force)
{
	struct vd_adoption adoption = tuesday;

	adoption.force = force;
	return vd_disk_adopt(host->store, stage, &adoption, &host->error);
}

static void expect_tuesday(struct host *host, vd_map_t map)
{
	host_expect_in(host, map, 0, SIZE / 2, 2);
	host_expect_in(host, map, SIZE / 2, SIZE / 2, 1);
}

static void settle(struct host *host)
{
	host_finish_jobs(host);
	vd_store_reap(host->store);
	host_finish_jobs(host);
}

struct cuts {
	struct host *host;
	struct host **list;
	size_t count;
};

static void cut_power(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	struct cuts *cuts = context;

	*append(cuts->list, cuts->count) = host_after_cut(cuts->host);
}

static void watch(struct cuts *cuts, bool on)
{
	for (unsigned int i = 0; i < cuts->host->nr_disks; i++) {
		cuts->host->disks[i]->watch = on ? cut_power : NULL;
		cuts->host->disks[i]->context = cuts;
	}
}

/* Returns whether the snapshot had arrived. If it had not, the adoption is done again. */
static bool judge_cut(struct host *host, vd_map_t stage, u32 before)
{
	struct vd_snapshot_info info;
	bool arrived;

	host_start(host);
	expect_eq(host_status(host)->nr_disks, 1);
	arrived = host_has_snapshot(host, VD_FIRST_DISK, "tuesday", &info);
	if (!arrived) {
		host_expect_data(host, 0, SIZE, before);
		expect_eq(host_disk(host, stage).receipt.offset, SIZE);
		host_must(host, adopt(host, stage, true));
		expect(host_has_snapshot(host, VD_FIRST_DISK, "tuesday", &info));
	}
	expect(!memcmp(info.id, tuesday.id, sizeof(info.id)) && info.time == tuesday.time);
	expect_tuesday(host, info.map);
	expect_tuesday(host, VD_FIRST_DISK);
	settle(host);
	expect_eq(vd_disk_get(host->store, stage, &(struct vd_disk_info){}), -ENOENT);
	scene_expect_whole(host);
	host_free(host);
	return arrived;
}

static void an_adoption_is_all_or_nothing_wherever_the_power_is_cut(void)
{
	unsigned int arrived = 0, total = 0;

	for (unsigned int round = 0; round < test_count(2, 40); round++) {
		struct shape shape = mirror;
		struct cuts cuts = {};
		vd_map_t monday, stage;

		seed_everything(test_options.seed + round);
		shape.cipher = round % 4 == 3 ? VD_CIPHER_AES_GCM : VD_CIPHER_NONE;
		cuts.host = replica(shape, &monday);
		stage = stage_from(cuts.host, monday);
		/* In every other round, the disk has gone on, and is overwritten by force. */
		if (round % 2) {
			expect_ok(host_write(cuts.host, 0, SIZE, 3));
			host_add_snapshot(cuts.host, VD_FIRST_DISK, "local");
			expect_ok(host_write(cuts.host, 0, SIZE, 4));
		}
		host_must(cuts.host, vd_disk_note_progress(cuts.host->store, stage,
							   &(struct vd_receipt){ { 1 }, SIZE },
							   &cuts.host->error));
		watch(&cuts, true);
		host_must(cuts.host, adopt(cuts.host, stage, round % 2));
		watch(&cuts, false);
		for (size_t i = 0; i < cuts.count; i++, total++)
			arrived += judge_cut(cuts.list[i], stage, round % 2 ? 4 : 1);
		free(cuts.list);
	}
	note("the snapshot had arrived at %u of %u cuts", arrived, total);
	expect(arrived && arrived < total);
}

static void a_disk_that_has_changed_is_overwritten_only_by_force(void)
{
	vd_map_t monday, local;
	struct host *host = replica(mirror, &monday);
	vd_map_t stage = stage_from(host, monday);

	expect_ok(host_write(host, SIZE - 4 * KIB, 4 * KIB, 3));
	expect_eq(adopt(host, stage, false), -ETXTBSY);
	local = host_add_snapshot(host, VD_FIRST_DISK, "local");
	expect_eq(adopt(host, stage, false), -ETXTBSY);
	host_must(host, adopt(host, stage, true));
	settle(host);
	expect_tuesday(host, VD_FIRST_DISK);
	host_expect_in(host, local, SIZE - 4 * KIB, 4 * KIB, 3);

	expect_eq(vd_disk_adopt(host->store, stage_from(host, VD_NO_MAP), &(struct vd_adoption){
		VD_MAIN_DISK, "other", .force = true }, &host->error), -EEXIST);
	scene_expect_whole(host);
}

static void a_disk_adopts_at_any_point_of_the_merge_of_its_parent(void)
{
	for (unsigned int steps = 0, done = false; !done; steps++) {
		vd_map_t monday, stage;
		struct host *host = replica(mirror, &monday);

		stage = stage_from(host, monday);
		expect_ok(host_write(host, 0, SIZE, 3));
		host_add_snapshot(host, VD_FIRST_DISK, "local");
		expect_ok(host_write(host, SIZE / 4, SIZE / 2, 4));
		host_must(host, host_delete_snapshot(host, "local"));
		for (unsigned int i = 0; i < steps && !done; i++)
			done = !vd_job_step(host->store);
		host_must(host, adopt(host, stage, true));
		host_close(host);
		host_start(host);
		settle(host);
		expect_tuesday(host, VD_FIRST_DISK);
		host_expect_in(host, monday, 0, SIZE, 1);
		scene_expect_whole(host);
	}
}

static void a_staging_disk_is_no_disk_to_its_users(void)
{
	struct host *host = scene_create(&(struct shape){ { 24 * MIB }, .copies = 1, .empty = true });
	struct vd_disk_info usual;
	vd_map_t only, stage;

	host_start(host);
	only = host_add_disk(host, "vm1", SIZE);
	stage = stage_from(host, VD_NO_MAP);
	host_must(host, vd_disk_find(host->store, NULL, &usual, &host->error));
	expect(usual.map == only);
	expect_eq(vd_snapshot_create(host->store, &stage, 1, "s", 0, &host->error), -EINVAL);
	expect_eq(vd_disk_finish(host->store, stage, &host->error), -EINVAL);
	expect_eq(vd_map_expire(host->store, only, &host->error), -EINVAL);
	host_must(host, adopt(host, stage, false));
	expect_eq(host_status(host)->nr_disks, 2);
	expect(!host_disk(host, stage).unfinished);
	scene_expect_whole(host);
}

/* The staging disk comes last in a walk, and its blocks go to a disk that the walk has passed. */
static void a_resilver_does_not_miss_what_is_adopted_behind_it(void)
{
	for (unsigned int steps = 0, done = false; !done; steps++) {
		vd_map_t monday, stage;
		struct host *host = replica(mirror, &monday);

		expect_ok(host_write_to(host, host_add_disk(host, "between", SIZE), 0, SIZE, 4));
		stage = stage_from(host, monday);
		host_shut_down(host);
		scene_swap_for_new(host, 1);
		host_start(host);
		for (unsigned int i = 0; i < steps && !done; i++)
			done = !vd_job_step(host->store);
		host_must(host, adopt(host, stage, false));
		settle(host);
		scene_expect_whole(host);
	}
}

static vd_map_t take(struct host *host, const char *name, u32 flags)
{
	struct vd_snapshot_info info;
	vd_map_t disk = VD_FIRST_DISK;

	host_must(host, vd_snapshot_create_as(host->store, &disk, 1, name, ktime_get_real_seconds(),
					      flags, &host->error));
	host_must(host, vd_snapshot_find(host->store, disk, name, &info, &host->error));
	return info.map;
}

static unsigned int snapshots_left(struct host *host)
{
	settle(host);
	return host_status(host)->nr_snapshots;
}

static void a_temporary_snapshot_goes_with_its_reader_or_a_crash(void)
{
	struct host *host = scene_written(mirror), *crashed;
	struct vd_map *reader;
	vd_map_t temporary;

	host_start(host);
	temporary = take(host, "export", VD_MAP_TEMPORARY);
	expect_eq(snapshots_left(host), 1);
	reader = vd_map_open(host->store, temporary, &host->error);
	expect_ok(host_write(host, 0, SIZE, 2));
	expect_eq(host_delete_snapshot(host, "export"), -EBUSY);
	expect_eq(snapshots_left(host), 1);
	host_expect_in(host, temporary, 0, SIZE, 1);

	crashed = scene_after_cut(host);
	host_start(crashed);
	expect_eq(snapshots_left(crashed), 0);
	scene_expect_whole(crashed);

	vd_map_close(host->store, reader);
	expect_eq(snapshots_left(host), 0);
	expect(!host_status(host)->many_disks);
}

static void what_expires_during_a_scrub_waits_for_it_and_marks_survive_a_close(void)
{
	struct host *host = scene_written(mirror);
	struct vd_snapshot_info info;
	vd_map_t hourly, sent;

	host_start(host);
	hourly = take(host, "hourly", VD_MAP_AUTOMATIC);
	sent = take(host, "sent", VD_MAP_AUTOMATIC);
	host_must(host, vd_snapshot_mark(host->store, VD_FIRST_DISK, "sent", 0x81, true, &host->error));
	host_must(host, host_start_job(host, VD_JOB_SCRUB));
	host_must(host, vd_map_expire(host->store, hourly, &host->error));
	host_shut_down(host);

	host_start(host);
	vd_store_reap(host->store);
	expect_eq(host_job(host).kind, VD_JOB_SCRUB);
	expect_eq(vd_map_expire(host->store, sent, &host->error), -EBUSY);
	expect_eq(snapshots_left(host), 1);
	expect(host_has_snapshot(host, VD_FIRST_DISK, "sent", &info));
	expect(info.automatic && info.replicas == 0x81);
}

static const struct test_case cases[] = {
	TEST_CASE(an_adoption_is_all_or_nothing_wherever_the_power_is_cut),
	TEST_CASE(a_disk_that_has_changed_is_overwritten_only_by_force),
	TEST_CASE(a_disk_adopts_at_any_point_of_the_merge_of_its_parent),
	TEST_CASE(a_staging_disk_is_no_disk_to_its_users),
	TEST_CASE(a_resilver_does_not_miss_what_is_adopted_behind_it),
	TEST_CASE(a_temporary_snapshot_goes_with_its_reader_or_a_crash),
	TEST_CASE(what_expires_during_a_scrub_waits_for_it_and_marks_survive_a_close),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
