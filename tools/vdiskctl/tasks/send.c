// SPDX-License-Identifier: GPL-2.0
/* Writing a snapshot, whole or as a difference, as a transfer. */
#include "tasks.h"
#include "transfer/identity.h"
#include "transfer/sealing.h"
#include "transfer/wire.h"

struct sender {
	struct outline source;
	struct disk_io io;
	struct wire wire;
	struct progress progress;
	bool incremental;
	u64 offset;		/* that the next frame starts from */
	u64 done;
};

/* NULL if the transfer is not to be sealed. */
static struct secret *choose_secret(const struct args *args, const struct sender *sender)
{
	const struct catalog *catalog = sender->source.catalog;

	if (arg_given(args, "plaintext") || !is_confidential(&sender->source))
		return NULL;
	if (!catalog_is_encrypted(catalog) ||
	    (catalog->mapped && word_number(&catalog->mapped->status, "scratch")))
		die("%s: holds encrypted data, but has no permanent key to seal it with; give --plaintext to send it in the clear",
		    catalog->name);
	return sealing_secret(catalog);
}

static struct wire_subject describe(const struct sender *sender)
{
	const struct outline *source = &sender->source;
	struct wire_subject subject = {
		.size = cpu_to_le64(source->size),
		.time = cpu_to_le64(min(source->snapshot.info.time, WIRE_MAX_TIME)),
		.sector_size = cpu_to_le32(source->disk.info.sector_size),
		.incremental = cpu_to_le32(sender->incremental),
	};

	identity_convert(&source->disk.info, source->snapshot.info.id, subject.id);
	if (sender->incremental)
		identity_convert(&source->disk.info, source->base.info.id, subject.base_id);
	strscpy(subject.disk, source->disk.info.name, sizeof(subject.disk));
	strscpy(subject.snapshot, source->snapshot.info.name, sizeof(subject.snapshot));
	strscpy(subject.base, source->base.info.name, sizeof(subject.base));
	return subject;
}

static u64 choose_start(const char *token, const struct wire_subject *subject,
			const struct secret *secret)
{
	u8 key_id[WIRE_KEY_ID_SIZE] = {}, tag[VD_SNAPSHOT_ID_SIZE];
	u64 size = le64_to_cpu(subject->size);
	struct vd_receipt receipt;

	if (!token || !token[strspn(token, " \t\r\n")])
		return 0;
	if (!token_parse(token, &receipt))
		die_usage("--resume: '%s' is not what 'vdiskctl receive --token' prints", token);
	if (secret)
		wire_key_id(secret->data, key_id);
	wire_tag(subject, key_id, tag);
	if (!memcmp(tag, receipt.tag, sizeof(tag)))
		return receipt.offset >= size ? size : round_down(receipt.offset, VD_BLOCK_SIZE);
	warning("--resume: the token is that of another transfer, so this one starts at its beginning");
	return 0;
}

static void add_range(struct range *ranges, unsigned int *count, u64 offset, u64 length)
{
	struct range *last = *count ? &ranges[*count - 1] : NULL;

	if (last && last->offset + last->length == offset)
		last->length += length;
	else
		ranges[(*count)++] = (struct range){ offset, length };
}

/* Fills @frame with the next ranges, and begins to read them. */
static void gather(struct sender *sender, struct frame *frame)
{
	struct outline *source = &sender->source;
	u64 length;

	frame->nr_data = 0;
	frame->nr_zeros = 0;
	frame->length = 0;
	for (; sender->offset < source->size && frame->length < WIRE_MAX_DATA &&
	     frame->nr_zeros < WIRE_MAX_RANGES; sender->offset += length) {
		enum vd_extent_type type = outline_at(source, sender->offset, &length);

		if (type == VD_EXTENT_LOST)
			die("%s: %llu bytes at %llu have no good copy; 'vdiskctl export --salvage' saves the rest",
			    source->catalog->name, length, sender->offset);
		if (type == VD_EXTENT_ZERO && sender->incremental)
			add_range(frame->zero_ranges, &frame->nr_zeros, sender->offset, length);
		if (!extent_needs_reading(type))
			continue;
		length = min_t(u64, length, WIRE_MAX_DATA - frame->length);
		add_range(frame->data_ranges, &frame->nr_data, sender->offset, length);
		frame->length += length;
	}
	disk_io_start(&sender->io, VD_READ, frame->data_ranges, frame->nr_data, frame->data);
}

/* Only reading a backing shows where it has holes. */
static void drop_zeros(struct frame *frame)
{
	struct range ranges[WIRE_MAX_RANGES];
	unsigned int count = frame->nr_data;
	const u8 *from = frame->data;

	memcpy(ranges, frame->data_ranges, count * sizeof(*ranges));
	frame->nr_data = 0;
	frame->length = 0;
	for (const struct range *range = ranges; range < ranges + count; range++) {
		for (u64 at = 0, step; at < range->length; at += step, from += step) {
			step = min_t(u64, range->length - at, VD_BLOCK_SIZE);
			if (all_zero(from, step))
				continue;
			memmove(frame->data + frame->length, from, step);
			add_range(frame->data_ranges, &frame->nr_data, range->offset + at, step);
			frame->length += step;
		}
	}
}

static void check_written(struct sender *sender, int error)
{
	check_interrupt();
	if (error)
		die("%s: %s; check the program or file that receives it",
		    sender->source.catalog->name, sender->wire.err.text);
}

/* One frame is read while the one before it is written. */
static void send_frames(struct sender *sender)
{
	struct frame *frames = xzalloc(2 * sizeof(*frames)), *now = frames, *next = frames + 1;

	now->data = xalloc_blocks(WIRE_MAX_DATA / VD_BLOCK_SIZE);
	next->data = xalloc_blocks(WIRE_MAX_DATA / VD_BLOCK_SIZE);
	gather(sender, now);
	while (!frame_is_empty(now)) {
		int error = disk_io_finish(&sender->io);

		if (error)
			die("%s: cannot read the data from byte %llu on: %s; see 'vdiskctl status', or run 'vdiskctl check'",
			    sender->source.catalog->name, now->data_ranges->offset, strerror(-error));
		gather(sender, next);
		sender->done += now->length;
		if (sender->source.needs_backing && !sender->incremental)
			drop_zeros(now);
		if (!frame_is_empty(now))
			check_written(sender, wire_write_frame(&sender->wire, now));
		progress_update(&sender->progress, sender->done);
		swap(now, next);
	}
	check_written(sender, wire_write_frame(&sender->wire, now));
	free(now->data);
	free(next->data);
	free(frames);
}

/* A file is to survive a power cut once this command has reported success. */
static void sync_output(const struct sender *sender)
{
	if (fsync(STDOUT_FILENO) && errno != EINVAL && errno != EROFS)
		die("%s: the transfer cannot be written: %m; check the program or file that receives it",
		    sender->source.catalog->name);
}

void transfer_send(const struct args *args, struct catalog *catalog, const char *snapshot)
{
	struct sender sender = { .wire.file = stdout, .incremental = arg_given(args, "since") };
	unsigned int replica = arg_number(args, "replica", 0, VD_MAX_REPLICAS, 1);
	struct envelope *slots = NULL;
	struct wire_subject subject;
	struct secret *secret;

	outline_init(&sender.source, catalog, arg_string(args, "disk"), snapshot);
	if (sender.incremental)
		outline_set_base(&sender.source, arg_string(args, "since"));
	replica_mark(args, &sender.source, replica);
	disk_io_open_to_read(&sender.io, args, &sender.source, false);
	secret = choose_secret(args, &sender);
	if (secret && !sender.incremental)
		slots = sealing_slots(catalog);
	subject = describe(&sender);
	sender.offset = choose_start(arg_string(args, "resume"), &subject, secret);
	subject.start = cpu_to_le64(sender.offset);

	progress_start(&sender.progress, "send", 0);
	if (sender.progress.visible)
		sender.progress.total = outline_bytes_to_read(&sender.source, sender.offset);
	fcntl(STDOUT_FILENO, F_SETPIPE_SZ, WIRE_MAX_DATA);
	check_written(&sender, wire_write_start(&sender.wire, &subject, secret ? secret->data : NULL,
						slots));
	send_frames(&sender);
	sync_output(&sender);
	progress_end(&sender.progress);

	disk_io_close(&sender.io);
	replica_unmark_others(&sender.source, replica);
	wire_exit(&sender.wire);
	outline_exit(&sender.source);
	secret_free(secret);
	free(slots);
}
