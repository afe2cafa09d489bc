// SPDX-License-Identifier: GPL-2.0
/* gzip goes through zlib, because libarchive does not verify its checksum. */
#include <zlib.h>

#include "feed.h"

#define GZIP_ONLY	(16 + MAX_WBITS)

struct gzip_feed {
	struct feed feed;
	z_stream stream;
	bool between_members;
};

/* A file may be several gzip members in a row, and may be padded with zeros. */
static bool start_next_member(struct gzip_feed *gzip)
{
	struct feed *below = gzip->feed.below;
	const u8 *data;

	if (!feed_peek(below, 1, &data) || !*data) {
		if (!feed_drain(below))
			feed_damaged(below, "other data follows its end");
		return false;
	}
	inflateReset(&gzip->stream);
	gzip->between_members = false;
	return true;
}

static size_t produce(struct feed *feed, u8 *buffer, size_t size)
{
	struct gzip_feed *gzip = container_of(feed, struct gzip_feed, feed);
	z_stream *stream = &gzip->stream;

	stream->next_out = buffer;
	stream->avail_out = size;
	while (stream->avail_out == size && (!gzip->between_members || start_next_member(gzip))) {
		const u8 *data;
		size_t offered = feed_peek(feed->below, 1, &data);
		int result;

		stream->next_in = (u8 *)data;
		stream->avail_in = offered;
		result = inflate(stream, Z_NO_FLUSH);
		feed_skip(feed->below, offered - stream->avail_in);
		if (result != Z_OK && result != Z_STREAM_END)
			feed_damaged(feed->below, !offered ? "it is truncated" :
						  stream->msg ?: zError(result));
		gzip->between_members = result == Z_STREAM_END;
	}
	return size - stream->avail_out;
}

static void release(struct feed *feed)
{
	struct gzip_feed *gzip = container_of(feed, struct gzip_feed, feed);

	inflateEnd(&gzip->stream);
	free(gzip);
}

struct feed *feed_gzip(struct feed *below)
{
	static const struct feed_ops ops = { produce, release };
	struct gzip_feed *gzip = xzalloc(sizeof(*gzip));

	feed_init(&gzip->feed, &ops, below, feed_inner_name(below));
	if (inflateInit2(&gzip->stream, GZIP_ONLY) != Z_OK)
		die("out of memory");
	return &gzip->feed;
}
