// SPDX-License-Identifier: GPL-2.0
#include "pattern.h"
#include "specimen.h"

const char *const view_names[NR_VIEWS] = { "older", "newer", "the disk" };

u64 specimen_offset(unsigned int index)
{
	static const u64 starts[SPECIMEN_CHUNKS / SPECIMEN_RUN] = { 0, 300, 20000, 29900 };

	return (starts[index / SPECIMEN_RUN] + index % SPECIMEN_RUN) * VD_BLOCK_SIZE;
}

int specimen_write(struct host *host, struct expected *expected, unsigned int first,
		   unsigned int count, u32 stamp)
{
	int error = host_write(host, specimen_offset(first), count * VD_BLOCK_SIZE, stamp);

	for (unsigned int i = first; !error && i < first + count; i++)
		expected->stamps[VIEW_DISK][i] = stamp;
	return error;
}

static void snapshot(struct host *host, struct expected *expected, enum specimen_view view)
{
	host_must(host, host_snapshot(host, view_names[view]));
	memcpy(expected->stamps[view], expected->stamps[VIEW_DISK], sizeof(expected->stamps[view]));
}

struct host *specimen_create(struct shape shape, struct expected *expected)
{
	struct expected reverted;
	struct host *host;

	shape.size = SPECIMEN_SIZE;
	host = host_create(&shape);
	*expected = (struct expected){};
	host_start(host);

	for (unsigned int first = 0; first < 3 * SPECIMEN_RUN; first += SPECIMEN_RUN)
		expect_ok(specimen_write(host, expected, first, 16, 1));
	snapshot(host, expected, VIEW_OLDER);
	expect_ok(specimen_write(host, expected, 4, 4, 2));
	expect_ok(specimen_write(host, expected, 2 * SPECIMEN_RUN + 2, 2, STAMP_ZEROS));
	snapshot(host, expected, VIEW_NEWER);

	expect_ok(specimen_write(host, &reverted, SPECIMEN_RUN, 6, 3));
	host_must(host, host_revert(host, view_names[VIEW_NEWER]));

	expect_ok(specimen_write(host, expected, 6, 4, 4));
	expect_ok(specimen_write(host, expected, 3 * SPECIMEN_RUN, 8, 5));
	expect_ok(vd_store_checkpoint(host->store));

	for (unsigned int commit = 0; commit < 3; commit++) {
		unsigned int run = 2 * SPECIMEN_RUN;

		expect_ok(specimen_write(host, expected, run + 14 + 2 * commit, 3, 6 + commit));
		expect_ok(specimen_write(host, expected, run + 8 + commit, 1, STAMP_ZEROS));
		expect_ok(vd_flush(host->store));
	}
	host_close(host);
	for (unsigned int i = 0; i < host->nr_disks; i++)
		host->disks[i]->prompt = true;
	return host;
}

static bool read_chunks(struct host *host, const struct expected *expected, enum specimen_view view,
			vd_map_t map, unsigned int first, unsigned int count)
{
	static u8 data[SPECIMEN_RUN * VD_BLOCK_SIZE] __aligned(VD_BLOCK_SIZE);
	u64 offset = specimen_offset(first);

	if (vd_read(host->store, map, data, count * VD_BLOCK_SIZE, offset))
		return false;
	for (unsigned int at = 0; at < count * VD_BLOCK_SIZE; at += UNIT) {
		u32 wanted = expected->stamps[view][first + at / VD_BLOCK_SIZE];
		u32 stamp = pattern_stamp(data + at, offset + at);

		if (stamp != wanted)
			fail("wrong data: byte %llu of %s has stamp %d, not %u", offset + at,
			     view_names[view], stamp, wanted);
	}
	return true;
}

static void read_view(struct host *host, const struct expected *expected, enum specimen_view view,
		      struct losses *losses)
{
	struct vd_snapshot_info info = { .map = VD_FIRST_DISK };
	bool there = view == VIEW_DISK ||
		     host_has_snapshot(host, VD_FIRST_DISK, view_names[view], &info);

	for (unsigned int first = 0; first < SPECIMEN_CHUNKS; first += SPECIMEN_RUN) {
		if (there && read_chunks(host, expected, view, info.map, first, SPECIMEN_RUN))
			continue;
		for (unsigned int i = first; i < first + SPECIMEN_RUN; i++) {
			losses->chunks[view][i] =
				!there || !read_chunks(host, expected, view, info.map, i, 1);
			losses->count += losses->chunks[view][i];
		}
	}
}

struct losses specimen_read(struct host *host, const struct expected *expected)
{
	struct losses losses = {};

	for (enum specimen_view view = 0; view < NR_VIEWS; view++)
		if (!expected->deleted[view])
			read_view(host, expected, view, &losses);
	return losses;
}

void expect_losses_named(struct host *host, const struct losses *losses)
{
	struct audit audit = { .store = host->store };

	expect_ok(audit_run(&audit));
	for (unsigned int i = 0; i < SPECIMEN_CHUNKS; i++) {
		bool named = false;

		for (size_t range = 0; range < audit.nr_lost; range++)
			named |= audit.lost[range].map == VD_FIRST_DISK &&
				 specimen_offset(i) - audit.lost[range].offset <
				 audit.lost[range].length;
		if (named != losses->chunks[VIEW_DISK][i])
			fail("check %s byte %llu lost, but it %s be read",
			     named ? "calls" : "does not call", specimen_offset(i),
			     named ? "can" : "cannot");
	}
	audit_free(&audit);
}
