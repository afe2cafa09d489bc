// SPDX-License-Identifier: GPL-2.0
/* Recognising a backing device, by its size and a sample of its content. */
#include <linux/xxhash.h>

#include "internal.h"

/* The start, where superblocks and partition tables change, and blocks spread to the end. */
#define HEAD_SAMPLES	16
#define SPREAD_SAMPLES	128

static int add_sample(struct vd_device *backing, u64 block, void *buffer, u64 *print)
{
	int r = vd_device_rw(backing, VD_READ, VD_KIND_DATA, 0, block, 1, buffer);

	if (!r)
		*print = xxh64(buffer, VD_BLOCK_SIZE, *print);
	return r;
}

int vd_backing_print(struct vd_device *backing, u64 *print, struct vd_error *err)
{
	u64 last = DIV_ROUND_UP(backing->size, VD_BLOCK_SIZE) - 1, i;
	void *buffer = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	int r = 0;

	if (!buffer)
		return vd_explain_no_memory(err);
	*print = 0;
	for (i = 0; i < HEAD_SAMPLES && i <= last && !r; i++)
		r = add_sample(backing, i, buffer, print);
	for (i = 1; i <= SPREAD_SAMPLES && !r; i++)
		r = add_sample(backing, last * i / SPREAD_SAMPLES, buffer, print);
	kfree(buffer);

	return !r ? 0 : vd_explain(err, -EIO, "Cannot read the backing",
				   "backing %s cannot be read (error %d); check it", backing->name, r);
}

static int recognise(struct vd_store *store, struct vd_device *backing, struct vd_error *err)
{
	u64 print;
	int r;

	if (backing->size != store->backing_size)
		return vd_explain(err, -EINVAL, "Backing has changed",
				  "backing %s has changed: it has %llu bytes, not %llu; give the one that the disk was created on",
				  backing->name, backing->size, store->backing_size);
	r = vd_backing_print(backing, &print, err);
	if (!r && print != store->backing_print)
		return vd_explain(err, -EINVAL, "Backing has changed",
				  "backing %s has changed: its content differs; give the one that the disk was created on",
				  backing->name);
	return r;
}

static int attach(struct vd_store *store, struct vd_device *backing, struct vd_error *err)
{
	int r;

	if (backing && !store->backing_size)
		return vd_explain(err, -EINVAL, "Disk has no backing",
				  "the disk was not created on a backing; leave out %s",
				  backing->name);
	/* No map ever comes to need it again. */
	if (!store->map.live.backed && !vd_snapshots_need_backing(store))
		backing = NULL;
	if (backing == store->backing)
		return 0;

	r = backing ? recognise(store, backing, err) : 0;
	if (r)
		return r;
	WRITE_ONCE(store->backing, backing);
	vd_store_drain(store);
	return 0;
}

int vd_store_set_backing(struct vd_store *store, struct vd_device *backing, struct vd_error *err)
{
	int r;

	mutex_lock(&store->admin_lock);
	r = attach(store, backing, err);
	mutex_unlock(&store->admin_lock);
	return r;
}
