// SPDX-License-Identifier: GPL-2.0
/* The parser of transfers, on input that is damaged, rearranged or forged. */
#include "lib/wire-reader.h"

#define NR_FRAMES	3

static const u8 secret[VD_KEY_SIZE] = { 1, 2, 3 };

struct sample {
	char *bytes;
	size_t size;
	size_t starts[NR_FRAMES + 1];	/* of the frames after the first */
	u64 digest;
};

static struct sample make_sample(bool sealed)
{
	static const struct wire_subject subject = {
		.size = cpu_to_le64((NR_FRAMES << 16) + 512), .sector_size = cpu_to_le32(512),
		.incremental = cpu_to_le32(1), .disk = "vm", .snapshot = "tuesday", .base = "monday",
	};
	static u8 data[VD_BLOCK_SIZE];
	static struct frame frame = { .data = data };
	struct sample sample;
	struct wire wire = { open_memstream(&sample.bytes, &sample.size) };

	expect_ok(wire_write_start(&wire, &subject, sealed ? secret : NULL, NULL));
	for (unsigned int i = 0; i <= NR_FRAMES; i++) {
		bool last = i == NR_FRAMES - 1;

		frame.nr_data = i < NR_FRAMES;
		frame.nr_zeros = 2 * frame.nr_data;
		frame.length = frame.nr_data * (last ? 512 : VD_BLOCK_SIZE);
		frame.zero_ranges[0] = (struct range){ i << 16, 8192 };
		frame.zero_ranges[1] = (struct range){ (i << 16) + 32768, 4096 };
		frame.data_ranges[0] = (struct range){ last ? NR_FRAMES << 16 : (i << 16) + 8192,
						       frame.length };
		memset(data, 'a' + i, sizeof(data));
		sample.starts[i] = sample.size;
		expect_ok(wire_write_frame(&wire, &frame));
	}
	wire_exit(&wire);
	fclose(wire.file);
	test_defer(free, sample.bytes);
	expect_ok(wire_read_all(sample.bytes, sample.size, secret, &sample.digest));
	expect_eq(!memmem(sample.bytes, sample.size, "aaaaaaaa", 8), sealed);
	expect_eq(!memmem(sample.bytes, sample.size, "tuesday", 7), sealed);
	return sample;
}

static int verdict(const void *bytes, size_t size)
{
	u64 digest;

	return wire_read_all(bytes, size, secret, &digest);
}

static void every_cut_and_every_changed_byte_is_noticed(void)
{
	for (unsigned int sealed = 0; sealed < 2; sealed++) {
		struct sample sample = make_sample(sealed);

		for (size_t at = 0; at < sample.size; at++) {
			u8 change = 1 << random_below(8);

			trying("byte %zu of %zu", at, sample.size);
			expect_eq(verdict(sample.bytes, at), -ENODATA);
			sample.bytes[at] ^= change;
			expect(verdict(sample.bytes, sample.size));
			sample.bytes[at] ^= change;
		}
	}
}

/* Lays the frames of @order end to end. A digit from 4 on is a frame of the @other sample. */
static int rearranged(const struct sample *sample, const struct sample *other, const char *order)
{
	char *bytes = allocate(2 * sample->size), *end = mempcpy(bytes, sample->bytes, sample->starts[0]);
	int r;

	for (; *order; order++) {
		unsigned int i = (*order - '0') % (NR_FRAMES + 1);
		size_t stop = i < NR_FRAMES ? sample->starts[i + 1] : sample->size;

		end = mempcpy(end, (*order - '0' == i ? sample : other)->bytes + sample->starts[i],
			      stop - sample->starts[i]);
	}
	r = verdict(bytes, end - bytes);
	free(bytes);
	return r;
}

static void frames_cannot_be_dropped_repeated_moved_or_borrowed(void)
{
	static const u8 wrong_key[VD_KEY_SIZE] = { 9 };
	static const char *const orders[] = { "123", "023", "013", "3", "00123", "1023", "01233" };
	struct sample plain = make_sample(false), sealed = make_sample(true), other = make_sample(true);

	expect_ok(rearranged(&sealed, &other, "0123"));
	expect_eq(rearranged(&sealed, &other, "0523"), -EBADMSG);
	for (unsigned int i = 0; i < ARRAY_SIZE(orders); i++) {
		trying("the order %s", orders[i]);
		expect(rearranged(&plain, NULL, orders[i]));
		expect(rearranged(&sealed, NULL, orders[i]));
	}
	expect_eq(wire_read_all(sealed.bytes, sealed.size, wrong_key, &other.digest), -EBADMSG);
}

/* wire_read_all() fails the test if anything that is out of range gets through. */
static void forged_fields_are_refused_or_in_range(void)
{
	struct sample sample = make_sample(false);
	u64 count = test_count(20000, 5000000), refused = 0;
	FILE *corpus = test_options.output ? fopen(test_options.output, "w") : NULL;

	if (corpus) {
		fwrite(sample.bytes, 1, sample.size, corpus);
		fclose(corpus);
	}
	for (u64 round = 0; round < count; round++) {
		u8 *bytes = duplicate(sample.bytes, sample.size);

		for (unsigned int edits = random_between(1, 3); edits--;) {
			size_t at = chance(30) ? random_below(sample.starts[0]) :
				    sample.starts[random_below(NR_FRAMES)] + 4 * random_below(14);
			u64 value = pick(0, 1, 512, 4096, 8192, 1ULL << 32, 1ULL << 52, 1ULL << 63,
					 U64_MAX, U64_MAX - 4095, random_below(1 << 18));

			memcpy(bytes + at, &value, pick(1, 2, 4, 8));
		}
		wire_forge_checks(bytes, sample.size);
		refused += !!verdict(bytes, sample.size);
		free(bytes);
	}
	note("%llu of %llu were refused", refused, count);
	expect(refused > count / 2 && refused < count);
}

static const struct test_case cases[] = {
	TEST_CASE(every_cut_and_every_changed_byte_is_noticed),
	TEST_CASE(frames_cannot_be_dropped_repeated_moved_or_borrowed),
	TEST_CASE(forged_fields_are_refused_or_in_range),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
