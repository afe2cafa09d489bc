// SPDX-License-Identifier: GPL-2.0
#include "devices.h"

/* How many other places a device is offered before a missing copy is put up with. */
#define MAX_MOVES	8
#define MAX_ROUNDS	(3 * MAX_MOVES)

/* A run that has no copy at all moves this often before its devices are asked if they live. */
#define BLIND_MOVES	2

static void submit(struct vd_devices *devices, struct vd_mirror *mirror, struct vd_io_set *set)
{
	struct vd_device *targets[2];
	unsigned int copy, target;

	mirror->nr_ios = 0;
	for (copy = 0; copy < 2; copy++) {
		unsigned int member = vd_addr_member(mirror->addr[copy]);

		if (!mirror->addr[copy])
			continue;
		vd_member_targets(devices, member, targets);
		for (target = 0; target < 2; target++) {
			if (!targets[target])
				continue;
			mirror->ios[mirror->nr_ios] = (struct vd_io){
				.device = targets[target],
				.op = VD_WRITE,
				.fua = mirror->fua,
				.kind = mirror->kind,
				.copy = copy,
				.priority = mirror->priority,
				.block = vd_addr_block(mirror->addr[copy]),
				.count = mirror->count,
				.buffers = mirror->buffers,
			};
			if (!mirror->fua)
				atomic_inc(&devices->members[member].writing);
			vd_io_set_submit(set, &mirror->ios[mirror->nr_ios++]);
		}
	}
}

void vd_mirror_submit_all(struct vd_devices *devices, struct vd_mirror *mirrors, unsigned int count,
			  struct vd_io_set *set)
{
	struct blk_plug plug;

	blk_start_plug(&plug);
	for (unsigned int i = 0; i < count; i++)
		submit(devices, &mirrors[i], set);
	blk_finish_plug(&plug);
}

static unsigned int member_of(const struct vd_mirror *mirror, const struct vd_io *io)
{
	return vd_addr_member(mirror->addr[io->copy]);
}

/* The members that have the run. A shadow is never read, and is forgotten in a crash. */
static u32 holders_of(struct vd_devices *devices, const struct vd_mirror *mirror)
{
	const struct vd_io *io;
	u32 holders = 0;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios; io++)
		if (!io->error &&
		    io->device == READ_ONCE(devices->members[member_of(mirror, io)].device))
			holders |= BIT(member_of(mirror, io));
	return holders;
}

int vd_mirror_record(struct vd_devices *devices, struct vd_mirror *mirror, vd_gen_t durable)
{
	struct vd_io *io;
	int r = 0;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios && !r; io++)
		if (io->error)
			r = vd_member_missed(devices, member_of(mirror, io), io->device,
					     holders_of(devices, mirror), vd_gen_add(durable, 1));
	return r;
}

bool vd_mirror_retry(struct vd_devices *devices, struct vd_mirror *mirror)
{
	bool complete = true;
	struct vd_io *io;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios; io++) {
		unsigned int index = member_of(mirror, io);
		struct vd_member *member = &devices->members[index];

		if (io->error && vd_member_retry(devices, index, io) == -ECANCELED)
			vd_member_doubt(devices, index, io->device);
		if (!mirror->fua) {
			atomic64_inc(&member->written);
			atomic_dec_return(&member->writing);
		}
		if (unlikely(READ_ONCE(member->refusal)) && !io->error &&
		    io->device == READ_ONCE(member->active))
			WRITE_ONCE(member->refusal, 0);
		complete &= !io->error;
	}
	return complete && holders_of(devices, mirror);
}

void vd_moves_next(struct vd_moves *moves)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(moves->failures); i++)
		moves->failures[i] += moves->failing >> i & 1;
	moves->failing = 0;
	moves->rounds++;
}

void vd_moves_cut_short(struct vd_moves *moves)
{
	moves->rounds = MAX_ROUNDS - 1;
}

/* The index in struct vd_moves of the device that @io went to. */
static unsigned int culprit(struct vd_devices *devices, const struct vd_mirror *mirror,
			    const struct vd_io *io)
{
	unsigned int member = member_of(mirror, io);

	return io->device == READ_ONCE(devices->members[member].device) ? member : VD_MAX_DEVICES;
}

/* Another place does not help on a device that is gone, or that has refused every place. */
static bool is_worth_moving(struct vd_devices *devices, const struct vd_mirror *mirror,
			    const struct vd_moves *moves, bool held)
{
	const struct vd_io *io;

	if (moves->rounds >= MAX_ROUNDS || vd_failed(devices->base))
		return false;
	if (!held && moves->rounds < BLIND_MOVES)
		return true;
	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios; io++) {
		unsigned int index = culprit(devices, mirror, io);

		if (!io->error || moves->failures[index] >= MAX_MOVES ||
		    (held && index < VD_MAX_DEVICES && READ_ONCE(devices->members[index].refusal)))
			continue;
		if (vd_member_answers(devices, member_of(mirror, io), io->device))
			return true;
	}
	return false;
}

/* Bad sectors come in clusters, so each move skips four times as far as the one before. */
static void avoid_failed(struct vd_devices *devices, const struct vd_mirror *mirror,
			 struct vd_moves *moves)
{
	const struct vd_io *io;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios; io++) {
		unsigned int index = culprit(devices, mirror, io);

		if (!io->error || moves->failures[index] >= MAX_MOVES)
			continue;
		moves->failing |= BIT(index);
		vd_bad_add(devices, mirror->addr[io->copy],
			   mirror->count + BIT(2 * moves->failures[index]) - 1);
	}
}

/* Returns -ENOSPC if a device that is merely out of room is among those that refuse. */
static int note_refusals(struct vd_devices *devices, const struct vd_mirror *mirror)
{
	const struct vd_io *io;
	int r = -EIO;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios; io++) {
		unsigned int index = member_of(mirror, io);
		struct vd_member *member = &devices->members[index];

		if (!io->error || io->device != READ_ONCE(member->active))
			continue;
		if (io->error != -ENOSPC || !vd_member_answers(devices, index, io->device)) {
			WRITE_ONCE(member->refusal, -EIO);
			continue;
		}
		WRITE_ONCE(member->refusal, -ENOSPC);
		vd_bad_forget(devices, index);
		r = -ENOSPC;
	}
	return r;
}

int vd_mirror_settle(struct vd_devices *devices, struct vd_mirror *mirror, struct vd_moves *moves)
{
	bool held;
	int r;

	if (likely(vd_mirror_retry(devices, mirror)))
		return 0;

	held = holders_of(devices, mirror);
	if (is_worth_moving(devices, mirror, moves, held)) {
		avoid_failed(devices, mirror, moves);
		return -EAGAIN;
	}

	r = note_refusals(devices, mirror);
	if (held)
		return vd_mirror_record(devices, mirror, READ_ONCE(devices->durable));
	/* A checkpoint finds out whether the devices are gone altogether. */
	if (r != -ENOSPC)
		vd_want_checkpoint(devices->base, 0);
	return r;
}

int vd_mirror_settle_whole(struct vd_devices *devices, struct vd_mirror *mirror,
			   struct vd_moves *moves)
{
	if (likely(vd_mirror_retry(devices, mirror)))
		return 0;
	for (unsigned int i = 0; i < mirror->nr_ios; i++)
		if (mirror->ios[i].error == -ENOSPC)
			return -ENOSPC;
	avoid_failed(devices, mirror, moves);
	return -EIO;
}

void vd_mirror_run_all(struct vd_devices *devices, struct vd_mirror *mirrors, unsigned int count)
{
	struct vd_io_set set;

	vd_io_set_init(&set, NULL);
	vd_mirror_submit_all(devices, mirrors, count, &set);
	vd_io_set_wait(&set);
}
