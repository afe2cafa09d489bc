// SPDX-License-Identifier: GPL-2.0
/* Damage to one copy of anything loses nothing, and is repaired when found. */
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <linux/string.h>

#include "lib/specimen.h"

#define IMAGE_SIZE	GIB
#define PIECE		(256 * KIB)

static const struct shape shapes[] = {
	{ { 32 * MIB }, .copies = 1 },
	{ { 32 * MIB }, .copies = 2, .checksum = VD_CHECKSUM_CRC32C },
	{ { 32 * MIB, 20 * MIB }, .copies = 2 },
	{ { 20 * MIB, 32 * MIB }, .copies = 2, .cipher = VD_CIPHER_AES_GCM },
};

/* All of a sweep, or a seeded sample of about @percent. */
static bool sampled(unsigned int percent)
{
	return test_options.whole || chance(percent);
}

static void expect_intact_and_healed(struct host *host, const struct expected *expected)
{
	host_open(host, HOST_READ_ONLY);
	expect_eq(specimen_read(host, expected).count, 0);
	host_close(host);

	host_start(host);
	host_scrub(host);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	host_shut_down(host);
	host_open(host, HOST_READ_ONLY);
	host_expect_clean(host);
	expect_eq(specimen_read(host, expected).count, 0);
	host_free(host);
}

/* Calls @try for each copy of each metadata block of each shape, and adds up what it returns. */
static u64 for_all_metadata(u64 (*try)(struct host *original, const struct expected *expected,
				       const struct located *at))
{
	u64 nr_trials = 0;

	for (unsigned int i = 0; i < ARRAY_SIZE(shapes); i++) {
		struct expected expected;
		struct host *original = specimen_create(shapes[i], &expected);
		struct located *list;
		size_t count;

		host_open(original, HOST_READ_ONLY);
		count = host_locate(original, &list);
		for (size_t each = 0; each < count; each++)
			if (list[each].kind != VD_KIND_DATA)
				nr_trials += try(original, &expected, &list[each]);
		free(list);
		host_free(original);
	}
	expect(nr_trials);
	return nr_trials;
}

static u64 try_bytes(struct host *original, const struct expected *expected,
		     const struct located *at)
{
	u64 nr_trials = 0;

	for (unsigned int i = 0; at->kind == VD_KIND_SUPERBLOCK && i < 2 * 100; i++) {
		unsigned int byte = i / 2, invert = i % 2;
		u8 block[VD_BLOCK_SIZE];
		struct host *host;

		if (!sampled(2))
			continue;
		trying("byte %u of block %llu of %s %s", byte, at->block,
		       original->disks[at->disk]->name, invert ? "inverted" : "zeroed");
		host = host_copy(original);
		memcpy(block, sim_disk_peek(host->disks[at->disk], at->block), sizeof(block));
		block[byte] = invert ? ~block[byte] : 0;
		sim_disk_poke(host->disks[at->disk], at->block, block);
		expect_intact_and_healed(host, expected);
		nr_trials++;
	}
	return nr_trials;
}

static void each_of_a_superblocks_first_100_bytes(void)
{
	note("%llu trials, all intact", for_all_metadata(try_bytes));
}

static u64 try_block(struct host *original, const struct expected *expected,
		     const struct located *at)
{
	u64 nr_trials = 0;

	for (enum sim_damage damage = 0; damage < SIM_NR_DAMAGES; damage++) {
		struct host *host;

		if (!sampled(6))
			continue;
		trying("%s in %s block %llu of %s", sim_damage_names[damage], vd_kind_name(at->kind),
		       at->block, original->disks[at->disk]->name);
		host = host_copy(original);
		sim_disk_damage(host->disks[at->disk], at->block, damage);
		expect_intact_and_healed(host, expected);
		nr_trials++;
	}
	return nr_trials;
}

static void each_metadata_block_in_turn(void)
{
	note("%llu trials, all intact", for_all_metadata(try_block));
}

static void one_whole_copy_destroyed(void)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(shapes); i++) {
		struct expected expected;
		struct host *original = specimen_create(shapes[i], &expected);
		struct located *list;
		size_t count;

		host_open(original, HOST_READ_ONLY);
		count = host_locate(original, &list);
		for (unsigned int trial = 0; trial < 2 * SIM_NR_DAMAGES; trial++) {
			struct host *host = host_copy(original);

			trying("%s in all of copy %u, shape %u", sim_damage_names[trial / 2],
			       trial % 2, i);
			for (const struct located *at = list; at < list + count; at++)
				if (at->copy == trial % 2 && at->has_twin)
					sim_disk_damage(host->disks[at->disk], at->block, trial / 2);
			expect_intact_and_healed(host, &expected);
		}
		free(list);
		host_free(original);
	}
}

static void one_whole_device_destroyed(void)
{
	for (unsigned int trial = 0; trial < 2 * SIM_NR_DAMAGES; trial++) {
		struct expected expected;
		struct host *host = specimen_create(shapes[2], &expected);
		struct sim_disk *disk = host->disks[trial % 2];
		enum sim_damage damage = trial / 2;

		trying("%s in all of device %u", sim_damage_names[damage], trial % 2);
		for (u64 block = 0; (block = medium_next(&disk->current, block)) != U64_MAX; block++)
			sim_disk_damage(disk, block, damage);
		host_open(host, HOST_DEGRADED);
		host_start(host);
		expect_eq(host_status(host)->health, VD_HEALTH_DEGRADED);
		expect_eq(specimen_read(host, &expected).count, 0);
		host_free(host);
	}
}

static const u8 *make_ext4(const char *tree)
{
	int fd = memfd_create("ext4", 0);
	char command[256];
	void *image;

	expect(fd >= 0);
	expect_ok(ftruncate(fd, IMAGE_SIZE));
	snprintf(command, sizeof(command),
		 "PATH=$PATH:/usr/sbin:/sbin mke2fs -qF -t ext4 -d %s /proc/self/fd/%d", tree, fd);
	expect_ok(system(command));
	image = mmap(NULL, IMAGE_SIZE, PROT_READ, MAP_SHARED, fd, 0);
	expect(image != MAP_FAILED);
	close(fd);
	return image;
}

struct import {
	const u8 *image;
	u64 *pieces;		/* the offsets of those that are not all zeros */
	size_t nr_pieces;
};

/* The first piece is written again after a snapshot, and is then only in the log. */
static struct host *import_image(struct import *import, struct shape shape)
{
	struct host *host = host_create(&shape);

	host_start(host);
	for (size_t i = 0; i < import->nr_pieces; i++)
		expect_ok(vd_write(host->store, VD_FIRST_DISK, import->image + import->pieces[i],
				   PIECE, import->pieces[i]));
	expect_ok(vd_discard(host->store, VD_FIRST_DISK, PIECE, 0));
	host_must(host, host_snapshot(host, "imported"));
	for (u64 offset = 0; offset < PIECE; offset += PIECE / 4) {
		expect_ok(vd_write(host->store, VD_FIRST_DISK, import->image + offset, PIECE / 4,
				   offset));
		expect_ok(vd_flush(host->store));
	}
	host_close(host);
	for (unsigned int i = 0; i < host->nr_disks; i++)
		host->disks[i]->prompt = true;
	return host;
}

static void expect_image(struct host *host, const struct import *import, u64 start, u64 end)
{
	static u8 data[PIECE];

	for (size_t i = 0; i < import->nr_pieces; i++) {
		u64 offset = import->pieces[i];

		if (offset && (offset + PIECE <= start || offset >= end))
			continue;
		expect_ok(vd_read(host->store, VD_FIRST_DISK, data, PIECE, offset));
		expect(!memcmp(data, import->image + offset, PIECE));
	}
}

/* Reads all that hangs on the damaged block, and all that is in the log. */
static void try_image_block(struct host *original, const struct import *import,
			    const struct located *at, enum sim_damage damage)
{
	u64 start = at->kind == VD_KIND_MAP ? at->what.pos.first * VD_BLOCK_SIZE : 0;
	u64 length = at->kind == VD_KIND_MAP ? at->what.chunks * VD_BLOCK_SIZE :
		     at->kind == VD_KIND_SUPERBLOCK ? IMAGE_SIZE : 0;
	struct host *host = host_copy(original);

	trying("%s in %s block %llu", sim_damage_names[damage], vd_kind_name(at->kind), at->block);
	sim_disk_damage(host->disks[at->disk], at->block, damage);
	host_start(host);
	expect_image(host, import, start, start + length);
	expect_ok(vd_write(host->store, VD_FIRST_DISK, import->image, PIECE, 0));
	host_shut_down(host);
	host_free(host);
}

static void try_image_copy(struct host *original, const struct import *import,
			   const struct located *list, size_t count, unsigned int copy)
{
	struct host *host = host_copy(original);

	trying("all of copy %u of the image zeroed", copy);
	for (const struct located *at = list; at < list + count; at++)
		if (at->copy == copy)
			sim_disk_damage(host->disks[at->disk], at->block, SIM_ZEROS);
	host_open(host, HOST_READ_ONLY);
	expect_image(host, import, 0, IMAGE_SIZE);
	host_free(host);
}

static void sweep_image(struct import *import, struct shape shape)
{
	struct host *original = import_image(import, shape);
	u64 nr_blocks = 0, nr_trials = 0;
	struct located *list;
	size_t count;

	host_open(original, HOST_READ_ONLY);
	count = host_locate(original, &list);
	for (const struct located *at = list; at < list + count; at++) {
		if (at->kind == VD_KIND_DATA)
			continue;
		nr_blocks++;
		if (!sampled(10))
			continue;
		try_image_block(original, import, at, SIM_UNREADABLE);
		try_image_block(original, import, at, SIM_NOISE);
		nr_trials += 2;
	}
	try_image_copy(original, import, list, count, 0);
	try_image_copy(original, import, list, count, 1);
	note("%u devices, %llu MiB of data, %llu metadata blocks: %llu trials and 2 whole copies, all intact",
	     original->nr_disks, import->nr_pieces * PIECE / MIB, nr_blocks, nr_trials);
	expect(nr_trials);
	free(list);
	host_free(original);
}

static void each_metadata_block_under_1_gib_of_ext4(void)
{
	struct import import = { make_ext4(test_options.whole ? "/usr/include" :
								"/usr/include/linux") };

	for (u64 offset = 0; offset < IMAGE_SIZE; offset += PIECE)
		if (memchr_inv(import.image + offset, 0, PIECE))
			*append(import.pieces, import.nr_pieces) = offset;
	sweep_image(&import, (struct shape){ { 3 * GIB }, IMAGE_SIZE, 2 });
	sweep_image(&import, (struct shape){ { 2 * GIB, 2 * GIB }, IMAGE_SIZE, 2 });
	free(import.pieces);
}

static void reads_that_fail_now_and_then(void)
{
	struct expected expected;
	struct host *host = specimen_create(shapes[2], &expected);

	vd_limits.cache_pages = 0;
	host_start(host);
	host->disks[0]->read_error_percent = 30;
	for (unsigned int round = 0; round < 5; round++)
		expect_eq(specimen_read(host, &expected).count, 0);
	expect(host_status(host)->detected);
	expect_eq(host_status(host)->health, VD_HEALTH_OK);
	host_free(host);
}

static const struct test_case cases[] = {
	TEST_CASE(each_of_a_superblocks_first_100_bytes),
	TEST_CASE(each_metadata_block_in_turn),
	TEST_CASE(one_whole_copy_destroyed),
	TEST_CASE(one_whole_device_destroyed),
	TEST_CASE(each_metadata_block_under_1_gib_of_ext4),
	TEST_CASE(reads_that_fail_now_and_then),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
