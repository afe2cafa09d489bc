// SPDX-License-Identifier: GPL-2.0
/* What check finds, and what a repair makes of it. */
#include "lib/forge.h"
#include "lib/specimen.h"

static const struct shape two_devices = { { 32 * MIB, 20 * MIB }, .copies = 2 };

static struct expected expected;
static struct forge forge;
static struct host *host;

static void set_up(void)
{
	host = specimen_create(two_devices, &expected);
	forge_init(&forge, host);
}

static const struct node *find_node(enum vd_page_type type, unsigned int level, u64 offset,
				    bool in_snapshot)
{
	for (const struct node *node = forge.nodes; node < forge.nodes + forge.nr_nodes; node++) {
		const struct vd_block *what = &node->what;

		if (what->ptr.type != VD_PTR_BLOCK || what->dropped || what->pos.type != type ||
		    what->pos.level != level)
			continue;
		if (type != VD_TYPE_MAP && type != VD_TYPE_DATA)
			return node;
		if (offset / VD_BLOCK_SIZE - what->pos.first < what->chunks &&
		    (what->map != VD_FIRST_DISK) == in_snapshot)
			return node;
	}
	fail("the specimen has no such block");
}

static const struct node *first_of_type(enum vd_page_type type)
{
	const struct node *node = forge.nodes;

	while (node->what.pos.type != type)
		expect(++node < forge.nodes + forge.nr_nodes);
	return node;
}

static void damage(const struct node *node, unsigned int nr_copies)
{
	forge_damage(host, node, nr_copies, SIM_NOISE);
}

static struct findings check(void)
{
	struct findings found;

	host_open(host, HOST_READ_ONLY | HOST_SALVAGE);
	found = host_audit(host);
	host_close(host);
	return found;
}

static struct findings repair(void)
{
	struct findings left;

	host_must(host, host_try_repair(host, 0, &left));
	return left;
}

static struct losses read_all(struct host *from)
{
	struct losses losses;

	host_open(from, HOST_READ_ONLY | HOST_SALVAGE);
	losses = specimen_read(from, &expected);
	expect_losses_named(from, &losses);
	host_close(from);
	return losses;
}

static void expect_repaired_in_full(void)
{
	struct findings left = repair();

	expect(findings_clean(&left));
	host_start(host);
	host_finish_jobs(host);
	expect_eq(specimen_read(host, &expected).count, 0);
	expect_ok(vd_store_stop(host->store));
	host_expect_clean(host);
	host_close(host);
}

/* Takes every free block, so that one wrongly freed would be overwritten. */
static void fill_store(void)
{
	static u8 data[256 * KIB];
	u64 offset = 4 * MIB;

	/* A chunk of zeros would take no space. */
	memset(data, 1, sizeof(data));
	host_start(host);
	host_finish_jobs(host);
	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	while (!vd_write(host->store, VD_FIRST_DISK, data, sizeof(data), offset))
		offset += sizeof(data);
	expect(offset > 8 * MIB);
	host_shut_down(host);
}

static void a_crashed_store_is_clean_and_is_left_alone(void)
{
	struct findings found;

	set_up();
	found = check();
	expect(findings_clean(&found));
	expect(found.nr_pages && found.nr_chunks);
	host->disks[0]->nr_completed = host->disks[1]->nr_completed = 0;
	repair();
	expect_eq(host->disks[0]->nr_completed + host->disks[1]->nr_completed, 0);
}

static void every_bad_copy_is_counted_and_healed(void)
{
	struct findings found;

	set_up();
	for (size_t i = 0; i < forge.nr_nodes; i++)
		damage(&forge.nodes[i], 1);
	found = check();
	expect_eq(found.count[FOUND_BAD_COPIES], found.nr_pages + found.nr_chunks);
	expect(found.count[FOUND_BAD_AREAS]);
	expect(!findings_forbid_writes(&found));
	expect_repaired_in_full();
}

static void a_lost_space_index_is_rebuilt(void)
{
	set_up();
	for (size_t i = 0; i < forge.nr_nodes; i++) {
		struct host *original = host;

		if (forge.nodes[i].kind != VD_KIND_SPACE)
			continue;
		trying("space page %zu", i);
		host = host_copy(original);
		damage(&forge.nodes[i], 2);
		expect(check().count[FOUND_LOST_INDEX]);
		expect_repaired_in_full();
		host_free(host);
		host = original;
	}
}

static void flip_in_bitmap(vd_addr_t addr)
{
	u64 bit = vd_addr_block(addr);
	unsigned int offset = sizeof(struct vd_disk_header) + bit / BITS_PER_BYTE;

	for (const struct node *node = forge.nodes; node < forge.nodes + forge.nr_nodes; node++) {
		u8 byte = forge_peek(host, node->copies[0])[offset] ^ BIT(bit % BITS_PER_BYTE);

		if (node->what.pos.type != VD_TYPE_BITMAP ||
		    vd_addr_member(vd_addr_from(node->what.pos.first)) != vd_addr_member(addr))
			continue;
		forge_patch(host, node, 2, offset, &byte, 1);
		forge_seal(&forge, host, node, 2);
	}
}

static void a_wrong_bitmap_is_found_and_set_right(void)
{
	struct findings found;

	set_up();
	flip_in_bitmap(find_node(VD_TYPE_DATA, 0, 0, true)->copies[0]);
	flip_in_bitmap(vd_addr(0, 1900));
	found = check();
	expect_eq(found.count[FOUND_UNRECORDED], 1);
	expect_eq(found.count[FOUND_LEAKED], 1);
	expect(findings_forbid_writes(&found));
	expect_repaired_in_full();
	fill_store();
	expect_eq(read_all(host).count, 0);
}

static void a_lost_chunk_is_named_in_the_snapshot_and_on_the_disk(void)
{
	struct losses losses;

	set_up();
	damage(find_node(VD_TYPE_DATA, 0, specimen_offset(1), true), 2);
	losses = read_all(host);
	expect_eq(losses.count, NR_VIEWS);
	expect(losses.chunks[VIEW_DISK][1]);
	expect_eq(repair().count[FOUND_LOST_BLOCKS], 1);
	host_open(host, HOST_READ_ONLY);
	expect_eq(host_status(host)->nr_lost, 2);
}

static void a_lost_map_page_costs_only_its_range(void)
{
	const unsigned int first = 3 * SPECIMEN_RUN, count = SPECIMEN_RUN;
	struct losses losses;

	set_up();
	damage(find_node(VD_TYPE_MAP, 1, specimen_offset(first), false), 2);
	losses = read_all(host);
	expect_eq(losses.count, count);
	expect(!memchr(losses.chunks[VIEW_DISK] + first, false, count));

	expect(repair().count[FOUND_LOST_BLOCKS]);
	expect_eq(read_all(host).count, count);
	host_start(host);
	expect_ok(specimen_write(host, &expected, first, count, 9));
	host_shut_down(host);
	expect_eq(read_all(host).count, 0);
}

static void what_a_lost_page_shares_is_not_freed(void)
{
	struct losses before;

	set_up();
	damage(find_node(VD_TYPE_MAP, 1, 0, true), 2);
	damage(first_of_type(VD_TYPE_BITMAP), 2);
	before = read_all(host);
	expect(before.count && !memchr(before.chunks[VIEW_DISK], true, SPECIMEN_CHUNKS));
	repair();
	fill_store();
	expect_eq(read_all(host).count, before.count);
}

static void lost_snapshots_do_not_take_the_disk_along(void)
{
	set_up();
	damage(first_of_type(VD_TYPE_SNAPSHOT_TABLE), 2);
	expect(check().count[FOUND_LOST_SNAPSHOTS]);
	expected.deleted[VIEW_OLDER] = expected.deleted[VIEW_NEWER] = true;
	expect_repaired_in_full();
	fill_store();
	expect_eq(read_all(host).count, 0);
}

static void a_gap_in_the_log_is_never_silent(void)
{
	struct findings left;

	set_up();
	damage(forge_first_log_page(&forge, host), 2);
	expect(host_try_open(host, HOST_READ_ONLY));
	expect(check().count[FOUND_LOST_LOG]);
	left = repair();
	expect(findings_clean(&left));
	host_start(host);
}

static void a_block_with_two_owners_is_not_overwritten(void)
{
	const struct node *victim, *thief;
	u8 before[VD_BLOCK_SIZE];
	struct findings left;
	__le64 address;

	set_up();
	victim = find_node(VD_TYPE_DATA, 0, specimen_offset(3 * SPECIMEN_RUN), false);
	thief = find_node(VD_TYPE_DATA, 0, specimen_offset(3 * SPECIMEN_RUN + 1), false);
	address = cpu_to_le64(vd_addr_number(victim->copies[0]));
	for (const struct site *site = forge.sites; site < forge.sites + forge.nr_sites; site++) {
		if (site->target != thief)
			continue;
		forge_patch(host, site->holder, 2, site->offset, &address, sizeof(address));
		forge_guard(host, site);
		forge_seal(&forge, host, site->holder, 2);
	}
	memcpy(before, forge_peek(host, victim->copies[0]), sizeof(before));
	left = repair();
	expect_eq(left.count[FOUND_SHARED], 1);
	expect(findings_forbid_writes(&left));
	expect(!memcmp(before, forge_peek(host, victim->copies[0]), sizeof(before)));
}

static struct host **cuts;
static size_t nr_cuts;

static void cut_repair(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	if (chance(5))
		*append(cuts, nr_cuts) = host_after_cut(host);
}

static void expect_no_worse(struct host *after, const struct losses *before)
{
	struct losses losses = read_all(after);

	for (enum specimen_view view = 0; view < NR_VIEWS; view++)
		for (unsigned int i = 0; i < SPECIMEN_CHUNKS; i++)
			if (losses.chunks[view][i] && !before->chunks[view][i])
				fail("byte %llu of %s could be read before the repair",
				     specimen_offset(i), view_names[view]);
}

static void a_repair_never_makes_things_worse(void)
{
	u64 nr_trials = test_count(8, 300), nr_with_losses = 0, all_cuts = 0;
	struct host *original;

	set_up();
	original = host;
	for (u64 seed = test_options.seed; seed < test_options.seed + nr_trials; seed++) {
		struct losses before;

		trying("--seed %llu --count 1", seed);
		seed_everything(seed);
		host = host_copy(original);
		for (size_t i = 0; i < forge.nr_nodes; i++) {
			enum vd_kind kind = forge.nodes[i].kind;
			bool spare = kind == VD_KIND_SUPERBLOCK || kind == VD_KIND_LOG;

			damage(&forge.nodes[i], !spare && chance(6) ? 2 : chance(20));
		}
		before = read_all(host);
		nr_with_losses += before.count != 0;

		host->disks[0]->watch = host->disks[1]->watch = cut_repair;
		repair();
		host->disks[0]->watch = host->disks[1]->watch = NULL;
		for (all_cuts += nr_cuts; nr_cuts; host_free(cuts[--nr_cuts]))
			expect_no_worse(cuts[nr_cuts - 1], &before);

		host_start(host);
		host_finish_jobs(host);
		host_shut_down(host);
		expect_no_worse(host, &before);
		expect_eq(check().count[FOUND_UNRECORDED] + check().count[FOUND_SHARED], 0);
		host_free(host);
	}
	host = original;
	note("%llu repairs, %llu of stores with losses; %llu power cuts in them", nr_trials,
	     nr_with_losses, all_cuts);
}

static const struct test_case cases[] = {
	TEST_CASE(a_crashed_store_is_clean_and_is_left_alone),
	TEST_CASE(every_bad_copy_is_counted_and_healed),
	TEST_CASE(a_lost_space_index_is_rebuilt),
	TEST_CASE(a_wrong_bitmap_is_found_and_set_right),
	TEST_CASE(a_lost_chunk_is_named_in_the_snapshot_and_on_the_disk),
	TEST_CASE(a_lost_map_page_costs_only_its_range),
	TEST_CASE(what_a_lost_page_shares_is_not_freed),
	TEST_CASE(lost_snapshots_do_not_take_the_disk_along),
	TEST_CASE(a_gap_in_the_log_is_never_silent),
	TEST_CASE(a_block_with_two_owners_is_not_overwritten),
	TEST_CASE(a_repair_never_makes_things_worse),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
