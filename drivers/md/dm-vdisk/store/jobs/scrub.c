// SPDX-License-Identifier: GPL-2.0
/*
 * Scrub and resilver: read every copy from its device, and rewrite the bad ones
 * from a good one. A resilver looks only at what some device may have missed.
 */
#include "jobs.h"

#define BLOCKS		64
#define SLOTS		(2 * BLOCKS)	/* the first copies, then the second */
#define STEP_BYTES	(1U << 20)
#define STEP_READS	32
#define STEP_UNITS	512

struct scrub {
	struct vd_jobs *jobs;
	bool resilver;
	unsigned int bytes;
	unsigned int reads;		/* times that it has waited for the devices */
	struct vd_walk walk;

	unsigned int count;
	struct vd_block blocks[BLOCKS];
	int good[BLOCKS];		/* a slot that has the block, or -1 */

	struct vd_device *devices[SLOTS];
	int errors[SLOTS];
	struct vd_io ios[SLOTS];
	void *buffers[SLOTS + VD_BUFFER_BUNDLE];
};

static unsigned int copy_of(unsigned int slot)
{
	return slot / BLOCKS;
}

static struct vd_block *block_of(struct scrub *scrub, unsigned int slot)
{
	return slot % BLOCKS < scrub->count ? &scrub->blocks[slot % BLOCKS] : NULL;
}

/* Does @op for each slot that has a device, and leaves the outcome in its error. */
static void transfer(struct scrub *scrub, enum vd_op op)
{
	unsigned int nr_ios = 0, slot, i;
	struct vd_io *io;

	for (slot = 0; slot < SLOTS; slot++) {
		const struct vd_block *block = block_of(scrub, slot);
		struct vd_io next = {
			.device = scrub->devices[slot],
			.op = op,
			.copy = copy_of(slot),
			.buffers = &scrub->buffers[slot],
		};

		if (!next.device)
			continue;
		next.kind = vd_pos_kind(block->pos);
		next.block = vd_addr_block(block->ptr.addr[next.copy]);
		nr_ios = vd_io_append(scrub->ios, nr_ios, &next);
		scrub->bytes += VD_BLOCK_SIZE;
	}
	vd_io_run_all(scrub->ios, nr_ios);

	for (io = scrub->ios; io < scrub->ios + nr_ios; io++)
		for (i = 0; i < io->count; i++)
			scrub->errors[io->buffers - scrub->buffers + i] = io->error ? -EIO : 0;
}

/* Reads a copy again before it counts as bad, unless it was never written and is not needed. */
static void confirm(struct scrub *scrub, unsigned int slot, const struct vd_block *block)
{
	int *error = &scrub->errors[slot], *good = &scrub->good[slot % BLOCKS];
	struct vd_jobs *jobs = scrub->jobs;

	if (*good < 0 || vd_copy_sound(jobs->devices, &block->ptr, copy_of(slot)))
		*error = vd_copy_read(jobs->devices, &block->ptr, block->pos, copy_of(slot), *error,
				      VD_READ_TRIES - 1, scrub->buffers[slot],
				      scrub->buffers[SLOTS]);
	if (*error)
		vd_copy_report(jobs->devices, &block->ptr, block->pos, copy_of(slot), *error);
	else
		*good = slot;
}

static void read_copies(struct scrub *scrub)
{
	struct vd_jobs *jobs = scrub->jobs;
	struct vd_block *block;

	for (unsigned int slot = 0; slot < SLOTS; slot++) {
		block = block_of(scrub, slot);
		scrub->devices[slot] = !block ? NULL :
				       vd_copy_device(jobs->devices, &block->ptr, copy_of(slot));
		scrub->errors[slot] = -ENODEV;
		scrub->good[slot % BLOCKS] = -1;
	}
	transfer(scrub, VD_READ);
	scrub->reads++;

	for (unsigned int slot = 0; slot < SLOTS; slot++) {
		block = block_of(scrub, slot);
		if (!block || scrub->errors[slot])
			continue;
		scrub->errors[slot] = vd_copy_verify(jobs->devices, &block->ptr, block->pos,
						     scrub->buffers[slot], scrub->buffers[SLOTS]);
		if (!scrub->errors[slot])
			scrub->good[slot % BLOCKS] = slot;
	}
	for (unsigned int slot = 0; slot < SLOTS; slot++)
		if (block_of(scrub, slot) && scrub->errors[slot])
			confirm(scrub, slot, block_of(scrub, slot));
}

/* A loss is listed for the oldest map that has it and a name, and for every disk that has it. */
static bool lists_loss(struct vd_jobs *jobs, struct vd_map *map, const struct vd_map *oldest,
		       const struct vd_block *block)
{
	if (vd_map_deleted(map) || map->family != oldest->family)
		return false;
	if (map == oldest)
		return true;
	if (map->kind != VD_MAP_DISK &&
	    !(block->dropped && map->parent && vd_map_deleted(map->parent)))
		return false;
	return vd_map_reaches(jobs->maps, map, block);
}

static void record_lost_range(struct scrub *scrub, const struct vd_block *block)
{
	struct vd_maps *maps = scrub->jobs->maps;
	struct vd_map *oldest = vd_map_find(maps, block->map);
	unsigned int i = vd_map_index_after(maps, vd_map_rank(oldest)) - 1;
	unsigned int end = oldest->kind == VD_MAP_SNAPSHOT ? maps->registry.count : i + 1;

	/* Asking each clone about each chunk would take long, and a full list gains nothing. */
	if (!block->error && READ_ONCE(maps->lost.more) &&
	    READ_ONCE(maps->lost.count) == VD_MAX_LOST)
		end = i + 1;

	for (; i < end; i++) {
		struct vd_map *map = maps->registry.order[i];

		if (!lists_loss(scrub->jobs, map, oldest, block))
			continue;
		vd_lost_add(maps, map, block->pos.first, block->chunks);
		if (map->kind == VD_MAP_DISK && block->error && !scrub->resilver)
			vd_lost_condemn(maps, &block->ptr);
	}

	/* Other maps may have what lies below the page, and the flag makes walks look for that. */
	if (oldest->flags & VD_MAP_FORK && block->pos.level && !scrub->resilver) {
		vd_maps_lock(maps);
		maps->leaked = true;
		vd_maps_unlock(maps);
	}
}

static void record_loss(struct scrub *scrub, const struct vd_block *block)
{
	switch (vd_pos_kind(block->pos)) {
	case VD_KIND_SNAPSHOTS:
		/* The whole catalog is in memory, so writing the page again repairs it. */
		vd_catalog_rewrite(scrub->jobs->maps, block->pos);
		return;
	case VD_KIND_SPACE:
		vd_lost_add_unlisted(scrub->jobs->maps);
		return;
	default:
		record_lost_range(scrub, block);
	}
}

/* A device that does not answer stops the step, or all that follows would be lost too. */
static int pass_over(struct scrub *scrub, const struct vd_block *block)
{
	if (!vd_members_answer(scrub->jobs->devices))
		return -EIO;
	record_loss(scrub, block);
	if (scrub->resilver && vd_pos_kind(block->pos) != VD_KIND_SNAPSHOTS)
		vd_resilver_unreadable(scrub->jobs, block);
	return 0;
}

/* A page may still be in the cache. */
static int find_last_copy(struct scrub *scrub, unsigned int i)
{
	const struct vd_block *block = &scrub->blocks[i];

	if (block->pos.type != VD_TYPE_DATA &&
	    !vd_page_copy(scrub->jobs->pages, &block->ptr, block->pos, true, 0, VD_BLOCK_SIZE,
			  scrub->buffers[i])) {
		scrub->good[i] = i;
		return 0;
	}
	atomic64_inc(&scrub->jobs->base->unrecoverable);
	return pass_over(scrub, block);
}

static struct vd_device *shadow_of(struct vd_jobs *jobs, vd_addr_t addr)
{
	struct vd_device *targets[2];

	vd_member_targets(jobs->devices, vd_addr_member(addr), targets);
	return targets[1];
}

/* Accounts for the write of one slot. An error may have been a neighbour's. */
static int settle(struct scrub *scrub, unsigned int slot, bool to_shadow)
{
	const struct vd_block *block = block_of(scrub, slot);
	struct vd_device *device = scrub->devices[slot];
	struct vd_jobs *jobs = scrub->jobs;
	unsigned int copy = copy_of(slot);
	vd_addr_t addr = block->ptr.addr[copy];
	int r, error = scrub->errors[slot];

	if (error)
		error = vd_device_rw(device, VD_WRITE, vd_pos_kind(block->pos), copy,
				     vd_addr_block(addr), 1, scrub->buffers[slot]);
	vd_copy_rewritten(jobs->devices, &block->ptr, copy, device, error);
	if (!error)
		return 0;

	r = vd_member_answers(jobs->devices, vd_addr_member(addr), device) ? 0 : -EIO;
	if (!r && scrub->resilver &&
	    (to_shadow || !vd_copy_sound(jobs->devices, &block->ptr, copy)))
		vd_resilver_unwritable(jobs, block, copy, to_shadow, error);
	else
		vd_copy_missed(jobs->devices, &block->ptr, copy, device);
	return scrub->resilver ? r : 0;
}

/* Writes the bad copies, or all those that a shadow stands in for. */
static int write_copies(struct scrub *scrub, bool to_shadow)
{
	struct vd_jobs *jobs = scrub->jobs;
	int r = 0;

	for (unsigned int slot = 0; slot < SLOTS; slot++) {
		const struct vd_block *block = block_of(scrub, slot);
		int good = scrub->good[slot % BLOCKS];

		if (!block || good < 0 || !vd_ptr_owns(&block->ptr, copy_of(slot)))
			scrub->devices[slot] = NULL;
		else if (to_shadow)
			scrub->devices[slot] = shadow_of(jobs, block->ptr.addr[copy_of(slot)]);
		else if (!scrub->errors[slot])
			scrub->devices[slot] = NULL;
		if (scrub->devices[slot] && good != slot)
			memcpy(scrub->buffers[slot], scrub->buffers[good], VD_BLOCK_SIZE);
	}
	transfer(scrub, VD_WRITE);

	for (unsigned int slot = 0; slot < SLOTS && !r; slot++)
		if (scrub->devices[slot])
			r = settle(scrub, slot, to_shadow);
	return r;
}

static int verify_blocks(struct scrub *scrub)
{
	int r;

	if (!scrub->count)
		return 0;
	read_copies(scrub);
	for (unsigned int i = 0; i < scrub->count; i++)
		if (scrub->good[i] < 0 && find_last_copy(scrub, i))
			return -EIO;
	r = write_copies(scrub, false);
	if (!r && scrub->resilver)
		r = write_copies(scrub, true);
	scrub->count = 0;
	return r;
}

static int visit(void *context, const struct vd_block *block)
{
	struct scrub *scrub = context;
	struct vd_jobs *jobs = scrub->jobs;

	if (block->replaced)
		return 0;
	if (block->error)
		return pass_over(scrub, block);
	if (block->ptr.type == VD_PTR_LOST) {
		record_loss(scrub, block);
		return 0;
	}
	scrub->walk.cursor.done += (!!block->ptr.addr[0] + !!block->ptr.addr[1]) * VD_BLOCK_SIZE;

	/* A page of the checkpoint that is being written may not be on the devices yet. */
	if (block->pos.type != VD_TYPE_DATA &&
	    vd_gen_after(block->ptr.birth, READ_ONCE(jobs->devices->durable)))
		return 0;
	if (scrub->resilver && !vd_resilver_wants(jobs, &block->ptr, 0) &&
	    !vd_resilver_wants(jobs, &block->ptr, 1))
		return 0;

	scrub->blocks[scrub->count++] = *block;
	return scrub->count == BLOCKS ? verify_blocks(scrub) : 0;
}

/* No block that is seen may be reused until it has been rewritten. */
static int scrub_unit(struct scrub *scrub)
{
	bool in_maps = scrub->walk.cursor.after < VD_WALK_TABLE;
	struct vd_jobs *jobs = scrub->jobs;
	unsigned int pin;
	int r;

	if (!in_maps)
		vd_checkpoints_lock(jobs->commit);
	pin = vd_pin(&jobs->pages->pins);
	r = vd_failed(jobs->base) ? -EIO : vd_walk_step(jobs->maps, &scrub->walk);
	r = r ?: verify_blocks(scrub);
	vd_unpin(&jobs->pages->pins, pin);
	if (!in_maps)
		vd_checkpoints_unlock(jobs->commit);
	return r;
}

/*
 * A walk would miss a block that moves from the buffer to a leaf which it has passed. So it
 * begins by applying the buffer, which also replaces the whole journal, and visits what is
 * stuck. Whatever is buffered after that is newer than the walk.
 */
static int scrub_buffer(struct scrub *scrub)
{
	struct vd_jobs *jobs = scrub->jobs;
	int r = vd_drain_begin(jobs->commit);
	unsigned int pin;

	if (r == -EILSEQ) {
		pin = vd_pin(&jobs->pages->pins);
		r = vd_walk_buffer(jobs->maps, &scrub->walk) ?: verify_blocks(scrub);
		vd_unpin(&jobs->pages->pins, pin);
	}
	vd_drain_end(jobs->commit);
	return r == -ENOSPC && vd_stalled(jobs->base) ? -EINPROGRESS : r;
}

static int scrub_units(struct scrub *scrub)
{
	int r = vd_cursor_at_start(&scrub->walk.cursor) ? scrub_buffer(scrub) : 0;

	for (unsigned int units = 0; units < STEP_UNITS && scrub->bytes < STEP_BYTES &&
	     scrub->reads < STEP_READS && scrub->walk.cursor.after < VD_WALK_END && !r; units++)
		r = scrub_unit(scrub);
	return r ?: max(scrub->bytes, VD_BLOCK_SIZE);
}

int vd_scrub_step(struct vd_jobs *jobs, struct vd_cursor *cursor, bool resilver)
{
	struct scrub *scrub;
	int r;

	if (cursor->after >= VD_WALK_END)
		return 0;
	scrub = kvzalloc(sizeof(*scrub), GFP_NOIO);
	if (!scrub)
		return -ENOMEM;
	scrub->jobs = jobs;
	scrub->resilver = resilver;
	scrub->walk.cursor = *cursor;
	scrub->walk.passes_over = !resilver;
	scrub->walk.visit = visit;
	scrub->walk.context = scrub;
	scrub->walk.damaged = vd_lost_any(&jobs->maps->lost) || READ_ONCE(jobs->maps->leaked);
	if (resilver)
		vd_members_behind(jobs->devices, &scrub->walk.since);

	r = vd_buffers_alloc(scrub->buffers, ARRAY_SIZE(scrub->buffers)) ?: scrub_units(scrub);
	*cursor = scrub->walk.cursor;
	vd_buffers_free(scrub->buffers, ARRAY_SIZE(scrub->buffers));
	kvfree(scrub);
	return r;
}
