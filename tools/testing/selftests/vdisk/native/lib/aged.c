// SPDX-License-Identifier: GPL-2.0
#include "aged.h"
#include "pattern.h"

static void free_aged(void *object)
{
	free(((struct aged *)object)->stamps);
	free(object);
}

struct aged *aged_create(struct shape shape, unsigned int percent)
{
	struct aged *aged = allocate(sizeof(*aged));

	aged->host = scene_create(&shape);
	host_start(aged->host);
	aged->chunks = host_disk(aged->host, VD_FIRST_DISK).size / VD_BLOCK_SIZE * percent / 100;
	aged->stamps = allocate(aged->chunks * sizeof(*aged->stamps));
	aged->last_stamp = 1;
	test_defer(free_aged, aged);

	for (u64 chunk = 0; chunk < aged->chunks; chunk++)
		aged->stamps[chunk] = 1;
	expect_ok(host_write(aged->host, 0, aged->chunks * VD_BLOCK_SIZE, 1));
	expect_ok(vd_store_checkpoint(aged->host->store));
	return aged;
}

void aged_scatter(struct aged *aged, vd_map_t disk, u64 count)
{
	aged->last_stamp++;
	while (count--) {
		u64 chunk = random_below(aged->chunks);

		expect_ok(host_write_to(aged->host, disk, chunk * VD_BLOCK_SIZE, VD_BLOCK_SIZE,
					aged->last_stamp));
		aged->stamps[chunk] = aged->last_stamp;
	}
	expect_ok(vd_store_checkpoint(aged->host->store));
}

u32 *aged_remember(const struct aged *aged)
{
	u32 *stamps = duplicate(aged->stamps, aged->chunks * sizeof(*stamps));

	test_defer(free, stamps);
	return stamps;
}

void aged_expect(const struct aged *aged, vd_map_t map, const u32 *stamps)
{
	u8 *data = allocate(aged->chunks * VD_BLOCK_SIZE);

	expect_ok(vd_read(aged->host->store, map, data, aged->chunks * VD_BLOCK_SIZE, 0));
	for (u64 at = 0; at < aged->chunks * VD_BLOCK_SIZE; at += VD_BLOCK_SIZE)
		expect_eq(pattern_stamp(data + at, at), stamps[at / VD_BLOCK_SIZE]);
	free(data);
}

void aged_expect_whole(struct aged *aged)
{
	host_shut_down(aged->host);
	host_open(aged->host, 0);
	aged_expect(aged, VD_FIRST_DISK, aged->stamps);
	host_expect_clean(aged->host);
	host_start(aged->host);
}
