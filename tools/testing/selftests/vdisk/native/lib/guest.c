// SPDX-License-Identifier: GPL-2.0
/* A guest: random requests, split as the target splits bios and all in flight at once. */
#include <linux/completion.h>
#include <linux/err.h>

#include "history.h"

struct piece {
	struct vd_request request;
	struct transfer *transfer;
	u8 *data;
};

struct transfer {
	struct completion done;
	unsigned int pending;
	unsigned int segment;		/* the buffer is contiguous for this long */
	int error;
};

static void *piece_segment(struct vd_request *request, unsigned int offset, unsigned int *length)
{
	struct piece *piece = container_of(request, struct piece, request);
	unsigned int segment = piece->transfer->segment;

	expect(offset < request->length);
	*length = min_t(u64, segment - offset % segment, request->length - offset);
	return piece->data + offset;
}

static void transfer_put(struct transfer *transfer)
{
	if (!--transfer->pending)
		complete(&transfer->done);
}

static void piece_done(struct vd_request *request, int error)
{
	struct piece *piece = container_of(request, struct piece, request);
	struct transfer *transfer = piece->transfer;

	transfer->error = transfer->error ?: error;
	free(piece);
	transfer_put(transfer);
}

static int transfer(struct history *history, struct vd_request whole, u8 *data)
{
	struct transfer transfer = { .pending = 1, .segment = pick(512, 1536, 4096, 4096, MIB) };

	init_completion(&transfer.done);
	whole.segment = piece_segment;
	whole.done = piece_done;
	do {
		struct piece *piece = allocate(sizeof(*piece));
		u64 length = whole.length ? vd_request_limit(whole.op, whole.offset, whole.length) : 0;

		*piece = (struct piece){ whole, &transfer, data };
		piece->request.length = length;
		whole.offset += length;
		whole.length -= length;
		if (data)
			data += length;
		transfer.pending++;
		tallies[TALLY_REQUESTS]++;
		vd_submit(history->host->store, &piece->request);
	} while (whole.length);
	transfer_put(&transfer);
	wait_for_completion(&transfer.done);
	return transfer.error;
}

static struct vd_request request_for(const struct model *model, enum vd_op op, u32 first, u32 count)
{
	u64 offset = model_offset(model, first);

	return (struct vd_request){
		.op = op,
		.offset = offset,
		.length = model_offset(model, first + count - 1) + UNIT - offset,
	};
}

/* A change that has failed may show all the same, which every view allows for. */
static bool succeeded(struct history *history, int error)
{
	if (error && (!history->lenient || history->strict_guests))
		fail("a request has failed during %s: %s", history->doing, strerror(-error));
	tallies[TALLY_ERRORS] += error != 0;
	return !error;
}

static int transfer_on(struct history *history, const struct vdisk *disk, struct vd_request whole,
		       u8 *data)
{
	struct host *host = history->host;
	int error;

	whole.map = vd_map_open(host->store, disk->map, &host->error);
	expect(!IS_ERR(whole.map));
	error = transfer(history, whole, data);
	vd_map_close(host->store, whole.map);
	return error;
}

/* Changes may overtake the read, so the floor is copied as it begins. */
static void read_units(struct history *history, struct vdisk *disk, u32 first, u32 count,
		       u32 *found)
{
	const struct model *model = &history->model;
	/* The store's path depends on the alignment, so the seed has to decide that. */
	u8 *buffer = allocate_aligned(count * UNIT + 8), *data = buffer + (chance(70) ? 0 : 8);
	struct view view = disk->view;
	int error;

	view.floor = model_floor(model, live(history, disk)->now);
	error = transfer_on(history, disk, request_for(model, VD_READ, first, count), data);
	view.ceiling = model_last_change(model);
	if (succeeded(history, error) && !model_allows(model, &view, first, count, data, found))
		fail("%s, on %s during %s", model_complaint, disk->name, history->doing);
	free(view.floor);
	free(buffer);
}

/* A change that has failed may have been made in part. */
static void find_out(struct history *history, struct vdisk *disk, u32 first, u32 count)
{
	while (count) {
		u32 step = model_contiguous(&history->model, first, count);

		read_units(history, disk, first, step, live(history, disk)->now);
		first += step;
		count -= step;
	}
}

static void change_units(struct history *history, struct vdisk *disk, enum vd_op op, u32 first,
			 u32 count)
{
	struct live *state = live(history, disk);
	struct model *model = &history->model;
	struct vd_request request;
	bool zeros = op == VD_DISCARD || (history->features & WITH_MOVES && chance(8));
	u8 *data = NULL;
	u32 number;
	int error;

	if (memchr(state->busy + first, true, count))
		return;
	memset(state->busy + first, true, count);
	number = model_change(model, disk->view.writer, first, count, zeros);
	request = request_for(model, op, first, count);
	if (op == VD_WRITE) {
		request.fua = chance(8);
		data = allocate(request.length);
		if (!zeros)
			pattern_fill(data, request.length, request.offset, number);
	}

	trace("change %u: %s%s of %llu+%llu on %s", number, data ? "write" : "discard",
	      request.fua ? " FUA" : "", request.offset, request.length, disk->name);
	error = transfer_on(history, disk, request, data);
	trace("change %u ends with %d", number, error);
	if (error == -ENOSPC && (state->limited || (history->features & WITH_FULL_STORE))) {
		tallies[state->limited ? TALLY_OVER_QUOTA : TALLY_NO_SPACE]++;
		find_out(history, disk, first, count);
	} else if (succeeded(history, error)) {
		model->changes[number].ended = model_last_change(model);
		for (u32 unit = first; unit < first + count; unit++) {
			state->now[unit] = number;
			if (request.fua)
				disk->view.floor[unit] = number;
		}
	}
	memset(state->busy + first, false, count);
	free(data);
}

/* A flush covers all disks, except those that are reverted or deleted meanwhile. */
static void flush_disks(struct history *history)
{
	struct promise before = promise_now(history, true);
	u32 last = model_last_change(&history->model);
	struct vd_request flush = { .op = VD_FLUSH };

	trace("flush after change %u", last);
	if (succeeded(history, transfer(history, flush, NULL))) {
		trace("flush after change %u ends", last);
		for_each_vdisk(disk, &history->promise) {
			const struct view *was = &before.disks[disk - history->promise.disks].view;
			u32 *durable = disk->view.floor;

			if (was->writer != disk->view.writer)
				continue;
			for (u32 unit = 0; unit < history->model.nr_units; unit++)
				durable[unit] = max(durable[unit], was->floor[unit]);
		}
	}
	promise_free(&before);
}

static void random_request(struct history *history, struct vdisk *disk, u32 hot)
{
	u32 units = model_units_within(&history->model, disk->min_size);
	u32 first = (chance(30) ? hot + random_below(64) : random_below(units)) % units;
	u32 count = random_between(1, pick(4, 8, 16, 64, 256, 2 * WINDOW_UNITS));
	unsigned int dice = random_below(100);

	if (disk->sector_size == VD_BLOCK_SIZE || chance(75)) {
		first = round_down(first, VD_BLOCK_SIZE / UNIT);
		count = round_up(count, VD_BLOCK_SIZE / UNIT);
	}
	count = min(count, units - first);

	/* Only a discard can afford to cross the gaps between windows. */
	if (dice < 10) {
		change_units(history, disk, VD_DISCARD, first, count);
		return;
	}
	count = model_contiguous(&history->model, first, count);
	if (dice < 65)
		change_units(history, disk, VD_WRITE, first, count);
	else if (dice < 88)
		read_units(history, disk, first, count, NULL);
	else
		flush_disks(history);
}

void guest_scatter(struct history *history, struct vdisk *disk, unsigned int count)
{
	const u32 per_chunk = VD_BLOCK_SIZE / UNIT;
	u32 chunks = model_units_within(&history->model, disk->min_size) / per_chunk;
	u32 span = min_t(u32, chunks, 2 * count), first = random_below(chunks - span + 1);

	while (span && count--)
		change_units(history, disk, VD_WRITE, (first + random_below(span)) * per_chunk,
			     per_chunk);
}

void guest_run(void *argument)
{
	struct history *history = argument;
	/* Guests that start together crowd the same few chunks. */
	u32 hot = model_last_change(&history->model) / 16 * 131;

	for (unsigned int left = random_between(1, 16); left; left--) {
		struct vdisk *disk = random_vdisk(history);

		if (!disk || live(history, disk)->held)
			continue;
		live(history, disk)->nr_requests++;
		random_request(history, disk, hot);
		live(history, disk)->nr_requests--;
		wake_up(&history->quiet);
	}
	history->nr_guests--;
	wake_up(&history->quiet);
}
