// SPDX-License-Identifier: GPL-2.0
/* Putting a store's devices together, and changing the set of them. */
#include "devices.h"

#define RESERVED_SCRATCH	16

void vd_devices_init(struct vd_devices *devices, struct vd_base *base, struct vd_format *format)
{
	devices->base = base;
	devices->format = format;
	mutex_init(&devices->super_lock);
	mutex_init(&devices->ping_lock);
	spin_lock_init(&devices->shadow.lock);
	spin_lock_init(&devices->bad.lock);
	for (unsigned int i = 0; i < VD_MAX_DEVICES; i++)
		devices->members[i].geometry = &format->geometry[i];
}

void vd_devices_exit(struct vd_devices *devices)
{
	vd_buffers_free(devices->super.buffers, VD_MAX_DEVICES);
	mempool_exit(&devices->scratch);
	kfree(devices->ping_buffer);
	kfree(devices->super.image);
}

static int adopt_newest(struct vd_devices *devices, struct vd_assembly *assembly, const u8 *key,
			struct vd_error *err)
{
	int r = vd_assembly_choose(assembly, err) ?:
		vd_crypto_init(&devices->format->crypto, devices->super.image, key, err);

	if (!r) {
		vd_format_decode(devices->format, devices->super.image);
		vd_super_decode(devices);
	}
	return r;
}

static int assemble(struct vd_devices *devices, const struct vd_given *given, struct vd_plan *plan,
		    struct vd_error *err)
{
	struct vd_assembly *assembly = vd_assembly_read(devices, given, err);
	int r;

	if (IS_ERR(assembly))
		return PTR_ERR(assembly);
	r = given->opening ? adopt_newest(devices, assembly, given->key, err) : 0;
	mutex_lock(&devices->super_lock);
	r = r ?: vd_assembly_plan(assembly, plan, err);
	if (!r && !given->dry_run)
		vd_plan_attach(devices, plan);
	mutex_unlock(&devices->super_lock);
	vd_assembly_free(assembly);
	return r;
}

int vd_devices_open(struct vd_devices *devices, const struct vd_given *given, struct vd_error *err)
{
	devices->super.image = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	devices->ping_buffer = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	if (!devices->super.image || !devices->ping_buffer ||
	    mempool_init_kmalloc_pool(&devices->scratch, RESERVED_SCRATCH, VD_SCRATCH_SIZE))
		return vd_explain_no_memory(err);
	return (given->key ? vd_crypto_init_mac(&devices->format->crypto, given->key, err) : 0) ?:
	       assemble(devices, given, &devices->plan, err);
}

int vd_devices_change(struct vd_devices *devices, const struct vd_given *given,
		      struct vd_error *err)
{
	struct vd_plan *plan = kmalloc(sizeof(*plan), GFP_NOIO);
	int r = plan ? assemble(devices, given, plan, err) : vd_explain_no_memory(err);

	kfree(plan);
	return r;
}

int vd_devices_take_in(struct vd_devices *devices)
{
	int r;

	/* An older superblock must not outlive the blocks that it refers to. */
	mutex_lock(&devices->super_lock);
	r = vd_super_catch_up(devices) ?: vd_plan_admit(devices);
	devices->history.renew |= r >= 0;
	mutex_unlock(&devices->super_lock);
	return r;
}

void vd_devices_renew_epoch(struct vd_devices *devices)
{
	mutex_lock(&devices->super_lock);
	devices->history.renew = true;
	mutex_unlock(&devices->super_lock);
}
