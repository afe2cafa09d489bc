// SPDX-License-Identifier: GPL-2.0
/*
 * Opening, replaying, checking, using and repairing a hostile store.
 *
 * An input is one byte that picks a specimen, and a list of edits to its
 * metadata. Checksums are made good after each, so that the edits reach the
 * code behind them. Any error is a fair answer. A crash, a hang, a leak, a
 * warning, I/O beyond a device or a write by a read-only open is not.
 */
#include "forge.h"
#include "fuzz-target.h"
#include "specimen.h"

#define MAX_JOB_STEPS 100

enum edit_action {
	EDIT_SET,		/* stores @value */
	EDIT_ADD,		/* adds @value to the number that is there */
	EDIT_GRAFT,		/* copies in the pointer that @value picks */
	EDIT_DAMAGE,		/* damages copies, and leaves the checks stale */
};

#define EDIT_ACTION(mode)	((mode) & 3)
#define EDIT_WIDTH(mode)	(1U << ((mode) >> 2 & 3))
#define EDIT_AT_POINTER		0x10	/* @where counts pointers, not bytes */
#define EDIT_GUARDS		0x20	/* the guards are made good too */
#define EDIT_ONE_COPY		0x40
#define EDIT_SUPERBLOCK		0x80

struct edit {
	u8 mode;
	u8 node;
	__le16 where;
	__le64 value;
} __packed;

struct subject {
	struct host *host;
	struct forge forge;
	const struct node **holders;	/* all nodes but data */
	size_t nr_holders;
};

struct fuzz_reach fuzz_reach;

static struct subject subjects[4];

static void prepare(struct subject *subject, bool two_devices, bool merging)
{
	struct shape shape = { { 24 * MIB, two_devices ? 16 * MIB : 0 }, .copies = 1 + two_devices };
	struct expected expected;
	struct host *host = specimen_create(shape, &expected);

	if (merging) {
		host_start(host);
		host_must(host, host_delete_snapshot(host, view_names[VIEW_OLDER]));
		expect_ok(specimen_write(host, &expected, 0, 8, 20));
		expect_ok(vd_flush(host->store));
		host_close(host);
	}
	subject->host = host;
	forge_init(&subject->forge, host);
	for (size_t i = 0; i < subject->forge.nr_nodes; i++)
		if (subject->forge.nodes[i].kind != VD_KIND_DATA)
			*append(subject->holders, subject->nr_holders) = &subject->forge.nodes[i];
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
	test_options.abort_on_failure = argc;
	seed_everything(1);
	for (unsigned int i = 0; i < ARRAY_SIZE(subjects); i++)
		prepare(&subjects[i], i & 1, i & 2);
	return 0;
}

/* Most of a page is unused, so an offset is taken to lie within, or just past, what is used. */
static unsigned int used_size(const struct host *host, const struct node *node)
{
	const u8 *bytes = forge_peek(host, node->copies[0]);
	unsigned int size = VD_BLOCK_SIZE - VD_MAX_CHECK_SIZE;

	while (size && !bytes[size - 1])
		size--;
	return min(size + 128, VD_BLOCK_SIZE);
}

static void apply(const struct subject *subject, struct host *host, const struct edit *edit)
{
	const struct forge *forge = &subject->forge;
	const struct node *node = subject->holders[edit->mode & EDIT_SUPERBLOCK ? 0 :
						   edit->node % subject->nr_holders];
	unsigned int offset = le16_to_cpu(edit->where) % used_size(host, node);
	unsigned int size = EDIT_WIDTH(edit->mode), nr_copies;
	u64 value = le64_to_cpu(edit->value);
	const struct site *site;
	u8 bytes[POINTER_SIZE];
	__le64 number = 0;

	if (edit->mode & EDIT_AT_POINTER) {
		site = &forge->sites[le16_to_cpu(edit->where) % forge->nr_sites];
		node = site->holder;
		offset = site->offset;
		if (EDIT_ACTION(edit->mode) != EDIT_GRAFT)
			offset += edit->node % sizeof(struct vd_disk_space_entry);
	}
	nr_copies = edit->mode & EDIT_ONE_COPY ? 1 : node->nr_copies;
	offset = min_t(unsigned int, offset, VD_BLOCK_SIZE - size);

	switch (EDIT_ACTION(edit->mode)) {
	case EDIT_ADD:
		memcpy(&number, forge_peek(host, node->copies[0]) + offset, size);
		fallthrough;
	case EDIT_SET:
		number = cpu_to_le64(le64_to_cpu(number) + value);
		memcpy(bytes, &number, size);
		break;
	case EDIT_GRAFT:
		site = &forge->sites[value % forge->nr_sites];
		size = min_t(unsigned int, POINTER_SIZE, VD_BLOCK_SIZE - offset);
		memcpy(bytes, forge_peek(host, site->holder->copies[0]) + site->offset, size);
		break;
	default:
		forge_damage(host, node, nr_copies, value % SIM_NR_DAMAGES);
		return;
	}

	forge_patch(host, node, nr_copies, offset, bytes, size);
	for (site = forge->sites; site < forge->sites + forge->nr_sites; site++)
		if (site->holder == node && (edit->mode & EDIT_GUARDS))
			forge_guard(host, site);
	forge_seal(forge, host, node, nr_copies);
}

static void read_view(struct host *host, vd_map_t map)
{
	static u8 data[12 * VD_BLOCK_SIZE];
	enum vd_extent_type type;
	u64 length;

	for (unsigned int i = 0; i < SPECIMEN_CHUNKS; i += 12) {
		vd_read(host->store, map, data, sizeof(data), specimen_offset(i));
		vd_extent(host->store, map, vd_gen(0), specimen_offset(i), &type, &length);
	}
}

static void read_everything(struct host *host)
{
	struct vd_snapshot_info info = {};
	struct audit audit = { .store = host->store };
	struct vd_lost_range range;

	audit_run(&audit);
	audit_free(&audit);
	read_view(host, VD_FIRST_DISK);
	while (!vd_snapshot_next(host->store, VD_FIRST_DISK, info.generation, &info)) {
		u64 cursor = 0, bytes = 0;

		vd_map_usage(host->store, info.map, &cursor, &bytes, &host->error);
		read_view(host, info.map);
	}
	for (unsigned int i = 0; !vd_store_lost_range(host->store, i, &range);)
		i++;
}

static void run_jobs(struct host *host)
{
	for (unsigned int i = 0; i < MAX_JOB_STEPS && vd_job_step(host->store) > 0;)
		i++;
}

static void use(struct host *host)
{
	struct expected ignored;

	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	for (unsigned int i = 0; i < SPECIMEN_CHUNKS; i += 12)
		specimen_write(host, &ignored, i + 2, 6, i % 24 ? 30 : 0);
	vd_flush(host->store);
	run_jobs(host);
	host_snapshot(host, "newest");
	vd_discard(host->store, VD_FIRST_DISK, SPECIMEN_SIZE / 2, 0);
	host_revert(host, "newest");
	run_jobs(host);
	host_delete_snapshot(host, view_names[VIEW_NEWER]);
	run_jobs(host);
	host_start_job(host, VD_JOB_SCRUB);
	run_jobs(host);
	vd_store_stop(host->store);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	const struct subject *subject;
	struct host *host, *twin;
	struct findings left;

	if (!size)
		return 0;
	seed_everything(1);
	fuzz_reach.inputs++;
	subject = &subjects[data[0] % ARRAY_SIZE(subjects)];
	host = host_copy(subject->host);
	for (size_t at = 1; at + sizeof(struct edit) <= size; at += sizeof(struct edit))
		apply(subject, host, (const struct edit *)(data + at));
	twin = host_copy(host);

	if (!host_try_open(host, HOST_READ_ONLY | HOST_SALVAGE | HOST_DEGRADED)) {
		fuzz_reach.opened++;
		read_everything(host);
		host_close(host);
		fuzz_reach.repaired += !host_try_repair(twin, HOST_DEGRADED, &left);
	}
	if (!host_try_open(host, HOST_DEGRADED) && !vd_store_start(host->store, &host->error)) {
		fuzz_reach.started++;
		use(host);
	}
	host_free(host);
	host_free(twin);
	return 0;
}
