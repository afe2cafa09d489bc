// SPDX-License-Identifier: GPL-2.0
/* Formatting devices. Not part of the module: the kernel never formats. */
#include <linux/ktime.h>
#include <linux/log2.h>
#include <linux/random.h>

#include "parts.h"

static int check_device(const struct vd_device *device, struct vd_error *err)
{
	if (device->size < VD_MIN_DEVICE_SIZE)
		return vd_explain(err, -EINVAL, "Device is too small",
				  "%s is too small: it has %llu bytes, and a device needs %llu MiB",
				  device->name, device->size, VD_MIN_DEVICE_SIZE >> 20);
	if (device->size > VD_MAX_DEVICE_SIZE)
		return vd_explain(err, -EFBIG, "Device is too large",
				  "%s is too large: a device is at most %llu TiB; split it",
				  device->name, VD_MAX_DEVICE_SIZE >> 40);
	return 0;
}

static int check_params(const struct vd_create_params *params, struct vd_error *err)
{
	int r = 0;

	if (!params->nr_devices || params->nr_devices > VD_MAX_DEVICES)
		return vd_explain(err, -EINVAL, "Wrong number of devices",
				  "%u devices were given; a store has 1 to %u", params->nr_devices,
				  VD_MAX_DEVICES);
	if ((params->copies != 1 && params->copies != 2) || !vd_cipher_name(params->cipher) ||
	    (params->cipher ? !params->key : !vd_checksum_name(params->checksum) ||
					     params->checksum == VD_CHECKSUM_HMAC_SHA256))
		return vd_explain(err, -EINVAL, "Invalid settings",
				  "a store has 1 or 2 copies, and a known checksum or a cipher and a key");
	for (unsigned int i = 0; i < params->nr_devices && !r; i++)
		r = check_device(params->devices[i], err);
	return r;
}

static unsigned int log_blocks_of(const struct vd_create_params *params)
{
	u64 size = min(params->devices[0]->size, params->devices[params->nr_devices > 1]->size);

	return vd_geometry_log_blocks(vd_geometry_blocks(size));
}

static struct vd_geometry lay_out(const struct vd_device *device, unsigned int near_log,
				  unsigned int far_log)
{
	struct vd_geometry geometry = {
		.blocks = vd_geometry_blocks(device->size),
		.head_blocks = vd_geometry_head_blocks(near_log),
		.far_blocks = VD_LOG_START + far_log,
	};

	geometry.far = rounddown_pow_of_two(geometry.blocks - geometry.far_blocks - VD_TAIL_BLOCKS);
	return geometry;
}

/*
 * The log is near the start of the first two devices, or at both ends of the only one. The
 * others have room for it, in case those are removed.
 */
static struct vd_geometry geometry_of(const struct vd_create_params *params, unsigned int member)
{
	unsigned int log_blocks = log_blocks_of(params);

	if (member >= 2)
		log_blocks = vd_geometry_log_blocks(vd_geometry_blocks(params->devices[member]->size));
	return lay_out(params->devices[member], log_blocks, params->nr_devices == 1 ? log_blocks : 0);
}

static bool is_spread(const struct vd_create_params *params)
{
	return params->copies == 2 && params->nr_devices > 1;
}

static enum vd_checksum checksum_of(const struct vd_create_params *params)
{
	return params->cipher ? VD_CHECKSUM_HMAC_SHA256 : params->checksum;
}

/* The pages of a tree of @height over @entries. */
static u64 tree_pages(u64 entries, unsigned int fanout, unsigned int height)
{
	u64 pages = 0;

	while (height--) {
		entries = DIV_ROUND_UP(entries, fanout);
		pages += entries;
	}
	return pages;
}

u64 vd_create_capacity(const struct vd_create_params *params)
{
	u64 total = 0, most = 0, overhead = VD_MAX_PROMISE, room, low = 0, high;
	unsigned int fanout, i;

	if (!params->nr_devices || params->nr_devices > VD_MAX_DEVICES)
		return 0;
	for (i = 0; i < params->nr_devices; i++)
		if (check_device(params->devices[i], NULL))
			return 0;

	for (i = 0; i < params->nr_devices; i++) {
		struct vd_geometry geometry = geometry_of(params, i);
		u64 usable = vd_geometry_usable(&geometry, 0, geometry.blocks);
		u64 groups = DIV_ROUND_UP(geometry.blocks, VD_GROUP_BLOCKS);

		total += usable;
		most = max(most, usable);
		overhead += 4 * (groups + tree_pages(groups, VD_SPACE_FANOUT, VD_SPACE_HEIGHT));
	}
	overhead += vd_floor_blocks(total, VD_FLOOR_BACKGROUND);
	room = vd_zones_room(is_spread(params), total, most);

	fanout = VD_FANOUT(vd_check_size(checksum_of(params)));
	for (high = min(room, VD_MAX_CHUNKS); low < high; ) {
		u64 chunks = high - (high - low) / 2;

		if (chunks * params->copies + 2 * tree_pages(chunks, fanout, VD_MAX_HEIGHT) +
		    overhead <= room)
			low = chunks;
		else
			high = chunks - 1;
	}
	return low << VD_BLOCK_SHIFT;
}

static void describe(const struct vd_create_params *params, struct vd_disk_super *super)
{
	struct vd_geometry geometry;

	super->magic = cpu_to_le64(VD_SUPER_MAGIC);
	super->version = cpu_to_le32(VD_FORMAT_VERSION);
	super->flags = cpu_to_le32(VD_FLAG_CLEAN | (is_spread(params) ? VD_FLAG_SPREAD : 0) |
				   (params->unfinished ? VD_FLAG_UNFINISHED : 0) |
				   (params->scratch ? VD_FLAG_SCRATCH : 0));
	super->nr_members = params->nr_devices;
	super->copies = params->copies;
	memcpy(super->uuid, params->uuid, VD_UUID_SIZE);
	super->checksum_type = checksum_of(params);
	super->cipher = params->cipher;
	super->log_blocks = cpu_to_le16(log_blocks_of(params));
	super->sequence = cpu_to_le64(1);
	super->generation = cpu_to_le64(1);
	super->epoch = cpu_to_le64(get_random_u64() | 1);
	super->created = cpu_to_le64(ktime_get_real_seconds());
	super->written = super->created;
	memcpy(super->properties_digest, params->properties_digest, VD_DIGEST_SIZE);
	super->map.height = 1;

	for (unsigned int i = 0; i < params->nr_devices; i++) {
		geometry = geometry_of(params, i);
		vd_geometry_encode(&geometry, &super->members[i]);
		get_random_bytes(super->members[i].uuid, VD_UUID_SIZE);
	}
}

static int write_failed(const struct vd_device *device, int r, struct vd_error *err)
{
	return !r ? 0 : vd_explain(err, r, "Cannot write to device",
				   "%s cannot be written (error %d); check the device",
				   device->name, r);
}

static int write_block(struct vd_device *device, enum vd_kind kind, u64 block, void *buffer)
{
	return vd_device_rw(device, VD_WRITE, kind, block >= VD_MIN_FAR_BLOCK, block, 1, buffer);
}

/* Every place where an older superblock might be found, and the areas that tools read. */
static int erase(struct vd_device *device, u64 far, struct vd_error *err)
{
	void *zeros = kzalloc(VD_BLOCK_SIZE, GFP_KERNEL);
	u64 block;
	int r;

	if (!zeros)
		return vd_explain_no_memory(err);
	r = write_block(device, VD_KIND_SUPERBLOCK, 0, zeros);
	for (block = VD_MIN_FAR_BLOCK / 2; block < vd_geometry_blocks(device->size) && !r; block *= 2)
		r = write_block(device, VD_KIND_SUPERBLOCK, block, zeros);
	for (block = 0; block <= far && !r; block += far)
		r = write_block(device, VD_KIND_PROPERTIES, block + VD_PROPERTIES_START, zeros) ?:
		    write_block(device, VD_KIND_KEYS, block + VD_KEYS_START, zeros);
	kfree(zeros);
	return write_failed(device, r ?: vd_device_flush(device), err);
}

/* A device may have belonged to this store before, or to a copy of it. */
static int erase_heartbeats(struct vd_device *device, struct vd_error *err)
{
	void *zeros = kzalloc(VD_BEAT_BLOCKS * VD_BLOCK_SIZE, GFP_KERNEL);
	int r;

	if (!zeros)
		return vd_explain_no_memory(err);
	r = vd_device_rw(device, VD_WRITE, VD_KIND_KEYS, 0, VD_BEAT_START, VD_BEAT_BLOCKS, zeros);
	kfree(zeros);
	return write_failed(device, r, err);
}

static int write_supers(const struct vd_create_params *params, struct vd_crypto *crypto,
			struct vd_disk_super *super, struct vd_error *err)
{
	unsigned int copy, i;
	int r = 0;

	for (i = 0; i < params->nr_devices && !r; i++)
		r = erase(params->devices[i], le64_to_cpu(super->members[i].far), err);

	for (copy = 0; copy < 2; copy++) {
		for (i = 0; i < params->nr_devices && !r; i++) {
			u64 block = copy ? le64_to_cpu(super->members[i].far) : 0;
			struct vd_device *device = params->devices[i];

			r = vd_super_seal(crypto, super, i, block) ?:
			    write_block(device, VD_KIND_SUPERBLOCK, block, super) ?:
			    vd_device_flush(device);
			r = write_failed(device, r, err);
		}
	}
	return r;
}

static int describe_disk(const struct vd_create_params *params, struct vd_disk_super *super,
			 struct vd_error *err)
{
	int r = vd_check_disk_size(params->size, params->sector_size, err);
	u64 print = 0;

	if (!r && params->backing)
		r = vd_backing_survey(params->backing, params->size, &print, err);
	if (r)
		return r;
	super->size = cpu_to_le64(params->size);
	super->sector_shift = ilog2(params->sector_size);
	super->map.backed = !!params->backing;
	super->backing_size = cpu_to_le64(params->backing ? params->backing->size : 0);
	super->backing_print = cpu_to_le64(print);
	return 0;
}

static void describe_no_disk(struct vd_disk_super *super)
{
	super->incompat = cpu_to_le32(VD_INCOMPAT_CATALOG);
	super->sector_shift = SECTOR_SHIFT;
	super->merge.map = cpu_to_le64(vd_map_number(VD_NO_MAP));
}

int vd_create(const struct vd_create_params *params, struct vd_error *err)
{
	struct vd_crypto crypto = {};
	struct vd_disk_super *super;
	int r = check_params(params, err);

	if (r)
		return r;
	super = kzalloc(VD_BLOCK_SIZE, GFP_KERNEL);
	if (!super)
		return vd_explain_no_memory(err);
	describe(params, super);

	if (params->empty)
		describe_no_disk(super);
	else
		r = describe_disk(params, super, err);
	if (!r && params->cipher)
		r = vd_crypto_init_mac(&crypto, params->key, err);
	r = r ?: write_supers(params, &crypto, super, err);
	vd_crypto_exit(&crypto);
	kfree(super);
	return r;
}

static int check_label(const struct vd_device *device, const struct vd_identity *store,
		       unsigned int member, struct vd_error *err)
{
	if (member >= store->nr_members && store->nr_members == VD_MAX_DEVICES)
		return vd_explain(err, -EMLINK, "Too many devices",
				  "%s cannot join: a store has at most %u devices; grow one instead",
				  device->name, VD_MAX_DEVICES);
	if (member < store->nr_members && device->size < store->member_sizes[member])
		return vd_explain(err, -EINVAL, "Device is too small",
				  "%s is too small: it has %llu bytes, and the device that it replaces %llu",
				  device->name, device->size, store->member_sizes[member]);
	return check_device(device, err);
}

int vd_label(struct vd_device *device, const struct vd_identity *store, unsigned int member,
	     struct vd_error *err)
{
	bool replaces = member < store->nr_members && store->member_sizes[member];
	struct vd_disk_label *label;
	u64 far;
	int r = check_label(device, store, member, err);

	if (r)
		return r;
	label = kzalloc(VD_BLOCK_SIZE, GFP_KERNEL);
	if (!label)
		return vd_explain_no_memory(err);
	far = replaces ? store->member_fars[member] : lay_out(device, 0, 0).far;

	label->magic = cpu_to_le64(VD_LABEL_MAGIC);
	label->version = cpu_to_le32(VD_FORMAT_VERSION);
	label->member = cpu_to_le32(min(member, store->nr_members));
	label->far = cpu_to_le64(far);
	memcpy(label->uuid, store->uuid, VD_UUID_SIZE);
	get_random_bytes(label->device_uuid, VD_UUID_SIZE);
	if (replaces)
		memcpy(label->replaces, store->member_uuids[member], VD_UUID_SIZE);
	label->checksum = vd_super_checksum(label);

	r = erase(device, far, err) ?: erase_heartbeats(device, err) ?:
	    write_failed(device, write_block(device, VD_KIND_SUPERBLOCK, 0, label) ?:
				 vd_device_flush(device), err);
	kfree(label);
	return r;
}
