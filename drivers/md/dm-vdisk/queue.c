// SPDX-License-Identifier: GPL-2.0
/*
 * No guest bio reaches a device, so the devices' limits do not apply to the disk.
 * It can have smaller sectors than they do, it writes zeroes where they cannot,
 * and it cannot be polled even if they can. It inherits only whether they rotate.
 */
#include "instance.h"
#include "queue.h"

static int visit(struct dm_target *ti, struct dm_dev *dev, iterate_devices_callout_fn fn,
		 void *data)
{
	sector_t sectors = round_down(bdev_nr_sectors(dev->bdev), VD_BLOCK_SIZE >> SECTOR_SHIFT);

	return fn(ti, dev, 0, sectors, data);
}

static int visit_all(struct dm_target *ti, iterate_devices_callout_fn fn, void *data)
{
	const struct vd_target *target = ti->private;
	const struct vd_table *table = &target->table;
	int r = 0;

	for (unsigned int i = 0; i < table->nr_devices && !r; i++)
		r = visit(ti, table->devices[i], fn, data);
	return r || !table->backing ? r : visit(ti, table->backing, fn, data);
}

/*
 * Device-mapper must find devices when it counts them, or it keeps the limits of
 * the table before. But it also offers write-zeroes only if no device lacks that,
 * and a target cannot overrule it as it can for discards. Those questions about
 * what a device lacks are the calls without @data.
 */
int vd_queue_iterate_devices(struct dm_target *ti, iterate_devices_callout_fn fn, void *data)
{
	return data ? visit_all(ti, fn, data) : 0;
}

void vd_queue_io_hints(struct dm_target *ti, struct queue_limits *limits)
{
	unsigned int max_sectors = round_down(UINT_MAX, VD_BLOCK_SIZE) >> SECTOR_SHIFT;
	struct vd_target *target = ti->private;

	vd_keep_only_rotational(limits);
	limits->logical_block_size = target->sector_size;
	limits->physical_block_size = VD_BLOCK_SIZE;
	limits->io_min = VD_BLOCK_SIZE;
	limits->discard_granularity = VD_BLOCK_SIZE;
	limits->max_discard_sectors = max_sectors;
	limits->max_hw_discard_sectors = max_sectors;
	vd_set_write_zeroes_limit(limits, max_sectors);
}

static int inherit_flags(struct dm_target *ti, struct dm_dev *dev, sector_t start, sector_t len,
			 void *queue)
{
	vd_inherit_queue_flags(queue, dev->bdev);
	return 0;
}

void vd_queue_set_flags(struct dm_target *ti)
{
	struct request_queue *queue = dm_disk(dm_table_get_md(ti->table))->queue;

	vd_clear_queue_flags(queue);
	visit_all(ti, inherit_flags, queue);
}
