// SPDX-License-Identifier: GPL-2.0
/* Copying blocks to new places, as they are. A chunk is not encrypted again. */
#include "mover.h"

/* Lets a block stay for now, and has the step end before its leaf. */
static void put_off(struct vd_mover *mover, struct vd_relocated *block, int error)
{
	mover->again = min(mover->again, rounddown(block->pos.first, mover->jobs->maps->fanout));
	mover->error = mover->error ?: error;
	vd_relocation_drop(&mover->relocation, block);
}

int vd_carry_skip(struct vd_mover *mover, struct vd_map *map, u64 first, u64 count)
{
	if (!vd_members_answer(mover->jobs->devices))
		return -EIO;
	vd_lost_add(mover->jobs->maps, map, first, count);
	mover->jobs->move.skipped = true;
	return 0;
}

/* A copy that stays is the one to read, because it must be known to be good. */
static unsigned int source_of(struct vd_mover *mover, const struct vd_relocated *block)
{
	for (unsigned int copy = 0; copy < 2; copy++)
		if (block->old.addr[copy] && (block->old.addr[copy] == block->new.addr[0] ||
					      block->old.addr[copy] == block->new.addr[1]))
			return copy;
	return vd_copy_choose(mover->jobs->devices, &block->old, block->pos.first);
}

/*
 * The first read held no pin, so the block may have been freed and reused. It is looked up
 * again before anything is healed. -ENOENT: it is gone.
 */
static int read_carefully(struct vd_mover *mover, struct vd_relocated *block, void *buffer,
			  void *scratch)
{
	struct vd_jobs *jobs = mover->jobs;
	unsigned int pin = vd_pin(&jobs->pages->pins);
	struct vd_descent at;
	int r = vd_map_seek(jobs->maps, block->map, block->pos.first, 0, vd_gen(0), &at);

	if (!r && !vd_ptr_same(&at.ptr, &block->old))
		r = -ENOENT;
	r = r ?: vd_copies_read(jobs->devices, &block->old, block->pos, source_of(mover, block), 0,
				scratch);
	vd_unpin(&jobs->pages->pins, pin);
	if (!r)
		memcpy(buffer, scratch + (jobs->format->cipher ? VD_BLOCK_SIZE : 0), VD_BLOCK_SIZE);
	return r;
}

static void recover(struct vd_mover *mover, struct vd_relocated *block, void *buffer, void *scratch)
{
	int r = read_carefully(mover, block, buffer, scratch);

	if (!r) {
		/* No copy stays where there has been trouble. */
		block->fresh = block->new.addr[1] || block->fresh & BIT(1) ? BIT(0) | BIT(1) : BIT(0);
		block->members = VD_ALL_MEMBERS;
		memset(block->new.addr, 0, sizeof(block->new.addr));
	} else if (r != -ENOENT && vd_carry_skip(mover, block->map, block->pos.first, 1)) {
		put_off(mover, block, -EIO);
	} else {
		vd_relocation_drop(&mover->relocation, block);
	}
}

static void read_load(struct vd_mover *mover)
{
	struct vd_devices *devices = mover->jobs->devices;
	DECLARE_BITMAP(arrived, VD_LOAD_BLOCKS) = {};
	struct vd_load *load = &mover->load;
	unsigned int nr_ios = 0, i;
	void *scratch;

	for (i = 0; i < load->count; i++) {
		const struct vd_ptr *old = &load->blocks[i]->old;
		struct vd_io next = {
			.op = VD_READ, .kind = VD_KIND_DATA, .buffers = &load->buffers[i],
			.copy = source_of(mover, load->blocks[i]),
		};

		next.device = vd_copy_device(devices, old, next.copy);
		next.block = vd_addr_block(old->addr[next.copy]);
		if (next.device)
			nr_ios = vd_io_append(load->ios, nr_ios, &next);
	}
	vd_io_run_all(load->ios, nr_ios);
	for (i = 0; i < nr_ios; i++)
		if (!load->ios[i].error)
			bitmap_set(arrived, load->ios[i].buffers - load->buffers, load->ios[i].count);

	scratch = mempool_alloc(&devices->scratch, GFP_NOIO);
	for (i = 0; i < load->count; i++) {
		struct vd_relocated *block = load->blocks[i];

		if (!test_bit(i, arrived) ||
		    vd_copy_verify(devices, &block->old, block->pos, load->buffers[i], scratch))
			recover(mover, block, load->buffers[i], scratch);
	}
	mempool_free(scratch, &devices->scratch);
	mover->bytes += load->count * VD_BLOCK_SIZE;
}

/* Returns how many of @count blocks like @block have got a place for @copy, from *@addr on. */
static int allocate(struct vd_mover *mover, const struct vd_relocated *block, unsigned int copy,
		    unsigned int count, enum vd_fit fit, vd_addr_t *addr)
{
	struct vd_wish wish = { block->members, block->new.addr[!copy], fit, mover->rule->vacating };
	struct vd_space *space = mover->jobs->maps->space;
	enum vd_floor floor = VD_FLOOR_BACKGROUND;
	int r;

	if (block->pos.level)
		floor = space->format->placement.leaving ? VD_FLOOR_PAGES : VD_FLOOR_RECYCLE;
	if (!vd_budget_take(space, count, floor, false))
		return -ENOSPC;
	/* Pages are placed with checkpoints kept out, so they must not wait for one. */
	r = vd_alloc_copy(space, &wish, count, block->pos.level ? VD_ALLOC_PAGES : VD_ALLOC_DATA,
			  addr);
	vd_budget_return(space, count);
	return r == -ENOSPC && fit != VD_FIT_ANY ? -EXFULL : r;
}

static bool go_together(struct vd_space *space, const struct vd_relocated *a,
			const struct vd_relocated *b, unsigned int copy)
{
	vd_addr_t first = a->new.addr[!copy], second = b->new.addr[!copy];

	if (!(b->fresh & BIT(copy)) || a->members != b->members)
		return false;
	return first && second ? vd_zone_of(space, first) == vd_zone_of(space, second) :
				 first == second;
}

static void place_copies(struct vd_mover *mover, unsigned int copy)
{
	struct vd_relocated **blocks = mover->load.blocks, **end = blocks + mover->load.count;
	struct vd_space *space = mover->jobs->maps->space;
	unsigned int count;
	vd_addr_t addr;
	int r = 0;

	for (; blocks < end; blocks += count) {
		for (count = 0; blocks + count < end && count < VD_MAX_IO_BLOCKS &&
		     go_together(space, blocks[0], blocks[count], copy); count++)
			;
		if (count && r >= 0)
			r = allocate(mover, *blocks, copy, count, mover->rule->fit, &addr);
		if (count && r < 0)
			put_off(mover, *blocks, r);
		if (!count || r < 0) {
			count = 1;
			continue;
		}
		for (count = 0; count < r; count++)
			blocks[count]->new.addr[copy] = vd_addr_add(addr, count);
	}
}

static unsigned int add_mirrors(struct vd_load *load, unsigned int copy, unsigned int nr_mirrors)
{
	struct vd_mirror *last = NULL;

	for (unsigned int i = 0; i < load->count; i++) {
		const struct vd_relocated *block = load->blocks[i];

		if (!(block->fresh & BIT(copy))) {
			last = NULL;
			continue;
		}
		if (!last || last->count == VD_MAX_IO_BLOCKS ||
		    vd_addr_add(last->addr[copy], last->count) != block->new.addr[copy]) {
			last = &load->mirrors[nr_mirrors++];
			*last = (struct vd_mirror){
				.buffers = &load->buffers[i], .kind = vd_pos_kind(block->pos),
			};
			last->addr[copy] = block->new.addr[copy];
		}
		last->count++;
	}
	return nr_mirrors;
}

/* Empties the load. */
static int write_load(struct vd_mover *mover)
{
	struct vd_load *load = &mover->load;
	unsigned int nr_mirrors = add_mirrors(load, 1, add_mirrors(load, 0, 0));
	struct vd_jobs *jobs = mover->jobs;
	struct vd_mirror *mirror;
	int r, failure = 0;

	vd_mirror_run_all(jobs->devices, load->mirrors, nr_mirrors);
	for (mirror = load->mirrors; mirror < load->mirrors + nr_mirrors; mirror++) {
		r = vd_mirror_settle_whole(jobs->devices, mirror, &jobs->move.refusals);
		for (unsigned int i = 0; r && i < mirror->count; i++)
			put_off(mover, load->blocks[mirror->buffers - load->buffers + i], r);
		failure = failure ?: r;
	}
	load->count = 0;
	return failure;
}

void vd_carry_data(struct vd_mover *mover)
{
	read_load(mover);
	place_copies(mover, 0);
	place_copies(mover, 1);
	write_load(mover);
}

int vd_carry_page(struct vd_relocation *relocation, struct vd_relocated *block, void *page)
{
	struct vd_mover *mover = container_of(relocation, struct vd_mover, relocation);
	struct vd_load *load = &mover->load;
	vd_addr_t addr;
	int r;

	block->fresh = BIT(0) | BIT(1);
	block->members = VD_ALL_MEMBERS;
	memset(block->new.addr, 0, sizeof(block->new.addr));
	for (unsigned int copy = 0; copy < 2; copy++) {
		r = mover->rule->fit != VD_FIT_HOLES ? -EXFULL :
		    allocate(mover, block, copy, 1, VD_FIT_HOLES, &addr);
		if (r == -EXFULL)
			r = allocate(mover, block, copy, 1, VD_FIT_ANY, &addr);
		if (r < 0)
			return r;
		block->new.addr[copy] = addr;
	}
	r = vd_page_seal(mover->jobs->format, page, block->pos, &block->new);
	if (r)
		return r;

	vd_page_cache(mover->jobs->pages, &block->new, page);
	memcpy(load->buffers[load->count], page, VD_BLOCK_SIZE);
	load->blocks[load->count++] = block;
	mover->bytes += VD_BLOCK_SIZE;
	return load->count == VD_LOAD_BLOCKS ? write_load(mover) : 0;
}

int vd_carry_finish(struct vd_mover *mover)
{
	return write_load(mover);
}
