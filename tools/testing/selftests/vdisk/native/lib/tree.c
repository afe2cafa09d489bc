// SPDX-License-Identifier: GPL-2.0
#include "pattern.h"
#include "tree.h"

#define NR_DOOMED_SNAPSHOTS 3

struct builder {
	struct host *host;
	struct tree *tree;
	unsigned int padding, nr_pads;
	u32 stamp;
};

static void write_chunks(struct builder *builder, enum tree_member disk, unsigned int first,
			 unsigned int count, bool zeros)
{
	u32 stamp = zeros ? STAMP_ZEROS : ++builder->stamp;

	expect_ok(host_write_to(builder->host, builder->tree->maps[disk], specimen_offset(first),
				count * VD_BLOCK_SIZE, stamp));
	while (count--)
		builder->tree->stamps[disk][first + count] = stamp;
}

static void enter(struct builder *builder, enum tree_member member, vd_map_t map)
{
	builder->tree->maps[member] = map;
	for (unsigned int i = 0; i < builder->padding; i++)
		host_add_disk(builder->host, numbered("pad", builder->nr_pads++), MIB);
}

static void derive(struct builder *builder, enum tree_member member, enum tree_member from,
		   vd_map_t (*add)(struct host *host, vd_map_t from, const char *name),
		   const char *name)
{
	struct tree *tree = builder->tree;

	memcpy(tree->stamps[member], tree->stamps[from], sizeof(tree->stamps[from]));
	enter(builder, member, add(builder->host, tree->maps[from], name));
}

static void add_other_family(struct builder *builder)
{
	struct vd_disk_params params = {
		.name = "other",
		.quota = 4 * MIB,
		.origin = VD_NO_MAP,
		.size = SPECIMEN_SIZE,
		.sector_size = VD_BLOCK_SIZE,
	};
	struct host *host = builder->host;
	vd_map_t map;

	host_must(host, vd_disk_create(host->store, &params, &map, &host->error));
	enter(builder, TREE_OTHER, map);
	write_chunks(builder, TREE_OTHER, 0, 6, false);
	derive(builder, TREE_OTHER_OWN, TREE_OTHER, host_add_snapshot, "own");
}

/* Leaves a deleted disk with its snapshots, and what a revert has left behind. */
static void begin_merge(struct builder *builder)
{
	struct host *host = builder->host;
	vd_map_t doomed = host_add_clone(host, builder->tree->maps[TREE_NEWER], "doomed");
	vd_map_t other = builder->tree->maps[TREE_OTHER];

	for (unsigned int i = 0; i < NR_DOOMED_SNAPSHOTS; i++) {
		expect_ok(host_write_to(host, doomed, specimen_offset(i * SPECIMEN_RUN), 8 * KIB,
					99));
		host_add_snapshot(host, doomed, numbered("s", i));
	}
	expect_ok(host_write_to(host, other, 0, 8 * KIB, 99));
	host_must(host, vd_snapshot_revert(host->store, other, "own", true, &host->error));
	host_must(host, vd_disk_delete(host->store, doomed, &host->error));
	expect(vd_job_step(host->store) > 0);
	expect_eq(host_job(host).kind, VD_JOB_MERGE);
}

static void grow(struct builder *builder)
{
	struct host *host = builder->host;

	for (unsigned int first = 0; first < 3 * SPECIMEN_RUN; first += SPECIMEN_RUN)
		write_chunks(builder, TREE_MAIN, first, 8, false);
	derive(builder, TREE_FORK, TREE_MAIN, host_add_snapshot, "older");
	write_chunks(builder, TREE_MAIN, 4, 2, false);
	derive(builder, TREE_NEWER, TREE_MAIN, host_add_snapshot, "newer");
	derive(builder, TREE_LEFT, TREE_FORK, host_add_clone, "left");
	derive(builder, TREE_RIGHT, TREE_FORK, host_add_clone, "right");
	write_chunks(builder, TREE_LEFT, SPECIMEN_RUN + 2, 8, false);
	write_chunks(builder, TREE_RIGHT, 0, 3, false);
	derive(builder, TREE_LEFT_OWN, TREE_LEFT, host_add_snapshot, "own");
	derive(builder, TREE_DEEP, TREE_LEFT_OWN, host_add_clone, "deep");
	write_chunks(builder, TREE_DEEP, SPECIMEN_RUN, 4, true);
	add_other_family(builder);

	host_must(host, host_delete_snapshot(host, "older"));
	host_finish_jobs(host);
	expect_eq(host_status(host)->nr_forks, 1);
}

struct host *tree_create(struct shape shape, struct tree *tree, unsigned int padding, bool merging)
{
	static const enum tree_member logged[] = { TREE_MAIN, TREE_DEEP, TREE_OTHER };
	struct builder builder = { .tree = tree, .padding = padding };
	struct host *host;

	shape.size = SPECIMEN_SIZE;
	host = builder.host = host_create(&shape);
	for (unsigned int i = 0; i < host->nr_disks; i++)
		host->disks[i]->prompt = true;
	*tree = (struct tree){ { VD_FIRST_DISK } };
	host_start(host);
	grow(&builder);
	if (merging)
		begin_merge(&builder);
	expect_ok(vd_store_checkpoint(host->store));

	for (unsigned int i = 0; i < ARRAY_SIZE(logged); i++) {
		write_chunks(&builder, logged[i], 2 * SPECIMEN_RUN + 6, 3, false);
		write_chunks(&builder, logged[i], 2 * SPECIMEN_RUN + i, 1, true);
		if (i)
			expect_ok(vd_flush(host->store));
	}
	host_close(host);
	return host;
}

static bool read_chunk(struct host *host, vd_map_t map, unsigned int index, u32 wanted)
{
	static u8 data[VD_BLOCK_SIZE] __aligned(VD_BLOCK_SIZE);
	u64 offset = specimen_offset(index);

	if (vd_read(host->store, map, data, sizeof(data), offset))
		return false;
	for (unsigned int at = 0; at < sizeof(data); at += UNIT)
		if (pattern_stamp(data + at, offset + at) != wanted)
			fail("wrong data: byte %llu of map %llu has stamp %d, not %u", offset + at,
			     vd_map_number(map), pattern_stamp(data + at, offset + at), wanted);
	return true;
}

struct tree_losses tree_read(struct host *host, const struct tree *tree)
{
	struct tree_losses losses = {};

	for (enum tree_member member = 0; member < NR_TREE_MEMBERS; member++) {
		for (unsigned int i = 0; member != TREE_FORK && i < SPECIMEN_CHUNKS; i++) {
			losses.chunks[member][i] =
				!read_chunk(host, tree->maps[member], i, tree->stamps[member][i]);
			losses.count += losses.chunks[member][i];
		}
	}
	return losses;
}
