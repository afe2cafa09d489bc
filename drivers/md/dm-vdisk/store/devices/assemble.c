// SPDX-License-Identifier: GPL-2.0
#include "devices.h"

struct vd_assembly {
	struct vd_devices *devices;
	const struct vd_given *given;
	const char *chosen;		/* the device that the store's image came from */
	struct vd_sighting sightings[VD_MAX_GIVEN];	/* without a block if not read */
};

#define for_each_sighting(sighting, assembly)		\
	for ((sighting) = (assembly)->sightings;	\
	     (sighting) < (assembly)->sightings + (assembly)->given->count; (sighting)++)

void vd_assembly_free(struct vd_assembly *assembly)
{
	for (unsigned int i = 0; i < VD_MAX_GIVEN; i++)
		kfree(assembly->sightings[i].block);
	kfree(assembly);
}

static struct vd_member *member_with(struct vd_devices *devices, const struct vd_device *device)
{
	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (devices->members[i].device == device)
			return &devices->members[i];
	return NULL;
}

static int repeated(const struct vd_device *a, const struct vd_device *b, struct vd_error *err)
{
	if (a == b)
		return vd_explain(err, -EINVAL, "Device given twice",
				  "%s is given twice; name each device once", a->name);
	return vd_explain(err, -EINVAL, "Device given twice",
			  "%s and %s are the same member, given twice or copied; name only one",
			  a->name, b->name);
}

static int check_list(const struct vd_given *given, struct vd_error *err)
{
	unsigned int i, j;

	if (!given->count || given->count > VD_MAX_GIVEN)
		return vd_explain(err, -EINVAL, "Wrong number of devices",
				  "%u devices were given; a store has 1 to %u", given->count,
				  VD_MAX_DEVICES);
	for (i = 0; i < given->count; i++)
		for (j = 0; j < i; j++)
			if (given->list[i] == given->list[j])
				return repeated(given->list[i], given->list[j], err);
	return 0;
}

static int read_device(struct vd_devices *devices, const struct vd_given *given,
		       struct vd_sighting *sighting, struct vd_error *err)
{
	struct vd_member *member = member_with(devices, sighting->device);
	bool keyed = given->key || devices->format->cipher;
	const struct vd_disk_super *super;
	int r;

	if (member && member->state != VD_MEMBER_OUT)
		return 0;
	r = vd_super_find(sighting->device, keyed ? &devices->format->crypto : NULL, sighting, err);
	if (r)
		return r;

	super = sighting->block;
	if (!sighting->is_label && super->cipher && !keyed)
		return vd_explain(err, -ENOKEY, "Store needs a key",
				  "%s is encrypted; give its key", sighting->device->name);
	return 0;
}

static bool has_superblock(const struct vd_sighting *sighting)
{
	return sighting->block && !sighting->is_label;
}

static int read_devices(struct vd_assembly *assembly, struct vd_error *err)
{
	const struct vd_given *given = assembly->given;
	struct vd_sighting *sighting;
	bool found = !assembly->given->opening;
	int r, failure = 0;

	for_each_sighting(sighting, assembly) {
		sighting->device = given->list[sighting - assembly->sightings];
		r = read_device(assembly->devices, given, sighting, err);
		found |= has_superblock(sighting);
		/* A member that has failed may stay in the table. */
		if ((r == -ENODATA || r == -EIO || r == -EKEYREJECTED) &&
		    (given->degraded || member_with(assembly->devices, sighting->device)))
			failure = r;
		else if (r)
			return r;
	}
	if (found)
		return 0;
	return failure ?: vd_explain(err, -ENODEV, "No member given",
				     "%s has only been prepared to join a store; give that store's devices too",
				     given->list[0]->name);
}

struct vd_assembly *vd_assembly_read(struct vd_devices *devices, const struct vd_given *given,
				     struct vd_error *err)
{
	struct vd_assembly *assembly;
	int r = check_list(given, err);

	if (r)
		return ERR_PTR(r);
	assembly = kzalloc(sizeof(*assembly), GFP_NOIO);
	if (!assembly)
		return ERR_PTR(vd_explain_no_memory(err));
	assembly->devices = devices;
	assembly->given = given;
	assembly->chosen = "the open store";

	r = read_devices(assembly, err);
	if (r) {
		vd_assembly_free(assembly);
		return ERR_PTR(r);
	}
	return assembly;
}

/* A power cut can leave a device one superblock behind the others. */
static bool vouches_for(const struct vd_sighting *witness, const struct vd_sighting *best)
{
	const struct vd_disk_super *theirs = witness->block, *ours = best->block;

	return vd_history_descends(theirs, best) ||
	       (vd_history_descends(ours, witness) &&
		le64_to_cpu(theirs->sequence) + 1 == le64_to_cpu(ours->sequence));
}

/* Whether @best may be long out of date, and no other device says that it is not. */
static bool is_in_doubt(struct vd_assembly *assembly, const struct vd_sighting *best)
{
	struct vd_sighting *sighting;

	for_each_sighting(sighting, assembly)
		if (has_superblock(sighting) && !sighting->doubtful && vouches_for(sighting, best))
			return false;
	return best->doubtful;
}

int vd_assembly_choose(struct vd_assembly *assembly, struct vd_error *err)
{
	struct vd_device *prefer = assembly->given->prefer;
	struct vd_sighting *sighting, *best = NULL;

	for_each_sighting(sighting, assembly)
		if (!best && has_superblock(sighting) && (!prefer || sighting->device == prefer))
			best = sighting;
	if (!best)
		return vd_explain(err, -EINVAL, "Preferred device is no member",
				  "%s is preferred, but is not among the store's devices; name one that is",
				  prefer->name);

	for_each_sighting(sighting, assembly)
		if (has_superblock(sighting) && vd_history_descends(sighting->block, best))
			best = sighting;

	if (is_in_doubt(assembly, best)) {
		if (!assembly->devices->base->salvage)
			return vd_explain(err, -EUCLEAN, "Superblock may be out of date",
					  "%s has one superblock left, which may be out of date; check the device, or go on from it with vdiskctl check --repair",
					  best->device->name);
		assembly->devices->base->salvaged |= VD_SALVAGED_LOG;
	}
	memcpy(assembly->devices->super.image, best->block, VD_BLOCK_SIZE);
	assembly->chosen = best->device->name;
	return 0;
}

static int show_halves(struct vd_assembly *assembly, const struct vd_sighting *sighting,
		       struct vd_error *err)
{
	const struct vd_disk_super *a = assembly->devices->super.image, *b = sighting->block;

	return vd_explain(err, -EXDEV, "Devices have diverged",
			  "the devices have diverged: %s is at generation %llu of epoch %016llx, and %s at generation %llu of epoch %016llx; name the one to keep with --prefer, and the other is overwritten",
			  assembly->chosen, le64_to_cpu(a->generation), le64_to_cpu(a->epoch),
			  sighting->device->name, le64_to_cpu(b->generation),
			  le64_to_cpu(b->epoch));
}

static int too_small(const struct vd_device *device, u64 blocks, struct vd_error *err)
{
	return vd_explain(err, -EINVAL, "Device is truncated",
			  "%s is truncated: it has %llu bytes, and the store needs %llu; restore its size",
			  device->name, device->size, blocks << VD_BLOCK_SHIFT);
}

static int take_seat(struct vd_seat *seat, struct vd_device *device, const u8 *uuid,
		     struct vd_error *err)
{
	if (seat->device)
		return repeated(seat->device, device, err);
	*seat = (struct vd_seat){
		.device = device,
		.good = vd_gen(VD_MAX_GENERATION),
		.places = { VD_SUPER_NEAR, VD_SUPER_FAR },
	};
	memcpy(seat->uuid, uuid, VD_UUID_SIZE);
	return 0;
}

/*
 * Whether the superblock that took @member back in was cut short before it reached that
 * device. Nothing has been written since, so the record already says all that it lacks.
 */
static bool was_returning(const struct vd_disk_super *image, const struct vd_member *member,
			  const struct vd_disk_super *own)
{
	return member->state == VD_MEMBER_STALE && member->left_epoch == le64_to_cpu(own->epoch) &&
	       le64_to_cpu(image->history[0].last_sequence) + 1 == le64_to_cpu(image->sequence);
}

static int seat_member(struct vd_assembly *assembly, const struct vd_sighting *sighting,
		       struct vd_plan *plan, struct vd_error *err)
{
	const struct vd_disk_super *super = sighting->block,
					    *image = assembly->devices->super.image;
	struct vd_member *member = &assembly->devices->members[super->this_member];
	struct vd_seat *seat = &plan->seats[super->this_member];
	bool known = vd_history_descends(image, sighting);
	int r;

	if (!known && !assembly->given->prefer)
		return show_halves(assembly, sighting, err);
	if (super->this_member >= assembly->devices->nr_members || vd_member_is_gap(member) ||
	    memcmp(super->members[super->this_member].uuid, member->uuid, VD_UUID_SIZE)) {
		DMINFO("%s is no longer a member, and is left alone", sighting->device->name);
		return 0;
	}
	if (sighting->device->size >> VD_BLOCK_SHIFT < member->geometry->blocks)
		return assembly->given->degraded && assembly->devices->format->spread ? 0 :
		       too_small(sighting->device, member->geometry->blocks, err);

	r = take_seat(seat, sighting->device, member->uuid, err);
	if (r)
		return r;
	seat->fit = true;
	seat->diverged = !known;
	seat->good = vd_gen(known ? le64_to_cpu(super->generation) : 0);
	seat->outdated = le64_to_cpu(super->sequence) + 1 < le64_to_cpu(image->sequence);
	seat->returning = was_returning(image, member, super);
	seat->damaged = sighting->damaged;
	memcpy(seat->places, sighting->places, sizeof(seat->places));
	/* Rewriting the superblocks of an outdated device would make it look current. */
	if (!seat->outdated)
		seat->lagging = vd_super_same_state(super, image) ? sighting->lagging : BIT(0) | BIT(1);
	return 0;
}

static int find_member(struct vd_devices *devices, const u8 *uuid)
{
	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (!vd_member_is_gap(&devices->members[i]) &&
		    !memcmp(devices->members[i].uuid, uuid, VD_UUID_SIZE))
			return i;
	return -ENOENT;
}

static int unfit(const struct vd_device *device, const char *why, struct vd_error *err)
{
	return vd_explain(err, -EINVAL, "Device cannot join", "%s cannot join the store: %s",
			  device->name, why);
}

/* The first gap that no other new device is to fill, or else a seat at the end; or NULL. */
static struct vd_seat *find_free_seat(struct vd_devices *devices, struct vd_plan *plan)
{
	for (unsigned int i = 0; i < devices->nr_members; i++)
		if (vd_member_is_gap(&devices->members[i]) && !plan->seats[i].device)
			return &plan->seats[i];
	return plan->nr_seats < VD_MAX_DEVICES ? &plan->seats[plan->nr_seats++] : NULL;
}

static int seat_label(struct vd_devices *devices, const struct vd_sighting *sighting,
		      struct vd_plan *plan, struct vd_error *err)
{
	const struct vd_disk_label *label = sighting->block;
	struct vd_device *device = sighting->device;
	int joined = find_member(devices, label->device_uuid);
	int replaced = find_member(devices, label->replaces);
	struct vd_geometry geometry = vd_geometry_of_new(device->size, le64_to_cpu(label->far));
	struct vd_seat *seat;
	int r;

	if (joined >= 0) {
		seat = &plan->seats[joined];
		geometry = *devices->members[joined].geometry;
	} else if (replaced >= 0) {
		if (plan->replacement.device)
			return unfit(device, "replace one device at a time", err);
		seat = &plan->replacement;
		plan->replaced = replaced;
		geometry = *devices->members[replaced].geometry;
	} else {
		if (memchr_inv(label->replaces, 0, VD_UUID_SIZE)) {
			DMINFO("%s was to replace a device that is gone, and is left alone",
			       device->name);
			return 0;
		}
		seat = find_free_seat(devices, plan);
		if (!seat)
			return unfit(device, "a store has at most 16 devices", err);
	}

	if (le32_to_cpu(label->version) != VD_FORMAT_VERSION ||
	    geometry.far != le64_to_cpu(label->far) || !vd_geometry_valid(&geometry))
		return unfit(device, "its label does not fit; prepare it again", err);
	if (device->size >> VD_BLOCK_SHIFT < geometry.blocks)
		return too_small(device, geometry.blocks, err);

	r = take_seat(seat, device, label->device_uuid, err);
	if (r)
		return r;
	seat->geometry = geometry;
	seat->fit = true;
	seat->joining = true;
	return 0;
}

static int seat_device(struct vd_assembly *assembly, const struct vd_sighting *sighting,
		       struct vd_plan *plan, struct vd_error *err)
{
	struct vd_devices *devices = assembly->devices;
	struct vd_member *member;

	if (!sighting->block) {
		member = member_with(devices, sighting->device);
		return !member ? 0 : take_seat(&plan->seats[member - devices->members],
					       sighting->device, member->uuid, err);
	}
	if (!vd_super_same_store(devices->super.image, sighting))
		return vd_explain(err, -EINVAL, "Devices belong to different stores",
				  "%s and %s belong to different stores; name the devices of one",
				  assembly->chosen, sighting->device->name);
	return sighting->is_label ? seat_label(devices, sighting, plan, err) :
				    seat_member(assembly, sighting, plan, err);
}

int vd_assembly_plan(struct vd_assembly *assembly, struct vd_plan *plan, struct vd_error *err)
{
	struct vd_sighting *sighting;
	int r;

	memset(plan, 0, sizeof(*plan));
	plan->nr_seats = assembly->devices->nr_members;
	for_each_sighting(sighting, assembly) {
		r = seat_device(assembly, sighting, plan, err);
		if (r)
			return r;
	}
	return vd_plan_check(assembly->devices, plan, assembly->given, err);
}
