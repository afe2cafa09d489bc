/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A feed is a source of bytes that can only be read in order. Feeds stack: a
 * file or a pipe is at the bottom, and each feed above unpacks the one below.
 */
#ifndef VDISKCTL_IMAGE_FEED_H
#define VDISKCTL_IMAGE_FEED_H

#include "detect.h"

#define FEED_LOOKAHEAD	(1U << 20)

struct feed_ops;

struct feed {
	const struct feed_ops *ops;
	struct feed *below;	/* or NULL */
	char *name;		/* for messages; its extension is that of the content */
	u64 size;		/* if that is known beforehand, or 0 */
	struct words left_out;	/* the small files of an archive that were passed over */
	u8 *ahead;		/* has been produced, and is unread from @start to @end */
	size_t start;
	size_t end;
	bool ended;
};

struct feed_ops {
	/* Returns 0 only at the end, once it has checked all that is below. Dies on damage. */
	size_t (*produce)(struct feed *feed, u8 *buffer, size_t size);
	/* Frees what @feed is a part of. */
	void (*release)(struct feed *feed);
};

/* For the kinds of feeds. Takes over @below and @name. */
void feed_init(struct feed *feed, const struct feed_ops *ops, struct feed *below, char *name);
/* The name of what a compressed feed holds, to be freed. */
char *feed_inner_name(const struct feed *feed);
__noreturn void feed_damaged(const struct feed *feed, const char *cause);

/* Reads the file @path, or standard input for "-". A file shows its progress under @label. */
struct feed *feed_file(const char *path, const char *label);
/* These take over @below. */
struct feed *feed_gzip(struct feed *below);
struct feed *feed_decompress(struct feed *below, enum packing packing);
/* The one disk image in a tar or zip archive. */
struct feed *feed_archive(struct feed *below, enum packing packing);

/*
 * Makes at least @least bytes available in @data, fewer only at the end, and
 * returns how many there are. They stay until the next call, even if skipped.
 */
size_t feed_peek(struct feed *feed, size_t least, const u8 **data);
void feed_skip(struct feed *feed, size_t size);
/* Reads fewer than @size bytes only at the end. */
size_t feed_read(struct feed *feed, u8 *buffer, size_t size);
/* Reads all that is left, and returns whether it was all zeros. */
bool feed_drain(struct feed *feed);
/* Also closes those below. */
void feed_close(struct feed *feed);

#endif
