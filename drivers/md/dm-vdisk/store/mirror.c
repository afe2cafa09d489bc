// SPDX-License-Identifier: GPL-2.0
#include "internal.h"

void vd_mirror_submit(struct vd_store *store, struct vd_mirror *mirror, struct vd_io_set *set)
{
	struct vd_device *targets[2];
	unsigned int copy, target;

	mirror->nr_ios = 0;
	for (copy = 0; copy < 2 && mirror->addr[copy]; copy++) {
		unsigned int member = vd_addr_member(mirror->addr[copy]);

		vd_member_targets(store, member, targets);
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
				atomic_inc(&store->members[member].writing);
			vd_io_set_submit(set, &mirror->ios[mirror->nr_ios++]);
		}
	}
}

static unsigned int member_of(const struct vd_mirror *mirror, const struct vd_io *io)
{
	return vd_addr_member(mirror->addr[io->copy]);
}

/* A shadow does not count: nothing reads it, and a crash forgets it. */
static u32 holders_of(struct vd_store *store, const struct vd_mirror *mirror)
{
	const struct vd_io *io;
	u32 holders = 0;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios; io++)
		if (!io->error &&
		    io->device == READ_ONCE(store->members[member_of(mirror, io)].device))
			holders |= BIT(member_of(mirror, io));
	return holders;
}

int vd_mirror_record(struct vd_store *store, struct vd_mirror *mirror, vd_gen_t durable)
{
	struct vd_io *io;
	int r = 0;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios && !r; io++)
		if (io->error)
			r = vd_member_missed(store, member_of(mirror, io), io->device,
					     holders_of(store, mirror), vd_gen_add(durable, 1));
	return r;
}

static void retry(struct vd_store *store, unsigned int index, struct vd_io *io)
{
	struct vd_member *member = &store->members[index];

	DMERR_LIMIT("%s: cannot write %s at block %llu (error %d)", io->device->name,
		    vd_kind_name(io->kind), io->block, io->error);
	atomic64_inc(&member->write_errors);
	if (!io->fua || !vd_member_has_unflushed(member))
		vd_io_run(io);
	/* Where another device has all that may be gone, a stale one can get it back. */
	else if (!store->spread)
		vd_member_flush_failed(store, index, io->device);
}

int vd_mirror_settle(struct vd_store *store, struct vd_mirror *mirror)
{
	struct vd_io *io;

	for (io = mirror->ios; io < mirror->ios + mirror->nr_ios; io++) {
		struct vd_member *member = &store->members[member_of(mirror, io)];

		if (io->error)
			retry(store, member_of(mirror, io), io);
		if (!mirror->fua) {
			atomic64_inc(&member->written);
			atomic_dec_return(&member->writing);
		}
	}
	if (holders_of(store, mirror))
		return vd_mirror_record(store, mirror, READ_ONCE(store->durable));

	/* A checkpoint finds out whether the devices are gone altogether. */
	vd_checkpoint_request(store, 0);
	return -EIO;
}

int vd_mirror_run_all(struct vd_store *store, struct vd_mirror *mirrors, unsigned int count)
{
	struct vd_io_set set;
	unsigned int i;
	int r = 0;

	vd_io_set_init(&set, NULL);
	for (i = 0; i < count; i++)
		vd_mirror_submit(store, &mirrors[i], &set);
	vd_io_set_wait(&set);

	for (i = 0; i < count && !r; i++)
		r = vd_mirror_settle(store, &mirrors[i]);
	return r;
}
