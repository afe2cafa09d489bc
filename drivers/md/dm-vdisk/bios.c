// SPDX-License-Identifier: GPL-2.0
/*
 * Guest bios become requests to the store, one for one. This path allocates
 * nothing and takes no lock.
 */
#include <linux/bio.h>
#include <linux/highmem.h>

#include "bios.h"
#include "fault.h"
#include "instance.h"
#include "job-thread.h"

struct guest_io {
	struct vd_request request;
	struct bio *bio;
	struct dm_target *ti;
	/* The vector last asked for, and the request's offset at its start. */
	const struct bio_vec *vec;
	long vec_start;
};

static struct guest_io *to_guest_io(struct vd_request *rq)
{
	return container_of(rq, struct guest_io, request);
}

/* There is no high memory on 64 bits, so a whole multi-page vector has one address. */
static void *find_segment(struct vd_request *rq, unsigned int offset, unsigned int *length)
{
	struct guest_io *io = to_guest_io(rq);
	const struct bio_vec *vec = io->vec;
	long start = io->vec_start;

	while (offset < start)
		start -= (--vec)->bv_len;
	while (offset >= start + vec->bv_len)
		start += (vec++)->bv_len;
	io->vec = vec;
	io->vec_start = start;

	*length = min_t(u64, start + vec->bv_len, rq->length) - offset;
	return page_address(vec->bv_page) + vec->bv_offset + (offset - start);
}

static blk_status_t error_status(struct guest_io *io, int error)
{
	if (error != -ERESTART)
		return errno_to_blk_status(error);
	/* It was waiting for room. The next table may bring some. */
	return dm_noflush_suspending(io->ti) ? BLK_STS_DM_REQUEUE : BLK_STS_NOSPC;
}

static void end_request(struct vd_request *rq, int error)
{
	struct guest_io *io = to_guest_io(rq);
	struct bio *bio = io->bio;

	if (unlikely(error)) {
		bio->bi_status = error_status(io, error);
	} else if (ARCH_IMPLEMENTS_FLUSH_DCACHE_PAGE && rq->op == VD_READ) {
		struct bvec_iter iter;
		struct bio_vec vec;

		bio_for_each_segment(vec, bio, iter)
			flush_dcache_page(vec.bv_page);
	}
	bio_endio(bio);
}

/* Takes as much of @bio as one request may cover. Device-mapper sends the rest again. */
static void accept_range(struct vd_request *rq, struct bio *bio)
{
	rq->offset = bio->bi_iter.bi_sector << SECTOR_SHIFT;
	rq->length = vd_request_limit(rq->op, rq->offset, bio->bi_iter.bi_size);
	if (rq->length < bio->bi_iter.bi_size)
		dm_accept_partial_bio(bio, rq->length >> SECTOR_SHIFT);
}

int vd_bio_map(struct dm_target *ti, struct bio *bio)
{
	struct guest_io *io = dm_per_bio_data(bio, sizeof(*io));
	struct vd_target *target = ti->private;
	struct vd_request *rq = &io->request;

	*rq = (struct vd_request) {
		.fua = bio->bi_opf & REQ_FUA,
		.priority = vd_priority_of(bio->bi_ioprio),
		.map = target->map,
		.segment = find_segment,
		.done = end_request,
	};
	io->bio = bio;
	io->ti = ti;

	if (bio_op(bio) == REQ_OP_READ)
		rq->op = VD_READ;
	else if (bio->bi_opf & REQ_PREFLUSH)
		rq->op = VD_FLUSH;
	else if (bio_op(bio) == REQ_OP_WRITE)
		rq->op = VD_WRITE;
	else if (bio_op(bio) == REQ_OP_DISCARD || bio_op(bio) == REQ_OP_WRITE_ZEROES)
		rq->op = VD_DISCARD;
	else
		return DM_MAPIO_KILL;

	if (rq->op == VD_FLUSH ? !target->table.writable : !bio->bi_iter.bi_size) {
		bio_endio(bio);
		return DM_MAPIO_SUBMITTED;
	}
	if (unlikely(!target->table.writable && rq->op != VD_READ))
		return DM_MAPIO_KILL;
	if (!vd_gate_is_open(target->gate) && rq->op != VD_READ &&
	    vd_gate_pass_guest_write(target->gate))
		return DM_MAPIO_KILL;

	if (rq->op != VD_FLUSH)
		accept_range(rq, bio);
	if (rq->op == VD_READ || rq->op == VD_WRITE) {
		io->vec = bio->bi_io_vec + bio->bi_iter.bi_idx;
		io->vec_start = (long)io->vec->bv_offset -
				mp_bvec_iter_offset(bio->bi_io_vec, bio->bi_iter);
		vd_job_thread_count(target->job_thread, rq->length);
	}

	if (unlikely(target->faults))
		vd_faults_submit_request(target->faults, target->store, target->content, rq);
	else
		vd_submit(target->store, rq);
	return DM_MAPIO_SUBMITTED;
}

void vd_bio_configure(struct dm_target *ti)
{
	ti->per_io_data_size = sizeof(struct guest_io);
	ti->num_flush_bios = 1;
	ti->num_discard_bios = 1;
	ti->num_write_zeroes_bios = 1;
	ti->flush_supported = true;
	ti->discards_supported = true;
	ti->limit_swap_bios = true;
}
