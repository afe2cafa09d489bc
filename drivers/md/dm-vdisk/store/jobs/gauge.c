// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "gauge.h"

#define SAMPLE_LEAVES	64
#define PATIENCE	(2 * HZ)
/* Guests need the work queue too, so this work must not wait for memory. */
#define SAMPLE_GFP	(GFP_NOIO | __GFP_NORETRY | __GFP_NOWARN)

struct sample {
	struct vd_maps *maps;
	struct vd_map *disk;
	int error;
	u64 pairs;
	u64 breaks;
	struct vd_descent at;
	struct vd_ptr ptrs[VD_MAX_FANOUT];
};

/* The number of the first leaf from @leaf on that has anything, or @end. */
static u64 find_leaf(struct sample *sample, u64 leaf, u64 end)
{
	struct vd_maps *maps = sample->maps;
	u64 chunk = leaf * maps->fanout, buffered = vd_bucket_next(maps, sample->disk, chunk);
	unsigned int pin = vd_pin(&maps->pages->pins);

	end = min(end, buffered / maps->fanout);
	for (; chunk / maps->fanout < end && !sample->error; chunk = sample->at.end) {
		sample->error = vd_map_seek(maps, sample->disk, chunk, 1, vd_gen(0), &sample->at);
		if (sample->at.ptr.type == VD_PTR_BLOCK || sample->at.ptr.type == VD_PTR_DIRTY)
			break;
	}
	vd_unpin(&maps->pages->pins, pin);
	cond_resched();
	return min(chunk / maps->fanout, end);
}

static void measure_leaf(struct sample *sample, u64 leaf)
{
	struct vd_maps *maps = sample->maps;
	unsigned int pin = vd_pin(&maps->pages->pins);
	struct vd_order order;

	sample->error = vd_map_lookup(maps, sample->disk, leaf * maps->fanout, maps->fanout,
				      sample->ptrs, false);
	vd_unpin(&maps->pages->pins, pin);
	order = vd_order_of(sample->ptrs, maps->fanout, vd_gen(0));
	sample->pairs += order.pairs;
	sample->breaks += order.breaks;
}

/*
 * Spreads @count samples over the leaves from @first up to @end that have data, and returns how
 * many it took. Each call halves the range, so it recurses 34 deep at most.
 */
static unsigned int spread(struct sample *sample, u64 first, u64 end, unsigned int count)
{
	unsigned int taken;
	u64 middle;

	first = find_leaf(sample, first, end);
	if (first >= end || sample->error)
		return 0;
	if (count == 1 || end - first == 1) {
		measure_leaf(sample, first);
		return 1;
	}
	middle = first + (end - first) / 2;
	taken = spread(sample, middle, end, count / 2);
	return taken + spread(sample, first, middle, count - taken);
}

static int measure_disk(struct vd_gauge *gauge)
{
	struct sample *sample = kzalloc(sizeof(*sample), SAMPLE_GFP);
	int r;

	if (!sample)
		return -ENOMEM;
	sample->maps = gauge->maps;
	sample->disk = gauge->disk;
	spread(sample, 0, DIV_ROUND_UP(vd_map_chunks(gauge->disk), gauge->maps->fanout),
	       SAMPLE_LEAVES);
	gauge->result.disk = 100 * sample->breaks / (sample->pairs ?: 1);
	r = sample->error;
	kfree(sample);
	return r;
}

static void gauge_work(struct work_struct *work)
{
	struct vd_gauge *gauge = container_of(work, struct vd_gauge, work);
	struct vd_maps *maps = gauge->maps;
	struct vd_free_sample free;

	gauge->result = (struct vd_fragmentation){};
	gauge->error = gauge->disk ? measure_disk(gauge) : 0;
	if (!gauge->error) {
		gauge->error = vd_regions_sample(maps->space, &free, SAMPLE_GFP);
		gauge->result.free = 100 * free.scattered / (free.free ?: 1);
	}

	vd_maps_lock_to_read(maps);
	if (gauge->disk)
		gauge->disk->opens--;
	vd_maps_unlock_read(maps);
	/* Hands the result over. Pairs with the acquire in is_idle(). */
	smp_store_release(&gauge->busy, false);
	wake_up_all(&gauge->wait);
}

static bool is_idle(struct vd_gauge *gauge)
{
	/* See gauge_work(). */
	return !smp_load_acquire(&gauge->busy);
}

int vd_gauge_read(struct vd_gauge *gauge, struct vd_map *disk, struct vd_fragmentation *result)
{
	int r = -ETIMEDOUT;

	mutex_lock(&gauge->lock);
	if (is_idle(gauge)) {
		vd_maps_lock_to_read(gauge->maps);
		if (disk)
			disk->opens++;
		vd_maps_unlock_read(gauge->maps);
		gauge->disk = disk;
		gauge->busy = true;
		queue_work(gauge->maps->base->queues[VD_QUEUE_IO], &gauge->work);
		if (wait_event_timeout(gauge->wait, is_idle(gauge), PATIENCE)) {
			*result = gauge->result;
			r = gauge->error;
		}
	}
	mutex_unlock(&gauge->lock);
	return r;
}

void vd_gauge_init(struct vd_gauge *gauge, struct vd_maps *maps)
{
	gauge->maps = maps;
	INIT_WORK(&gauge->work, gauge_work);
	init_waitqueue_head(&gauge->wait);
	mutex_init(&gauge->lock);
}
