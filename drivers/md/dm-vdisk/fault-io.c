// SPDX-License-Identifier: GPL-2.0
/*
 * The I/O that passes a store's fault rules.
 *
 * I/O on which no rule fires goes on untouched, and an error or a loss ends it
 * at once. Any other effect needs a private copy of the data, since the two
 * copies of a block are written from one buffer. Such I/O takes a detour: a
 * worker carries it out synchronously, a piece at a time, through a buffer of
 * its own. Each layer has its own worker, because the guest layer's waits for
 * device I/O.
 */
#include <linux/blkdev.h>
#include <linux/completion.h>
#include <linux/mempool.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "fault.h"
#include "fault-set.h"

#define CREATE_TRACE_POINTS
#include "fault-trace.h"

#define PIECE_SIZE		SZ_32K
#define RESERVED_DETOURS	16

struct vd_detour_worker {
	struct workqueue_struct *queue;
	mempool_t detours;
	u8 *buffer;
};

/* Of several rules that fire, the one with the later fate in this list wins. */
enum fate {
	FATE_PASS,
	FATE_DETOUR,
	FATE_LOSE,
	FATE_ERROR,
};

struct plan {
	u64 keep;		/* how much of a write is carried out */
	u64 to;			/* and where */
	DECLARE_BITMAP(fired, VD_MAX_FAULT_RULES);
	u64 last_id;		/* a younger rule in one of those slots did not fire */
};

struct detour;

/* How a layer's I/O is taken apart. Positions count from the I/O's start. */
struct layer_ops {
	void *(*segment)(struct detour *detour, unsigned int position, unsigned int *length);
	int (*transfer)(struct detour *detour, enum vd_op op, u8 *buffer, unsigned int length,
			u64 offset);
	void (*end)(struct detour *detour, int error);
};

struct detour {
	struct work_struct work;
	struct vd_faults *faults;
	const struct layer_ops *ops;
	struct vd_access access;
	struct plan plan;
	union {
		struct {
			struct vd_io *io;
			void (*submit)(struct vd_io *io);
		};
		struct {
			struct vd_request *rq;
			struct vd_store *store;
			vd_map_t disk;
		};
	};
};

static enum fate plan_effect(struct plan *plan, const struct vd_rule *rule)
{
	switch (rule->effect) {
	case VD_EFFECT_ERROR:
		return FATE_ERROR;
	case VD_EFFECT_LOSE:
		return FATE_LOSE;
	case VD_EFFECT_TEAR:
		plan->keep = min(plan->keep, rule->keep);
		return FATE_DETOUR;
	case VD_EFFECT_MISDIRECT:
		plan->to = rule->to;
		return FATE_DETOUR;
	default:
		return FATE_DETOUR;
	}
}

static void observe_write(struct vd_faults *faults, const struct vd_access *access,
			  const struct plan *plan)
{
	struct vd_access written = *access;

	written.offset = plan->to;
	written.length = plan->keep;
	for (unsigned int i = 0; i < VD_MAX_FAULT_RULES; i++)
		if (faults->rules[i])
			vd_rule_observe(faults->rules[i], &written);
}

/* The I/O to the store's devices shows in the trace of each mapped device that allows faults. */
static void trace(struct vd_faults *faults, const struct vd_access *access,
		  const struct vd_rule *rule)
{
	struct vd_fault_user *user;

	if (!(rule ? trace_vdisk_fault_enabled() : trace_vdisk_io_enabled()))
		return;
	list_for_each_entry(user, &faults->users, link) {
		if (access->layer == VD_LAYER_GUEST && access->device != user->disk)
			continue;
		if (rule)
			trace_vdisk_fault(user->disk, access, rule);
		else
			trace_vdisk_io(user->disk, access);
	}
}

static enum fate decide(struct vd_faults *faults, const struct vd_access *access, struct plan *plan)
{
	enum fate fate = FATE_PASS;

	*plan = (struct plan) { .keep = access->length, .to = access->offset };

	mutex_lock(&faults->lock);
	trace(faults, access, NULL);
	for (unsigned int i = 0; i < VD_MAX_FAULT_RULES; i++) {
		struct vd_rule *rule = faults->rules[i];

		if (!rule || !vd_rule_fires(rule, access))
			continue;
		trace(faults, access, rule);
		__set_bit(i, plan->fired);
		fate = max(fate, plan_effect(plan, rule));
	}
	plan->last_id = faults->last_id;
	if (fate <= FATE_DETOUR && (access->op == VD_WRITE || access->op == VD_DISCARD))
		observe_write(faults, access, plan);
	mutex_unlock(&faults->lock);
	return fate;
}

static void patch(struct detour *detour, u8 *buffer, unsigned int position, unsigned int length)
{
	struct vd_faults *faults = detour->faults;
	unsigned int i;

	mutex_lock(&faults->lock);
	for_each_set_bit(i, detour->plan.fired, VD_MAX_FAULT_RULES) {
		const struct vd_rule *rule = faults->rules[i];

		if (rule && rule->id <= detour->plan.last_id)
			vd_rule_patch(rule, buffer, detour->access.offset + position, length);
	}
	mutex_unlock(&faults->lock);
}

/* Copies in the direction of the I/O. */
static void copy(struct detour *detour, u8 *buffer, unsigned int position, unsigned int length)
{
	unsigned int done, step;

	for (done = 0; done < length; done += step) {
		void *segment = detour->ops->segment(detour, position + done, &step);

		step = min(step, length - done);
		if (detour->access.op == VD_READ)
			memcpy(segment, buffer + done, step);
		else
			memcpy(buffer + done, segment, step);
	}
}

static int read_piece(struct detour *detour, u8 *buffer, unsigned int position, unsigned int length)
{
	int r = detour->ops->transfer(detour, VD_READ, buffer, length, detour->plan.to + position);

	if (r)
		return r;
	patch(detour, buffer, position, length);
	copy(detour, buffer, position, length);
	return 0;
}

static int write_piece(struct detour *detour, u8 *buffer, unsigned int position, unsigned int length)
{
	unsigned int kept = min_t(u64, length, detour->plan.keep - position);
	u64 offset = detour->plan.to + position;
	int r;

	/* Devices are written in whole blocks, so a tear inside one rewrites the old rest. */
	length = min(length, round_up(kept, VD_BLOCK_SIZE));
	if (kept < length) {
		r = detour->ops->transfer(detour, VD_READ, buffer, length, offset);
		if (r)
			return r;
	}
	copy(detour, buffer, position, kept);
	patch(detour, buffer, position, kept);
	return detour->ops->transfer(detour, VD_WRITE, buffer, length, offset);
}

static void run_detour(struct work_struct *work)
{
	struct detour *detour = container_of(work, struct detour, work);
	struct vd_detour_worker *worker = detour->faults->workers[detour->access.layer];
	unsigned int position;
	int r = 0;

	for (position = 0; position < detour->plan.keep && !r; position += PIECE_SIZE) {
		unsigned int length = min_t(u64, PIECE_SIZE, detour->access.length - position);

		if (detour->access.op == VD_READ)
			r = read_piece(detour, worker->buffer, position, length);
		else
			r = write_piece(detour, worker->buffer, position, length);
	}
	detour->ops->end(detour, r);
	mempool_free(detour, &worker->detours);
}

/* Returns false if the I/O is to go on as it is. */
static bool intercept(struct detour *draft)
{
	enum fate fate = decide(draft->faults, &draft->access, &draft->plan);
	struct vd_detour_worker *worker;
	struct detour *detour;

	if (fate == FATE_PASS)
		return false;
	if (fate != FATE_DETOUR) {
		draft->ops->end(draft, fate == FATE_ERROR ? -EIO : 0);
		return true;
	}

	worker = draft->faults->workers[draft->access.layer];
	detour = mempool_alloc(&worker->detours, GFP_NOIO);
	*detour = *draft;
	INIT_WORK(&detour->work, run_detour);
	queue_work(worker->queue, &detour->work);
	return true;
}

/* The device layer */

static void *device_segment(struct detour *detour, unsigned int position, unsigned int *length)
{
	*length = VD_BLOCK_SIZE;
	return detour->io->buffers[position / VD_BLOCK_SIZE];
}

static void device_transfer_done(struct vd_io *io)
{
	complete(io->context);
}

static int device_transfer(struct detour *detour, enum vd_op op, u8 *buffer,
			   unsigned int length, u64 offset)
{
	void *buffers[PIECE_SIZE / VD_BLOCK_SIZE];
	DECLARE_COMPLETION_ONSTACK(done);
	struct vd_io io = {
		.device = detour->io->device,
		.op = op,
		.fua = op == VD_WRITE && detour->access.fua,
		.block = offset / VD_BLOCK_SIZE,
		.count = length / VD_BLOCK_SIZE,
		.buffers = buffers,
		.done = device_transfer_done,
		.context = &done,
	};

	if (offset + length > io.device->size)
		return -EIO;
	for (unsigned int i = 0; i < io.count; i++)
		buffers[i] = buffer + i * VD_BLOCK_SIZE;
	detour->submit(&io);
	wait_for_completion_io(&done);
	return io.error;
}

static void device_end(struct detour *detour, int error)
{
	detour->io->error = error;
	detour->io->done(detour->io);
}

static const struct layer_ops device_ops = {
	.segment = device_segment,
	.transfer = device_transfer,
	.end = device_end,
};

void vd_faults_submit_io(struct vd_faults *faults, struct vd_io *io,
			 void (*submit)(struct vd_io *io))
{
	struct detour draft = {
		.faults = faults,
		.ops = &device_ops,
		.access = {
			.layer = VD_LAYER_DEVICE,
			.op = io->op,
			.device = io->device->bdev->bd_dev,
			.kind = io->kind,
			.copy = io->copy,
			.fua = io->fua,
			.offset = io->block * VD_BLOCK_SIZE,
			.length = (u64)io->count * VD_BLOCK_SIZE,
		},
		.io = io,
		.submit = submit,
	};

	if (!intercept(&draft))
		submit(io);
}

/* The guest layer */

static void *guest_segment(struct detour *detour, unsigned int position, unsigned int *length)
{
	return detour->rq->segment(detour->rq, position, length);
}

static int guest_transfer(struct detour *detour, enum vd_op op, u8 *buffer, unsigned int length,
			  u64 offset)
{
	if (op == VD_READ)
		return vd_read(detour->store, detour->disk, buffer, length, offset);
	return vd_write(detour->store, detour->disk, buffer, length, offset) ?:
	       detour->access.fua ? vd_flush(detour->store) : 0;
}

static void guest_end(struct detour *detour, int error)
{
	detour->rq->done(detour->rq, error);
}

static const struct layer_ops guest_ops = {
	.segment = guest_segment,
	.transfer = guest_transfer,
	.end = guest_end,
};

void vd_faults_submit_request(struct vd_fault_user *user, struct vd_store *store, vd_map_t disk,
			      struct vd_request *rq)
{
	struct detour draft = {
		.faults = user->faults,
		.ops = &guest_ops,
		.access = {
			.layer = VD_LAYER_GUEST,
			.op = rq->op,
			.device = user->disk,
			.kind = VD_KIND_DATA,
			.fua = rq->fua,
			.offset = rq->offset,
			.length = rq->length,
		},
		.rq = rq,
		.store = store,
		.disk = disk,
	};

	if (!intercept(&draft))
		vd_submit(store, rq);
}

/* The workers */

void vd_detour_worker_destroy(struct vd_detour_worker *worker)
{
	if (!worker)
		return;
	if (worker->queue)
		destroy_workqueue(worker->queue);
	mempool_exit(&worker->detours);
	kfree(worker->buffer);
	kfree(worker);
}

struct vd_detour_worker *vd_detour_worker_create(enum vd_layer layer)
{
	struct vd_detour_worker *worker = kzalloc(sizeof(*worker), GFP_KERNEL);

	if (!worker)
		return NULL;
	worker->buffer = kmalloc(PIECE_SIZE, GFP_KERNEL);
	worker->queue = alloc_ordered_workqueue("vdisk-%s", WQ_MEM_RECLAIM, vd_layer_names[layer]);
	if (!worker->buffer || !worker->queue ||
	    mempool_init_kmalloc_pool(&worker->detours, RESERVED_DETOURS, sizeof(struct detour))) {
		vd_detour_worker_destroy(worker);
		return NULL;
	}
	return worker;
}
