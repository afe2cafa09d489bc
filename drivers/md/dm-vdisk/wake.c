// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "members.h"
#include "wake.h"

#define DM_MSG_PREFIX "vdisk"

/* What the store in memory expects to find on its devices. */
struct expectation {
	struct vd_device_set set;
	u8 uuid[VD_UUID_SIZE];
	vd_gen_t generation;
};

static void expect(struct vd_instance *instance, struct expectation *expected)
{
	struct vd_status *status = &instance->status;

	lockdep_assert_held(&vd_registry_lock);
	vd_store_status(instance->store, status);
	memcpy(expected->uuid, status->uuid, VD_UUID_SIZE);
	expected->generation = status->generation;
	for (unsigned int i = 0; i < status->nr_devices; i++) {
		struct vd_device *device = status->devices[i].device;

		if (!device || status->devices[i].state == VD_DEVICE_FAILED)
			continue;
		vd_to_blockdev(device)->users++;
		expected->set.devices[expected->set.count++] = device;
	}
}

/*
 * Our own next superblock may have been on its way as the gate closed. Whoever
 * else starts a store skips more than one generation. A device that cannot be
 * read is left to the store, as at any other time; one that we lack the memory
 * to look at counts as changed.
 */
static bool has_changed(struct vd_device *device, const struct expectation *expected)
{
	struct {
		struct vd_identity id;
		struct vd_error err;
	} *found = kmalloc(sizeof(*found), GFP_NOIO | __GFP_NOFAIL);
	int r = vd_probe(device, &found->id, &found->err);
	bool changed;

	if (r)
		changed = r == -ENODATA || r == -EPROTONOSUPPORT || r == -ENOMEM;
	else
		changed = memcmp(found->id.uuid, expected->uuid, VD_UUID_SIZE) ||
			  vd_gen_number(found->id.generation) > vd_gen_number(expected->generation) + 1;
	kfree(found);
	return changed;
}

/* Runs without the instance's lock, whose holder may be waiting at the gate. */
void vd_check_after_sleep(struct vd_gate *gate)
{
	struct vd_instance *instance = container_of(gate, struct vd_instance, path.gate);
	struct expectation expected = {};
	bool changed = false;

	mutex_lock(&vd_registry_lock);
	if (instance->job_thread)
		expect(instance, &expected);
	mutex_unlock(&vd_registry_lock);

	for (unsigned int i = 0; i < expected.set.count && !changed; i++) {
		changed = has_changed(expected.set.devices[i], &expected);
		if (changed)
			DMERR("%s was changed while the system slept, so all I/O to its disk fails; close the disk and open it again",
			      expected.set.devices[i]->name);
	}
	vd_gate_reopen(gate, !changed);
	vd_set_put(&expected.set);
	/* This cannot be written, and so the status says that the store has failed. */
	if (changed)
		vd_store_checkpoint(instance->store);
}
