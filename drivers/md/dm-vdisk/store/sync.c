// SPDX-License-Identifier: GPL-2.0
/* Guest I/O as the host sees it: single requests, and synchronous I/O of any length. */
#include <linux/completion.h>

#include "parts.h"

/* Requests in flight at once. */
#define DEPTH	8

struct piece {
	struct vd_request rq;
	struct completion done;
	void *buffer;
	int error;
};

void vd_submit(struct vd_store *store, struct vd_request *rq)
{
	vd_requests_submit(&store->requests, rq);
}

static void *find_segment(struct vd_request *rq, unsigned int offset, unsigned int *length)
{
	*length = rq->length - offset;
	return container_of(rq, struct piece, rq)->buffer + offset;
}

static void end_piece(struct vd_request *rq, int error)
{
	struct piece *piece = container_of(rq, struct piece, rq);

	piece->error = error;
	complete(&piece->done);
}

int vd_map_transfer(struct vd_store *store, enum vd_op op, struct vd_map *map, void *buffer,
		    u64 length, u64 offset)
{
	unsigned int started = 0, ended = 0;
	struct piece *pieces, *piece;
	u64 done = 0;
	int r = 0;

	if (offset > READ_ONCE(map->size) || length > READ_ONCE(map->size) - offset)
		return -EINVAL;
	pieces = kmalloc_array(DEPTH, sizeof(*pieces), GFP_NOIO);
	if (!pieces)
		return -ENOMEM;

	while (ended < started || (done < length && !r)) {
		if (done == length || r || started - ended == DEPTH) {
			piece = &pieces[ended++ % DEPTH];
			wait_for_completion(&piece->done);
			r = r ?: piece->error;
			continue;
		}
		piece = &pieces[started++ % DEPTH];
		piece->buffer = buffer ? buffer + done : NULL;
		piece->rq = (struct vd_request){
			.op = op,
			.map = map,
			.offset = offset + done,
			.length = vd_request_limit(op, offset + done, length - done),
			.segment = find_segment,
			.done = end_piece,
		};
		done += piece->rq.length;
		init_completion(&piece->done);
		vd_submit(store, &piece->rq);
	}
	kfree(pieces);
	return r;
}

static int transfer(struct vd_store *store, enum vd_op op, vd_map_t id, void *buffer, u64 length,
		    u64 offset)
{
	struct vd_map *map = vd_map_open(store, id, NULL);
	int r;

	if (IS_ERR(map))
		return PTR_ERR(map);
	r = vd_map_transfer(store, op, map, buffer, length, offset);
	vd_map_close(store, map);
	return r;
}

int vd_read(struct vd_store *store, vd_map_t map, void *buffer, u64 length, u64 offset)
{
	return transfer(store, VD_READ, map, buffer, length, offset);
}

int vd_write(struct vd_store *store, vd_map_t disk, const void *buffer, u64 length, u64 offset)
{
	return transfer(store, VD_WRITE, disk, (void *)buffer, length, offset);
}

int vd_discard(struct vd_store *store, vd_map_t disk, u64 length, u64 offset)
{
	return transfer(store, VD_DISCARD, disk, NULL, length, offset);
}

int vd_flush(struct vd_store *store)
{
	return vd_log_commit(&store->commit);
}

int vd_extent(struct vd_store *store, vd_map_t id, vd_gen_t since, u64 offset,
	      enum vd_extent_type *type, u64 *length)
{
	struct vd_map *map = vd_map_open(store, id, NULL);
	int r;

	if (IS_ERR(map))
		return PTR_ERR(map);
	r = vd_map_extent(&store->maps, map, since, offset, type, length);
	vd_map_close(store, map);
	if (r == -EILSEQ || (r == -EIO && store->base.salvage)) {
		*type = VD_EXTENT_LOST;
		r = 0;
	}
	return r;
}
