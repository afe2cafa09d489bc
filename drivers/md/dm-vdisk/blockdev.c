// SPDX-License-Identifier: GPL-2.0
/*
 * The store's device interface, on a block device.
 */
#include <linux/slab.h>

#include "blockdev.h"
#include "compat.h"
#include "fault.h"
#include "message.h"

#define RESERVED_BIOS		64
#define BLOCK_TO_SECTOR_SHIFT	(VD_BLOCK_SHIFT - SECTOR_SHIFT)

static void end_bio(struct bio *bio)
{
	struct vd_io *io = bio->bi_private;

	io->error = unlikely(bio->bi_status) ? blk_status_to_errno(bio->bi_status) : 0;
	bio_put(bio);
	io->done(io);
}

static struct bio *alloc_bio(struct vd_io *io, unsigned int nr_vecs, blk_opf_t opf)
{
	return bio_alloc_bioset(io->device->bdev, nr_vecs, opf, GFP_NOIO,
				&vd_to_blockdev(io->device)->path->bios);
}

static struct bio *transfer_bio(struct vd_io *io, blk_opf_t opf)
{
	u64 start = io->block << VD_BLOCK_SHIFT;
	u64 size = READ_ONCE(io->device->size);
	unsigned int i;
	struct bio *bio;

	if (io->kind != VD_KIND_DATA)
		opf |= REQ_META;
	bio = alloc_bio(io, io->count, opf);
	bio->bi_iter.bi_sector = io->block << BLOCK_TO_SECTOR_SHIFT;

	for (i = 0; i < io->count; i++, start += VD_BLOCK_SIZE) {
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
		io->error = __blkdev_issue_discard(io->device->bdev,
						   io->block << BLOCK_TO_SECTOR_SHIFT,
						   (sector_t)io->count << BLOCK_TO_SECTOR_SHIFT,
						   GFP_NOIO, &bio);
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
	/* Pairs with the release in set_faults(). */
	struct vd_faults *faults = smp_load_acquire(&vd_to_blockdev(io->device)->faults);

	if (unlikely(faults))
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

struct vd_blockdev *vd_blockdev_create(struct block_device *bdev, struct vd_io_path *path,
				       struct vd_error *err)
{
	struct vd_blockdev *blockdev;
	int r;

	if (bdev_logical_block_size(bdev) > VD_BLOCK_SIZE)
		return ERR_PTR(vd_refuse(err, -EINVAL,
					 "%pg has sectors above 4096 bytes; use another device",
					 bdev));
	if (bdev_is_zoned(bdev))
		return ERR_PTR(vd_refuse(err, -EINVAL, "%pg is zoned; use another device", bdev));

	blockdev = kzalloc(sizeof(*blockdev), GFP_KERNEL);
	if (!blockdev)
		return ERR_PTR(vd_explain_no_memory(err));

	blockdev->pin = vd_pin_bdev(bdev);
	if (IS_ERR(blockdev->pin)) {
		r = vd_refuse(err, PTR_ERR(blockdev->pin), "cannot open %pg", bdev);
		kfree(blockdev);
		return ERR_PTR(r);
	}

	snprintf(blockdev->name, sizeof(blockdev->name), "%pg", bdev);
	blockdev->path = path;
	blockdev->device.name = blockdev->name;
	blockdev->device.bdev = bdev;
	blockdev->device.submit = submit_io;
	vd_blockdev_refresh(blockdev);
	return blockdev;
}

void vd_blockdev_destroy(struct vd_blockdev *blockdev)
{
	vd_unpin_bdev(blockdev->pin);
	kfree(blockdev);
}
