// SPDX-License-Identifier: GPL-2.0
/*
 * The fault rules of a disk, and the I/O that passes them.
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
#include <linux/err.h>
#include <linux/mempool.h>
#include <linux/mutex.h>
#include <linux/sched/mm.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "fault.h"
#include "fault-rule.h"

#define CREATE_TRACE_POINTS
#include "fault-trace.h"

#define MAX_RULES		64
#define PIECE_SIZE		SZ_32K
#define RESERVED_DETOURS	16

/* Made with the first rule of its layer, and kept. */
struct vd_detour_worker {
	struct workqueue_struct *queue;
	mempool_t detours;
	u8 *buffer;
};

struct vd_faults {
	dev_t disk;
	struct mutex lock;	/* guards the rules; never held across I/O or an allocation */
	struct vd_rule *rules[MAX_RULES];	/* NULL where a slot is free */
	u64 last_id;
	struct vd_detour_worker *workers[VD_NR_LAYERS];
};

/* Of several rules that fire, the one with the later fate in this list wins. */
enum vd_fate {
	FATE_PASS,
	FATE_DETOUR,
	FATE_LOSE,
	FATE_ERROR,
};

struct vd_plan {
	u64 keep;		/* how much of a write is carried out */
	u64 to;			/* and where */
	DECLARE_BITMAP(fired, MAX_RULES);
	u64 last_id;		/* a younger rule in one of those slots did not fire */
};

struct vd_detour;

/* How a layer's I/O is taken apart. Positions count from the I/O's start. */
struct vd_layer_ops {
	void *(*segment)(struct vd_detour *detour, unsigned int position, unsigned int *length);
	int (*transfer)(struct vd_detour *detour, enum vd_op op, u8 *buffer, unsigned int length,
			u64 offset);
	void (*end)(struct vd_detour *detour, int error);
};

struct vd_detour {
	struct work_struct work;
	struct vd_faults *faults;
	const struct vd_layer_ops *ops;
	struct vd_access access;
	struct vd_plan plan;
	union {
		struct {
			struct vd_io *io;
			void (*submit)(struct vd_io *io);
		};
		struct {
			struct vd_request *rq;
			struct vd_store *store;
		};
	};
};

static enum vd_fate plan_effect(struct vd_plan *plan, const struct vd_rule *rule)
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
			  const struct vd_plan *plan)
{
	struct vd_access written = *access;
	unsigned int i;

	written.offset = plan->to;
	written.length = plan->keep;
	for (i = 0; i < MAX_RULES; i++)
		if (faults->rules[i])
			vd_rule_observe(faults->rules[i], &written);
}

static enum vd_fate decide(struct vd_faults *faults, const struct vd_access *access,
			   struct vd_plan *plan)
{
	enum vd_fate fate = FATE_PASS;
	unsigned int i;

	*plan = (struct vd_plan) { .keep = access->length, .to = access->offset };

	mutex_lock(&faults->lock);
	trace_vdisk_io(faults->disk, access);
	for (i = 0; i < MAX_RULES; i++) {
		struct vd_rule *rule = faults->rules[i];

		if (!rule || !vd_rule_fires(rule, access))
			continue;
		trace_vdisk_fault(faults->disk, access, rule);
		__set_bit(i, plan->fired);
		fate = max(fate, plan_effect(plan, rule));
	}
	plan->last_id = faults->last_id;
	if (fate <= FATE_DETOUR && (access->op == VD_WRITE || access->op == VD_DISCARD))
		observe_write(faults, access, plan);
	mutex_unlock(&faults->lock);
	return fate;
}

static void patch(struct vd_detour *detour, u8 *buffer, unsigned int position, unsigned int length)
{
	struct vd_faults *faults = detour->faults;
	unsigned int i;

	mutex_lock(&faults->lock);
	for_each_set_bit(i, detour->plan.fired, MAX_RULES) {
		const struct vd_rule *rule = faults->rules[i];

		if (rule && rule->id <= detour->plan.last_id)
			vd_rule_patch(rule, buffer, detour->access.offset + position, length);
	}
	mutex_unlock(&faults->lock);
}

/* Copies in the direction of the I/O. */
static void copy(struct vd_detour *detour, u8 *buffer, unsigned int position, unsigned int length)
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

static int read_piece(struct vd_detour *detour, u8 *buffer, unsigned int position,
		      unsigned int length)
{
	int r;

	r = detour->ops->transfer(detour, VD_READ, buffer, length, detour->plan.to + position);
	if (r)
		return r;
	patch(detour, buffer, position, length);
	copy(detour, buffer, position, length);
	return 0;
}

static int write_piece(struct vd_detour *detour, u8 *buffer, unsigned int position,
		       unsigned int length)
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
	struct vd_detour *detour = container_of(work, struct vd_detour, work);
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
static bool intercept(struct vd_detour *draft)
{
	enum vd_fate fate = decide(draft->faults, &draft->access, &draft->plan);
	struct vd_detour_worker *worker;
	struct vd_detour *detour;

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

static void *device_segment(struct vd_detour *detour, unsigned int position, unsigned int *length)
{
	*length = VD_BLOCK_SIZE;
	return detour->io->buffers[position / VD_BLOCK_SIZE];
}

static void device_transfer_done(struct vd_io *io)
{
	complete(io->context);
}

static int device_transfer(struct vd_detour *detour, enum vd_op op, u8 *buffer,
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
	unsigned int i;

	if (offset + length > io.device->size)
		return -EIO;
	for (i = 0; i < io.count; i++)
		buffers[i] = buffer + i * VD_BLOCK_SIZE;
	detour->submit(&io);
	wait_for_completion_io(&done);
	return io.error;
}

static void device_end(struct vd_detour *detour, int error)
{
	detour->io->error = error;
	detour->io->done(detour->io);
}

static const struct vd_layer_ops device_ops = {
	.segment = device_segment,
	.transfer = device_transfer,
	.end = device_end,
};

void vd_faults_submit_io(struct vd_faults *faults, struct vd_io *io,
			 void (*submit)(struct vd_io *io))
{
	struct vd_detour draft = {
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

static void *guest_segment(struct vd_detour *detour, unsigned int position, unsigned int *length)
{
	return detour->rq->segment(detour->rq, position, length);
}

static int guest_transfer(struct vd_detour *detour, enum vd_op op, u8 *buffer, unsigned int length,
			  u64 offset)
{
	if (op == VD_READ)
		return vd_read(detour->store, detour->rq->snapshot, buffer, length, offset);
	return vd_write(detour->store, buffer, length, offset) ?:
	       detour->access.fua ? vd_flush(detour->store) : 0;
}

static void guest_end(struct vd_detour *detour, int error)
{
	detour->rq->done(detour->rq, error);
}

static const struct vd_layer_ops guest_ops = {
	.segment = guest_segment,
	.transfer = guest_transfer,
	.end = guest_end,
};

void vd_faults_submit_request(struct vd_faults *faults, struct vd_store *store,
			      struct vd_request *rq)
{
	struct vd_detour draft = {
		.faults = faults,
		.ops = &guest_ops,
		.access = {
			.layer = VD_LAYER_GUEST,
			.op = rq->op,
			.device = faults->disk,
			.kind = VD_KIND_DATA,
			.fua = rq->fua,
			.offset = rq->offset,
			.length = rq->length,
		},
		.rq = rq,
		.store = store,
	};

	if (!intercept(&draft))
		vd_submit(store, rq);
}

/* The set of rules */

static void destroy_worker(struct vd_detour_worker *worker)
{
	if (!worker)
		return;
	if (worker->queue)
		destroy_workqueue(worker->queue);
	mempool_exit(&worker->detours);
	kfree(worker->buffer);
	kfree(worker);
}

static struct vd_detour_worker *create_worker(enum vd_layer layer)
{
	struct vd_detour_worker *worker = kzalloc(sizeof(*worker), GFP_KERNEL);

	if (!worker)
		return NULL;
	worker->buffer = kmalloc(PIECE_SIZE, GFP_KERNEL);
	worker->queue = alloc_ordered_workqueue("vdisk-%s", WQ_MEM_RECLAIM, vd_layer_names[layer]);
	if (!worker->buffer || !worker->queue ||
	    mempool_init_kmalloc_pool(&worker->detours, RESERVED_DETOURS, sizeof(struct vd_detour))) {
		destroy_worker(worker);
		return NULL;
	}
	return worker;
}

/* The disk may be suspended, so reclaim must not write to it. */
static int need_worker(struct vd_faults *faults, enum vd_layer layer, struct vd_error *err)
{
	unsigned int flags = memalloc_noio_save();

	if (!faults->workers[layer])
		faults->workers[layer] = create_worker(layer);
	memalloc_noio_restore(flags);
	return faults->workers[layer] ? 0 : vd_refuse(err, -ENOMEM, "fault rule: out of memory");
}

static int insert_rule(struct vd_faults *faults, struct vd_rule *rule, struct vd_error *err)
{
	unsigned int i = 0;

	mutex_lock(&faults->lock);
	while (i < MAX_RULES && faults->rules[i])
		i++;
	if (i < MAX_RULES) {
		rule->id = ++faults->last_id;
		faults->rules[i] = rule;
	}
	mutex_unlock(&faults->lock);
	if (i == MAX_RULES)
		return vd_refuse(err, -ENOSPC, "fault rule: there are %d already; clear some",
				 MAX_RULES);
	return 0;
}

int vd_faults_add(struct vd_faults *faults, const char *text, struct vd_error *err)
{
	struct vd_rule *rule = vd_rule_parse(text, err);
	int r;

	if (IS_ERR(rule))
		return PTR_ERR(rule);
	r = need_worker(faults, rule->layer, err) ?: insert_rule(faults, rule, err);
	if (r)
		kfree(rule);
	return r;
}

/* Returns whether any rule has an id from @first to @last. */
static bool remove_rules(struct vd_faults *faults, u64 first, u64 last)
{
	bool found = false;
	unsigned int i;

	mutex_lock(&faults->lock);
	for (i = 0; i < MAX_RULES; i++) {
		struct vd_rule *rule = faults->rules[i];

		if (rule && rule->id >= first && rule->id <= last) {
			faults->rules[i] = NULL;
			kfree(rule);
			found = true;
		}
	}
	mutex_unlock(&faults->lock);
	return found;
}

void vd_faults_clear(struct vd_faults *faults)
{
	remove_rules(faults, 0, U64_MAX);
}

struct vd_faults *vd_faults_create(dev_t disk)
{
	struct vd_faults *faults = kzalloc(sizeof(*faults), GFP_KERNEL);

	if (faults) {
		faults->disk = disk;
		mutex_init(&faults->lock);
	}
	return faults;
}

void vd_faults_destroy(struct vd_faults *faults)
{
	enum vd_layer layer;

	if (!faults)
		return;
	for (layer = 0; layer < VD_NR_LAYERS; layer++)
		destroy_worker(faults->workers[layer]);
	vd_faults_clear(faults);
	mutex_destroy(&faults->lock);
	kfree(faults);
}

/* Messages */

static int add_message(struct vd_call *call)
{
	int r = vd_faults_add(call->faults, call->argv[0], &call->err);

	if (!r)
		vd_emit(&call->reply, "id=%llu\n", call->faults->last_id);
	return r;
}

static int list_message(struct vd_call *call)
{
	struct vd_faults *faults = call->faults;
	unsigned int i;

	mutex_lock(&faults->lock);
	for (i = 0; i < MAX_RULES; i++) {
		const struct vd_rule *rule = faults->rules[i];

		if (rule)
			vd_emit(&call->reply, "id=%llu fired=%llu ended=%d rule=%s\n", rule->id,
				rule->fired, rule->ended, rule->text);
	}
	mutex_unlock(&faults->lock);
	return 0;
}

static int clear_message(struct vd_call *call)
{
	u64 id;
	int r;

	if (!call->argc) {
		vd_faults_clear(call->faults);
		return 0;
	}
	r = vd_parse_number("the rule's id", call->argv[0], 1, U64_MAX, &id, &call->err);
	if (!r && !remove_rules(call->faults, id, id))
		r = vd_refuse(&call->err, -ENOENT, "fault rule %llu: there is none; list the rules",
			      id);
	return r;
}

const struct vd_message vd_fault_messages[] = {
	{ "fault", "add", 1, 1, VD_MESSAGE_FAULTS, add_message },
	{ "fault", "list", 0, 0, VD_MESSAGE_FAULTS, list_message },
	{ "fault", "clear", 0, 1, VD_MESSAGE_FAULTS, clear_message },
	{ }
};
