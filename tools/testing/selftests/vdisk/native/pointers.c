// SPDX-License-Identifier: GPL-2.0
/*
 * Every kind of pointer aimed at every kind of block. The store is then read,
 * written, merged, scrubbed and repaired. It must return no wrong data,
 * overwrite and free nothing that belongs to another, and lose nothing of
 * which a good copy is left.
 */
#include "lib/forge.h"
#include "lib/matrix.h"
#include "lib/specimen.h"

enum pointer {
	SUPER_TO_MAP, SUPER_TO_DROPPED, SUPER_TO_SNAPSHOTS, SUPER_TO_SPACE,
	MAP_TO_MAP, MAP_TO_DATA, INDEX_TO_TABLE, TABLE_TO_MAP, FROZEN_TO_MAP, FROZEN_TO_DATA,
	SPACE_TO_SPACE, SPACE_TO_BITMAP, SPACE_TO_SPARE, LOG_TO_DATA, NR_POINTERS
};

static const char *const pointer_names[NR_POINTERS] = {
	[SUPER_TO_MAP] = "superblock to map",
	[SUPER_TO_DROPPED] = "superblock to reverted map",
	[SUPER_TO_SNAPSHOTS] = "superblock to snapshot index",
	[SUPER_TO_SPACE] = "superblock to space index",
	[MAP_TO_MAP] = "map page to map page",
	[MAP_TO_DATA] = "map page to data",
	[INDEX_TO_TABLE] = "snapshot index to table",
	[TABLE_TO_MAP] = "snapshot table to map",
	[FROZEN_TO_MAP] = "snapshot's map page to map page",
	[FROZEN_TO_DATA] = "snapshot's map page to data",
	[SPACE_TO_SPACE] = "space index to space index",
	[SPACE_TO_BITMAP] = "space index to bitmap",
	[SPACE_TO_SPARE] = "space index to spare place",
	[LOG_TO_DATA] = "log entry to data",
};

enum aim {
	AT_SUPERBLOCK, AT_PROPERTIES, AT_KEYS, AT_LOG, AT_MAP, AT_LEAF, AT_DATA, AT_SNAPSHOT_INDEX,
	AT_SNAPSHOT_TABLE, AT_SPACE_INDEX, AT_BITMAP, AT_ITSELF, AT_TWIN, AT_FREE, AT_LAST,
	AT_BEYOND, AT_NO_DEVICE, AT_ZERO, NR_AIMS
};

static const char *const aim_names[NR_AIMS] = {
	"superblock", "properties", "keys", "log", "upper map page", "map leaf", "data",
	"snapshot index", "snapshot table", "space index", "bitmap", "itself", "its other copy",
	"free space", "last block", "past the end", "no such device", "zero",
};

enum quarter { STALE_ONE, STALE_ALL, GOOD_ONE, GOOD_BOTH };

static const char *const quarter_names[MATRIX_QUARTERS] = {
	[STALE_ONE] = "checksum stale, in one copy of the page",
	[STALE_ALL] = "checksum stale, in every copy",
	[GOOD_ONE] = "checksum made good, one address wrong",
	[GOOD_BOTH] = "checksum made good, both addresses wrong",
};

/* From best to worst. */
enum outcome { NOT_TRIED, INTACT, REPAIRED, PART_LOST, REFUSED, NR_OUTCOMES };

static const struct matrix_value outcomes[NR_OUTCOMES] = {
	[NOT_TRIED] = { "no such case", "#ddd" },
	[INTACT] = { "nothing lost, unaided", "#2166ac" },
	[REPAIRED] = { "nothing lost, after check --repair", "#92c5de" },
	[PART_LOST] = { "no good copy is left: what lies below is reported lost", "#f4a582" },
	[REFUSED] = { "no good superblock is left: refused", "#b2182b" },
};

struct trial {
	enum pointer pointer;
	enum aim aim;
	unsigned int addresses;		/* a bit for each that is changed */
	bool all_copies;
	bool sealed;
};

/* Where a pointer's two addresses lie. */
struct words {
	const struct node *holder;
	unsigned int offset;
	const struct node *target;
};

static struct expected original_content;
static struct host *original;
static struct forge forge;

static enum pointer classify(const struct site *site)
{
	const struct vd_block *holder = &site->holder->what, *target = &site->target->what;
	bool to_data = target->pos.type == VD_TYPE_DATA;

	switch (holder->pos.type) {
	case VD_TYPE_MAP:
		if (holder->dropped)
			return NR_POINTERS;
		if (holder->map == VD_FIRST_DISK)
			return to_data ? MAP_TO_DATA : MAP_TO_MAP;
		return to_data ? FROZEN_TO_DATA : FROZEN_TO_MAP;
	case VD_TYPE_SNAPSHOT_INDEX:
		return INDEX_TO_TABLE;
	case VD_TYPE_SNAPSHOT_TABLE:
		return TABLE_TO_MAP;
	case VD_TYPE_SPACE_INDEX:
		return target->pos.type == VD_TYPE_BITMAP ? SPACE_TO_BITMAP : SPACE_TO_SPACE;
	}
	if (site->target->kind == VD_KIND_MAP)
		return target->dropped ? SUPER_TO_DROPPED : SUPER_TO_MAP;
	return site->target->kind == VD_KIND_SPACE ? SUPER_TO_SPACE : SUPER_TO_SNAPSHOTS;
}

/* A pointer to something that only its holder's view has shows the most. */
static struct words find_pointer(enum pointer pointer)
{
	const struct site *best = NULL;

	if (pointer == LOG_TO_DATA)
		return (struct words){ forge_first_log_page(&forge, original),
				       offsetof(struct vd_disk_log_page, entries) +
				       offsetof(struct vd_disk_log_entry, address) };

	for (const struct site *site = forge.sites; site < forge.sites + forge.nr_sites; site++)
		if (classify(site) == (pointer == SPACE_TO_SPARE ? SPACE_TO_BITMAP : pointer) &&
		    (!best || (best->target->what.map != best->holder->what.map &&
			       site->target->what.map == site->holder->what.map)))
			best = site;
	if (!best)
		fail("the specimen has no pointer from %s", pointer_names[pointer]);
	if (pointer == SPACE_TO_SPARE)
		return (struct words){ best->holder,
				       best->offset + offsetof(struct vd_disk_space_entry, spare) };
	return (struct words){ best->holder, best->offset, best->target };
}

static u64 word_at(const struct words *words, unsigned int copy)
{
	__le64 word;

	memcpy(&word, forge_peek(original, words->holder->copies[0]) + words->offset +
	       copy * sizeof(word), sizeof(word));
	return le64_to_cpu(word);
}

static vd_addr_t address_at(const struct words *words, unsigned int copy)
{
	return vd_addr_unguard(cpu_to_le64(word_at(words, copy)));
}

/* Not the pointer's own target or holder, and one that the trial's writes leave in use. */
static bool find_bystander(const struct words *words, enum vd_page_type type, int level,
			   unsigned int copy, vd_addr_t *addr)
{
	for (const struct node *node = forge.nodes + forge.nr_nodes; node-- > forge.nodes;) {
		const struct vd_block *what = &node->what;

		if (what->ptr.type != VD_PTR_BLOCK || what->dropped || what->pos.type != type ||
		    (level >= 0 && what->pos.level != level) || node == words->target ||
		    node == words->holder || (type == VD_TYPE_DATA && what->map == VD_FIRST_DISK))
			continue;
		*addr = node->copies[copy];
		return true;
	}
	return false;
}

static bool find_aim(const struct words *words, enum aim aim, unsigned int copy, vd_addr_t *addr)
{
	unsigned int member = vd_addr_member(address_at(words, copy));
	u64 nr_blocks = original->disks[member]->device.size / VD_BLOCK_SIZE;
	u64 far = le64_to_cpu(forge_superblock(&forge, original)->members[member].far);
	const vd_addr_t fixed[NR_AIMS] = {
		[AT_SUPERBLOCK] = vd_addr(member, far),
		[AT_PROPERTIES] = vd_addr(member, VD_PROPERTIES_START),
		[AT_KEYS] = vd_addr(member, far + VD_KEYS_START),
		[AT_LOG] = forge_first_log_page(&forge, original)->copies[copy],
		[AT_ITSELF] = words->holder->copies[copy],
		[AT_TWIN] = address_at(words, !copy),
		[AT_FREE] = vd_addr(member, far - 100 + copy),
		[AT_LAST] = vd_addr(member, nr_blocks - 1),
		[AT_BEYOND] = vd_addr(member, nr_blocks),
		[AT_NO_DEVICE] = vd_addr(VD_MAX_DEVICES - 1, far - 100),
	};

	switch (aim) {
	case AT_MAP:
		return find_bystander(words, VD_TYPE_MAP, 2, copy, addr);
	case AT_LEAF:
		return find_bystander(words, VD_TYPE_MAP, 1, copy, addr);
	case AT_DATA:
		return find_bystander(words, VD_TYPE_DATA, 0, copy, addr);
	case AT_SNAPSHOT_INDEX:
		return find_bystander(words, VD_TYPE_SNAPSHOT_INDEX, -1, copy, addr);
	case AT_SNAPSHOT_TABLE:
		return find_bystander(words, VD_TYPE_SNAPSHOT_TABLE, -1, copy, addr);
	case AT_SPACE_INDEX:
		return find_bystander(words, VD_TYPE_SPACE_INDEX, -1, copy, addr);
	case AT_BITMAP:
		return find_bystander(words, VD_TYPE_BITMAP, -1, copy, addr);
	default:
		*addr = fixed[aim];
		return *addr != address_at(words, copy);
	}
}

/* What must never be written where: the true target's content, to the block aimed at. */
struct tripwire {
	struct host *host;
	vd_addr_t aimed[2];
	const u8 *content;
	bool armed[2];
};

static void watch_for_overwrite(void *context, struct sim_disk *disk, const struct vd_io *io)
{
	struct tripwire *wire = context;

	for (unsigned int copy = 0; io->op == VD_WRITE && copy < 2; copy++) {
		u64 index = vd_addr_block(wire->aimed[copy]) - io->block;

		if (wire->armed[copy] && index < io->count &&
		    disk == wire->host->disks[vd_addr_member(wire->aimed[copy])] &&
		    !memcmp(io->buffers[index], wire->content, VD_BLOCK_SIZE))
			fail("a good block was overwritten");
	}
}

static bool corrupt(const struct trial *trial, struct host *host, struct tripwire *wire)
{
	struct words words = find_pointer(trial->pointer);
	unsigned int nr_copies = trial->all_copies ? words.holder->nr_copies : 1;

	*wire = (struct tripwire){ host, .content = forge_peek(original, address_at(&words, 0)) };
	for (unsigned int copy = 0; copy < 2; copy++) {
		u64 guard = word_at(&words, copy) & ~GENMASK_ULL(VD_ADDR_BITS - 1, 0);
		__le64 word;

		if (!(trial->addresses & BIT(copy)))
			continue;
		if (!find_aim(&words, trial->aim, copy, &wire->aimed[copy]))
			return false;
		wire->armed[copy] = trial->aim <= AT_ITSELF;
		word = cpu_to_le64(guard | vd_addr_number(wire->aimed[copy]));
		forge_patch(host, words.holder, nr_copies, words.offset + copy * sizeof(word), &word,
			    sizeof(word));
	}
	if (trial->sealed)
		forge_seal(&forge, host, words.holder, nr_copies);
	for (unsigned int i = 0; i < host->nr_disks; i++) {
		host->disks[i]->watch = watch_for_overwrite;
		host->disks[i]->context = wire;
	}
	return true;
}

/* Errors are allowed: what they cost is judged by reading. Returns whether all went well. */
static bool exercise(struct host *host, struct expected *content, struct losses *losses)
{
	int error = 0, job_error;

	if (host_try_open(host, 0))
		return false;
	if (vd_store_start(host->store, &host->error)) {
		host_close(host);
		return false;
	}
	*losses = specimen_read(host, content);
	job_error = host_try_finish_jobs(host);
	if (!job_error && !host_start_job(host, VD_JOB_SCRUB))
		job_error = host_try_finish_jobs(host);

	/* Free what the pointer names, and use the space again. */
	for (unsigned int first = 0; first < SPECIMEN_CHUNKS; first += SPECIMEN_RUN)
		error |= specimen_write(host, content, first + 4, 4, 40);
	if (!host_delete_snapshot(host, view_names[VIEW_OLDER])) {
		content->deleted[VIEW_OLDER] = true;
		job_error = host_try_finish_jobs(host);
	}
	error |= vd_store_checkpoint(host->store);
	for (unsigned int round = 0; round < 4; round++)
		error |= specimen_write(host, content, 20, 4, 41 + round);
	error |= vd_store_stop(host->store);
	host_close(host);
	return !error && !job_error && !losses->count;
}

static enum outcome judge(struct host *host)
{
	struct expected content = original_content;
	struct losses losses = {};
	bool unaided = exercise(host, &content, &losses), log_lost;
	struct findings found;

	if (host_try_open(host, HOST_READ_ONLY | HOST_SALVAGE))
		return REFUSED;
	found = host_audit(host);
	expect_eq(found.count[FOUND_SHARED], 0);
	log_lost = host_status(host)->salvaged & VD_SALVAGED_LOG;
	if (!log_lost)
		expect_eq(found.count[FOUND_UNRECORDED], 0);
	host_close(host);

	host_must(host, host_try_repair(host, 0, &found));
	expect_eq(found.count[FOUND_BAD_COPIES] + found.count[FOUND_BAD_AREAS], 0);
	host_start(host);
	host_finish_jobs(host);
	expect_ok(vd_store_stop(host->store));
	/* Past a gap that has been reported, chunks hold what they held before. */
	if (log_lost || losses.count)
		return PART_LOST;
	losses = specimen_read(host, &content);
	expect_losses_named(host, &losses);
	return losses.count ? PART_LOST : unaided ? INTACT : REPAIRED;
}

static enum quarter quarter_of(const struct trial *trial)
{
	if (trial->sealed)
		return trial->addresses == 3 ? GOOD_BOTH : GOOD_ONE;
	return trial->all_copies ? STALE_ALL : STALE_ONE;
}

static enum outcome worst_allowed(const struct trial *trial)
{
	bool in_superblock = trial->pointer <= SUPER_TO_SPACE;
	bool space_only = trial->pointer == SUPER_TO_SPACE || trial->pointer == SPACE_TO_SPACE ||
			  trial->pointer == SPACE_TO_BITMAP || trial->pointer == SPACE_TO_SPARE;

	switch (quarter_of(trial)) {
	case STALE_ONE:
		return INTACT;
	case GOOD_ONE:
		return REPAIRED;
	case STALE_ALL:
		return in_superblock ? REFUSED : space_only ? REPAIRED : PART_LOST;
	default:
		return space_only || trial->pointer == SUPER_TO_DROPPED ? REPAIRED : PART_LOST;
	}
}

static enum outcome run_trial(const struct trial *trial, unsigned int number)
{
	struct host *host = host_copy(original);
	enum outcome outcome = NOT_TRIED;
	struct tripwire wire;

	trying("--seed %u --count 1: %s aimed at %s, addresses %u, %s, checksum %s", number,
	       pointer_names[trial->pointer], aim_names[trial->aim], trial->addresses,
	       trial->all_copies ? "every copy" : "one copy", trial->sealed ? "good" : "stale");
	seed_everything(number);
	if (corrupt(trial, host, &wire))
		outcome = judge(host);
	if (outcome > worst_allowed(trial))
		fail("%s; %s", outcomes[outcome].label, host->error.text);
	host_free(host);
	return outcome;
}

#define NR_VARIANTS	12
#define NR_TRIALS	(NR_POINTERS * NR_AIMS * NR_VARIANTS)

static struct trial trial_number(unsigned int number)
{
	unsigned int variant = number % NR_VARIANTS;

	return (struct trial){
		.pointer = number / NR_VARIANTS / NR_AIMS,
		.aim = number / NR_VARIANTS % NR_AIMS,
		.addresses = variant % 3 + 1,
		.all_copies = variant / 3 % 2,
		.sealed = variant / 6,
	};
}

static void every_pointer_aimed_at_every_block(void)
{
	static u8 cells[NR_POINTERS][NR_AIMS][MATRIX_QUARTERS];
	const struct shape shapes[] = {
		{ { 32 * MIB, 20 * MIB }, .copies = 2 },
		{ { 32 * MIB }, .copies = 2 },
	};
	u64 count = test_count(120, ARRAY_SIZE(shapes) * NR_TRIALS), totals[NR_OUTCOMES] = {};
	u64 all = ARRAY_SIZE(shapes) * NR_TRIALS, sampler = test_options.seed;

	for (unsigned int i = 0; i < ARRAY_SIZE(shapes); i++) {
		seed_everything(1);
		original = specimen_create(shapes[i], &original_content);
		forge_init(&forge, original);
		for (unsigned int number = i * NR_TRIALS; number < (i + 1) * NR_TRIALS; number++) {
			struct trial trial = trial_number(number % NR_TRIALS);
			u8 *cell = &cells[trial.pointer][trial.aim][quarter_of(&trial)];
			enum outcome outcome;

			if (test_options.count ? number - test_options.seed >= count :
						 shim_next_random(&sampler) % all >= count)
				continue;
			outcome = run_trial(&trial, number);
			*cell = max_t(u8, *cell, outcome);
			totals[outcome]++;
		}
		forge_free(&forge);
		host_free(original);
	}

	for (enum outcome outcome = INTACT; outcome < NR_OUTCOMES; outcome++)
		note("%5llu %s", totals[outcome], outcomes[outcome].label);
	if (test_options.output)
		matrix_draw(&(struct matrix){ pointer_names, NR_POINTERS, aim_names, NR_AIMS,
					      quarter_names, outcomes, NR_OUTCOMES, &cells[0][0][0] },
			    test_options.output);
}

static const struct test_case cases[] = {
	TEST_CASE(every_pointer_aimed_at_every_block),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
