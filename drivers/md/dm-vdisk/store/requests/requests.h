/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The requests layer: the paths that a guest's reads, writes and discards take.
 *
 * Submitting may sleep for a mutex, but never waits for I/O. What has to wait goes on in
 * work items. The synchronous functions are for jobs, which hold no pin when they write.
 */
#ifndef DM_VDISK_STORE_REQUESTS_H
#define DM_VDISK_STORE_REQUESTS_H

#include "../commit/commit.h"
#include "request.h"

/* requests.c */

int vd_requests_open(struct vd_requests *requests, struct vd_commit *commit);
void vd_requests_exit(struct vd_requests *requests);
void vd_requests_submit(struct vd_requests *requests, struct vd_request *rq);

/* How many chunks the request touches. */
static inline unsigned int vd_request_chunks(const struct vd_request *rq)
{
	return DIV_ROUND_UP(rq->offset % VD_BLOCK_SIZE + rq->length, VD_BLOCK_SIZE);
}

/* Each copies the part of @chunk that the request covers. No @block gives zeros. */
void vd_request_fill(struct vd_request *rq, u64 chunk, const void *block);
void vd_request_fetch(struct vd_request *rq, u64 chunk, void *block);

/* With a key, which chunks hold zeros is a secret. */
static inline bool vd_detects_zeros(const struct vd_commit *commit)
{
	return !commit->format->cipher &&
	       !(READ_ONCE(commit->record->settings) & VD_SETTING_KEEP_ZEROS);
}

/* Whether @count chunks of a write, from its chunk number @index, can be discarded instead. */
bool vd_request_has_zeros(struct vd_request *rq, unsigned int index, unsigned int count);
/* Ends a write or a discard, after a commit if it asks for one. */
void vd_request_end(struct vd_request *rq, int error);

/* Runs @function on @rq->work. */
void vd_request_defer(struct vd_request *rq, unsigned int queue, work_func_t function);

/* read.c */

void vd_read_submit(struct vd_request *rq);

/* Reads what @ptr stands for to the start of @scratch. The caller holds a pin. */
int vd_read_chunk(struct vd_requests *requests, struct vd_map *map, u64 chunk,
		  const struct vd_ptr *ptr, void *scratch);

/* admit.c */

struct vd_admission {
	spinlock_t lock;		/* protects @waiting */
	struct list_head waiting;	/* writes that found no room */
	struct delayed_work work;
	unsigned long next_try;		/* of the writes that a device has refused */
};

void vd_admission_init(struct vd_requests *requests);
/* Hands a write of whole chunks to vd_write_queue() when there is room, or fails it. */
void vd_admit(struct vd_requests *requests, struct vd_request *rq);
/* Has a write that has found no room by another way wait for some, like any other. */
void vd_admit_later(struct vd_requests *requests, struct vd_request *rq);

/*
 * A device can run out of room before the store does, if it is a sparse file or is
 * thinly provisioned. The store then counts as full. Nothing says when there is room
 * again, so the writes that wait are simply tried again each second.
 */
void vd_admit_refused(struct vd_requests *requests, struct vd_request *rq);
void vd_admit_accepted(struct vd_requests *requests);

/* write.c */

#define VD_NR_BATCHES	16

struct vd_writer {
	spinlock_t lock;		/* protects the rest */
	struct list_head lanes;		/* of the disks that have writes queued, in turn */
	unsigned int queued;		/* chunks */
	struct list_head idle;		/* batches */
	unsigned int nr_busy;		/* the other batches */
	unsigned int nr_small;		/* small batches on the devices */
};

void vd_writer_init(struct vd_writer *writer);
int vd_writer_prepare(struct vd_requests *requests);
void vd_writer_exit(struct vd_writer *writer);

/* For a write of whole chunks that has its promise of room. */
void vd_write_queue(struct vd_requests *requests, struct vd_request *rq);

/*
 * A write of the store's own, synchronous. @rq has the map and the range, and @expect,
 * @background and @impatient if wanted. -EAGAIN: a chunk did not have the pointer expected.
 */
int vd_write_blocks(struct vd_requests *requests, const struct vd_request *rq, void **buffers);

/* Writes and discards of part of a chunk: partial.c */

#define VD_PARTIAL_LOCK_BITS	6

struct vd_partial {
	struct mutex locks[1 << VD_PARTIAL_LOCK_BITS];	/* by disk and chunk */
	mempool_t buffers;
};

int vd_partial_init(struct vd_partial *partial);
void vd_partial_submit(struct vd_request *rq);

/* Gives a chunk of a disk new places, unless a guest's write does so first. */
int vd_rewrite_chunk(struct vd_requests *requests, struct vd_map *disk, u64 chunk);

/* discard.c */
void vd_discard_submit(struct vd_request *rq);
/* The same, synchronous. The last chunk may be the disk's short one. */
int vd_discard_chunks(struct vd_requests *requests, struct vd_map *disk, u64 chunk, u64 end);

struct vd_requests {
	struct vd_base *base;
	struct vd_format *format;
	struct vd_devices *devices;
	struct vd_pages *pages;
	struct vd_space *space;
	struct vd_maps *maps;
	struct vd_commit *commit;
	struct vd_admission admission;
	struct vd_writer writer;
	struct vd_partial partial;
};

#endif
