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
	struct host *host = history->host;

	whole.map = vd_map_open(host->store, VD_FIRST_DISK, &host->error);
	expect(!IS_ERR(whole.map));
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
		vd_submit(host->store, &piece->request);
	} while (whole.length);
	transfer_put(&transfer);
	wait_for_completion(&transfer.done);
	vd_map_close(host->store, whole.map);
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

/* Changes may overtake the read, so the floor is copied as it begins. */
static void read_units(struct history *history, u32 first, u32 count, u32 *found)
{
	const struct model *model = &history->model;
	struct view view = { model_floor(model, history->now), history->promise.disk.after };
	u8 *data = (chance(70) ? allocate_aligned : allocate)(count * UNIT);
	int error = transfer(history, request_for(model, VD_READ, first, count), data);

	view.ceiling = model_last_change(model);
	if (succeeded(history, error) && !model_allows(model, &view, first, count, data, found))
		fail("%s, during %s", model_complaint, history->doing);
	free(view.floor);
	free(data);
}

/* A change that has failed may have been made in part. */
static void find_out(struct history *history, u32 first, u32 count)
{
	while (count) {
		u32 step = model_contiguous(&history->model, first, count);

		read_units(history, first, step, history->now);
		first += step;
		count -= step;
	}
}

static void change_units(struct history *history, enum vd_op op, u32 first, u32 count)
{
	struct vd_request request;
	u8 *data = NULL;
	u32 number;
	int error;

	if (memchr(history->busy + first, true, count))
		return;
	memset(history->busy + first, true, count);
	number = model_change(&history->model, first, count, op == VD_DISCARD);
	request = request_for(&history->model, op, first, count);
	if (op == VD_WRITE) {
		request.fua = chance(8);
		data = allocate(request.length);
		pattern_fill(data, request.length, request.offset, number);
	}

	trace("change %u: %s%s of %llu+%llu", number, data ? "write" : "discard",
	      request.fua ? " FUA" : "", request.offset, request.length);
	error = transfer(history, request, data);
	trace("change %u ends with %d", number, error);
	if (error == -ENOSPC && (history->features & WITH_FULL_STORE)) {
		tallies[TALLY_NO_SPACE]++;
		find_out(history, first, count);
	} else if (succeeded(history, error)) {
		for (u32 unit = first; unit < first + count; unit++) {
			history->now[unit] = number;
			if (request.fua)
				history->promise.disk.floor[unit] = number;
		}
	}
	memset(history->busy + first, false, count);
	free(data);
}

static void flush_disk(struct history *history)
{
	u32 *before = model_floor(&history->model, history->now);
	u32 *durable = history->promise.disk.floor;
	u32 last = model_last_change(&history->model);
	struct vd_request flush = { .op = VD_FLUSH };

	trace("flush after change %u", last);
	if (succeeded(history, transfer(history, flush, NULL))) {
		trace("flush after change %u ends", last);
		for (u32 unit = 0; unit < history->model.nr_units; unit++)
			durable[unit] = max(durable[unit], before[unit]);
	}
	free(before);
}

static void random_request(struct history *history, u32 hot)
{
	u32 units = model_units_within(&history->model, history->size);
	u32 first = (chance(30) ? hot + random_below(64) : random_below(units)) % units;
	u32 count = random_between(1, pick(4, 8, 16, 64, 256, 2 * WINDOW_UNITS));
	unsigned int dice = random_below(100);

	if (chance(75)) {
		first = round_down(first, VD_BLOCK_SIZE / UNIT);
		count = round_up(count, VD_BLOCK_SIZE / UNIT);
	}
	count = min(count, units - first);

	/* Only a discard can afford to cross the gaps between windows. */
	if (dice < 10) {
		change_units(history, VD_DISCARD, first, count);
		return;
	}
	count = model_contiguous(&history->model, first, count);
	if (dice < 65)
		change_units(history, VD_WRITE, first, count);
	else if (dice < 88)
		read_units(history, first, count, NULL);
	else
		flush_disk(history);
}

void guest_run(void *argument)
{
	struct history *history = argument;
	/* Guests that start together crowd the same few chunks. */
	u32 hot = model_last_change(&history->model) / 16 * 131;

	for (unsigned int left = random_between(1, 16); left; left--)
		random_request(history, hot);
	history->nr_guests--;
	wake_up(&history->quiet);
}
