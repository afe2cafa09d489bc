// SPDX-License-Identifier: GPL-2.0
/*
 * The stores in stored/, which a release with one disk to a store wrote, get a clone, with a
 * power cut at every write. They must read as before, which host/stored knows to be right.
 */
#include <linux/xxhash.h>

#include "lib/history.h"

#define MAX_MAPS 4

struct stored {
	const char *archive;		/* a directory below stored/ */
	const char *files[2];
	const char *key;		/* what its key slot holds */
	const char *anchor;
	struct sim_disk *(*backing)(void);
	bool degraded;
	enum vd_job_kind job;		/* that it was left in */
};

/* The chunks of a map that are not zeros. */
struct content_list {
	char snapshot[VD_NAME_SIZE];	/* empty for the disk */
	struct chunk { u64 offset, hash; } *chunks;
	size_t count;
};

struct trial {
	const struct stored *stored;
	struct host *host;
	struct content_list maps[MAX_MAPS];
	unsigned int nr_maps;
	bool cloned;
	unsigned int cut_percent;
	struct upgrade_cut { struct host *host; bool cloned; } *cuts;
	size_t nr_cuts;
};

static u64 nr_judged, nr_still_plain;

static FILE *extract(const char *archive, const char *file)
{
	char *command;
	FILE *pipe;

	expect(!setenv("STORED", STORED, true));
	expect(asprintf(&command, "tar -xOf \"$STORED/%s/format-1.tar.xz\" %s", archive, file) > 0);
	pipe = popen(command, "r");
	expect(pipe);
	free(command);
	return pipe;
}

static bool is_zeros(const u8 *block)
{
	static const u8 zeros[VD_BLOCK_SIZE];

	return !memcmp(block, zeros, sizeof(zeros));
}

static struct sim_disk *load(const char *archive, const char *file)
{
	struct sim_disk *disk = sim_disk_new(0);
	FILE *pipe = extract(archive, file);
	u8 block[VD_BLOCK_SIZE];

	for (; fread(block, sizeof(block), 1, pipe); disk->device.size += sizeof(block))
		if (!is_zeros(block))
			sim_disk_poke(disk, disk->device.size / sizeof(block), block);
	expect_ok(pclose(pipe));
	return disk;
}

static void from_hex(u8 *bytes, size_t size, const char *text)
{
	for (size_t i = 0; i < size; i++)
		bytes[i] = strtoul((char[]){ text[2 * i], text[2 * i + 1], '\0' }, NULL, 16);
}

static struct host *load_host(const struct stored *stored)
{
	struct host *host = allocate(sizeof(*host));
	static struct vd_disk_anchor anchor;
	static u8 key[VD_KEY_SIZE];

	for (unsigned int i = 0; i < ARRAY_SIZE(stored->files) && stored->files[i]; i++)
		host->disks[host->nr_disks++] = load(stored->archive, stored->files[i]);
	if (stored->backing)
		host->backings[0] = stored->backing();
	if (stored->key) {
		from_hex(key, sizeof(key), stored->key);
		host->key = key;
	}
	if (stored->anchor) {
		FILE *pipe = extract(stored->archive, stored->anchor);
		char text[2 * sizeof(anchor) + 2];

		expect(fgets(text, sizeof(text), pipe));
		expect_ok(pclose(pipe));
		from_hex((u8 *)&anchor, sizeof(anchor), text);
		host->anchor = &anchor;
	}
	return host;
}

static const u8 *read_chunk(struct host *host, vd_map_t map, u64 offset)
{
	static u8 data[VD_BLOCK_SIZE] __aligned(VD_BLOCK_SIZE);

	expect_ok(vd_read(host->store, map, data, sizeof(data), offset));
	return data;
}

static struct content_list list_content(struct host *host, vd_map_t map)
{
	u64 size = host_disk(host, VD_FIRST_DISK).size, length;
	struct content_list list = {};
	enum vd_extent_type type;

	for (u64 offset = 0; offset < size; offset += length) {
		expect_ok(vd_extent(host->store, map, vd_gen(0), offset, &type, &length));
		if (type == VD_EXTENT_ZERO || (type == VD_EXTENT_BACKING && !host->backings[0]))
			continue;
		for (u64 at = offset; at < offset + length; at += VD_BLOCK_SIZE) {
			const u8 *data = read_chunk(host, map, at);

			if (!is_zeros(data))
				*append(list.chunks, list.count) =
					(struct chunk){ at, xxh64(data, VD_BLOCK_SIZE, 0) };
		}
	}
	return list;
}

static void learn_content(struct trial *trial)
{
	struct vd_snapshot_info info = {};
	struct host *host = trial->host;

	trial->maps[trial->nr_maps++] = list_content(host, VD_FIRST_DISK);
	expect(trial->maps[0].count);
	while (!vd_snapshot_next(host->store, VD_FIRST_DISK, info.generation, &info)) {
		if (info.deleting)
			continue;
		expect(trial->nr_maps < MAX_MAPS);
		trial->maps[trial->nr_maps] = list_content(host, info.map);
		strcpy(trial->maps[trial->nr_maps++].snapshot, info.name);
	}
}

static void expect_content(struct host *host, vd_map_t map, const struct content_list *list)
{
	for (const struct chunk *chunk = list->chunks; chunk < list->chunks + list->count; chunk++)
		if (xxh64(read_chunk(host, map, chunk->offset), VD_BLOCK_SIZE, 0) != chunk->hash)
			fail("wrong data: byte %llu of map %llu", chunk->offset,
			     vd_map_number(map));
}

/* Returns whether the clone is there. The feature bit has to come and go with it. */
static bool expect_same(const struct trial *trial, struct host *host)
{
	struct vd_snapshot_info info;
	struct vd_disk_info clone;
	bool cloned = !vd_disk_find(host->store, "clone", &clone, &host->error);

	expect_eq(host_status(host)->many_disks, cloned);
	expect_content(host, VD_FIRST_DISK, &trial->maps[0]);
	for (unsigned int i = 1; i < trial->nr_maps; i++) {
		expect(host_has_snapshot(host, VD_FIRST_DISK, trial->maps[i].snapshot, &info));
		expect_content(host, info.map, &trial->maps[i]);
	}
	if (cloned)
		expect_content(host, clone.map, &trial->maps[0]);
	return cloned;
}

static void open_stored(const struct trial *trial, struct host *host)
{
	host_open(host, trial->stored->degraded ? HOST_DEGRADED : 0);
}

static void add_clone(struct host *host)
{
	struct vd_snapshot_info base;

	if (!host_has_snapshot(host, VD_FIRST_DISK, "base", &base))
		base.map = host_add_snapshot(host, VD_FIRST_DISK, "base");
	host_add_clone(host, base.map, "clone");
}

/* A resilver goes first, and another job may be paused behind it. */
static void finish_jobs(struct host *host)
{
	host_finish_jobs(host);
	if (host_job(host).paused)
		host_must(host, vd_job_pause(host->store, false, &host->error));
	host_finish_jobs(host);
	expect_eq(host_job(host).kind, VD_JOB_NONE);
}

static void expect_upgraded(const struct trial *trial, struct host *host)
{
	host_shut_down(host);
	open_stored(trial, host);
	expect(expect_same(trial, host));
	expect_sound(host, !trial->stored->degraded);
}

static void cut_power(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	struct trial *trial = context;

	if (chance(trial->cut_percent))
		*append(trial->cuts, trial->nr_cuts) =
			(struct upgrade_cut){ host_after_cut(trial->host), trial->cloned };
}

static void judge_cut(const struct trial *trial, struct upgrade_cut cut)
{
	struct host *host = cut.host;
	bool cloned;

	for (unsigned int i = 0; i < host->nr_disks; i++)
		host->disks[i]->prompt = true;
	open_stored(trial, host);
	cloned = expect_same(trial, host);
	expect(cloned || !cut.cloned);
	expect_sound(host, host_status(host)->health == VD_HEALTH_OK);
	nr_judged++;
	nr_still_plain += !cloned;

	if (test_options.whole || chance(15)) {
		host_start(host);
		if (!cloned)
			add_clone(host);
		finish_jobs(host);
		expect_upgraded(trial, host);
	}
	host_free(host);
}

/* The clone must own what it needs once all that the old release wrote is deleted. */
static void outlive_the_origin(const struct trial *trial, struct host *host)
{
	struct content_list after = list_content(host, VD_FIRST_DISK);
	struct vd_snapshot_info info = {};
	struct vd_disk_info clone;

	expect_eq(after.count, trial->maps[0].count);
	free(after.chunks);
	host_start(host);
	while (!vd_snapshot_next(host->store, VD_FIRST_DISK, info.generation, &info))
		if (info.holds)
			host_must(host, vd_snapshot_hold(host->store, VD_FIRST_DISK, info.name,
							 false, &host->error));
	host_must(host, vd_disk_delete(host->store, VD_FIRST_DISK, &host->error));
	finish_jobs(host);
	host_must(host, vd_disk_find(host->store, NULL, &clone, &host->error));
	expect_content(host, clone.map, &trial->maps[0]);
	expect_ok(vd_store_stop(host->store));
	expect_sound(host, !trial->stored->degraded);

	host_start(host);
	host_must(host, vd_disk_delete(host->store, clone.map, &host->error));
	finish_jobs(host);
	expect_ok(vd_store_stop(host->store));
	expect_eq(host_map_bytes(host), 0);
	expect_sound(host, !trial->stored->degraded);
}

static void upgrade_once(struct trial *trial, const struct host *original)
{
	struct host *host = trial->host = host_copy(original);

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		host->disks[i]->watch = cut_power;
		host->disks[i]->context = trial;
	}
	trial->cloned = false;
	trial->cut_percent = 100;
	open_stored(trial, host);
	host_start(host);
	expect_eq(host_job(host).kind, trial->stored->job);
	add_clone(host);
	trial->cloned = true;
	trial->cut_percent = test_options.whole ? 100 : 5;
	finish_jobs(host);
	trial->cut_percent = 0;
	expect_upgraded(trial, host);
	outlive_the_origin(trial, host);
	host_free(host);

	while (trial->nr_cuts)
		judge_cut(trial, trial->cuts[--trial->nr_cuts]);
}

static void upgrade(struct stored stored)
{
	struct host *original = load_host(&stored);
	struct trial trial = { &stored, original };

	trying("%s", stored.files[0]);
	host_open(original, HOST_READ_ONLY | (stored.degraded ? HOST_DEGRADED : 0));
	expect(!host_status(original)->many_disks);
	learn_content(&trial);
	host_close(original);

	nr_judged = nr_still_plain = 0;
	for (u64 seed = test_options.seed; seed < test_options.seed + test_count(1, 5); seed++) {
		trying("%s, --seed %llu --count 1", stored.files[0], seed);
		seed_everything(seed);
		upgrade_once(&trial, original);
	}
	note("%s: %llu power cuts, of which %llu left it plain", stored.files[0], nr_judged,
	     nr_still_plain);
	expect(nr_still_plain);

	while (trial.nr_maps)
		free(trial.maps[--trial.nr_maps].chunks);
	free(trial.cuts);
	sim_disk_free(original->backings[0]);
	host_free(original);
}

/* The snapshot that the stored clone was made from has the same content. */
static struct sim_disk *base_raw(void)
{
	return load("records", "base.raw");
}

/* The archive lacks this backing, but the mirror has it as a snapshot. */
static struct sim_disk *first_stage(void)
{
	struct host *host = load_host(&(struct stored){ "states", { "ahead" } });
	struct vd_snapshot_info info;
	struct content_list list;
	struct sim_disk *backing;

	host_open(host, HOST_READ_ONLY | HOST_DEGRADED);
	expect(host_has_snapshot(host, VD_FIRST_DISK, "first", &info));
	backing = sim_disk_new(info.size);
	backing->prompt = true;
	list = list_content(host, info.map);
	for (size_t i = 0; i < list.count; i++)
		sim_disk_poke(backing, list.chunks[i].offset / VD_BLOCK_SIZE,
			      read_chunk(host, info.map, list.chunks[i].offset));
	free(list.chunks);
	host_free(host);
	return backing;
}

static void stores_with_each_checksum(void)
{
	upgrade((struct stored){ ".", { "./plain-xxhash64" } });
	upgrade((struct stored){ ".", { "./plain-crc32c" } });
	upgrade((struct stored){ ".", { "./plain-sha256" } });
}

static void a_mirror_that_has_crashed(void)
{
	upgrade((struct stored){ ".", { "./mirror-0", "./mirror-1" } });
}

static void a_mirror_that_is_degraded(void)
{
	upgrade((struct stored){ "states", { "ahead" }, .degraded = true });
	upgrade((struct stored){ "states", { "ahead", "behind" }, .job = VD_JOB_RESILVER });
}

static void encrypted_and_anchored_stores(void)
{
	upgrade((struct stored){ ".", { "./encrypted" },
		"0ecaf0ebb009ee0100355a81e1033ba71056dd48beb1dcc009d753f92633a136" });
	upgrade((struct stored){ "states", { "anchored" },
		"3aa9cf4893d3de5ce396da5b160f5fae30ad8d1bf597ac1332d5d689ed295d7d", "anchor" });
}

static void stores_in_the_middle_of_a_job(void)
{
	upgrade((struct stored){ "states", { "merging" }, .job = VD_JOB_MERGE });
	upgrade((struct stored){ "states", { "reverting" }, .job = VD_JOB_MERGE });
	upgrade((struct stored){ "states", { "streaming" }, .backing = first_stage,
				 .job = VD_JOB_STREAM });
}

/* Only vdiskctl can put a union's backing together, so this compares the union's own blocks. */
static void a_union(void)
{
	upgrade((struct stored){ "records", { "on-union" },
		"62513723e6392c669f291be75263a4b05b3581174f776fd8f5e7d44499d9b683" });
}

static void a_clone_and_its_parent_in_separate_stores(void)
{
	upgrade((struct stored){ "records", { "parent" } });
	upgrade((struct stored){ "records", { "clone" }, .backing = base_raw });
}

static const struct test_case cases[] = {
	TEST_CASE(stores_with_each_checksum),
	TEST_CASE(a_mirror_that_has_crashed),
	TEST_CASE(a_mirror_that_is_degraded),
	TEST_CASE(encrypted_and_anchored_stores),
	TEST_CASE(stores_in_the_middle_of_a_job),
	TEST_CASE(a_union),
	TEST_CASE(a_clone_and_its_parent_in_separate_stores),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
