// SPDX-License-Identifier: GPL-2.0
/* One map as the catalog and the superblock describe it. A slot is hostile until it is checked. */
#include "maps.h"

#define PLAIN_FLAGS	(VD_MAP_DELETED | VD_MAP_TEMPORARY | VD_MAP_AUTOMATIC | VD_MAP_REPLICAS)
#define KNOWN_FLAGS	(PLAIN_FLAGS | VD_MAP_FORK | VD_MAP_UNFINISHED | VD_MAP_BRANCHED | \
			 VD_MAP_STAGING)

/* Far more than a store has blocks, and too little for the sum of all maps to overflow. */
#define MAX_SHARE	(1LL << (VD_ADDR_BITS + 4))

/* The root's check covers the whole content, and under a key the identity is a MAC. */
int vd_snapshot_identity(struct vd_maps *maps, const struct vd_map *snapshot, u8 *identity)
{
	struct vd_disk_snapshot_origin origin = {
		.id = cpu_to_le64(vd_map_number(snapshot->id)),
		.time = cpu_to_le64(snapshot->time),
		.size = cpu_to_le64(snapshot->size),
	};
	u8 check[VD_MAX_CHECK_SIZE];
	int r;

	memcpy(origin.root_check, snapshot->now.tree.root.check, maps->format->crypto.check_size);
	r = vd_crypto_digest(&maps->format->crypto, &origin, sizeof(origin), check);
	memcpy(identity, snapshot->identified ? snapshot->identity : check, VD_SNAPSHOT_ID_SIZE);
	return r;
}

bool vd_size_may_follow(const struct vd_maps *maps, u64 size, u64 earlier)
{
	return earlier <= (maps->format->reshaped ? VD_MAX_DISK_SIZE : size);
}

static __le64 encode_id(vd_map_t id)
{
	return cpu_to_le64(vd_map_number(id));
}

static vd_map_t decode_id(__le64 raw)
{
	return vd_map_id(le64_to_cpu(raw));
}

int vd_slot_encode(struct vd_maps *maps, const struct vd_map *map, void *slot)
{
	struct vd_disk_snapshot *common = slot;
	struct vd_disk_map *raw = slot;

	memcpy(common->name, map->name, VD_NAME_SIZE);
	common->generation = cpu_to_le64(vd_gen_number(map->generation));
	common->time = cpu_to_le64(map->time);
	common->size = cpu_to_le64(map->size);
	common->flags = cpu_to_le32(map->flags);
	common->holds = cpu_to_le32(map->holds);
	vd_tree_encode(maps->format, &map->frozen.tree, &common->tree);
	if (maps->catalog.plain)
		return 0;

	raw->id = encode_id(map->id);
	raw->parent = encode_id(map->parent ? map->parent->id : VD_NO_MAP);
	raw->disk = encode_id(map->disk);
	raw->family = encode_id(map->family->id);
	raw->backing_size = cpu_to_le64(map->family->backing.size);
	raw->backing_print = cpu_to_le64(map->family->backing.print);
	raw->share = cpu_to_le64(map->frozen.share);
	raw->quota = cpu_to_le64(map->account.quota);
	raw->number = cpu_to_le16(map->number);
	raw->kind = map->kind;
	raw->sector_shift = ilog2(map->family->sector_size);
	raw->received = cpu_to_le64(map->receipt.offset);
	memcpy(raw->identity, map->receipt.tag, VD_SNAPSHOT_ID_SIZE);
	return map->kind == VD_MAP_SNAPSHOT ? vd_snapshot_identity(maps, map, raw->identity) : 0;
}

static bool kind_valid(struct vd_maps *maps, const struct vd_disk_map *raw)
{
	u64 id = le64_to_cpu(raw->id), disk = le64_to_cpu(raw->disk);
	u64 generation = le64_to_cpu(raw->common.generation);
	u64 durable = vd_gen_number(maps->devices->durable), number = le16_to_cpu(raw->number);
	u32 flags = le32_to_cpu(raw->common.flags);
	bool deleted = flags & VD_MAP_DELETED, fork = flags & VD_MAP_FORK;

	if (flags & ~KNOWN_FLAGS || number >= VD_MAX_DISKS)
		return false;
	switch (raw->kind) {
	case VD_MAP_DISK:
		return id == generation && id == disk && id <= durable && !fork &&
		       (flags & VD_MAP_STAGING ? flags & VD_MAP_UNFINISHED :
						 !(flags & VD_MAP_TEMPORARY)) &&
		       vd_disk_name_valid(raw->common.name) &&
		       (deleted || !(maps->registry.disks[number] ?:
				     vd_disk_named(maps, raw->common.name)));
	case VD_MAP_SNAPSHOT:
		return id == (generation | number << VD_MAP_NUMBER_SHIFT) && disk < generation &&
		       generation <= durable && (deleted || !fork);
	case VD_MAP_REMNANT:
		return id == generation && disk < id && id <= durable + maps->catalog.plain &&
		       deleted && !fork;
	default:
		return false;
	}
}

static bool slot_valid(struct vd_maps *maps, const struct vd_disk_map *raw)
{
	const struct vd_family *family = vd_family_find(maps, decode_id(raw->family));
	u64 size = le64_to_cpu(raw->common.size), backing_size = le64_to_cpu(raw->backing_size);
	s64 share = le64_to_cpu(raw->share);

	if (raw->sector_shift != SECTOR_SHIFT && raw->sector_shift != VD_BLOCK_SHIFT)
		return false;
	if (family && (family->sector_size != 1U << raw->sector_shift ||
		       family->backing.size != backing_size ||
		       family->backing.print != le64_to_cpu(raw->backing_print)))
		return false;
	return vd_snapshot_name_valid(raw->common.name) && kind_valid(maps, raw) &&
	       !vd_check_disk_size(size, 1U << raw->sector_shift, NULL) &&
	       vd_size_may_follow(maps, size, backing_size) &&
	       share > -MAX_SHARE && share < MAX_SHARE &&
	       le64_to_cpu(raw->family) <= le64_to_cpu(raw->disk) &&
	       !vd_map_find(maps, decode_id(raw->id));
}

static struct vd_family *decode_family(struct vd_maps *maps, const struct vd_disk_map *raw)
{
	struct vd_family *family = vd_family_find(maps, decode_id(raw->family)) ?:
				   vd_family_new(maps, decode_id(raw->family));

	family->sector_size = 1U << raw->sector_shift;
	family->backing.size = le64_to_cpu(raw->backing_size);
	family->backing.print = le64_to_cpu(raw->backing_print);
	return family;
}

struct vd_map *vd_slot_decode(struct vd_maps *maps, const struct vd_disk_map *raw)
{
	int r = slot_valid(maps, raw) ? vd_registry_prepare(maps, 1) : -EUCLEAN;
	struct vd_map *map;

	if (r)
		return ERR_PTR(r);

	map = vd_map_new(maps);
	map->id = decode_id(raw->id);
	map->disk = decode_id(raw->disk);
	map->parent_id = decode_id(raw->parent);
	map->kind = raw->kind;
	map->generation = vd_gen(le64_to_cpu(raw->common.generation));
	map->number = le16_to_cpu(raw->number);
	map->time = le64_to_cpu(raw->common.time);
	map->family = decode_family(maps, raw);
	if (map->kind == VD_MAP_SNAPSHOT)
		memcpy(map->identity, raw->identity, VD_SNAPSHOT_ID_SIZE);
	if (le32_to_cpu(raw->common.flags) & VD_MAP_STAGING) {
		memcpy(map->receipt.tag, raw->identity, VD_SNAPSHOT_ID_SIZE);
		map->receipt.offset = le64_to_cpu(raw->received);
	}
	map->identified = !maps->catalog.plain;
	memcpy(map->name, raw->common.name, VD_NAME_SIZE);
	map->flags = le32_to_cpu(raw->common.flags);
	map->size = le64_to_cpu(raw->common.size);
	map->holds = le32_to_cpu(raw->common.holds);
	map->account.quota = le64_to_cpu(raw->quota);

	vd_tree_decode(maps->format, &raw->common.tree,
		       map->kind == VD_MAP_SNAPSHOT ? map->generation : maps->devices->durable,
		       &map->now.tree);
	map->now.tree.backed &= map->family->backing.size != 0;
	map->now.share = le64_to_cpu(raw->share);
	map->frozen = map->now;
	vd_registry_append(maps, map);
	return map;
}

void vd_slot_of_plain_disk(const struct vd_disk_super *super, struct vd_disk_map *raw)
{
	*raw = (struct vd_disk_map){
		.common = { VD_MAIN_DISK, .time = super->created, .size = super->size,
			    .tree = super->map },
		.parent = encode_id(VD_NO_MAP),
		.backing_size = super->backing_size,
		.backing_print = super->backing_print,
		.kind = VD_MAP_DISK,
		.sector_shift = super->sector_shift,
	};
}

void vd_slot_of_plain_snapshot(const struct vd_disk_snapshot *snapshot, struct vd_disk_map *raw)
{
	raw->common = *snapshot;
	raw->common.flags &= cpu_to_le32(PLAIN_FLAGS);
	raw->id = snapshot->generation;
	raw->kind = VD_MAP_SNAPSHOT;
}

/* It gets a generation that starting the store skips, and that no other map can have. */
void vd_slot_of_plain_remnant(const struct vd_disk_super *super, struct vd_disk_map *raw)
{
	raw->id = cpu_to_le64(le64_to_cpu(super->generation) + 1);
	raw->parent = super->merge.dropped_floor;
	raw->kind = VD_MAP_REMNANT;
	raw->common.generation = raw->id;
	raw->common.flags = cpu_to_le32(VD_MAP_DELETED);
	raw->common.tree = super->merge.dropped;
}

static void encode_plain(struct vd_maps *maps, struct vd_disk_super *super)
{
	const struct vd_registry *registry = &maps->registry;
	const struct vd_map *last = registry->order[registry->count - 1];

	super->nr_plain_snapshots = cpu_to_le16(registry->nr_snapshots);
	vd_tree_encode(maps->format, &registry->usual->frozen.tree, &super->map);
	if (last->kind == VD_MAP_REMNANT) {
		vd_tree_encode(maps->format, &last->frozen.tree, &super->merge.dropped);
		super->merge.dropped_floor = encode_id(last->parent->id);
	}
}

void vd_slots_encode_super(struct vd_maps *maps, struct vd_disk_super *super)
{
	const struct vd_map *usual = maps->registry.usual;

	super->size = cpu_to_le64(usual ? usual->size : 0);
	super->sector_shift = usual ? ilog2(usual->family->sector_size) : SECTOR_SHIFT;
	super->backing_size = cpu_to_le64(usual ? usual->family->backing.size : 0);
	super->backing_print = cpu_to_le64(usual ? usual->family->backing.print : 0);
	super->nr_plain_snapshots = 0;
	super->map = (struct vd_disk_tree){ .height = 1 };
	super->merge.dropped = super->map;
	super->merge.dropped_floor = 0;

	if (maps->catalog.plain) {
		encode_plain(maps, super);
		return;
	}
	super->incompat |= cpu_to_le32(VD_INCOMPAT_CATALOG);
	super->nr_disks = cpu_to_le32(vd_nr_visible_disks(&maps->registry));
	super->nr_snapshots = cpu_to_le32(maps->registry.nr_snapshots);
}
