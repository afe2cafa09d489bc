/* SPDX-License-Identifier: GPL-2.0 */
/* The paths that a guest's request takes, once vd_submit() has checked it. */
#ifndef DM_VDISK_STORE_REQUEST_H
#define DM_VDISK_STORE_REQUEST_H

#include <linux/kernel.h>
#include <linux/mempool.h>
#include <linux/mutex.h>
#include <linux/spinlock.h>

#include "../format/pointer.h"

/* request.c */

/* How many chunks the request touches. */
static inline unsigned int vd_request_chunks(const struct vd_request *rq)
{
	return DIV_ROUND_UP(rq->offset % VD_BLOCK_SIZE + rq->length, VD_BLOCK_SIZE);
}

/* Each copies the part of @chunk that the request covers. No @block gives zeros. */
void vd_request_fill(struct vd_request *rq, u64 chunk, const void *block);
void vd_request_fetch(struct vd_request *rq, u64 chunk, void *block);

/* Ends a write or a discard, after a commit if it asks for one. */
void vd_request_end(struct vd_request *rq, int error);

/* Runs @function on @rq->work. */
void vd_request_defer(struct vd_request *rq, unsigned int queue, work_func_t function);

/* read.c */

void vd_read_submit(struct vd_request *rq);

/* Reads what @ptr stands for to the start of @scratch. The caller holds a pin. */
int vd_read_chunk(struct vd_store *store, vd_gen_t snapshot, u64 chunk, const struct vd_ptr *ptr,
		  void *scratch);

/* write.c */

#define VD_NR_BATCHES	16

struct vd_writer {
	spinlock_t lock;		/* protects the rest */
	struct list_head queue;
	unsigned int queued;		/* chunks */
	struct list_head idle;		/* batches */
	unsigned int nr_busy;		/* the other batches */
	unsigned int nr_small;		/* small batches on the devices */
};

void vd_writer_init(struct vd_writer *writer);
int vd_writer_prepare(struct vd_store *store);
void vd_writer_exit(struct vd_writer *writer);

/* For a write of whole chunks that has its promise of room. */
void vd_write_queue(struct vd_store *store, struct vd_request *rq);

/*
 * A write of the store's own, synchronous. @rq has the range, and @expect and
 * @background if wanted. -EAGAIN: a chunk did not have the pointer expected.
 */
int vd_write_blocks(struct vd_store *store, const struct vd_request *rq, void **buffers);

/* Writes and discards of part of a chunk: partial.c */

#define VD_PARTIAL_LOCK_BITS	6

struct vd_partial {
	struct mutex locks[1 << VD_PARTIAL_LOCK_BITS];	/* by chunk */
	mempool_t buffers;
};

int vd_partial_init(struct vd_partial *partial);
void vd_partial_exit(struct vd_partial *partial);
void vd_partial_submit(struct vd_request *rq);

/* Gives a chunk of the disk new places, unless a guest's write does so first. */
int vd_rewrite_chunk(struct vd_store *store, u64 chunk);

/* discard.c */
void vd_discard_submit(struct vd_request *rq);

#endif
