// SPDX-License-Identifier: GPL-2.0
#include <linux/blkdev.h>
#include <linux/major.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "loopback.h"
#include "store/format/ondisk.h"

struct vd_loopback {
	struct workqueue_struct *queue;
	struct work_struct work;
	void *block;			/* the work's */
	spinlock_t lock;		/* protects @written */
	struct bio_list written;
};

static void end_write(struct bio *bio, int error)
{
	struct vd_io *io = bio->bi_private;

	bio_put(bio);
	io->error = error;
	io->done(io);
}

static int read_block(struct vd_loopback *loopback, struct block_device *bdev, u64 block)
{
	struct bio_vec vec;
	struct bio bio;
	int r;

	bio_init(&bio, bdev, &vec, 1, REQ_OP_READ);
	bio.bi_iter.bi_sector = block << (VD_BLOCK_SHIFT - SECTOR_SHIFT);
	__bio_add_page(&bio, virt_to_page(loopback->block), VD_BLOCK_SIZE,
		       offset_in_page(loopback->block));
	r = submit_bio_wait(&bio);
	bio_uninit(&bio);
	return r;
}

static int check_tail(struct vd_loopback *loopback, const struct vd_io *io)
{
	unsigned int last = io->count - 1;

	/* A hole reads as zeros too, so the last block with anything else is compared as well. */
	for (;;) {
		if (read_block(loopback, io->device->bdev, io->block + last))
			return -EIO;
		if (memcmp(loopback->block, io->buffers[last], VD_BLOCK_SIZE))
			return -ENOSPC;
		if (last < io->count - 1)
			return 0;
		while (last && !memchr_inv(io->buffers[last], 0, VD_BLOCK_SIZE))
			last--;
		if (!last || last == io->count - 1)
			return 0;
	}
}

static void check_written(struct work_struct *work)
{
	struct vd_loopback *loopback = container_of(work, struct vd_loopback, work);
	struct bio *bio;

	for (;;) {
		spin_lock_irq(&loopback->lock);
		bio = bio_list_pop(&loopback->written);
		spin_unlock_irq(&loopback->lock);
		if (!bio)
			return;
		end_write(bio, check_tail(loopback, bio->bi_private));
	}
}

void vd_loopback_end_write(struct vd_loopback *loopback, struct bio *bio)
{
	struct vd_io *io = bio->bi_private;
	unsigned long flags;

	if (bio->bi_status || io->count == 1) {
		end_write(bio, bio->bi_status ? -ENOSPC : 0);
		return;
	}
	spin_lock_irqsave(&loopback->lock, flags);
	bio_list_add(&loopback->written, bio);
	queue_work(loopback->queue, &loopback->work);
	spin_unlock_irqrestore(&loopback->lock, flags);
}

struct vd_loopback *vd_loopback_create(struct block_device *bdev)
{
	struct vd_loopback *loopback;

	if (bdev->bd_disk->major != LOOP_MAJOR)
		return NULL;
	loopback = kzalloc(sizeof(*loopback), GFP_KERNEL);
	if (!loopback)
		return ERR_PTR(-ENOMEM);

	INIT_WORK(&loopback->work, check_written);
	spin_lock_init(&loopback->lock);
	loopback->block = kmalloc(VD_BLOCK_SIZE, GFP_KERNEL);
	loopback->queue = alloc_workqueue("vdisk-loop", WQ_MEM_RECLAIM | WQ_UNBOUND, 1);
	if (loopback->block && loopback->queue)
		return loopback;
	vd_loopback_destroy(loopback);
	return ERR_PTR(-ENOMEM);
}

void vd_loopback_destroy(struct vd_loopback *loopback)
{
	if (!loopback)
		return;
	if (loopback->queue)
		destroy_workqueue(loopback->queue);
	kfree(loopback->block);
	kfree(loopback);
}
