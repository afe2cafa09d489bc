// SPDX-License-Identifier: GPL-2.0
/* Recognising a backing device, by its size and a sample of its content. */
#include <linux/xxhash.h>

#include "../internal.h"

#define NO_BLOCK	(~0ULL)
#define MAX_WATCHES	4096

static u64 sample_block(const struct vd_device *backing, unsigned int sample)
{
	u64 last = DIV_ROUND_UP(backing->size, VD_BLOCK_SIZE) - 1;

	if (sample < VD_HEAD_SAMPLES)
		return sample <= last ? sample : NO_BLOCK;
	return last * (sample - VD_HEAD_SAMPLES + 1) / VD_SPREAD_SAMPLES;
}

static int add_sample(struct vd_device *backing, unsigned int sample, void *buffer, u64 *print)
{
	u64 block = sample_block(backing, sample);
	int r;

	if (block == NO_BLOCK)
		return 0;
	r = vd_device_rw(backing, VD_READ, VD_KIND_DATA, 0, block, 1, buffer);
	if (!r)
		*print = xxh64(buffer, VD_BLOCK_SIZE, *print);
	return r;
}

int vd_backing_print(struct vd_device *backing, u64 *print, u64 *steps, struct vd_error *err)
{
	void *buffer = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	unsigned int i;
	int r = 0;

	if (!buffer)
		return vd_explain_no_memory(err);
	*print = 0;
	for (i = 0; i < VD_NR_SAMPLES && !r; i++) {
		r = add_sample(backing, i, buffer, print);
		if (steps)
			steps[i] = *print;
	}
	kfree(buffer);

	return !r ? 0 : vd_explain(err, -EIO, "Cannot read the backing",
				   "backing %s cannot be read (error %d); check it", backing->name, r);
}

static int recognise(struct vd_store *store, struct vd_device *backing, struct vd_error *err)
{
	struct vd_backing_guard *guard = &store->backing_guard;
	u64 print;
	int r;

	if (backing->size != store->backing_size)
		return vd_explain(err, -EINVAL, "Backing has changed",
				  "backing %s has changed: it has %llu bytes, not %llu; give the one that the disk was created on",
				  backing->name, backing->size, store->backing_size);
	/* Every backing that is accepted has the same steps, so the first one gives them. */
	r = vd_backing_print(backing, &print, store->backing ? NULL : guard->steps, err);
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
	WRITE_ONCE(store->backing_failed, false);
	vd_store_drain(store);
	if (!backing)
		vd_backing_unwatch(&store->backing_guard);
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

int vd_store_watch_backing(struct vd_store *store, struct vd_backing_watch *watch,
			   struct vd_error *err)
{
	struct vd_backing_guard *guard = &store->backing_guard;
	int r = 0;

	mutex_lock(&store->admin_lock);
	if (!store->backing) {
		r = vd_explain(err, -ENODEV, "Backing is missing", "the disk has no backing to watch");
	} else if (guard->nr_watches == MAX_WATCHES) {
		r = vd_explain(err, -EMFILE, "Too many files",
			       "at most %u files of a backing are watched", MAX_WATCHES);
	} else {
		watch->next = guard->watches;
		guard->watches = watch;
		guard->nr_watches++;
	}
	mutex_unlock(&store->admin_lock);
	if (r)
		watch->release(watch);
	return r;
}

void vd_backing_unwatch(struct vd_backing_guard *guard)
{
	while (guard->watches) {
		struct vd_backing_watch *watch = guard->watches;

		guard->watches = watch->next;
		watch->release(watch);
	}
	guard->nr_watches = 0;
}

int vd_backing_note(struct vd_store *store, int error)
{
	if (error)
		atomic64_inc(&store->backing_errors);
	if (unlikely(READ_ONCE(store->backing_failed) != !!error)) {
		WRITE_ONCE(store->backing_failed, !!error);
		vd_notify(store);
	}
	return error ? -EIO : 0;
}

/* Compares the samples from @first up to @end with what they were. */
static int compare_samples(struct vd_store *store, unsigned int first, unsigned int end)
{
	struct vd_backing_guard *guard = &store->backing_guard;
	void *buffer = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	int r = buffer ? 0 : -ENOMEM;

	for (; first < end && !r; first++) {
		u64 print = first ? guard->steps[first - 1] : 0;

		if (vd_backing_note(store, add_sample(store->backing, first, buffer, &print)))
			r = -EIO;
		else if (print != guard->steps[first])
			r = -ESTALE;
	}
	kfree(buffer);
	return r;
}

static int check_unchanged(struct vd_store *store, unsigned int first, unsigned int end)
{
	struct vd_backing_guard *guard = &store->backing_guard;
	struct vd_backing_watch *watch;
	int r = 0;

	lockdep_assert_held(&store->admin_lock);
	if (!store->backing)
		return -ENODEV;
	for (watch = guard->watches; watch && !r; watch = watch->next)
		r = watch->changed(watch) ? -ESTALE : 0;
	r = r ?: compare_samples(store, first, end);
	guard->suspect = r;
	return r;
}

int vd_backing_check_all(struct vd_store *store)
{
	return check_unchanged(store, 0, VD_NR_SAMPLES);
}

int vd_backing_check_near(struct vd_store *store, u64 block)
{
	unsigned int sample = VD_NR_SAMPLES - 1;

	if (store->backing_guard.suspect)
		return vd_backing_check_all(store);
	/* Whatever overwrites a backing from its start has passed this sample before @block. */
	while (sample && sample_block(store->backing, sample) > block)
		sample--;
	return check_unchanged(store, sample, sample + 1);
}
