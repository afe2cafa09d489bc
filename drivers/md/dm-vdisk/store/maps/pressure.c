// SPDX-License-Identifier: GPL-2.0
/* Deciding which writes go to the buffer, and telling how full that is. */
#include "maps.h"

/* The leaves are applied in turn, so one has about twice the mean when its turn comes. */
#define DENSE_MEAN		7
/* A leaf that has had this many changes need not wait for its turn. */
#define DENSE_LEAF		48
/* An open reads the whole journal. So it has a page for this much memory, and few segments. */
#define BYTES_PER_JOURNAL_PAGE	8192
#define USUAL_SEGMENTS		256

static unsigned int percent(u64 part, u64 whole)
{
	return part >= 2 * whole ? 200 : part * 100 / whole;
}

unsigned int vd_buffer_load(struct vd_maps *maps)
{
	unsigned long memory = READ_ONCE(vd_limits.buffer_bytes);
	const struct vd_journal *journal = &maps->journal;
	unsigned int load;

	if (!maps->buffer.tally.buckets)
		return 0;
	/* Applying the buffer gives memory back, and needs spare segments while there are some. */
	if (READ_ONCE(journal->starved) && journal->nr_spares < VD_SPARE_SEGMENTS / 2)
		return VD_LOAD_FULL;
	load = max3(percent(maps->buffer.bytes, memory * VD_LOAD_DUE / VD_LOAD_FULL),
		    percent(journal->nr_pages, memory / BYTES_PER_JOURNAL_PAGE),
		    percent(journal->nr_segments, USUAL_SEGMENTS));
	/* The buffer keeps old blocks in use, so a store with little room applies it sooner. */
	return max(load, percent(vd_buffer_held(maps, &maps->buffer.tally) + 2 * journal->nr_pages,
				 vd_budget_spare(maps->space)));
}

bool vd_buffer_is_dense(const struct vd_maps *maps)
{
	return maps->buffer.tally.entries > DENSE_MEAN * maps->buffer.tally.buckets;
}

/* Buffering must not be what makes the store or a quota short of room. */
static bool has_room(struct vd_maps *maps, struct vd_map *disk)
{
	return vd_buffer_load(maps) < VD_LOAD_FULL &&
	       vd_budget_spare(maps->space) > VD_MAX_PROMISE &&
	       vd_quota_spare(maps, disk) >
	       2 * vd_buffer_held(maps, &disk->buffered.tally) + VD_MAX_PROMISE;
}

bool vd_buffer_wants(struct vd_maps *maps, struct vd_map *disk, u64 chunk, unsigned int count)
{
	unsigned int limit = READ_ONCE(vd_limits.dirty_pages);
	const struct vd_buffer *buffer = &maps->buffer;
	struct vd_bucket *bucket;

	lockdep_assert_held(&maps->lock);
	if (count >= VD_LONG_WRITE)
		return false;
	/* Writes that stay within few leaves are cheapest there. */
	if (!buffer->tally.buckets && maps->nr_dirty < READ_ONCE(vd_limits.direct_pages))
		return false;
	if (buffer->closed || disk->buffered.closed_for == READ_ONCE(buffer->command))
		return false;
	bucket = vd_bucket_find(maps, disk, chunk);
	if (bucket && (bucket->stuck || (bucket->puts >= DENSE_LEAF && maps->nr_dirty < limit)))
		return false;
	/* A write under a page that is known to be unreadable should fail, and not pile up. */
	return !vd_lost_overlaps(maps, disk, chunk, count) && has_room(maps, disk);
}
