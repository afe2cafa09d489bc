// SPDX-License-Identifier: GPL-2.0
/* Damage to a store with many disks, and records in its catalog that are sealed but wrong. */
#include "lib/fuzz-target.h"
#include "lib/tree.h"

static const struct shape two_devices = { { 32 * MIB, 20 * MIB }, .copies = 2 };
static const enum tree_member disks[] = { TREE_MAIN, TREE_LEFT, TREE_RIGHT, TREE_DEEP, TREE_OTHER };

static struct host *original;
static struct forge forge;
static struct tree tree;

static void set_up(unsigned int padding)
{
	original = tree_create(two_devices, &tree, padding, false);
	forge_init(&forge, original);
}

static const struct node *find_node(enum tree_member owner, unsigned int level, unsigned int chunk)
{
	for (const struct node *node = forge.nodes; node < forge.nodes + forge.nr_nodes; node++) {
		const struct vd_block *what = &node->what;

		if (node->kind == (level ? VD_KIND_MAP : VD_KIND_DATA) &&
		    what->pos.level == level && what->map == tree.maps[owner] &&
		    specimen_offset(chunk) / VD_BLOCK_SIZE - what->pos.first < what->chunks)
			return node;
	}
	fail("the tree has no such block");
}

/* Every disk must be told of just the chunks that it cannot read. */
static void expect_named(const struct vd_lost_range *ranges, size_t count,
			 const struct tree_losses *losses, const char *who)
{
	for (const enum tree_member *disk = disks; disk < disks + ARRAY_SIZE(disks); disk++) {
		for (unsigned int i = 0; i < SPECIMEN_CHUNKS; i++) {
			bool named = false;

			for (const struct vd_lost_range *at = ranges; at < ranges + count; at++)
				named |= at->map == tree.maps[*disk] && at->disk == at->map &&
					 specimen_offset(i) - at->offset < at->length;
			if (named != losses->chunks[*disk][i])
				fail("%s %s byte %llu of member %u lost", who,
				     named ? "wrongly calls" : "does not call",
				     specimen_offset(i), *disk);
		}
	}
}

static void expect_reported(enum tree_member owner, unsigned int level, unsigned int chunk)
{
	struct host *host = host_copy(original);
	struct vd_lost_range ranges[VD_MAX_LOST];
	struct tree_losses losses;
	struct audit audit = {};
	unsigned int count = 0;

	trying("level %u at chunk %u of member %u", level, chunk, owner);
	forge_damage(host, find_node(owner, level, chunk), 2, SIM_NOISE);
	host_open(host, HOST_READ_ONLY);
	losses = tree_read(host, &tree);
	expect(losses.count);
	audit.store = host->store;
	expect_ok(audit_run(&audit));
	expect_named(audit.lost, audit.nr_lost, &losses, "check");
	audit_free(&audit);
	host_close(host);

	host_start(host);
	host_scrub(host);
	host_shut_down(host);
	host_open(host, HOST_READ_ONLY);
	while (count < VD_MAX_LOST && !vd_store_lost_range(host->store, count, &ranges[count]))
		count++;
	expect_named(ranges, count, &losses, "a scrub");
	for (const enum tree_member *disk = disks; disk < disks + ARRAY_SIZE(disks); disk++)
		if (memchr(losses.chunks[*disk], true, SPECIMEN_CHUNKS))
			expect_eq(host_disk(host, tree.maps[*disk]).health, VD_HEALTH_DAMAGED);
	expect_eq(host_disk(host, tree.maps[TREE_OTHER]).health, VD_HEALTH_OK);
	host_free(host);
}

static void losses_are_reported_by_disk_and_offset(void)
{
	set_up(0);
	expect_reported(TREE_RIGHT, 0, 1);
	expect_reported(TREE_NEWER, 0, 4);
	expect_reported(TREE_LEFT_OWN, 0, SPECIMEN_RUN + 3);
	expect_reported(TREE_LEFT_OWN, 0, SPECIMEN_RUN + 6);
}

static void so_are_losses_in_a_fork(void)
{
	set_up(0);
	expect_reported(TREE_FORK, 0, 1);
	expect_reported(TREE_FORK, 0, 4);
	expect_reported(TREE_FORK, 1, 0);
}

static void begin_replacement(struct host *host)
{
	struct sim_disk *old = host->disks[1];

	host->disks[1] = host_label(host, 1, old->device.size);
	sim_disk_free(old);
	host_start(host);
}

static void expect_whole_on_replacement(struct host *host)
{
	struct sim_disk *old = host->disks[0];

	host_finish_jobs(host);
	expect_eq(host_job(host).kind, VD_JOB_NONE);
	host_shut_down(host);

	host_remove_disk(host, old);
	sim_disk_free(old);
	host_open(host, HOST_READ_ONLY | HOST_DEGRADED);
	expect_eq(tree_read(host, &tree).count, 0);
}

/* Each child has a root of its own, but shares pages and data that lie below the fork's. */
static void a_lost_page_that_only_a_fork_has_costs_no_data(void)
{
	set_up(0);
	forge_damage(original, find_node(TREE_FORK, 3, 0), 2, SIM_UNREADABLE);
	host_start(original);
	for (const enum tree_member *disk = disks; disk < disks + ARRAY_SIZE(disks); disk++)
		host_usage(original, tree.maps[*disk]);
	host_shut_down(original);

	begin_replacement(original);
	expect_eq(host_try_finish_jobs(original), -EILSEQ);
	host_must(original, vd_job_accept_loss(original->store, &original->error));
	expect_whole_on_replacement(original);
}

struct passing_fault {
	struct sim_disk *disk;
	u64 block;
};

/* The fork comes first in a walk, so by now the resilver has failed to read its root. */
static void end_fault(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	struct passing_fault *fault = context;

	if (io->op == VD_WRITE && io->kind == VD_KIND_MAP)
		sim_disk_poke(fault->disk, fault->block,
			      sim_disk_peek(original->disks[0], fault->block));
}

static void one_that_can_be_read_again_later_is_not_given_up(void)
{
	struct passing_fault fault;
	const struct vd_ptr *ptr;
	struct host *host;

	set_up(0);
	host = host_copy(original);
	ptr = &find_node(TREE_FORK, 3, 0)->what.ptr;
	fault.disk = host->disks[0];
	fault.block = vd_addr_block(ptr->addr[vd_addr_member(ptr->addr[0]) != 0]);
	sim_disk_damage(fault.disk, fault.block, SIM_NOISE);

	begin_replacement(host);
	host->disks[1]->watch = end_fault;
	host->disks[1]->context = &fault;
	expect_eq(host_try_finish_jobs(host), -EILSEQ);
	host_must(host, vd_job_pause(host->store, false, &host->error));
	expect_whole_on_replacement(host);
	expect(!(host_status(host)->flags & VD_FLAG_LEAKED));
	host_free(host);
}

static struct tree_losses salvage(struct host *host)
{
	struct tree_losses losses;

	host_open(host, HOST_READ_ONLY | HOST_SALVAGE);
	losses = tree_read(host, &tree);
	host_close(host);
	return losses;
}

static void expect_no_worse(struct host *host, const struct tree_losses *before, const char *when)
{
	struct tree_losses losses = salvage(host);

	for (enum tree_member member = 0; member < NR_TREE_MEMBERS; member++)
		for (unsigned int i = 0; i < SPECIMEN_CHUNKS; i++)
			if (losses.chunks[member][i] && !before->chunks[member][i])
				fail("byte %llu of member %u is lost %s", specimen_offset(i),
				     member, when);
}

/* Frees what one clone has and takes every free block, so that one wrongly freed is overwritten. */
static void use_after_repair(struct host *host, struct tree_losses *excused)
{
	vd_map_t filler;

	host_start(host);
	host_finish_jobs(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	if (!vd_disk_delete(host->store, tree.maps[TREE_RIGHT], &host->error))
		memset(excused->chunks[TREE_RIGHT], true, SPECIMEN_CHUNKS);
	if (!vd_snapshot_delete(host->store, tree.maps[TREE_LEFT], "own", &host->error))
		memset(excused->chunks[TREE_LEFT_OWN], true, SPECIMEN_CHUNKS);
	host_finish_jobs(host);
	filler = host_add_disk(host, "filler", GIB);
	for (u64 offset = 0; !host_write_to(host, filler, offset, 256 * KIB, 1);)
		offset += 256 * KIB;
	host_shut_down(host);
}

struct repair_cuts {
	struct host *host, **cuts;
	size_t count;
};

static void cut_repair(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	struct repair_cuts *cuts = context;

	if (chance(test_options.whole ? 100 : 10))
		*append(cuts->cuts, cuts->count) = host_after_cut(cuts->host);
}

/* Returns whether the store can be used again. */
static bool repair_without_harm(struct host *host, struct tree_losses *before)
{
	struct repair_cuts cuts = { host };
	struct findings left;
	bool mended;

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		host->disks[i]->watch = cut_repair;
		host->disks[i]->context = &cuts;
	}
	host_try_repair(host, HOST_ACCEPT_LOSS, &left);
	host->disks[0]->watch = host->disks[1]->watch = NULL;
	for (; cuts.count; host_free(cuts.cuts[--cuts.count]))
		expect_no_worse(cuts.cuts[cuts.count - 1], before, "by a power cut in the repair");
	free(cuts.cuts);
	expect_no_worse(host, before, "by the repair");

	mended = !host_try_open(host, 0);
	expect(mended || !findings_clean(&left));
	if (mended) {
		use_after_repair(host, before);
		expect_no_worse(host, before, "when the repaired store is used");
	}
	return mended;
}

static void expect_other_disks_whole(const struct node *page, const struct tree_losses *losses)
{
	for (const enum tree_member *disk = disks; disk < disks + ARRAY_SIZE(disks); disk++)
		if (forge_find_map(&forge, original, tree.maps[*disk])->holder != page)
			expect(!memchr(losses->chunks[*disk], true, SPECIMEN_CHUNKS));
}

/* A disk whose record is lost comes back under another name, and reads as its newest snapshot. */
static void expect_recovered(struct host *host, enum tree_member disk, enum tree_member newest)
{
	struct vd_disk_info info;

	host_open(host, HOST_READ_ONLY | HOST_SALVAGE);
	if (!vd_disk_get(host->store, tree.maps[disk], &info) && strstr(info.name, "recovered-"))
		memcpy(tree.stamps[disk], tree.stamps[newest], sizeof(tree.stamps[disk]));
	host_close(host);
}

static void a_lost_catalog_page_costs_only_the_maps_below_it(void)
{
	unsigned int nr_pages = 0, nr_mended = 0;
	struct tree whole;

	set_up(16);
	whole = tree;
	for (const struct node *node = forge.nodes; node < forge.nodes + forge.nr_nodes; node++) {
		struct tree_losses losses;
		struct host *host;

		if (node->kind != VD_KIND_SNAPSHOTS)
			continue;
		trying("the catalog's page at level %u, from slot %llu", node->what.pos.level,
		       node->what.pos.first);
		host = host_copy(original);
		forge_damage(host, node, 2, SIM_NOISE);
		expect(host_try_open(host, HOST_READ_ONLY) && host_try_open(host, 0));

		expect_recovered(host, TREE_MAIN, TREE_NEWER);
		expect_recovered(host, TREE_LEFT, TREE_LEFT_OWN);
		expect_recovered(host, TREE_OTHER, TREE_OTHER_OWN);
		losses = salvage(host);
		if (node->what.pos.type == VD_TYPE_SNAPSHOT_TABLE)
			expect_other_disks_whole(node, &losses);
		nr_mended += repair_without_harm(host, &losses);
		nr_pages++;
		tree = whole;
		host_free(host);
	}
	note("the loss of %u pages of %u was repaired", nr_mended, nr_pages);
	expect(nr_pages > 3);
}

static void a_lost_disk_is_recovered_beside_a_larger_fork(void)
{
	struct host *host = host_create(&(struct shape){ { 32 * MIB }, MIB, 1 });
	vd_map_t clone;

	original = host;
	host_start(host);
	expect_ok(host_write(host, 0, 64 * KIB, 1));
	/* These fill the page that has the first disk's slot. */
	for (char name[] = "a"; name[0] < 'a' + 15; name[0]++)
		host_add_disk(host, name, MIB);
	host_add_snapshot(host, VD_FIRST_DISK, "small");
	host_must(host, vd_disk_resize(host->store, VD_FIRST_DISK, 2 * MIB, &host->error));
	clone = host_add_clone(host, host_add_snapshot(host, VD_FIRST_DISK, "large"), "clone");
	host_must(host, host_delete_snapshot(host, "large"));
	host_shut_down(host);

	forge_init(&forge, host);
	forge_damage(host, forge_find_map(&forge, host, VD_FIRST_DISK)->holder, 2, SIM_NOISE);
	host_open(host, HOST_READ_ONLY | HOST_SALVAGE);
	expect(!strcmp(host_disk(host, VD_FIRST_DISK).name, "recovered-0"));
	host_expect_in(host, VD_FIRST_DISK, 0, 64 * KIB, 1);
	host_expect_in(host, clone, 0, 64 * KIB, 1);
}

static void one_bad_copy_of_each_page_costs_nothing(void)
{
	struct findings left;

	set_up(5);
	for (size_t i = 0; i < forge.nr_nodes; i++)
		forge_damage(original, &forge.nodes[i], 1, i % SIM_NR_DAMAGES);
	host_start(original);
	expect_eq(tree_read(original, &tree).count, 0);
	host_scrub(original);
	expect_ok(vd_store_stop(original->store));
	left = host_audit(original);
	expect_eq(left.count[FOUND_BAD_COPIES] + left.count[FOUND_LOST_BLOCKS], 0);
}

/* A field of one record gets a field of another, or else a number. */
static const struct forgery {
	const char *what;
	enum tree_member victim;
	struct field field;
	enum tree_member donor;
	struct field from;
	u64 number;
	bool plausible;		/* only check can tell */
} forgeries[] = {
	{ "its own parent", TREE_NEWER, FIELD(parent), TREE_NEWER, FIELD(id) },
	{ "a cycle", TREE_FORK, FIELD(parent), TREE_LEFT_OWN, FIELD(id) },
	{ "a disk as a parent", TREE_DEEP, FIELD(parent), TREE_LEFT, FIELD(id) },
	{ "a parent that does not exist", TREE_DEEP, FIELD(parent), .number = 1 },
	{ "a parent of another family", TREE_DEEP, FIELD(parent), TREE_OTHER_OWN, FIELD(id) },
	{ "a parent that is too old", TREE_DEEP, FIELD(parent), TREE_FORK, FIELD(id),
	  .plausible = true },
	{ "no parent", TREE_RIGHT, FIELD(parent), .number = U64_MAX, true },
	{ "a disk's id twice", TREE_RIGHT, FIELD(id), TREE_LEFT, FIELD(id) },
	{ "a snapshot's id twice", TREE_NEWER, FIELD(id), TREE_LEFT_OWN, FIELD(id) },
	{ "an id of all ones", TREE_RIGHT, FIELD(id), .number = U64_MAX },
	{ "a name twice", TREE_RIGHT, FIELD(common.name), TREE_LEFT, FIELD(common.name) },
	{ "a snapshot of another family's disk", TREE_OTHER_OWN, FIELD(disk), TREE_LEFT, FIELD(id) },
	{ "no name", TREE_RIGHT, FIELD(common.name), .number = 0 },
	{ "a name with a slash", TREE_RIGHT, FIELD(common.name), .number = '/' },
	{ "a disk's name with an @", TREE_RIGHT, FIELD(common.name), .number = '@' },
	{ "a number twice", TREE_RIGHT, FIELD(number), TREE_DEEP, FIELD(number) },
	{ "a number that is too high", TREE_RIGHT, FIELD(number), .number = 0xffff },
	{ "a disk that belongs to another", TREE_RIGHT, FIELD(disk), TREE_LEFT, FIELD(id) },
	{ "a snapshot of a snapshot", TREE_NEWER, FIELD(disk), TREE_LEFT_OWN, FIELD(id) },
	{ "a snapshot of no disk", TREE_NEWER, FIELD(disk), .number = 1 },
	{ "another family", TREE_DEEP, FIELD(family), TREE_OTHER, FIELD(family) },
	{ "another sector size", TREE_DEEP, FIELD(sector_shift), TREE_OTHER, FIELD(sector_shift) },
	{ "sectors of 2^200", TREE_OTHER, FIELD(sector_shift), .number = 200 },
	{ "a backing of its own", TREE_DEEP, FIELD(backing_size), .number = MIB },
	{ "no size", TREE_RIGHT, FIELD(common.size), .number = 0 },
	{ "an odd size", TREE_OTHER, FIELD(common.size), .number = SPECIMEN_SIZE + 512 },
	{ "too large a size", TREE_RIGHT, FIELD(common.size), .number = 1ULL << 62 },
	{ "smaller than its parent", TREE_RIGHT, FIELD(common.size), .number = MIB },
	{ "a generation to come", TREE_NEWER, FIELD(common.generation), .number = 1ULL << 40 },
	{ "an unknown kind", TREE_RIGHT, FIELD(kind), .number = 9 },
	{ "a remnant that is not deleted", TREE_RIGHT, FIELD(kind), .number = VD_MAP_REMNANT },
	{ "a wrong share", TREE_RIGHT, FIELD(share), .number = 1000, true },
	{ "another's map", TREE_RIGHT, FIELD(common.tree), TREE_DEEP, FIELD(common.tree),
	  .plausible = true },
};

static void commit_forgery(struct host *host, const struct forgery *forgery)
{
	const struct record *victim = forge_find_map(&forge, original, tree.maps[forgery->victim]);
	u8 bytes[sizeof(struct vd_disk_map)] = {};

	if (!forgery->from.size) {
		__le64 number = cpu_to_le64(forgery->number);

		memcpy(bytes, &number, sizeof(number));
	} else {
		struct vd_disk_map donor = forge_map(original,
			forge_find_map(&forge, original, tree.maps[forgery->donor]));

		memcpy(bytes, (u8 *)&donor + forgery->from.offset, forgery->from.size);
	}
	forge_patch(host, victim->holder, 2, victim->offset + forgery->field.offset, bytes,
		    forgery->field.size);
	forge_seal(&forge, host, victim->holder, 2);
}

static bool is_noticed(struct host *host, bool plausible)
{
	struct findings found;

	if (host_try_open(host, HOST_READ_ONLY)) {
		trace("refused: %s", host->error.text);
		return true;
	}
	found = host_audit(host);
	host_close(host);
	return plausible && !findings_clean(&found);
}

static void records_that_contradict_each_other_are_noticed(void)
{
	/* A harmless change shows that the sealing is not what is noticed. */
	const struct forgery none = { "", TREE_DEEP, FIELD(quota), .number = GIB };
	unsigned int missed = 0;

	set_up(0);
	commit_forgery(original, &none);
	expect(!is_noticed(original, true));

	for (const struct forgery *at = forgeries; at < forgeries + ARRAY_SIZE(forgeries); at++) {
		struct host *host = host_copy(original);

		trying("%s", at->what);
		commit_forgery(host, at);
		if (!is_noticed(host, at->plausible)) {
			note("not noticed: %s", at->what);
			missed++;
		}
		fuzz_live_with(host);
	}
	expect_eq(missed, 0);
}

static void a_log_entry_for_no_disk_is_refused(void)
{
	static const u16 numbers[] = { 77, VD_MAX_DISKS, 0xffff };

	set_up(0);
	for (unsigned int i = 0; i < ARRAY_SIZE(numbers); i++) {
		const struct node *page = forge_first_log_page(&forge, original);
		struct host *host = host_copy(original);
		__le16 number = cpu_to_le16(numbers[i]);

		trying("the number %u", numbers[i]);
		forge_patch(host, page, page->nr_copies,
			    offsetof(struct vd_disk_log_page, entries) + LOG_DISK_OFFSET, &number,
			    sizeof(number));
		forge_seal(&forge, host, page, page->nr_copies);
		expect(host_try_open(host, HOST_READ_ONLY));
		fuzz_live_with(host);
	}
}

static const struct test_case cases[] = {
	TEST_CASE(losses_are_reported_by_disk_and_offset),
	TEST_CASE(so_are_losses_in_a_fork),
	TEST_CASE(a_lost_page_that_only_a_fork_has_costs_no_data),
	TEST_CASE(one_that_can_be_read_again_later_is_not_given_up),
	TEST_CASE(a_lost_disk_is_recovered_beside_a_larger_fork),
	TEST_CASE(a_lost_catalog_page_costs_only_the_maps_below_it),
	TEST_CASE(one_bad_copy_of_each_page_costs_nothing),
	TEST_CASE(records_that_contradict_each_other_are_noticed),
	TEST_CASE(a_log_entry_for_no_disk_is_refused),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
