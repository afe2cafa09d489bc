// SPDX-License-Identifier: GPL-2.0
/* What many disks in one store cost, and what one of them can do to the others. */
#include <linux/completion.h>
#include <linux/err.h>

#include "lib/scene.h"
#include "store/maps/registry.h"

static struct host *running(struct shape shape)
{
	struct host *host = scene_create(&shape);

	host_start(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	return host;
}

static struct host *quick_store(u64 device_size)
{
	struct host *host = running((struct shape){ { device_size }, GIB, 1 });

	host->disks[0]->prompt = true;
	return host;
}

static void set_quota(struct host *host, vd_map_t disk, u64 quota)
{
	host_must(host, vd_disk_set_quota(host->store, disk, quota, &host->error));
}

/* Writes stamp 1 from the start until that is refused. Returns where it ended. */
static u64 fill(struct host *host, vd_map_t disk)
{
	u64 offset = 0;
	int error;

	while (!(error = host_write_to(host, disk, offset, 4 * KIB, 1)))
		offset += 4 * KIB;
	expect_eq(error, -ENOSPC);
	return offset;
}

static void a_disk_at_its_quota_is_full_and_the_others_go_on(void)
{
	for (unsigned int copies = 1; copies <= 2; copies++) {
		struct host *host = running((struct shape){ { 64 * MIB }, 64 * MIB, copies });
		vd_map_t limited = host_add_disk(host, "limited", 64 * MIB);
		struct vd_disk_info info;
		u64 end;

		set_quota(host, limited, 2 * MIB);
		host->nr_events = 0;
		end = fill(host, limited);
		info = host_disk(host, limited);
		expect(info.used <= 2 * MIB && end * copies > 2 * MIB * 9 / 10);
		expect_eq(info.space, VD_SPACE_FULL);
		expect(info.free < 200 * KIB && host->nr_events);

		expect_eq(host_status(host)->space, VD_SPACE_OK);
		expect_eq(host_disk(host, VD_FIRST_DISK).space, VD_SPACE_OK);
		expect_ok(host_write(host, 0, 4 * MIB, 2));

		expect_ok(host_write_to(host, limited, 0, end, 3));
		expect_ok(host_write_to(host, limited, 0, end - 64 * KIB, STAMP_ZEROS));
		expect_ok(host_write_to(host, limited, 32 * MIB, 256 * KIB, 4));
		expect(host_disk(host, limited).space != VD_SPACE_FULL);
		host_expect_in(host, limited, end - 64 * KIB, 64 * KIB, 3);
		scene_expect_whole(host);
	}
}

static void a_quota_counts_snapshots_but_not_what_a_clone_inherits(void)
{
	struct host *host = quick_store(64 * MIB);
	vd_map_t clone;
	u64 end;

	expect_ok(host_write(host, 0, 8 * MIB, 2));
	clone = host_add_clone(host, host_add_snapshot(host, VD_FIRST_DISK, "base"), "clone");
	set_quota(host, clone, MIB);
	expect_eq(host_disk(host, clone).used, 0);
	end = fill(host, clone);
	expect(end > MIB * 8 / 10 && end < MIB);

	host_add_snapshot(host, clone, "full");
	expect_eq(host_write_to(host, clone, 0, 256 * KIB, 3), -ENOSPC);
	host_must(host, vd_snapshot_delete(host->store, clone, "full", &host->error));
	host_finish_jobs(host);
	expect_ok(host_write_to(host, clone, 0, 256 * KIB, 3));

	host_shut_down(host);
	host_start(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	expect_eq(host_write_to(host, clone, 4 * MIB, 256 * KIB, 3), -ENOSPC);
	scene_expect_whole(host);
}

/* Requests that are submitted together, and count their own ends. */
struct burst {
	struct host *host;
	struct vd_map *map;
	struct completion done;
	unsigned int count, ended, failed;
	struct burst_request {
		struct vd_request rq;
		struct burst *burst;
	} requests[];
};

static void *burst_segment(struct vd_request *rq, unsigned int offset, unsigned int *length)
{
	static u8 data[VD_BLOCK_SIZE] = { 1 };

	*length = VD_BLOCK_SIZE - offset % VD_BLOCK_SIZE;
	return data + offset % VD_BLOCK_SIZE;
}

static void burst_request_done(struct vd_request *rq, int error)
{
	struct burst *burst = container_of(rq, struct burst_request, rq)->burst;

	burst->failed += error != 0;
	if (++burst->ended == burst->count)
		complete(&burst->done);
}

static struct burst *burst_begin(struct host *host, vd_map_t disk, enum vd_op op, u64 offset,
				 unsigned int count)
{
	struct burst *burst = allocate(sizeof(*burst) + count * sizeof(*burst->requests));

	burst->host = host;
	burst->count = count;
	burst->map = vd_map_open(host->store, disk, &host->error);
	expect(!IS_ERR(burst->map));
	init_completion(&burst->done);
	for (unsigned int i = 0; i < count; i++) {
		burst->requests[i] = (struct burst_request){ {
			.op = op,
			.map = burst->map,
			.offset = offset + 2ULL * i * VD_BLOCK_SIZE,
			.length = op == VD_FLUSH ? 0 : VD_BLOCK_SIZE,
			.segment = burst_segment,
			.done = burst_request_done,
		}, burst };
		vd_submit(host->store, &burst->requests[i].rq);
	}
	return burst;
}

/* Returns how many have failed. */
static unsigned int burst_end(struct burst *burst)
{
	unsigned int failed;

	wait_for_completion(&burst->done);
	failed = burst->failed;
	vd_map_close(burst->host->store, burst->map);
	free(burst);
	return failed;
}

static void writers_wait_at_a_quota_until_it_is_raised(void)
{
	struct host *host = quick_store(64 * MIB);
	vd_map_t limited = host_add_disk(host, "limited", 64 * MIB);
	struct burst *waiting;

	set_quota(host, limited, MIB);
	fill(host, limited);
	vd_store_set_space_policy(host->store, 60, VD_DEFAULT_LOW_WATER);
	waiting = burst_begin(host, limited, VD_WRITE, 32 * MIB, 500);
	shim_sleep(10 * HZ);
	expect_eq(waiting->ended, 0);

	/* None of these may have to wait until the writers give up. */
	expect_ok(host_write(host, 0, MIB, 2));
	expect_ok(host_write_to(host, limited, 0, 64 * KIB, 2));
	expect_ok(vd_flush(host->store));
	host_add_snapshot(host, VD_FIRST_DISK, "other");
	expect_eq(waiting->ended, 0);

	set_quota(host, limited, 16 * MIB);
	shim_sleep(HZ / 2);
	expect_eq(waiting->ended, 500);
	expect_eq(burst_end(waiting), 0);
	expect(host_disk(host, limited).space != VD_SPACE_FULL);
	scene_expect_whole(host);
}

static void writers_at_a_quota_fail_after_the_timeout(void)
{
	struct host *host = quick_store(64 * MIB);
	struct burst *waiting;

	set_quota(host, VD_FIRST_DISK, MIB);
	vd_store_set_space_policy(host->store, 60, VD_DEFAULT_LOW_WATER);
	waiting = burst_begin(host, VD_FIRST_DISK, VD_WRITE, 0, 500);
	shim_sleep(50 * HZ);
	expect(waiting->ended < 256 && !waiting->failed);
	shim_sleep(20 * HZ);
	expect_eq(waiting->ended, 500);
	expect(burst_end(waiting) > 500 - 256);
	expect(host_disk(host, VD_FIRST_DISK).used <= MIB);
	scene_expect_whole(host);
}

/* Far more than the store has on its devices at a time, which pass a new write in any case. */
#define FLOOD		16384
#define IN_FLIGHT	1024

/* How many writes of a flood on the first disk end while one more waits, on @disk. */
static unsigned int overtaken_by(struct host *host, vd_map_t disk)
{
	struct burst *burst = burst_begin(host, VD_FIRST_DISK, VD_WRITE, 0, FLOOD);
	unsigned int before = burst->ended, passed;

	expect_eq(burst_end(burst_begin(host, disk, VD_WRITE, 512 * MIB, 1)), 0);
	passed = burst->ended - before;
	expect_eq(burst_end(burst), 0);
	return passed;
}

static void flood(u64 device_size)
{
	struct host *host = running((struct shape){ { device_size }, GIB, 1 });
	unsigned int apart, behind;

	host->disks[0]->latency_ms = 1;
	apart = overtaken_by(host, host_add_disk(host, "quiet", GIB));
	behind = overtaken_by(host, VD_FIRST_DISK);
	note("of %u writes, %u pass one on another disk, and %u one on the same", FLOOD, apart,
	     behind);
	expect(behind > FLOOD / 2);
	expect(apart < 2 * IN_FLIGHT);
}

static void a_flooding_disk_does_not_starve_a_quiet_one(void)
{
	flood(2 * GIB);
}

static void nor_when_the_flood_has_been_promised_all_free_space(void)
{
	flood(128 * MIB);
}

#define NR_SYNCERS	8
#define NR_SYNCS	40

struct syncer {
	struct host *host;
	vd_map_t disk;
	struct completion done;
};

static void write_and_flush(void *argument)
{
	struct syncer *syncer = argument;

	for (unsigned int i = 0; i < NR_SYNCS; i++) {
		expect_ok(host_write_to(syncer->host, syncer->disk, i * 4 * KIB, 4 * KIB, 1));
		expect_eq(burst_end(burst_begin(syncer->host, syncer->disk, VD_FLUSH, 0, 1)), 0);
	}
	complete(&syncer->done);
}

static u64 device_flushes(struct syncer *syncers, bool at_once)
{
	host_traffic(syncers->host);
	for (unsigned int i = 0; i < NR_SYNCERS; i++) {
		init_completion(&syncers[i].done);
		if (at_once)
			shim_spawn("guest", write_and_flush, &syncers[i]);
		else
			write_and_flush(&syncers[i]);
	}
	for (unsigned int i = 0; i < NR_SYNCERS; i++)
		wait_for_completion(&syncers[i].done);
	return host_traffic(syncers->host).flushes;
}

static void flushes_of_several_disks_share_commits(void)
{
	struct host *host = running((struct shape){ { 64 * MIB }, MIB, 1 });
	struct syncer syncers[NR_SYNCERS];
	u64 in_turn, at_once;

	host->disks[0]->latency_ms = 1;
	for (unsigned int i = 0; i < NR_SYNCERS; i++)
		syncers[i] = (struct syncer){ host, host_add_disk(host, numbered("d", i), MIB) };
	at_once = device_flushes(syncers, true);
	host = scene_after_cut(host);
	host_open(host, 0);
	for (unsigned int i = 0; i < NR_SYNCERS; i++)
		host_expect_in(host, syncers[i].disk, 0, NR_SYNCS * 4 * KIB, 1);

	in_turn = device_flushes(syncers, false);
	note("%u flushes take %llu of the device's in turn, and %llu at once",
	     NR_SYNCERS * NR_SYNCS, in_turn, at_once);
	expect(in_turn >= NR_SYNCERS * NR_SYNCS);
	expect(at_once <= in_turn / 2);
}

static void expect_refused_at_no_cost(struct host *host, int error, const char *limit)
{
	struct sim_traffic traffic = host_traffic(host);

	expect_eq(error, -EMLINK);
	note("%s", host->error.text);
	expect(strstr(host->error.text, limit));
	expect_eq(traffic.read + traffic.written, 0);
}

static void a_store_takes_4096_disks_and_no_more(void)
{
	struct host *host = quick_store(256 * MIB);
	vd_map_t base = host_add_snapshot(host, VD_FIRST_DISK, "base"), last = VD_NO_MAP, disk;

	for (unsigned int i = 1; i < 4096; i++)
		last = i % 2 ? host_add_disk(host, numbered("d", i), MIB) :
			       host_add_clone(host, base, numbered("d", i));
	host_traffic(host);
	expect_refused_at_no_cost(host, host_try_add_disk(host, "more", MIB, VD_NO_MAP, &disk),
				  "4096");
	expect_refused_at_no_cost(host, host_try_add_disk(host, "more", 0, base, &disk), "4096");

	/* The log has to tell a deleted disk from the one that takes its number. */
	expect_ok(host_write_to(host, last, 0, 8 * KIB, 1));
	expect_ok(vd_flush(host->store));
	host_must(host, vd_disk_delete(host->store, last, &host->error));
	host_finish_jobs(host);
	disk = host_add_disk(host, "more", MIB);
	expect_ok(host_write_to(host, disk, 0, 4 * KIB, 2));
	expect_ok(vd_flush(host->store));

	host = scene_after_cut(host);
	host_start(host);
	expect_eq(host_status(host)->nr_disks, 4096);
	host_expect_in(host, disk, 0, 4 * KIB, 2);
	host_expect_in(host, disk, 4 * KIB, 4 * KIB, STAMP_ZEROS);
	scene_expect_whole(host);
}

static int snapshot_together(struct host *host, const vd_map_t *disks, unsigned int count,
			     const char *name)
{
	return vd_snapshot_create(host->store, disks, count, name, 1, &host->error);
}

static void a_store_takes_65536_snapshots_and_no_more(void)
{
	struct host *host = quick_store(256 * MIB);
	vd_map_t disks[VD_MAX_TOGETHER];
	struct vd_snapshot_info info;

	for (unsigned int i = 0; i < VD_MAX_TOGETHER; i++)
		disks[i] = host_add_disk(host, numbered("d", i), MIB);
	for (unsigned int i = 1; i <= 65536 / VD_MAX_TOGETHER; i++) {
		expect_ok(host_write_to(host, disks[7], 0, 4 * KIB, i));
		host_must(host, snapshot_together(host, disks, VD_MAX_TOGETHER, numbered("s", i)));
	}
	host_traffic(host);
	expect_refused_at_no_cost(host, host_snapshot(host, "more"), "65536");

	host_must(host, vd_snapshot_delete(host->store, disks[7], "s500", &host->error));
	host_finish_jobs(host);
	expect_eq(snapshot_together(host, disks, 2, "more"), -EMLINK);
	host_must(host, snapshot_together(host, disks, 1, "more"));

	host_shut_down(host);
	host_start(host);
	expect_eq(host_status(host)->nr_snapshots, 65536);
	expect(host_has_snapshot(host, disks[7], "s501", &info));
	host_expect_in(host, info.map, 0, 4 * KIB, 501);
	scene_expect_whole(host);
}

enum { CREATE, SNAPSHOT, CLONE, NR_COMMANDS };

#define NR_SAMPLES 8

/* With a cold cache, so that reads show. */
static void measure_commands(struct host *host, struct sim_traffic costs[NR_COMMANDS])
{
	static unsigned int serial;
	vd_map_t map = VD_NO_MAP;

	for (unsigned int i = 0; i < NR_SAMPLES * NR_COMMANDS; i++) {
		const char *name = numbered("new", serial++);
		struct sim_traffic traffic;

		host_shut_down(host);
		host_start(host);
		host_traffic(host);
		map = i % NR_COMMANDS == CREATE ? host_add_disk(host, name, GIB) :
		      i % NR_COMMANDS == SNAPSHOT ? host_add_snapshot(host, map, name) :
						    host_add_clone(host, map, name);
		traffic = host_traffic(host);
		costs[i % NR_COMMANDS].read += traffic.read;
		costs[i % NR_COMMANDS].written += traffic.written;
		costs[i % NR_COMMANDS].flushes += traffic.flushes;
	}
}

static void populate(struct host *host, unsigned int nr_disks)
{
	for (unsigned int i = host_status(host)->nr_disks; i < nr_disks; i++) {
		vd_map_t disk = host_add_disk(host, numbered("d", i), MIB);

		expect_ok(host_write_to(host, disk, 0, 4 * KIB, 1));
		host_add_snapshot(host, disk, "s");
	}
}

static void commands_cost_no_more_among_1000_disks_than_among_10(void)
{
	static const char *const names[NR_COMMANDS] = { "create", "snapshot", "clone" };
	struct sim_traffic few[NR_COMMANDS] = {}, many[NR_COMMANDS] = {};
	struct host *host = quick_store(256 * MIB);

	populate(host, 10);
	measure_commands(host, few);
	populate(host, 1000);
	measure_commands(host, many);
	for (unsigned int i = 0; i < NR_COMMANDS; i++) {
		note("%u times %s: blocks written %llu and %llu, read %llu and %llu", NR_SAMPLES,
		     names[i], few[i].written, many[i].written, few[i].read, many[i].read);
		expect(many[i].written * 4 <= few[i].written * 5);
		expect(many[i].read <= few[i].read + 2 * NR_SAMPLES);
		expect(many[i].flushes <= few[i].flushes);
	}
}

static u64 blocks_to_read(struct host *host, vd_map_t map, u64 size)
{
	void *data = allocate_aligned(size);

	host_close(host);
	host_open(host, HOST_READ_ONLY);
	host_traffic(host);
	for (u64 offset = 0; offset < size; offset += VD_BLOCK_SIZE)
		expect_ok(vd_read(host->store, map, data, VD_BLOCK_SIZE, offset));
	free(data);
	return host_traffic(host).read;
}

static void a_clone_at_depth_100_reads_no_more_than_its_origin(void)
{
	struct host *host = quick_store(64 * MIB);
	vd_map_t disk = VD_FIRST_DISK;
	u64 origin, clone;

	expect_ok(host_write(host, 0, 4 * MIB, 1));
	for (unsigned int depth = 1; depth <= 100; depth++) {
		vd_map_t snapshot = host_add_snapshot(host, disk, "s");

		disk = host_add_clone(host, snapshot, numbered("d", depth));
		expect_ok(host_write_to(host, disk, depth * 40 * KIB, 4 * KIB, 1 + depth));
	}
	for (unsigned int depth = 1; depth <= 100; depth++) {
		host_expect_in(host, disk, depth * 40 * KIB, 4 * KIB, 1 + depth);
		host_expect_in(host, disk, depth * 40 * KIB + 4 * KIB, 36 * KIB, 1);
	}
	host_shut_down(host);

	origin = blocks_to_read(host, VD_FIRST_DISK, 4 * MIB);
	clone = blocks_to_read(host, disk, 4 * MIB);
	note("the origin reads %llu blocks, and the clone %llu", origin, clone);
	expect(origin >= 4 * MIB / VD_BLOCK_SIZE && clone <= origin);
}

static bool is_plain(struct host *host)
{
	expect_ok(vd_store_checkpoint(host->store));
	expect_eq(host_identify(host->disks[0]).many_disks, host_status(host)->many_disks);
	return !host_status(host)->many_disks;
}

static void a_store_that_uses_no_new_feature_stays_plain(void)
{
	struct host *host = quick_store(64 * MIB);
	vd_map_t disk;

	host_must(host, host_snapshot(host, "older"));
	expect_ok(host_write(host, 0, MIB, 1));
	host_must(host, host_snapshot(host, "newer"));
	host_must(host, vd_disk_resize(host->store, VD_FIRST_DISK, GIB, &host->error));
	host_must(host, vd_snapshot_revert(host->store, VD_FIRST_DISK, "newer", true,
					   &host->error));
	host_scrub(host);

	/* Nor does a command that is refused, or that changes nothing, upgrade it. */
	expect(host_try_add_disk(host, VD_MAIN_DISK, MIB, VD_NO_MAP, &disk));
	expect(host_try_add_disk(host, "a@b", MIB, VD_NO_MAP, &disk));
	expect(host_try_add_disk(host, "odd", MIB + 1, VD_NO_MAP, &disk));
	expect(host_try_add_disk(host, "orphan", 0, vd_map_id(12345), &disk));
	expect(host_try_add_disk(host, "of-a-disk", 0, VD_FIRST_DISK, &disk));
	expect(vd_disk_rename(host->store, VD_FIRST_DISK, "a/b", &host->error));
	expect(host_revert(host, "older"));
	set_quota(host, VD_FIRST_DISK, 0);
	expect(is_plain(host));

	for (unsigned int i = 2; i < VD_MAX_PLAIN_SNAPSHOTS; i++)
		host_must(host, host_snapshot(host, numbered("s", i)));
	expect(is_plain(host));
	host_must(host, host_snapshot(host, "one-more"));
	expect(!is_plain(host));
	host_shut_down(host);
	host_start(host);
	expect_eq(host_status(host)->nr_snapshots, VD_MAX_PLAIN_SNAPSHOTS + 1);
	scene_expect_whole(host);
}

static void an_open_or_held_map_keeps_its_disk(void)
{
	struct host *host = quick_store(64 * MIB);
	vd_map_t disk = host_add_disk(host, "d", MIB);
	vd_map_t snapshot = host_add_snapshot(host, disk, "s");
	struct vd_map *open = vd_map_open(host->store, disk, &host->error);

	expect_eq(vd_disk_delete(host->store, disk, &host->error), -EBUSY);
	expect_eq(vd_disk_rename(host->store, disk, "e", &host->error), -EBUSY);
	vd_map_close(host->store, open);
	open = vd_map_open(host->store, snapshot, &host->error);
	expect_eq(vd_disk_delete(host->store, disk, &host->error), -EBUSY);
	vd_map_close(host->store, open);
	host_must(host, vd_snapshot_hold(host->store, disk, "s", true, &host->error));
	expect_eq(vd_disk_delete(host->store, disk, &host->error), -EBUSY);
	host_must(host, vd_snapshot_hold(host->store, disk, "s", false, &host->error));

	host_must(host, vd_disk_delete(host->store, disk, &host->error));
	expect_eq(host_write_to(host, disk, 0, 4 * KIB, 1), -ENOENT);
	expect(IS_ERR(vd_map_open(host->store, snapshot, &host->error)));
	expect(host_add_disk(host, "d", MIB) != disk);
	scene_expect_whole(host);
}

static void an_unfinished_disk_cannot_be_cloned(void)
{
	struct vd_disk_params params = {
		.name = "import",
		.origin = VD_NO_MAP,
		.size = MIB,
		.sector_size = 512,
		.unfinished = true,
	};
	struct host *host = quick_store(64 * MIB);
	vd_map_t disk, snapshot, clone;

	host_must(host, vd_disk_create(host->store, &params, &disk, &host->error));
	snapshot = host_add_snapshot(host, disk, "layer");
	host = scene_after_cut(host);
	host_start(host);
	expect(host_disk(host, disk).unfinished);
	expect(host_try_add_disk(host, "clone", 0, snapshot, &clone));

	host_must(host, vd_disk_finish(host->store, disk, &host->error));
	host = scene_after_cut(host);
	host_start(host);
	expect(!host_disk(host, host_add_clone(host, snapshot, "clone")).unfinished);
	scene_expect_whole(host);
}

static void a_stream_goes_on_when_its_backing_is_attached_again(void)
{
	struct sim_disk *backing = scene_backing(4 * MIB);
	struct host *host = running((struct shape){ { 32 * MIB }, 4 * MIB, 1, .backing = backing });

	host_must(host, host_start_job(host, VD_JOB_STREAM));
	host_must(host, vd_store_set_backing(host->store, VD_FIRST_DISK, NULL, &host->error));
	expect_eq(vd_job_step(host->store), -ENODEV);
	expect(host_job(host).paused);

	host_must(host, host_attach_backings(host));
	expect(!host_job(host).paused);
	host_finish_jobs(host);
	expect(!host_disk(host, VD_FIRST_DISK).needs_backing);
	scene_expect_whole(host);
}

/* Disks that were never written have the same map, whatever their backings hold. */
static void snapshots_that_are_taken_together_differ_in_identity(void)
{
	struct host *host = quick_store(32 * MIB);
	vd_map_t both[] = { VD_FIRST_DISK, host_add_disk(host, "second", GIB) };
	struct vd_snapshot_info info[2];

	host_must(host, vd_snapshot_create(host->store, both, 2, "both", 0, &host->error));
	for (unsigned int i = 0; i < 2; i++)
		expect(host_has_snapshot(host, both[i], "both", &info[i]));
	expect(memcmp(info[0].id, info[1].id, VD_SNAPSHOT_ID_SIZE));
	scene_expect_whole(host);
}

/* The manual says so, and one byte more would make the allocator take 2 KiB. */
static void a_snapshot_takes_1_kib_of_memory(void)
{
	expect(sizeof(struct vd_map) <= KIB);
}

static const struct test_case cases[] = {
	TEST_CASE(a_snapshot_takes_1_kib_of_memory),
	TEST_CASE(a_disk_at_its_quota_is_full_and_the_others_go_on),
	TEST_CASE(a_quota_counts_snapshots_but_not_what_a_clone_inherits),
	TEST_CASE(writers_wait_at_a_quota_until_it_is_raised),
	TEST_CASE(writers_at_a_quota_fail_after_the_timeout),
	TEST_CASE(a_flooding_disk_does_not_starve_a_quiet_one),
	TEST_CASE(nor_when_the_flood_has_been_promised_all_free_space),
	TEST_CASE(flushes_of_several_disks_share_commits),
	TEST_CASE(a_store_takes_4096_disks_and_no_more),
	TEST_CASE(a_store_takes_65536_snapshots_and_no_more),
	TEST_CASE(commands_cost_no_more_among_1000_disks_than_among_10),
	TEST_CASE(a_clone_at_depth_100_reads_no_more_than_its_origin),
	TEST_CASE(a_store_that_uses_no_new_feature_stays_plain),
	TEST_CASE(an_open_or_held_map_keeps_its_disk),
	TEST_CASE(an_unfinished_disk_cannot_be_cloned),
	TEST_CASE(a_stream_goes_on_when_its_backing_is_attached_again),
	TEST_CASE(snapshots_that_are_taken_together_differ_in_identity),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
