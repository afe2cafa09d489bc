// SPDX-License-Identifier: GPL-2.0
#include <linux/xxhash.h>

#include "wire-reader.h"

/* Returns the bytes of the ranges. */
static u64 check_ranges(const struct range *range, unsigned int count, u64 from, u64 to, u64 size)
{
	u64 bytes = 0;

	expect(count <= WIRE_MAX_RANGES && to <= size);
	for (; count--; range++) {
		expect(range->offset >= from && range->offset < to && !(range->offset % VD_BLOCK_SIZE));
		expect(range->length && range->length <= to - range->offset);
		from = range->offset + range->length;
		expect(from == size || !(from % VD_BLOCK_SIZE));
		bytes += range->length;
	}
	return bytes;
}

static void check_frame(const struct frame *frame, u64 from, u64 size)
{
	expect(frame->length <= WIRE_MAX_DATA);
	expect_eq(check_ranges(frame->data_ranges, frame->nr_data, from, frame->end, size),
		  frame->length);
	check_ranges(frame->zero_ranges, frame->nr_zeros, from, frame->end, size);
}

int wire_read_all(const void *bytes, size_t size, const u8 *secret, u64 *digest)
{
	static u8 slots[WIRE_SLOTS_SIZE], data[WIRE_MAX_DATA];
	static struct frame frame = { .data = data };
	struct wire wire = { size ? fmemopen((void *)bytes, size, "r") : fopen("/dev/null", "r") };
	int r = wire_read_header(&wire, slots) ?: wire_read_subject(&wire, secret, slots);
	u64 from = le64_to_cpu(wire.subject.start);

	expect(r || strnlen(wire.subject.snapshot, VD_NAME_SIZE) < VD_NAME_SIZE);
	*digest = xxh64(&wire.subject, sizeof(wire.subject), 0);
	while (!r && !(r = wire_read_frame(&wire, &frame)) && !frame_is_empty(&frame)) {
		check_frame(&frame, from, le64_to_cpu(wire.subject.size));
		from = frame.end;
		*digest = xxh64(frame.data, frame.length, *digest + from);
	}
	expect(!r || wire.err.text[0]);
	wire_exit(&wire);
	fclose(wire.file);
	return r;
}

void wire_forge_checks(u8 *bytes, size_t size)
{
	struct wire_header *header = (struct wire_header *)bytes;
	size_t at = sizeof(*header), ranges, length;
	u64 chain;

	if (size < at)
		return;
	chain = xxh64(header, offsetof(struct wire_header, checksum), 0);
	header->checksum = cpu_to_le64(chain);
	for (; size - at >= sizeof(struct wire_frame); at += ranges + length + sizeof(chain)) {
		const struct wire_frame *head = (struct wire_frame *)(bytes + at);
		__le64 sum;

		ranges = sizeof(*head) + (le16_to_cpu(head->nr_data) + le16_to_cpu(head->nr_zeros)) *
					 sizeof(struct wire_range);
		length = le32_to_cpu(head->length);
		if (ranges + length + sizeof(chain) > size - at)
			return;
		chain = xxh64(bytes + at + ranges, length, xxh64(head, ranges, chain));
		sum = cpu_to_le64(chain);
		memcpy(bytes + at + ranges + length, &sum, sizeof(sum));
	}
}
