// SPDX-License-Identifier: GPL-2.0
/* Recognising a backing device, by its size and a sample of its content. */
#include <linux/xxhash.h>

#include "devices.h"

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

/* @steps may be NULL. */
static int take_print(struct vd_device *backing, u64 *print, u64 *steps, struct vd_error *err)
{
	void *buffer = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	int r = 0;

	if (!buffer)
		return vd_explain_no_memory(err);
	*print = 0;
	for (unsigned int i = 0; i < VD_NR_SAMPLES && !r; i++) {
		r = add_sample(backing, i, buffer, print);
		if (steps)
			steps[i] = *print;
	}
	kfree(buffer);

	return !r ? 0 : vd_explain(err, -EIO, "Cannot read the backing",
				   "backing %s cannot be read (error %d); check it", backing->name, r);
}

int vd_backing_survey(struct vd_device *device, u64 size, u64 *print, struct vd_error *err)
{
	u64 again;
	int r;

	if (!device->size || device->size > size)
		return vd_explain(err, -EINVAL, "Backing does not fit",
				  "backing %s has %llu bytes; it must not be empty, nor larger than the disk",
				  device->name, device->size);
	r = take_print(device, print, NULL, err) ?: take_print(device, &again, NULL, err);
	if (!r && *print != again)
		return vd_explain(err, -EIO, "Backing is not stable",
				  "backing %s reads differently each time; check it, and stop whatever writes to it",
				  device->name);
	return r;
}

static int recognise(struct vd_backing *backing, struct vd_device *device, struct vd_error *err)
{
	u64 print;
	int r;

	if (device->size != backing->size)
		return vd_explain(err, -EINVAL, "Backing has changed",
				  "backing %s has changed: it has %llu bytes, not %llu; give the one that the disk was created on",
				  device->name, device->size, backing->size);

	/* Every backing that is accepted has the same steps, so the first one gives them. */
	r = take_print(device, &print, backing->device ? NULL : backing->steps, err);
	if (!r && print != backing->print)
		return vd_explain(err, -EINVAL, "Backing has changed",
				  "backing %s has changed: its content differs; give the one that the disk was created on",
				  device->name);
	return r;
}

int vd_backing_attach(struct vd_backing *backing, struct vd_device *device, struct vd_error *err)
{
	int r = device ? recognise(backing, device, err) : 0;

	if (r)
		return r;
	WRITE_ONCE(backing->device, device);
	WRITE_ONCE(backing->failed, false);
	return 0;
}

int vd_backing_watch(struct vd_backing *backing, struct vd_backing_watch *watch,
		     struct vd_error *err)
{
	if (!backing->device)
		return vd_explain(err, -ENODEV, "Backing is missing",
				  "the disk has no backing to watch");
	if (backing->nr_watches == MAX_WATCHES)
		return vd_explain(err, -EMFILE, "Too many files",
				  "at most %u files of a backing are watched", MAX_WATCHES);
	watch->next = backing->watches;
	backing->watches = watch;
	backing->nr_watches++;
	return 0;
}

void vd_backing_unwatch(struct vd_backing *backing)
{
	while (backing->watches) {
		struct vd_backing_watch *watch = backing->watches;

		backing->watches = watch->next;
		watch->release(watch);
	}
	backing->nr_watches = 0;
}

int vd_backing_note(struct vd_base *base, struct vd_backing *backing, int error)
{
	if (error)
		atomic64_inc(&backing->errors);
	if (unlikely(READ_ONCE(backing->failed) != !!error)) {
		WRITE_ONCE(backing->failed, !!error);
		vd_notify(base);
	}
	return error ? -EIO : 0;
}

/* Compares the samples from @first up to @end with what they were. */
static int compare_samples(struct vd_base *base, struct vd_backing *backing, unsigned int first,
			   unsigned int end)
{
	void *buffer = kmalloc(VD_BLOCK_SIZE, GFP_NOIO);
	int r = buffer ? 0 : -ENOMEM;

	for (; first < end && !r; first++) {
		u64 print = first ? backing->steps[first - 1] : 0;

		if (vd_backing_note(base, backing,
				    add_sample(backing->device, first, buffer, &print)))
			r = -EIO;
		else if (print != backing->steps[first])
			r = -ESTALE;
	}
	kfree(buffer);
	return r;
}

static int check_unchanged(struct vd_base *base, struct vd_backing *backing, unsigned int first,
			   unsigned int end)
{
	struct vd_backing_watch *watch;
	int r = 0;

	if (!backing->device)
		return -ENODEV;
	for (watch = backing->watches; watch && !r; watch = watch->next)
		r = watch->changed(watch) ? -ESTALE : 0;
	r = r ?: compare_samples(base, backing, first, end);
	backing->suspect = r;
	return r;
}

int vd_backing_check_all(struct vd_base *base, struct vd_backing *backing)
{
	return check_unchanged(base, backing, 0, VD_NR_SAMPLES);
}

int vd_backing_check_near(struct vd_base *base, struct vd_backing *backing, u64 block)
{
	unsigned int sample = VD_NR_SAMPLES - 1;

	if (backing->suspect)
		return vd_backing_check_all(base, backing);
	/* Whatever overwrites a backing from its start has passed this sample before @block. */
	while (sample && sample_block(backing->device, sample) > block)
		sample--;
	return check_unchanged(base, backing, sample, sample + 1);
}
