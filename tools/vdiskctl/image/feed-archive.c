// SPDX-License-Identifier: GPL-2.0
/*
 * The feeds that libarchive unpacks. Each enables only the one filter or format
 * that was detected, so that every step of a nested packing is checked to its end.
 */
#include <archive.h>
#include <archive_entry.h>

#include "feed.h"
#include "lazy.h"

#define LAZY(name)	((typeof(name) *)lazy_find("libarchive.so.13", "libarchive13", #name))

/* An archive with more than this is a tree of files, and not an image with its notes. */
#define MAX_MEMBERS	32

struct archive_feed {
	struct feed feed;
	struct archive *archive;
	u64 supplied;		/* to libarchive, from below */
	u64 position;		/* in the member */
	const void *block;	/* the member's next data, after a hole up to @block_offset */
	size_t block_size;
	la_int64_t block_offset;
	bool member_ended;
	unsigned int nr_members;
};

static struct archive_feed *archive_feed_of(struct feed *feed)
{
	return container_of(feed, struct archive_feed, feed);
}

static void check(const struct archive_feed *self, int result)
{
	if (result != ARCHIVE_OK)
		feed_damaged(self->feed.below, LAZY(archive_error_string)(self->archive) ?:
					       "it is truncated or damaged");
}

static la_ssize_t supply(struct archive *archive, void *context, const void **buffer)
{
	struct archive_feed *self = context;
	const u8 *data;
	size_t size = feed_peek(self->feed.below, 1, &data);

	feed_skip(self->feed.below, size);
	self->supplied += size;
	*buffer = data;
	return size;
}

static void fetch_block(struct archive_feed *self)
{
	int result = LAZY(archive_read_data_block)(self->archive, &self->block, &self->block_size,
						   &self->block_offset);

	if (result == ARCHIVE_EOF) {
		/* A sparse member may end with a hole. */
		self->member_ended = true;
		self->block_size = 0;
		self->block_offset = max(self->position, self->feed.size);
		return;
	}
	check(self, result);
	if (!self->block_size)
		self->block_offset = self->position;
	if (self->block_offset < 0 || (u64)self->block_offset < self->position)
		feed_damaged(self->feed.below, "its data is out of order");
}

/* Returns 0 at the end of the current member. */
static size_t read_member(struct archive_feed *self, u8 *buffer, size_t size)
{
	while (!self->block_size && !self->member_ended)
		fetch_block(self);
	if (self->position < (u64)self->block_offset) {
		size = min_t(u64, size, self->block_offset - self->position);
		memset(buffer, 0, size);
	} else if (self->block_size) {
		size = min(size, self->block_size);
		memcpy(buffer, self->block, size);
		self->block += size;
		self->block_size -= size;
		self->block_offset += size;
	} else {
		size = 0;
	}
	self->position += size;
	return size;
}

/* Returns NULL at the end of the archive. */
static struct archive_entry *next_member(struct archive_feed *self)
{
	struct archive_entry *entry;
	int result = LAZY(archive_read_next_header)(self->archive, &entry);

	if (result == ARCHIVE_EOF)
		return NULL;
	/* A warning about a header is about its name, owner or attributes. */
	if (result != ARCHIVE_WARN)
		check(self, result);
	if (++self->nr_members > MAX_MEMBERS)
		die("%s: holds more than %d files, not just a disk image; unpack the image first",
		    self->feed.below->name, MAX_MEMBERS);
	self->position = 0;
	self->block_size = 0;
	self->block_offset = 0;
	self->member_ended = false;
	self->feed.size = max_t(s64, LAZY(archive_entry_size)(entry), 0);
	return entry;
}

static void release(struct feed *feed)
{
	struct archive_feed *self = archive_feed_of(feed);

	LAZY(archive_read_free)(self->archive);
	free(self);
}

static struct archive_feed *start(struct feed *below, const struct feed_ops *ops, char *name)
{
	struct archive_feed *self = xzalloc(sizeof(*self));

	feed_init(&self->feed, ops, below, name);
	self->archive = LAZY(archive_read_new)();
	if (!self->archive)
		die("out of memory");
	return self;
}

/* libarchive takes a damaged header after the first for the end, so look at what it left. */
static size_t produce_decompressed(struct feed *feed, u8 *buffer, size_t size)
{
	struct archive_feed *self = archive_feed_of(feed);
	const u8 *rest;

	size = read_member(self, buffer, size);
	if (!size && ((u64)LAZY(archive_filter_bytes)(self->archive, -1) != self->supplied ||
		      feed_peek(feed->below, 1, &rest)))
		feed_damaged(feed->below, "other data follows its end");
	return size;
}

struct feed *feed_decompress(struct feed *below, enum packing packing)
{
	static const struct feed_ops ops = { produce_decompressed, release };
	static const int filters[] = {
		[PACKING_XZ] = ARCHIVE_FILTER_XZ,
		[PACKING_BZIP2] = ARCHIVE_FILTER_BZIP2,
		[PACKING_ZSTD] = ARCHIVE_FILTER_ZSTD,
		[PACKING_LZ4] = ARCHIVE_FILTER_LZ4,
	};
	struct archive_feed *self = start(below, &ops, feed_inner_name(below));

	check(self, LAZY(archive_read_support_filter_by_code)(self->archive, filters[packing]));
	check(self, LAZY(archive_read_support_format_raw)(self->archive));
	check(self, LAZY(archive_read_support_format_empty)(self->archive));
	check(self, LAZY(archive_read_open)(self->archive, self, NULL, supply, NULL));
	if (LAZY(archive_filter_code)(self->archive, 0) != filters[packing])
		feed_damaged(below, "its header is damaged");
	self->member_ended = !next_member(self);
	return &self->feed;
}

/* macOS adds a file named ._NAME for the attributes of each other. */
static bool is_named_as_image(const char *name)
{
	static const char *const extensions[] = { "bin", "dd", "img", "iso", "wic" };

	return !after_prefix(basename(name), "._") &&
	       (has_extension(name, extensions, ARRAY_SIZE(extensions)) ||
		format_by_extension(name) != FORMAT_UNKNOWN || has_foreign_extension(name)) &&
	       !has_extension(name, (const char *[]) { "ovf" }, 1);
}

/*
 * Goes to the next member that is named as an image or is too large for a note,
 * and returns its name, or NULL. What had to be read of it is in @head.
 */
static const char *next_image(struct archive_feed *self, u8 *head, size_t *head_size)
{
	struct archive_entry *entry;

	while ((entry = next_member(self))) {
		const char *name = LAZY(archive_entry_pathname)(entry) ?: "a file";
		size_t got;

		if (LAZY(archive_entry_filetype)(entry) != AE_IFREG ||
		    LAZY(archive_entry_hardlink)(entry))
			continue;
		*head_size = 0;
		do {
			got = read_member(self, head + *head_size, FEED_LOOKAHEAD - *head_size);
			*head_size += got;
		} while (got && *head_size < FEED_LOOKAHEAD);
		if (got || is_named_as_image(name))
			return name;
		words_add(&self->feed.left_out, xstrdup(name));
	}
	return NULL;
}

static size_t produce_member(struct feed *feed, u8 *buffer, size_t size)
{
	struct archive_feed *self = archive_feed_of(feed);
	const char *other;
	u8 *head;

	size = read_member(self, buffer, size);
	if (size)
		return size;
	head = xzalloc(FEED_LOOKAHEAD);
	other = next_image(self, head, &size);
	free(head);
	if (other)
		die("%s: is not the archive's only image, since it also holds %s; %s", feed->name,
		    other, "unpack the one to import");
	feed_drain(feed->below);
	return 0;
}

struct feed *feed_archive(struct feed *below, enum packing packing)
{
	static const struct feed_ops ops = { produce_member, release };
	struct archive_feed *self = start(below, &ops, NULL);
	const char *name;

	check(self, packing == PACKING_TAR ?
		    LAZY(archive_read_support_format_tar)(self->archive) :
		    LAZY(archive_read_support_format_zip_streamable)(self->archive));
	check(self, LAZY(archive_read_open)(self->archive, self, NULL, supply, NULL));
	name = next_image(self, self->feed.ahead, &self->feed.end);
	if (!name)
		die("%s: is an archive without a disk image; if it is a raw disk, name that format",
		    below->name);
	self->feed.name = xasprintf("%s: %s", below->name, name);
	return &self->feed;
}
