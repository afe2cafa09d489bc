// SPDX-License-Identifier: GPL-2.0
#include <linux/xxhash.h>

#include "forge.h"

const u8 *forge_peek(const struct host *host, vd_addr_t addr)
{
	return sim_disk_peek(host->disks[vd_addr_member(addr)], vd_addr_block(addr));
}

const struct vd_disk_super *forge_superblock(const struct forge *forge, const struct host *host)
{
	return (const void *)forge_peek(host, forge->nodes[0].copies[0]);
}

/* The pages of the journal are of the same kind, but have a parent. */
static bool is_log_page(const struct node *node)
{
	return node->kind == VD_KIND_LOG && node->what.pos.type != VD_TYPE_JOURNAL;
}

const struct node *forge_first_log_page(const struct forge *forge, const struct host *host)
{
	const struct vd_disk_super *super = forge_superblock(forge, host);

	for (size_t i = 0; i < forge->nr_nodes; i++) {
		const struct node *node = &forge->nodes[i];
		const struct vd_disk_log_page *page = (const void *)forge_peek(host, node->copies[0]);

		if (is_log_page(node) && page->chain == super->log_chain &&
		    page->header.first == super->log_start)
			return node;
	}
	fail("the store's log is empty");
}

struct vd_disk_map forge_map(const struct host *host, const struct record *record)
{
	struct vd_disk_map map;

	memcpy(&map, forge_peek(host, record->holder->copies[0]) + record->offset, sizeof(map));
	return map;
}

const struct record *forge_find_map(const struct forge *forge, const struct host *host,
				    vd_map_t map)
{
	for (size_t i = 0; i < forge->nr_maps; i++)
		if (le64_to_cpu(forge_map(host, &forge->maps[i]).id) == vd_map_number(map))
			return &forge->maps[i];
	fail("the catalog has no map %llu", vd_map_number(map));
}

void forge_damage(struct host *host, const struct node *node, unsigned int nr_copies,
		  enum sim_damage damage)
{
	while (nr_copies--)
		sim_disk_damage(host->disks[vd_addr_member(node->copies[nr_copies])],
				vd_addr_block(node->copies[nr_copies]), damage);
}

static void patch_copy(struct host *host, vd_addr_t addr, unsigned int offset, const void *bytes,
		       unsigned int size)
{
	u8 block[VD_BLOCK_SIZE];

	memcpy(block, forge_peek(host, addr), sizeof(block));
	memcpy(block + offset, bytes, size);
	sim_disk_poke(host->disks[vd_addr_member(addr)], vd_addr_block(addr), block);
}

void forge_patch(struct host *host, const struct node *node, unsigned int nr_copies,
		 unsigned int offset, const void *bytes, unsigned int size)
{
	for (unsigned int copy = 0; copy < nr_copies; copy++)
		patch_copy(host, node->copies[copy], offset, bytes, size);
}

/* The two copies of a log page are found by their equal content. */
static struct node *node_for(struct forge *forge, struct host *host, const struct located *at)
{
	const u8 *bytes = sim_disk_peek(host->disks[at->disk], at->block);

	if (at->kind == VD_KIND_SUPERBLOCK)
		return &forge->nodes[0];
	if (at->kind != VD_KIND_LOG && at->copy)
		return &forge->nodes[forge->nr_nodes - 1];
	for (size_t i = 0; at->kind == VD_KIND_LOG && i < forge->nr_nodes; i++)
		if (forge->nodes[i].kind == VD_KIND_LOG &&
		    !memcmp(forge_peek(host, forge->nodes[i].copies[0]), bytes, VD_BLOCK_SIZE))
			return &forge->nodes[i];
	return append(forge->nodes, forge->nr_nodes);
}

static void find_sites(struct forge *forge, struct host *host, const struct node *target)
{
	struct vd_disk_ptr raw;

	vd_ptr_encode(vd_inspect_format(host->store), &target->what.ptr, target->what.pos, &raw);
	for (size_t i = 0; i < forge->nr_nodes; i++) {
		const struct node *holder = &forge->nodes[i];
		const u8 *bytes = forge_peek(host, holder->copies[0]), *at = bytes;

		if (holder->kind == VD_KIND_DATA)
			continue;
		/* A snapshot and its clones may have one root. */
		while ((at = memmem(at, bytes + VD_BLOCK_SIZE - at, &raw, POINTER_SIZE)))
			*append(forge->sites, forge->nr_sites) =
				(struct site){ holder, at++ - bytes, target };
	}
}

static void find_maps(struct forge *forge, struct host *host, const struct node *table)
{
	struct record record = { table, sizeof(struct vd_disk_header) };

	for (; record.offset + sizeof(struct vd_disk_map) <= VD_BLOCK_SIZE;
	     record.offset += sizeof(struct vd_disk_map))
		if (forge_map(host, &record).kind != VD_MAP_NONE)
			*append(forge->maps, forge->nr_maps) = record;
}

static void find_entries(struct forge *forge, struct host *host, const struct node *log)
{
	const struct vd_disk_log_page *page = (const void *)forge_peek(host, log->copies[0]);

	if (page->chain != forge_superblock(forge, host)->log_chain)
		return;
	for (unsigned int at = 0; at < le32_to_cpu(page->length);) {
		const struct vd_disk_log_entry *entry = (const void *)page->entries + at;

		*append(forge->entries, forge->nr_entries) =
			(struct record){ log, offsetof(struct vd_disk_log_page, entries) + at };
		at += sizeof(*entry);
		if (le64_to_cpu(entry->chunk) >> VD_LOG_TYPE_SHIFT != VD_LOG_ZERO)
			at += le64_to_cpu(entry->count) * VD_SHORT_CHECK_SIZE;
	}
}

void forge_init(struct forge *forge, struct host *host)
{
	struct located *list;
	size_t count;

	*forge = (struct forge){};
	append(forge->nodes, forge->nr_nodes)->kind = VD_KIND_SUPERBLOCK;
	host_open(host, HOST_READ_ONLY);
	count = host_locate(host, &list);
	for (const struct located *at = list; at < list + count; at++) {
		struct node *node = node_for(forge, host, at);

		expect(host_member(host, at->disk) == host->disks[at->disk]);
		node->kind = at->kind;
		node->what = at->what;
		node->copies[node->nr_copies++] = vd_addr(at->disk, at->block);
	}
	for (size_t i = 0; i < forge->nr_nodes; i++) {
		const struct node *node = &forge->nodes[i];

		if (node->what.ptr.type == VD_PTR_BLOCK)
			find_sites(forge, host, node);
		if (node->what.pos.type == VD_TYPE_SNAPSHOT_TABLE && host_status(host)->many_disks)
			find_maps(forge, host, node);
		if (is_log_page(node))
			find_entries(forge, host, node);
	}
	host_close(host);
	free(list);
}

void forge_free(struct forge *forge)
{
	free(forge->nodes);
	free(forge->sites);
	free(forge->maps);
	free(forge->entries);
}

static __le64 checksum(const void *bytes, size_t size)
{
	return cpu_to_le64(xxh64(bytes, size, 0));
}

static void seal_superblock(struct host *host, vd_addr_t addr)
{
	unsigned int skip = offsetofend(struct vd_disk_super, checksum);
	__le64 sum = checksum(forge_peek(host, addr) + skip, VD_BLOCK_SIZE - skip);

	patch_copy(host, addr, offsetof(struct vd_disk_super, checksum), &sum, sizeof(sum));
}

static void seal_log_page(struct host *host, vd_addr_t addr)
{
	struct vd_disk_log_page page;
	__le64 sum;

	memcpy(&page, forge_peek(host, addr), sizeof(page));
	memset(page.check, 0, sizeof(page.check));
	sum = checksum(&page, sizeof(page));
	memcpy(page.check, &sum, sizeof(sum));
	patch_copy(host, addr, 0, &page, sizeof(page));
}

static void guard_word(void *word, const struct vd_ptr *ptr, struct vd_pos pos, unsigned int copy)
{
	__le64 value;

	memcpy(&value, word, sizeof(value));
	value = vd_ptr_guard(ptr, pos, copy, vd_addr_unguard(value));
	memcpy(word, &value, sizeof(value));
}

void forge_guard(struct host *host, const struct site *site)
{
	bool has_spares = site->target->kind == VD_KIND_SPACE;
	unsigned int size = has_spares ? sizeof(struct vd_disk_space_entry) : POINTER_SIZE;
	struct vd_disk_space_entry entry;
	struct vd_ptr ptr = {};

	memcpy(&entry, forge_peek(host, site->holder->copies[0]) + site->offset, size);
	ptr.birth = vd_gen((u64)le16_to_cpu(entry.ptr.birth_high) << 32 |
			   le32_to_cpu(entry.ptr.birth_low));
	memcpy(ptr.check, entry.ptr.check, VD_SHORT_CHECK_SIZE);
	for (unsigned int copy = 0; copy < 2; copy++) {
		guard_word(&entry.ptr.copy[copy], &ptr, site->target->what.pos, copy);
		if (has_spares)
			guard_word(&entry.spare[copy], &ptr, site->target->what.pos, 2 + copy);
	}
	forge_patch(host, site->holder, site->holder->nr_copies, site->offset, &entry, size);
}

void forge_seal(const struct forge *forge, struct host *host, const struct node *node,
		unsigned int nr_copies)
{
	__le64 sum = checksum(forge_peek(host, node->copies[0]), VD_BLOCK_SIZE);

	for (unsigned int copy = 0; copy < nr_copies; copy++) {
		if (node->kind == VD_KIND_SUPERBLOCK)
			seal_superblock(host, node->copies[copy]);
		if (is_log_page(node))
			seal_log_page(host, node->copies[copy]);
	}
	for (const struct site *site = forge->sites; site < forge->sites + forge->nr_sites; site++) {
		if (site->target != node)
			continue;
		forge_patch(host, site->holder, site->holder->nr_copies,
			    site->offset + offsetof(struct vd_disk_ptr, check), &sum, sizeof(sum));
		forge_guard(host, site);
		forge_seal(forge, host, site->holder, site->holder->nr_copies);
	}
}
