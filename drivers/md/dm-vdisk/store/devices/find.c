// SPDX-License-Identifier: GPL-2.0
/* Finding a device's superblocks. Whatever is read here is hostile until it is validated. */
#include "devices.h"

static bool has_magic(const struct vd_disk_super *super, u64 magic)
{
	return le64_to_cpu(super->magic) == magic && super->checksum == vd_super_checksum(super);
}

static bool is_newer(const struct vd_disk_super *super)
{
	return le32_to_cpu(super->version) > VD_FORMAT_VERSION ||
	       (le32_to_cpu(super->incompat) & ~VD_INCOMPAT_KNOWN);
}

static bool is_authentic(struct vd_crypto *crypto, struct vd_disk_super *super)
{
	super->checksum = 0;
	return !vd_crypto_verify_block(crypto, super) && super->cipher;
}

static int verify_whole(void *block, void *context)
{
	return has_magic(block, VD_SUPER_MAGIC) || has_magic(block, VD_LABEL_MAGIC) ? 0 : -ENODATA;
}

/* The other copy may be older, so one wrong read must not make this one count as damaged. */
static int read_copy(struct vd_device *device, struct vd_crypto *crypto, enum vd_super_place place,
		     u64 far, struct vd_disk_super *super)
{
	u64 block = vd_super_block(far, place);
	struct vd_io io = {
		.device = device,
		.op = VD_READ,
		.kind = VD_KIND_SUPERBLOCK,
		.copy = !!block,
		.block = block,
		.count = 1,
		.buffers = (void *[]){ super },
	};

	if (block >= device->size >> VD_BLOCK_SHIFT)
		return -ENODATA;
	if (vd_io_insist(&io, verify_whole, NULL) == -EIO)
		return -EIO;
	if (!has_magic(super, VD_SUPER_MAGIC))
		return -ENODATA;
	if (crypto && !is_authentic(crypto, super))
		return -EKEYREJECTED;
	if (is_newer(super))
		return -EPROTONOSUPPORT;
	return super->version && vd_super_valid(super, place, block) ? 0 : -EUCLEAN;
}

/* Ranks the errors of a superblock, so that the user is told the most useful one. */
static unsigned int rank(int r)
{
	return r == -EPROTONOSUPPORT ? 4 : r == -EKEYREJECTED ? 3 : r == -EUCLEAN ? 2 : r == -EIO;
}

/* Creation erased every lower power of two, so the first one found is this store's. */
static int search(struct vd_device *device, struct vd_crypto *crypto, enum vd_super_place place,
		  struct vd_disk_super *super)
{
	u64 block, telling = 0;
	int r = -ENODATA;

	for (block = VD_MIN_FAR_BLOCK; block < vd_geometry_blocks(device->size); block *= 2) {
		int found = read_copy(device, crypto, place, block, super);

		if (!found)
			return 0;
		if (rank(found) > rank(r)) {
			r = found;
			telling = block;
		}
	}
	return telling ? read_copy(device, crypto, place, telling, super) : r;
}

static int explain(struct vd_device *device, int r, const struct vd_disk_super *super,
		   struct vd_error *err)
{
	if (r == -EPROTONOSUPPORT || (r == -EKEYREJECTED && is_newer(super)))
		return vd_explain(err, -EPROTONOSUPPORT, "Store has a newer format",
				  "%s has a newer format (version %u, features %#x) than this release reads (version %u); upgrade dm-vdisk",
				  device->name, le32_to_cpu(super->version),
				  le32_to_cpu(super->incompat), VD_FORMAT_VERSION);
	if (r == -EKEYREJECTED && !super->cipher)
		return vd_explain(err, r, "Store is not encrypted",
				  "%s claims not to be encrypted, yet a key was given; if it should be, it has been swapped or tampered with",
				  device->name);
	if (r == -EKEYREJECTED)
		return vd_explain(err, r, "Wrong key",
				  "%s: the key is wrong, or the superblocks have been tampered with; try another key",
				  device->name);
	if (r == -EIO)
		return vd_explain(err, r, "Cannot read superblock",
				  "%s: no superblock can be read; check the device", device->name);
	if (r == -EUCLEAN)
		return vd_explain(err, -ENODATA, "Invalid superblock",
				  "%s: the superblocks are damaged; restore the device, or go on without it",
				  device->name);
	return vd_explain(err, r, "No superblock",
			  "%s is blank or not a dm-vdisk device: it has no superblock; check the name",
			  device->name);
}

static bool same_member(const struct vd_disk_super *a, const struct vd_disk_super *b)
{
	return !a->cipher == !b->cipher && !memcmp(a->uuid, b->uuid, VD_UUID_SIZE) &&
	       a->this_member == b->this_member;
}

static u64 sequence_of(const struct vd_disk_super *super, int error)
{
	return error ? 0 : le64_to_cpu(super->sequence);
}

/* Whether a spare place that gave @error has been written. The smallest were not always erased. */
static bool was_used(const struct vd_disk_super *spare, int error, u64 far)
{
	return far > VD_MIN_FAR_BLOCK && (error == -EIO || memchr_inv(spare, 0, VD_BLOCK_SIZE));
}

/* Puts the spare superblock in the place of the worse copy, if it has been kept up instead. */
static void consider_spare(struct vd_device *device, struct vd_crypto *crypto,
			   struct vd_disk_super *copies[3], int r[2], struct vd_sighting *sighting)
{
	unsigned int worse = sequence_of(copies[1], r[1]) < sequence_of(copies[0], r[0]);
	struct vd_disk_super *better = copies[!worse], *spare = copies[2];
	int error = r[!worse] ? search(device, crypto, VD_SUPER_SPARE, spare) :
		    read_copy(device, crypto, VD_SUPER_SPARE, vd_super_far(better), spare);

	/* A copy that does not know of the spare may be the one that it stood in for. */
	if (error && !r[!worse] && r[worse] && !(better->incompat & cpu_to_le32(VD_INCOMPAT_SPARE)))
		sighting->doubtful = vd_super_far(better) < device->size >> VD_BLOCK_SHIFT &&
				     was_used(spare, error, vd_super_far(better));
	if (error || (!r[!worse] && !same_member(spare, better)))
		return;
	if (sequence_of(spare, 0) <= sequence_of(copies[worse], r[worse]) ||
	    sequence_of(spare, 0) + 1 < sequence_of(better, r[!worse]))
		return;
	swap(copies[worse], copies[2]);
	r[worse] = 0;
	sighting->places[worse] = VD_SUPER_SPARE;
}

/* Returns the copy to use, of two that are valid. */
static unsigned int compare_copies(struct vd_disk_super *copies[2], struct vd_sighting *sighting)
{
	unsigned int best;

	/* Whoever lacks the key can forge a superblock, but only one that claims to have none. */
	if (!same_member(copies[0], copies[1])) {
		best = !copies[0]->cipher && copies[1]->cipher;
		sighting->damaged = BIT(!best);
		return best;
	}

	best = le64_to_cpu(copies[1]->sequence) > le64_to_cpu(copies[0]->sequence);
	if (!vd_super_same_state(copies[0], copies[1])) {
		sighting->lagging = BIT(!best);
		sighting->other_epoch = le64_to_cpu(copies[!best]->epoch);
		sighting->other_sequence = le64_to_cpu(copies[!best]->sequence);
	}
	return best;
}

static int choose_copy(struct vd_device *device, struct vd_crypto *crypto,
		       struct vd_disk_super *copies[3], struct vd_sighting *sighting,
		       struct vd_error *err)
{
	unsigned int worst;
	int r[2];

	r[0] = read_copy(device, crypto, VD_SUPER_NEAR, 0, copies[0]);
	r[1] = r[0] ?: read_copy(device, crypto, VD_SUPER_FAR, vd_super_far(copies[0]), copies[1]);
	if (r[1])
		r[1] = search(device, crypto, VD_SUPER_FAR, copies[1]);

	worst = rank(r[1]) > rank(r[0]);
	/* Without the key, a claim to be newer cannot be told from a forgery. */
	if (r[worst] == -EPROTONOSUPPORT && (crypto || r[!worst] || !copies[!worst]->cipher))
		return explain(device, r[worst], copies[worst], err);
	consider_spare(device, crypto, copies, r, sighting);
	if (!r[0] && !r[1])
		return compare_copies(copies, sighting);

	sighting->is_label = r[0] == -ENODATA && device->size >= VD_BLOCK_SIZE &&
			     has_magic(copies[0], VD_LABEL_MAGIC);
	if (r[0] && r[1])
		return sighting->is_label ? 0 : explain(device, r[worst], copies[worst], err);

	/* A device that joins is given its far copy first. */
	if (sighting->is_label)
		sighting->lagging = BIT(0);
	else
		sighting->damaged = BIT(!r[0]);
	sighting->is_label = false;
	return !r[1];
}

int vd_super_find(struct vd_device *device, struct vd_crypto *crypto, struct vd_sighting *sighting,
		  struct vd_error *err)
{
	struct vd_disk_super *copies[3];
	int r = 0;

	*sighting = (struct vd_sighting){ .device = device, .places = { VD_SUPER_NEAR, VD_SUPER_FAR } };
	for (unsigned int i = 0; i < ARRAY_SIZE(copies); i++) {
		copies[i] = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
		if (!copies[i])
			r = vd_explain_no_memory(err);
	}
	r = r ?: choose_copy(device, crypto, copies, sighting, err);
	if (r >= 0) {
		sighting->block = copies[r];
		sighting->lagging |= sighting->damaged;
		copies[r] = NULL;
	}
	for (unsigned int i = 0; i < ARRAY_SIZE(copies); i++)
		kfree(copies[i]);
	return min(r, 0);
}

bool vd_super_same_store(const struct vd_disk_super *super, const struct vd_sighting *sighting)
{
	const struct vd_disk_label *label = sighting->block;
	const struct vd_disk_super *other = sighting->block;

	if (sighting->is_label)
		return !memcmp(label->uuid, vd_super_uuid(super), VD_UUID_SIZE);
	if (memcmp(other->uuid, super->uuid, VD_UUID_SIZE))
		return false;
	/* The power may have failed before a new UUID had reached every device. */
	return !memcmp(vd_super_uuid(other), vd_super_uuid(super), VD_UUID_SIZE) ||
	       other->epoch == super->epoch;
}

static void identify_label(const struct vd_disk_label *label, struct vd_identity *id)
{
	memcpy(id->uuid, label->uuid, VD_UUID_SIZE);
	id->joining = true;
	id->member = le32_to_cpu(label->member);
	id->far = le64_to_cpu(label->far);
}

static void identify_super(const struct vd_disk_super *super, struct vd_identity *id)
{
	memcpy(id->uuid, vd_super_uuid(super), VD_UUID_SIZE);
	memcpy(id->original_uuid, super->uuid, VD_UUID_SIZE);
	for (unsigned int i = 0; i < super->nr_members; i++) {
		memcpy(id->member_uuids[i], super->members[i].uuid, VD_UUID_SIZE);
		id->member_sizes[i] = le64_to_cpu(super->members[i].blocks) << VD_BLOCK_SHIFT;
		id->member_fars[i] = le64_to_cpu(super->members[i].far);
	}
	id->member = super->this_member;
	id->nr_members = super->nr_members;
	id->far = id->member_fars[id->member];
	id->device_size = id->member_sizes[id->member];
	id->version = le32_to_cpu(super->version);
	id->flags = le32_to_cpu(super->flags);
	id->size = le64_to_cpu(super->size);
	id->copies = super->copies;
	id->sector_size = 1U << super->sector_shift;
	id->checksum = super->checksum_type;
	id->cipher = super->cipher;
	id->sequence = le64_to_cpu(super->sequence);
	id->generation = vd_gen(le64_to_cpu(super->generation));
	id->created = le64_to_cpu(super->created);
	id->written = le64_to_cpu(super->written);
	id->backing_size = le64_to_cpu(super->backing_size);
	id->many_disks = !vd_super_is_plain(super);
	id->multihost = vd_super_is_multihost(super);
	id->nr_disks = id->many_disks ? le32_to_cpu(super->nr_disks) : 1;
	id->nr_snapshots = id->many_disks ? le32_to_cpu(super->nr_snapshots) :
					    le16_to_cpu(super->nr_plain_snapshots);
}

int vd_probe(struct vd_device *device, struct vd_identity *id, struct vd_error *err)
{
	struct vd_sighting sighting;
	int r = vd_super_find(device, NULL, &sighting, err);

	if (r)
		return r;
	memset(id, 0, sizeof(*id));
	if (sighting.is_label)
		identify_label(sighting.block, id);
	else
		identify_super(sighting.block, id);
	kfree(sighting.block);
	return 0;
}
