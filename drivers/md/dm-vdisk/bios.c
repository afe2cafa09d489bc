// SPDX-License-Identifier: GPL-2.0
/*
 * Guest bios become requests to the store, one for one. This path allocates
 * nothing, and takes no lock unless writes are being held.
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
	struct vd_target *target;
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

static void end_request(struct vd_request *rq, int error)
{
	struct guest_io *io = to_guest_io(rq);
	struct vd_hold *hold = &io->target->instance->hold;
	struct bio *bio = io->bio;

	if (bio_op(bio) != REQ_OP_READ)
		vd_hold_leave(hold);
	if (unlikely(error == -ERESTART)) {
		vd_hold_retry(hold, io->target->ti, bio);
		return;
	}

	if (unlikely(error)) {
		bio->bi_status = errno_to_blk_status(error);
	} else if (ARCH_IMPLEMENTS_FLUSH_DCACHE_PAGE && rq->op == VD_READ) {
		struct bvec_iter iter;
		struct bio_vec vec;

		bio_for_each_segment(vec, bio, iter)
			flush_dcache_page(vec.bv_page);
	}
	bio_endio(bio);
}

/* Returns an enum vd_op, or -EOPNOTSUPP. */
static int op_of(struct bio *bio)
{
	if (bio_op(bio) == REQ_OP_READ)
		return VD_READ;
	if (bio->bi_opf & REQ_PREFLUSH)
		return VD_FLUSH;
	if (bio_op(bio) == REQ_OP_WRITE)
		return VD_WRITE;
	if (bio_op(bio) == REQ_OP_DISCARD || bio_op(bio) == REQ_OP_WRITE_ZEROES)
		return VD_DISCARD;
	return -EOPNOTSUPP;
}

void vd_bio_submit(struct bio *bio)
{
	struct guest_io *io = dm_per_bio_data(bio, sizeof(*io));
	struct vd_target *target = io->target;
	struct vd_request *rq = &io->request;

	*rq = (struct vd_request) {
		.op = op_of(bio),
		.fua = bio->bi_opf & REQ_FUA,
		.priority = vd_priority_of(bio->bi_ioprio),
		.map = target->map,
		.segment = find_segment,
		.done = end_request,
	};
	if (rq->op != VD_FLUSH) {
		rq->offset = bio->bi_iter.bi_sector << SECTOR_SHIFT;
		rq->length = bio->bi_iter.bi_size;
	}
	if (rq->op == VD_READ || rq->op == VD_WRITE) {
		io->vec = bio->bi_io_vec + bio->bi_iter.bi_idx;
		io->vec_start = (long)io->vec->bv_offset -
				mp_bvec_iter_offset(bio->bi_io_vec, bio->bi_iter);
	}

	if (rq->op != VD_READ && !vd_hold_enter(&target->instance->hold, target->ti, bio))
		return;
	if (unlikely(target->faults))
		vd_faults_submit_request(target->faults, target->store, target->disk, rq);
	else
		vd_submit(target->store, rq);
}

/* Takes as much of @bio as one request may cover. Device-mapper sends the rest again. */
static void accept_range(struct bio *bio, enum vd_op op)
{
	u64 offset = bio->bi_iter.bi_sector << SECTOR_SHIFT;
	u64 length = vd_request_limit(op, offset, bio->bi_iter.bi_size);

	if (length < bio->bi_iter.bi_size)
		dm_accept_partial_bio(bio, length >> SECTOR_SHIFT);
}

int vd_bio_map(struct dm_target *ti, struct bio *bio)
{
	struct guest_io *io = dm_per_bio_data(bio, sizeof(*io));
	struct vd_target *target = ti->private;
	struct vd_gate *gate = &target->instance->path.gate;
	bool writable = target->table.writable && target->map;
	int op = op_of(bio);

	if (unlikely(op < 0))
		return DM_MAPIO_KILL;
	if (op == VD_FLUSH ? !writable : !bio->bi_iter.bi_size) {
		bio_endio(bio);
		return DM_MAPIO_SUBMITTED;
	}
	if (op != VD_READ &&
	    (unlikely(!writable) || (!vd_gate_is_open(gate) && vd_gate_pass_guest_write(gate))))
		return DM_MAPIO_KILL;
	if (unlikely(!target->map)) {
		zero_fill_bio(bio);
		bio_endio(bio);
		return DM_MAPIO_SUBMITTED;
	}

	if (op != VD_FLUSH)
		accept_range(bio, op);
	if (op == VD_READ || op == VD_WRITE)
		vd_job_thread_count(target->instance->job_thread, bio->bi_iter.bi_size);
	io->bio = bio;
	io->target = target;
	vd_bio_submit(bio);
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
