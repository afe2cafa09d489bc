// SPDX-License-Identifier: GPL-2.0
/*
 * The store's device interface, on a block device.
 */
#include <linux/blk-cgroup.h>
#include <linux/ioprio.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "blockdev.h"
#include "fault.h"
#include "loopback.h"
#include "message.h"

#define RESERVED_BIOS		64
#define BLOCK_TO_SECTOR_SHIFT	(VD_BLOCK_SHIFT - SECTOR_SHIFT)
#define DISCARD_BLOCKS		(SZ_1G >> VD_BLOCK_SHIFT)

/*
 * The store's priorities count up through the best-effort levels and then the
 * real-time ones. The idle class becomes the lowest of them: a scheduler may hold
 * idle I/O back for as long as there is other, and any I/O of a store can come to
 * be what a checkpoint, and so every writer, waits for.
 */
u8 vd_priority_of(unsigned short ioprio)
{
	unsigned int level = ioprio % IOPRIO_NR_LEVELS;

	switch (IOPRIO_PRIO_CLASS(ioprio)) {
	case IOPRIO_CLASS_RT:
		return 2 * IOPRIO_NR_LEVELS - level;
	case IOPRIO_CLASS_BE:
		return IOPRIO_NR_LEVELS - level;
	case IOPRIO_CLASS_IDLE:
		return VD_PRIORITY_LOWEST;
	default:
		return IOPRIO_NR_LEVELS - IOPRIO_NORM;
	}
}

/* The store's own I/O has the priority of its thread, but never that of a passing guest. */
static unsigned short ioprio_of(const struct vd_io *io)
{
	unsigned int priority = io->priority;

	if (!priority)
		priority = vd_priority_of(current->flags & PF_KTHREAD ? get_current_ioprio() : 0);
	if (priority > IOPRIO_NR_LEVELS)
		return IOPRIO_PRIO_VALUE(IOPRIO_CLASS_RT, 2 * IOPRIO_NR_LEVELS - priority);
	return IOPRIO_PRIO_VALUE(IOPRIO_CLASS_BE, IOPRIO_NR_LEVELS - priority);
}

static void end_bio(struct bio *bio)
{
	struct vd_io *io = bio->bi_private;
	struct vd_loopback *loopback = vd_to_blockdev(io->device)->loopback;

	if (loopback && io->op == VD_WRITE) {
		vd_loopback_end_write(loopback, bio);
		return;
	}
	io->error = unlikely(bio->bi_status) ? blk_status_to_errno(bio->bi_status) : 0;
	bio_put(bio);
	io->done(io);
}

/*
 * Others wait for this I/O too, so it belongs to the root cgroup, which has no
 * limits. The guest's cgroup has been charged on the disk itself.
 */
static struct bio *alloc_bio(struct vd_io *io, unsigned int nr_vecs, blk_opf_t opf)
{
	struct bio *bio = bio_alloc_bioset(io->device->bdev, nr_vecs, opf, GFP_NOIO,
					   &vd_to_blockdev(io->device)->path->bios);

	bio_associate_blkg_from_css(bio, blkcg_root_css);
	bio->bi_ioprio = ioprio_of(io);
	return bio;
}

/* Submits all but the last bio of the range, which completes after the others. */
static struct bio *discard_bios(struct vd_io *io)
{
	u64 block = io->block, end = block + io->count;
	struct bio *bio = NULL;

	while (block < end) {
		u64 stop = min(end, round_down(block, DISCARD_BLOCKS) + DISCARD_BLOCKS);
		struct bio *next = alloc_bio(io, 0, REQ_OP_DISCARD);

		next->bi_iter.bi_sector = block << BLOCK_TO_SECTOR_SHIFT;
		next->bi_iter.bi_size = (stop - block) << VD_BLOCK_SHIFT;
		if (bio) {
			bio_chain(bio, next);
			submit_bio_noacct(bio);
		}
		bio = next;
		block = stop;
	}
	return bio;
}

static struct bio *transfer_bio(struct vd_io *io, blk_opf_t opf)
{
	u64 start = io->block << VD_BLOCK_SHIFT;
	u64 size = READ_ONCE(io->device->size);
	struct bio *bio;

	if (io->kind != VD_KIND_DATA)
		opf |= REQ_META;
	bio = alloc_bio(io, io->count, opf);
	bio->bi_iter.bi_sector = io->block << BLOCK_TO_SECTOR_SHIFT;

	for (unsigned int i = 0; i < io->count; i++, start += VD_BLOCK_SIZE) {
		unsigned int length = VD_BLOCK_SIZE;
		void *buffer = io->buffers[i];

		/* A backing may end within a block. */
		if (unlikely(size - start < VD_BLOCK_SIZE) && start < size && io->op == VD_READ) {
			length = size - start;
			memset(buffer + length, 0, VD_BLOCK_SIZE - length);
		}
		__bio_add_page(bio, virt_to_page(buffer), length, offset_in_page(buffer));
	}
	return bio;
}

static void submit_to_device(struct vd_io *io)
{
	struct vd_gate *gate = &vd_to_blockdev(io->device)->path->gate;
	struct bio *bio = NULL;

	if (!vd_gate_is_open(gate) && vd_gate_pass_io(gate, io->op != VD_READ)) {
		io->error = -EIO;
		io->done(io);
		return;
	}

	switch (io->op) {
	case VD_READ:
		bio = transfer_bio(io, REQ_OP_READ);
		break;
	case VD_WRITE:
		/* Somebody waits for it, so it is flagged like direct I/O and not throttled. */
		bio = transfer_bio(io, REQ_OP_WRITE | REQ_SYNC | REQ_IDLE |
				       (io->fua ? REQ_FUA : 0));
		break;
	case VD_FLUSH:
		bio = alloc_bio(io, 0, REQ_OP_WRITE | REQ_PREFLUSH | REQ_SYNC);
		break;
	case VD_DISCARD:
		bio = discard_bios(io);
		break;
	}
	if (unlikely(!bio)) {
		io->done(io);
		return;
	}
	bio->bi_private = io;
	bio->bi_end_io = end_bio;
	submit_bio_noacct(bio);
}

static void submit_io(struct vd_io *io)
{
	struct vd_blockdev *blockdev = vd_to_blockdev(io->device);
	/* Pairs with the release in route_device_io(). */
	struct vd_faults *faults = smp_load_acquire(&blockdev->path->faults);

	if (unlikely(faults) && blockdev->member)
		vd_faults_submit_io(faults, io, submit_to_device);
	else
		submit_to_device(io);
}

void vd_blockdev_refresh(struct vd_blockdev *blockdev)
{
	struct vd_device *device = &blockdev->device;

	/* A device that has died may report no size. Its I/O will say so. */
	WRITE_ONCE(device->size, max_t(u64, device->size, bdev_nr_bytes(device->bdev)));
	device->can_discard = bdev_max_discard_sectors(device->bdev);
}

/*
 * Bios submitted from the map function wait on current->bio_list until it
 * returns, and one request may need many: hence the rescuer. It rescues only
 * the bios of its own set, so all of a store's devices share one.
 */
int vd_bios_init(struct bio_set *bios)
{
	return bioset_init(bios, RESERVED_BIOS, 0, BIOSET_NEED_BVECS | BIOSET_NEED_RESCUER);
}

static int set_up(struct vd_blockdev *blockdev, struct vd_error *err)
{
	struct block_device *bdev = blockdev->device.bdev;
	struct vd_loopback *loopback;

	if (bdev_logical_block_size(bdev) > VD_BLOCK_SIZE)
		return vd_refuse(err, -EINVAL,
				 "%pg has sectors above 4096 bytes; use another device", bdev);
	if (bdev_is_zoned(bdev))
		return vd_refuse(err, -EINVAL, "%pg is zoned; use another device", bdev);
	loopback = blockdev->member ? vd_loopback_create(bdev) : NULL;
	if (IS_ERR(loopback))
		return vd_explain_no_memory(err);

	blockdev->loopback = loopback;
	snprintf(blockdev->name, sizeof(blockdev->name), "%pg", bdev);
	blockdev->device.name = blockdev->name;
	blockdev->device.submit = submit_io;
	vd_blockdev_refresh(blockdev);
	return 0;
}

static struct vd_blockdev *open_blockdev(dev_t number, struct block_device *claimed,
					 struct vd_error *err)
{
	struct vd_blockdev *blockdev = kzalloc(sizeof(*blockdev), GFP_KERNEL);
	int r;

	if (!blockdev)
		return ERR_PTR(vd_explain_no_memory(err));
	blockdev->member = claimed;
	blockdev->pin = vd_pin_bdev(number, claimed);
	if (IS_ERR(blockdev->pin)) {
		r = vd_refuse(err, PTR_ERR(blockdev->pin), "cannot open the block device %u:%u",
			      MAJOR(number), MINOR(number));
		kfree(blockdev);
		return ERR_PTR(r);
	}
	blockdev->device.bdev = vd_pinned_bdev(blockdev->pin);
	r = set_up(blockdev, err);
	if (!r)
		return blockdev;
	vd_blockdev_close(blockdev);
	return ERR_PTR(r);
}

struct vd_blockdev *vd_blockdev_open_member(struct block_device *bdev, struct vd_error *err)
{
	return open_blockdev(bdev->bd_dev, bdev, err);
}

struct vd_blockdev *vd_blockdev_open_backing(dev_t number, struct vd_error *err)
{
	return open_blockdev(number, NULL, err);
}

void vd_blockdev_close(struct vd_blockdev *blockdev)
{
	vd_loopback_destroy(blockdev->loopback);
	vd_unpin_bdev(blockdev->pin, blockdev->member);
	kfree(blockdev);
}
