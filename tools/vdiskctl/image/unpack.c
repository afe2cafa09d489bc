// SPDX-License-Identifier: GPL-2.0
#include "peek.h"
#include "unpack.h"
#include "vhd.h"

#define MAX_PACKINGS	4
/* The disk grows once for each window, and that costs a checkpoint. */
#define WINDOW		(32U << 20)

bool unpack_needed(const char *path, enum image_format format)
{
	const struct signature *signature;
	struct stat status;

	if (streq(path, "-"))
		return true;
	if (format != FORMAT_UNKNOWN || stat(path, &status) || !S_ISREG(status.st_mode))
		return false;
	signature = signature_of_file(path);
	return signature && signature->packing;
}

static const struct signature *signature_of_feed(struct feed *feed)
{
	u8 sector[SECTOR] = {};
	const u8 *data;
	size_t size = feed_peek(feed, SECTOR, &data);

	if (!size)
		die("%s: is empty; name a disk image", feed->name);
	memcpy(sector, data, min(size, sizeof(sector)));
	return signature_of_head(sector);
}

static struct feed *unpack_one(struct feed *feed, enum packing packing)
{
	if (packing == PACKING_GZIP)
		return feed_gzip(feed);
	if (packing == PACKING_TAR || packing == PACKING_ZIP)
		return feed_archive(feed, packing);
	return feed_decompress(feed, packing);
}

static __noreturn void refuse_unordered(const struct feed *feed, enum image_format format)
{
	die("%s: is a %s%s image, which cannot be read in one pass; %s first, and import that file",
	    feed->name, format == FORMAT_VHD ? "dynamic " : "", format_name(format),
	    feed->below ? "unpack it" : "save it");
}

struct feed *unpack_open(const char *path, enum image_format format, const char *label)
{
	struct feed *feed = feed_file(path, label);
	const struct signature *signature;

	for (int depth = 0; (signature = signature_of_feed(feed)) && format != FORMAT_RAW; depth++) {
		if (signature->format != FORMAT_UNKNOWN)
			refuse_unordered(feed, signature->format);
		if (format != FORMAT_UNKNOWN)
			break;
		if (!signature->packing)
			signature_refuse(signature, feed->name);
		if (depth == MAX_PACKINGS)
			die("%s: is packed more than %d times; unpack it first", feed->name,
			    MAX_PACKINGS);
		feed = unpack_one(feed, signature->packing);
	}
	if (format != FORMAT_UNKNOWN && format != FORMAT_RAW && format != FORMAT_VHD)
		die("%s: is no %s image; leave out --format", feed->name, format_name(format));
	return feed;
}

struct pass {
	image_visitor visit;
	void *context;
	u64 offset;
	u64 data_end;		/* only zeros have come after it */
};

/* Zeros at the end are held back, since they may lie past the end of a VHD's disk. */
static void hand_on(struct pass *pass, const u8 *data, size_t length)
{
	size_t used = length;

	while (used && all_zero(data + used - SECTOR, SECTOR))
		used -= SECTOR;
	if (used)
		pass->data_end = pass->offset + used;
	if (used && pass->visit)
		pass->visit(pass->context, data, used, pass->offset);
	pass->offset += length;
}

static bool ends_as_vhd(const struct feed *feed, enum image_format format, const u8 *data,
			size_t length)
{
	u8 sector[SECTOR] = {};
	bool vhd;

	if (format == FORMAT_RAW)
		return false;
	if (length >= SECTOR)
		memcpy(sector, data + length - SECTOR, SECTOR);
	vhd = format_by_tail(sector, feed->name) == FORMAT_VHD;
	if (vhd ? length % SECTOR : format == FORMAT_VHD)
		die("%s: is no vhd image, or is truncated; get a whole copy", feed->name);
	return vhd;
}

/* One sector more than a window is read, since the last one may be a VHD's footer. */
u64 unpack_read(struct feed *feed, enum image_format format, image_visitor visit, void *context)
{
	u8 *buffer = xalloc_blocks(WINDOW / VD_BLOCK_SIZE + 1);
	struct pass pass = { visit, context };
	size_t length = 0;
	u64 size;

	for (;;) {
		length += feed_read(feed, buffer + length, WINDOW + SECTOR - length);
		if (length < WINDOW + SECTOR)
			break;
		hand_on(&pass, buffer, WINDOW);
		memcpy(buffer, buffer + WINDOW, SECTOR);
		length = SECTOR;
	}
	if (ends_as_vhd(feed, format, buffer, length)) {
		hand_on(&pass, buffer, length - SECTOR);
		size = vhd_measure_fixed(feed->name, (struct vhd_footer *)(buffer + length - SECTOR),
					 pass.offset, pass.data_end);
	} else {
		memset(buffer + length, 0, SECTOR);
		hand_on(&pass, buffer, round_up(length, SECTOR));
		size = pass.offset;
	}
	if (!size)
		die("%s: is empty; name a disk image", feed->name);
	free(buffer);
	return size;
}
