// SPDX-License-Identifier: GPL-2.0
#include "scene.h"

/* A case may take disks away from a host, so each is freed by itself. */
static void close_host(void *object)
{
	struct host *host = object;

	host_close(host);
	host->nr_disks = 0;
}

static void free_host(void *host)
{
	close_host(host);
	host_free(host);
}

static void free_disk(void *disk)
{
	sim_disk_free(disk);
}

static struct sim_disk *keep_disk(struct sim_disk *disk)
{
	test_defer(free_disk, disk);
	return disk;
}

static struct host *keep_host(struct host *host)
{
	for (unsigned int i = 0; i < host->nr_disks; i++)
		keep_disk(host->disks[i]);
	test_defer(free_host, host);
	return host;
}

struct host *scene_create(const struct shape *shape)
{
	return keep_host(host_create(shape));
}

struct host *scene_after_cut(const struct host *host)
{
	return keep_host(host_after_cut(host));
}

struct sim_disk *scene_label(struct host *host, unsigned int member, u64 size)
{
	struct sim_disk *disk = keep_disk(host_label(host, member, size));

	test_defer(close_host, host);
	return disk;
}

struct host *scene_written(struct shape shape)
{
	struct host *host = scene_create(&shape);

	host_start(host);
	expect_ok(host_write(host, 0, shape.size, 1));
	host_shut_down(host);
	return host;
}

struct sim_disk *scene_backing(u64 size)
{
	struct sim_disk *backing = keep_disk(sim_disk_new(size));
	u8 block[VD_BLOCK_SIZE] __aligned(8);

	for (u64 offset = 0; offset < size; offset += VD_BLOCK_SIZE) {
		pattern_fill(block, VD_BLOCK_SIZE, offset, 1);
		sim_disk_poke(backing, offset / VD_BLOCK_SIZE, block);
	}
	return backing;
}

struct located scene_find(struct host *host, enum vd_kind kind, unsigned int level,
			  unsigned int disk, unsigned int nth)
{
	bool closed = !host->store;
	struct located *list, found = {};
	size_t count;

	if (closed)
		host_open(host, HOST_READ_ONLY | HOST_DEGRADED);
	count = host_locate(host, &list);
	for (const struct located *at = list; at < list + count && !found.block; at++)
		if (at->kind == kind && at->what.pos.level == level && at->disk == disk && !nth--)
			found = *at;
	free(list);
	if (closed)
		host_close(host);
	expect(found.block);
	return found;
}

void scene_destroy(struct host *host, struct located block)
{
	for (unsigned int copy = 0; copy < 2; copy++) {
		vd_addr_t addr = block.what.ptr.addr[copy];

		if (addr && vd_addr_member(addr) < host->nr_disks)
			sim_disk_damage(host->disks[vd_addr_member(addr)], vd_addr_block(addr), SIM_NOISE);
	}
}

void scene_swap_for_new(struct host *host, unsigned int member)
{
	struct sim_disk *old = host->disks[member];

	host->disks[member] = scene_label(host, member, old->device.size);
}

void scene_miss_a_write(struct host *host, unsigned int disk, u32 stamp)
{
	host->disks[disk]->faults = (struct sim_faults){ BIT(VD_KIND_DATA), .nr_write_errors = ~0U };
	expect_ok(host_write(host, 0, 4 * KIB, stamp));
	host_stop_faults(host);
	expect_eq(host_status(host)->devices[disk].state, VD_DEVICE_REBUILDING);
}

void scene_resume(struct host *host)
{
	host_must(host, vd_job_pause(host->store, false, &host->error));
	host_finish_jobs(host);
}

void scene_expect_whole(struct host *host)
{
	expect_ok(vd_store_stop(host->store));
	host_expect_clean(host);
	host_close(host);
}

void scene_expect_alone(struct host *host, unsigned int disk, u64 size)
{
	struct host half = { .disks = { host->disks[disk] }, .nr_disks = 1 };

	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	host_shut_down(host);
	host_open(&half, HOST_DEGRADED | HOST_READ_ONLY);
	host_expect_data(&half, 0, size, 1);
	host_close(&half);
}
