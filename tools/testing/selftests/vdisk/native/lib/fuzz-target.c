// SPDX-License-Identifier: GPL-2.0
/*
 * Opening, replaying, checking, using and repairing a hostile store.
 *
 * An input is one byte that picks a specimen, and a list of edits to its
 * metadata. Checksums are made good after each, so that the edits reach the
 * code behind them. Any error is a fair answer. A crash, a hang, a leak, a
 * warning, I/O beyond a device or a write by a read-only open is not.
 */
#include "fuzz-target.h"
#include "tree.h"

#define MAX_JOB_STEPS	100
#define MAX_DISKS	8	/* that are read and written */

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
/* With many disks, @node picks a map of the catalog or an entry of the log, and @where a field. */
#define EDIT_AT_RECORD		(EDIT_AT_POINTER | EDIT_SUPERBLOCK)

#define NR_ID_FIELDS 4

static const struct field fields[] = {
	FIELD(id), FIELD(parent), FIELD(disk), FIELD(family),
	FIELD(common.name), FIELD(common.generation), FIELD(common.size), FIELD(common.flags),
	FIELD(common.holds), FIELD(common.tree), FIELD(backing_size), FIELD(share), FIELD(quota),
	FIELD(number), FIELD(kind), FIELD(sector_shift),
};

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

static struct subject subjects[8];

static struct host *plain_specimen(struct shape shape, bool merging)
{
	struct expected expected;
	struct host *host = specimen_create(shape, &expected);

	if (merging) {
		host_start(host);
		host_must(host, host_delete_snapshot(host, view_names[VIEW_OLDER]));
		expect_ok(specimen_write(host, &expected, 0, 8, 20));
		expect_ok(vd_flush(host->store));
		host_close(host);
	}
	return host;
}

static void prepare(struct subject *subject, bool two_devices, bool merging, bool many_disks)
{
	struct shape shape = { { 24 * MIB, two_devices * 16 * MIB }, .copies = 1 + two_devices };
	struct tree tree;
	struct host *host = many_disks ? tree_create(shape, &tree, 0, merging) :
					 plain_specimen(shape, merging);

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
		prepare(&subjects[i], i & 1, i & 2, i & 4);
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

/* A graft copies the field from another record. An id may come from any field that holds one. */
static void edit_field(const struct forge *forge, struct host *host, const struct edit *edit,
		       const struct record *record, struct field field, const u8 *graft)
{
	const u8 *old = forge_peek(host, record->holder->copies[0]) + record->offset + field.offset;
	u64 value = le64_to_cpu(edit->value);
	u8 bytes[sizeof(struct vd_disk_map)];
	__le64 number = 0;

	memcpy(bytes, EDIT_ACTION(edit->mode) >= EDIT_GRAFT ? graft : old, field.size);
	if (EDIT_ACTION(edit->mode) == EDIT_ADD) {
		memcpy(&number, old, min_t(size_t, field.size, sizeof(number)));
		value = le64_to_cpu(number) + (signed char)value;
	} else {
		value >>= 64 - BITS_PER_BYTE * EDIT_WIDTH(edit->mode);
	}
	number = cpu_to_le64(value);
	if (EDIT_ACTION(edit->mode) < EDIT_GRAFT)
		memcpy(bytes, &number, min_t(size_t, field.size, sizeof(number)));
	forge_patch(host, record->holder, record->holder->nr_copies, record->offset + field.offset,
		    bytes, field.size);
	forge_seal(forge, host, record->holder, record->holder->nr_copies);
}

static void edit_record(const struct forge *forge, struct host *host, const struct edit *edit)
{
	unsigned int which = le16_to_cpu(edit->where) % (ARRAY_SIZE(fields) + 1);
	u64 value = le64_to_cpu(edit->value);
	struct vd_disk_map donor = forge_map(host, &forge->maps[(u8)value % forge->nr_maps]);
	unsigned int from = which < NR_ID_FIELDS ? (value >> 8) % NR_ID_FIELDS : which;

	if (which == ARRAY_SIZE(fields))
		edit_field(forge, host, edit, &forge->entries[edit->node % forge->nr_entries],
			   (struct field){ LOG_DISK_OFFSET, sizeof(donor.number) },
			   (u8 *)&donor.number);
	else
		edit_field(forge, host, edit, &forge->maps[edit->node % forge->nr_maps],
			   fields[which], (u8 *)&donor + fields[from].offset);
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

	if ((edit->mode & EDIT_AT_RECORD) == EDIT_AT_RECORD && forge->nr_maps) {
		edit_record(forge, host, edit);
		return;
	}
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

static void read_map(struct host *host, vd_map_t map, vd_map_t parent)
{
	u64 cursor = 0, bytes = 0;

	vd_map_usage(host->store, map, &cursor, &bytes, &host->error);
	vd_map_stems_from(host->store, map, parent);
	read_view(host, map);
}

static unsigned int list_disks(struct host *host, vd_map_t disks[MAX_DISKS])
{
	struct vd_disk_info info = { .map = VD_NO_MAP };
	unsigned int count = 0;

	while (count < MAX_DISKS && !vd_disk_next(host->store, info.map, &info))
		disks[count++] = info.map;
	return count;
}

static void read_everything(struct host *host)
{
	struct audit audit = { .store = host->store };
	struct vd_lost_range range;
	vd_map_t disks[MAX_DISKS];

	audit_run(&audit);
	audit_free(&audit);
	host_status(host);
	for (unsigned int i = list_disks(host, disks); i--;) {
		struct vd_snapshot_info info = {};

		read_map(host, disks[i], host_disk(host, disks[i]).parent);
		while (!vd_snapshot_next(host->store, disks[i], info.generation, &info))
			read_map(host, info.map, info.parent);
	}
	for (unsigned int i = 0; !vd_store_lost_range(host->store, i, &range);)
		i++;
}

static void run_jobs(struct host *host)
{
	for (unsigned int i = 0; i < MAX_JOB_STEPS && vd_job_step(host->store) > 0;)
		i++;
}

/* Clones each disk's oldest snapshot, reverts to it, and deletes the disks that were there. */
static void change_tree(struct host *host, const vd_map_t *disks, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		struct vd_snapshot_info oldest;
		vd_map_t clone;

		if (vd_snapshot_next(host->store, disks[i], vd_gen(0), &oldest))
			continue;
		host_try_add_disk(host, numbered("clone", i), 0, oldest.map, &clone);
		vd_snapshot_revert(host->store, disks[i], oldest.name, true, &host->error);
	}
	for (unsigned int i = 0; i < count; i++)
		vd_disk_delete(host->store, disks[i], &host->error);
	run_jobs(host);
}

static void use(struct host *host)
{
	vd_map_t disks[MAX_DISKS];
	unsigned int count = list_disks(host, disks);

	vd_store_set_space_policy(host->store, 0, VD_DEFAULT_LOW_WATER);
	for (unsigned int i = 0; count && i < SPECIMEN_CHUNKS; i += 12)
		host_write_to(host, disks[i / 12 % count], specimen_offset(i + 2),
			      6 * VD_BLOCK_SIZE, i % 24 ? 30 : 0);
	vd_flush(host->store);
	run_jobs(host);
	vd_snapshot_create(host->store, disks, count, "newest", 1, &host->error);
	vd_discard(host->store, VD_FIRST_DISK, SPECIMEN_SIZE / 2, 0);
	host_revert(host, "newest");
	run_jobs(host);
	host_delete_snapshot(host, view_names[VIEW_NEWER]);
	run_jobs(host);
	host_start_job(host, VD_JOB_SCRUB);
	run_jobs(host);
	change_tree(host, disks, count);
	vd_store_stop(host->store);
}

void fuzz_live_with(struct host *host)
{
	struct host *twin = host_copy(host);
	struct findings left;

	fuzz_reach.inputs++;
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
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	const struct subject *subject;
	struct host *host;

	if (!size)
		return 0;
	seed_everything(1);
	subject = &subjects[data[0] % ARRAY_SIZE(subjects)];
	host = host_copy(subject->host);
	for (size_t at = 1; at + sizeof(struct edit) <= size; at += sizeof(struct edit))
		apply(subject, host, (const struct edit *)(data + at));
	fuzz_live_with(host);
	return 0;
}
