// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "sim-disk.h"
#include "test.h"

#define TEAR_SIZE 512

/* One block of a write or a discard that a power cut could still undo. */
struct pending {
	struct list_head link;
	const struct vd_io *io;		/* while it is in flight */
	u64 number;			/* then, its place in the order of completion */
	u64 block;
	struct content *content;
};

struct command {
	struct vd_io *io;
	u64 completed_before;
};

struct sim_lies sim_lies;

const char *const sim_damage_names[SIM_NR_DAMAGES] = {
	[SIM_ZEROS] = "zeros",
	[SIM_NOISE] = "noise",
	[SIM_BIT_FLIP] = "a flipped bit",
	[SIM_UNREADABLE] = "a read error",
};

static struct sim_disk *disk_of(const struct vd_io *io)
{
	return container_of(io->device, struct sim_disk, device);
}

static void drop_pending(struct pending *pending)
{
	list_del(&pending->link);
	content_put(pending->content);
	free(pending);
}

static void drop_cached(struct sim_disk *disk, u64 first, u64 count)
{
	struct pending *pending, *next;

	list_for_each_entry_safe(pending, next, &disk->cached, link)
		if (pending->block - first < count)
			drop_pending(pending);
}

static void begin_block(struct vd_io *io, u64 block, struct content *content)
{
	struct pending *pending = allocate(sizeof(*pending));

	*pending = (struct pending){ .io = io, .block = block, .content = content };
	list_add_tail(&pending->link, &disk_of(io)->writing);
}

static void begin_change(struct sim_disk *disk, struct vd_io *io)
{
	if (io->op == VD_WRITE) {
		for (unsigned int i = 0; i < io->count; i++) {
			struct content *content = content_new(io->buffers[i]);

			content->tag = sim_tag(io->kind, io->copy);
			/* A power cut must not get it there either. */
			if (sim_is_bad(disk, io->block + i))
				content_put(content);
			else
				begin_block(io, io->block + i, content);
		}
		return;
	}
	for (u64 block = io->block;
	     (block = medium_next(&disk->current, block)) < io->block + io->count; block++)
		begin_block(io, block, NULL);
}

static int end_change(struct sim_disk *disk, struct vd_io *io)
{
	int error = disk->dead ? -EIO : sim_write_error(disk, io);
	bool astray = !error && sim_write_astray(disk, io);
	bool fua = io->fua && !error && !astray && !(sim_lies.fua & BIT(io->kind));
	struct pending *pending, *next;

	if (fua)
		drop_cached(disk, io->block, io->count);
	disk->nr_completed++;
	if (io->op == VD_WRITE)
		disk->last_kind = io->kind;

	list_for_each_entry_safe(pending, next, &disk->writing, link) {
		if (pending->io != io)
			continue;
		if (io->op == VD_WRITE && memcmp(io->buffers[pending->block - io->block],
						 pending->content->bytes, VD_BLOCK_SIZE))
			fail("%s: the buffer for block %llu changed in flight", disk->name,
			     pending->block);

		/* A write that fails may have reached the cache in part. */
		if (astray || error == -ENOSPC || sim_is_bad(disk, pending->block) ||
		    (error && chance(70))) {
			drop_pending(pending);
			continue;
		}
		pending->io = NULL;
		pending->number = disk->nr_completed;
		list_move_tail(&pending->link, &disk->cached);
		medium_set(&disk->current, pending->block, pending->content);
		if (fua) {
			medium_set(&disk->durable, pending->block, pending->content);
			drop_pending(pending);
		}
	}
	return error;
}

static void end_flush(struct sim_disk *disk, u64 completed_before)
{
	struct pending *pending, *next;

	list_for_each_entry_safe(pending, next, &disk->cached, link) {
		if (pending->number > completed_before)
			break;
		medium_set(&disk->durable, pending->block, pending->content);
		drop_pending(pending);
	}
}

static int end_read(struct sim_disk *disk, struct vd_io *io)
{
	int error = sim_read_error(disk, io);

	for (unsigned int i = 0; i < io->count; i++) {
		struct content *content = medium_get(&disk->current, io->block + i);

		if (content && content->unreadable)
			error = -EIO;
		if (error || disk->dead)
			memset(io->buffers[i], 0xee, VD_BLOCK_SIZE);
		else
			memcpy(io->buffers[i], content_bytes(content), VD_BLOCK_SIZE);
	}
	if (!error)
		sim_misread(disk, io);
	return error;
}

static void finish(struct command *command)
{
	struct vd_io *io = command->io;
	struct sim_disk *disk = disk_of(io);
	int error = 0;

	if (io->op != VD_READ && disk->watch && !disk->dead)
		disk->watch(disk->context, disk, io);

	if (io->op == VD_READ)
		error = end_read(disk, io);
	else if (io->op != VD_FLUSH)
		error = end_change(disk, io);
	else if (!disk->dead)
		end_flush(disk, command->completed_before);
	free(command);

	disk->in_flight--;
	io->error = disk->dead ? -EIO : error;
	shim_atomic_begin();
	io->done(io);
	shim_atomic_end();
}

static void finish_later(void *argument)
{
	struct command *command = argument;

	if (command->io->op == VD_DISCARD && disk_of(command->io)->faults.discard_ms)
		shim_sleep(disk_of(command->io)->faults.discard_ms);
	/* Simulated time passes only when all else waits, so a sleeper is overtaken by far. */
	if (chance(10))
		shim_sleep(random_between(1, 20));
	while (chance(60))
		shim_yield();
	finish(command);
}

static void finish_on_time(void *argument)
{
	struct command *command = argument;

	shim_sleep(disk_of(command->io)->latency_ms);
	finish(command);
}

static void validate(const struct sim_disk *disk, const struct vd_io *io)
{
	if (io->op != VD_READ && disk->read_only)
		fail("%s: written, although it is read-only", disk->name);
	if (io->op == VD_FLUSH)
		return;
	if (!io->count || io->block + io->count > DIV_ROUND_UP(disk->device.size, VD_BLOCK_SIZE))
		fail("%s: I/O to %u blocks at %llu is out of range", disk->name, io->count,
		     io->block);
	expect(io->op == VD_DISCARD ? disk->device.can_discard : io->count <= VD_MAX_IO_BLOCKS);
}

static void submit(struct vd_io *io)
{
	static const char *const verbs[] = { "read", "write", "flush", "discard" };
	struct command *command = allocate(sizeof(*command));
	struct sim_disk *disk = disk_of(io);

	cond_resched();
	validate(disk, io);
	if (io->op != VD_READ)
		trace("%s: %s%s %llu+%u %s", disk->name, verbs[io->op], io->fua ? " FUA" : "",
		      io->block, io->count, io->op == VD_WRITE ? vd_kind_name(io->kind) : "");

	disk->traffic.read += io->op == VD_READ ? io->count : 0;
	disk->traffic.written += io->op == VD_WRITE ? io->count : 0;
	disk->traffic.flushes += io->op == VD_FLUSH;

	command->io = io;
	if (!(sim_lies.flush_after & BIT(disk->last_kind)))
		command->completed_before = disk->nr_completed;
	disk->in_flight++;
	if ((io->op == VD_WRITE || io->op == VD_DISCARD) && !disk->dead)
		begin_change(disk, io);

	if (disk->latency_ms)
		shim_spawn(disk->name, finish_on_time, command);
	else if ((disk->prompt || chance(5)) && !(io->op == VD_DISCARD && disk->faults.discard_ms))
		finish(command);
	else
		shim_spawn(disk->name, finish_later, command);
}

static struct sim_disk *disk_with(u64 size, struct medium medium)
{
	struct sim_disk *disk = allocate(sizeof(*disk));

	disk->device = (struct vd_device){ .name = disk->name, .size = size, .submit = submit };
	disk->current = medium;
	disk->durable = medium_copy(&medium);
	INIT_LIST_HEAD(&disk->cached);
	INIT_LIST_HEAD(&disk->writing);
	return disk;
}

struct sim_disk *sim_disk_new(u64 size)
{
	struct sim_disk *disk = disk_with(size, (struct medium){});
	static unsigned int nr_disks;

	snprintf(disk->name, sizeof(disk->name), "disk%u", nr_disks++);
	disk->device.can_discard = true;
	return disk;
}

void sim_disk_free(struct sim_disk *disk)
{
	if (!disk)
		return;
	expect_eq(disk->in_flight, 0);
	drop_cached(disk, 0, U64_MAX);
	medium_free(&disk->current);
	medium_free(&disk->durable);
	free(disk);
}

static struct sim_disk *twin_with(const struct sim_disk *disk, struct medium medium)
{
	struct sim_disk *twin = disk_with(disk->device.size, medium);

	memcpy(twin->name, disk->name, sizeof(twin->name));
	twin->device.can_discard = disk->device.can_discard;
	twin->prompt = disk->prompt;
	twin->read_error_percent = disk->read_error_percent;
	twin->write_error_percent = disk->write_error_percent;
	twin->faults = disk->faults;
	memcpy(twin->bad, disk->bad, sizeof(twin->bad));
	twin->nr_bad = disk->nr_bad;
	twin->worn_super = disk->worn_super;
	return twin;
}

struct sim_disk *sim_disk_copy(const struct sim_disk *disk)
{
	return twin_with(disk, medium_copy(&disk->current));
}

static void tear(struct medium *medium, const struct pending *pending)
{
	struct content *mixed = content_new(content_bytes(medium_get(medium, pending->block)));

	for (unsigned int at = 0; at < VD_BLOCK_SIZE; at += TEAR_SIZE)
		if (chance(50))
			memcpy(mixed->bytes + at, content_bytes(pending->content) + at, TEAR_SIZE);
	medium_set(medium, pending->block, mixed);
	content_put(mixed);
}

/* Each block survives by itself, so a later write may land where an earlier one does not. */
static struct medium survivors(const struct sim_disk *disk)
{
	const struct list_head *lists[] = { &disk->cached, &disk->writing };
	unsigned int keep = pick(0, 20, 50, 80, 95, 100), torn = pick(0, 5, 50);
	struct medium medium = medium_copy(&disk->durable);
	struct pending *pending;

	for (unsigned int i = 0; i < ARRAY_SIZE(lists); i++) {
		list_for_each_entry(pending, lists[i], link) {
			if (!chance(keep))
				continue;
			if (chance(torn))
				tear(&medium, pending);
			else
				medium_set(&medium, pending->block, pending->content);
		}
	}
	return medium;
}

struct sim_disk *sim_disk_after_cut(const struct sim_disk *disk)
{
	return twin_with(disk, survivors(disk));
}

void sim_disk_revive(struct sim_disk *disk)
{
	struct medium left = survivors(disk);

	expect_eq(disk->in_flight, 0);
	drop_cached(disk, 0, U64_MAX);
	medium_free(&disk->current);
	medium_free(&disk->durable);
	disk->current = left;
	disk->durable = medium_copy(&left);
	disk->dead = false;
}

const u8 *sim_disk_peek(const struct sim_disk *disk, u64 block)
{
	return content_bytes(medium_get(&disk->current, block));
}

static void replace(struct sim_disk *disk, u64 block, struct content *content)
{
	drop_cached(disk, block, 1);
	medium_set(&disk->current, block, content);
	medium_set(&disk->durable, block, content);
	content_put(content);
}

void sim_disk_poke(struct sim_disk *disk, u64 block, const void *bytes)
{
	replace(disk, block, content_new(bytes));
}

void sim_disk_damage(struct sim_disk *disk, u64 block, enum sim_damage damage)
{
	struct content *content = NULL;

	if (damage != SIM_ZEROS) {
		content = content_new(sim_disk_peek(disk, block));
		content->unreadable = damage == SIM_UNREADABLE;
	}
	if (damage == SIM_NOISE)
		random_fill(content->bytes, VD_BLOCK_SIZE);
	if (damage == SIM_BIT_FLIP)
		content->bytes[random_below(VD_BLOCK_SIZE)] ^= BIT(random_below(BITS_PER_BYTE));
	replace(disk, block, content);
}
