// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include <linux/kernel.h>
#include <linux/xxhash.h>

#include "wire.h"

#define MAX_PURPOSE	16

#define fail(wire, error, ...)	vd_explain(&(wire)->err, error, NULL, __VA_ARGS__)

/* A frame as it is checked or sealed: its head, its ranges and its data. */
struct parts {
	struct wire_frame head;
	struct wire_range ranges[2 * WIRE_MAX_RANGES];
	size_t ranges_size;
	u8 *data;
	u8 check[VD_TAG_SIZE];
};

void wire_derive(const u8 *secret, const char *purpose, const void *data, size_t size, u8 *result)
{
	struct {
		char purpose[MAX_PURPOSE];
		u8 digest[SHA256_DIGEST_LENGTH];
	} input = {};

	strscpy(input.purpose, purpose, sizeof(input.purpose));
	/* These fail only without memory. No key may then be made of whatever is in @result. */
	if (!SHA256(data, size, input.digest) ||
	    !HMAC(EVP_sha256(), secret, VD_KEY_SIZE, (u8 *)&input, sizeof(input), result, NULL))
		abort();
}

void wire_key_id(const u8 *secret, u8 *id)
{
	u8 mac[VD_MAC_SIZE];

	wire_derive(secret, "id", "", 0, mac);
	memcpy(id, mac, WIRE_KEY_ID_SIZE);
}

void wire_tag(const struct wire_subject *subject, const u8 *key_id, u8 *tag)
{
	u8 key[VD_KEY_SIZE] = {}, mac[VD_MAC_SIZE];

	memcpy(key, key_id, WIRE_KEY_ID_SIZE);
	wire_derive(key, "tag", subject, offsetof(struct wire_subject, disk), mac);
	memcpy(tag, mac, VD_SNAPSHOT_ID_SIZE);
}

static __le64 header_checksum(const struct wire_header *header)
{
	return cpu_to_le64(xxh64(header, offsetof(struct wire_header, checksum), 0));
}

static int cipher_failed(struct wire *wire)
{
	return fail(wire, -EIO, "OpenSSL cannot run AES-256-GCM; check its configuration");
}

/* Each transfer has a key of its own, which depends on all that comes before the frames. */
static int start_checks(struct wire *wire, const u8 *secret, const void *slots, bool sealing)
{
	u8 key[VD_KEY_SIZE];
	int done;

	wire->chain = le64_to_cpu(wire->header.checksum);
	if (!wire_has(wire, WIRE_SEALED))
		return 0;
	wire_derive(secret, "header", &wire->header, sizeof(wire->header), key);
	if (wire_has(wire, WIRE_HAS_SLOTS))
		wire_derive(key, "slots", slots, WIRE_SLOTS_SIZE, key);
	wire->cipher = EVP_CIPHER_CTX_new();
	done = wire->cipher &&
	       EVP_CipherInit_ex(wire->cipher, EVP_aes_256_gcm(), NULL, key, NULL, sealing);
	explicit_bzero(key, sizeof(key));
	return done ? 0 : cipher_failed(wire);
}

void wire_exit(struct wire *wire)
{
	EVP_CIPHER_CTX_free(wire->cipher);
}

static size_t check_size(const struct wire *wire)
{
	return wire->cipher ? VD_TAG_SIZE : sizeof(__le64);
}

/* Each sum is seeded with the one before, so that no frame can be left out, repeated or moved. */
static __le64 sum_frame(struct wire *wire, const struct parts *parts)
{
	wire->chain = xxh64(&parts->head, sizeof(parts->head) + parts->ranges_size, wire->chain);
	wire->chain = xxh64(parts->data, le32_to_cpu(parts->head.length), wire->chain);
	return cpu_to_le64(wire->chain);
}

/* In place, in either direction. The nonce is the frame's number, for the same purpose. */
static bool run_cipher(struct wire *wire, struct parts *parts)
{
	__le64 nonce[2] = { cpu_to_le64(wire->nr_frames++) };
	u32 length = le32_to_cpu(parts->head.length);
	u8 *ranges = (u8 *)parts->ranges;
	int done;

	return EVP_CipherInit_ex(wire->cipher, NULL, NULL, NULL, (u8 *)nonce, -1) &&
	       EVP_CipherUpdate(wire->cipher, NULL, &done, (u8 *)&parts->head, sizeof(parts->head)) &&
	       EVP_CipherUpdate(wire->cipher, ranges, &done, ranges, parts->ranges_size) &&
	       EVP_CipherUpdate(wire->cipher, parts->data, &done, parts->data, length);
}

static int seal(struct wire *wire, struct parts *parts)
{
	__le64 sum;
	int done;

	if (wire->cipher)
		return run_cipher(wire, parts) && EVP_CipherFinal_ex(wire->cipher, parts->check, &done) &&
		       EVP_CIPHER_CTX_ctrl(wire->cipher, EVP_CTRL_AEAD_GET_TAG, VD_TAG_SIZE,
					   parts->check) ? 0 : cipher_failed(wire);
	sum = sum_frame(wire, parts);
	memcpy(parts->check, &sum, sizeof(sum));
	return 0;
}

static bool passes_check(struct wire *wire, struct parts *parts)
{
	__le64 sum;
	int done;

	if (wire->cipher)
		return run_cipher(wire, parts) &&
		       EVP_CIPHER_CTX_ctrl(wire->cipher, EVP_CTRL_AEAD_SET_TAG, VD_TAG_SIZE,
					   parts->check) &&
		       EVP_CipherFinal_ex(wire->cipher, parts->check, &done) > 0;
	sum = sum_frame(wire, parts);
	return !memcmp(parts->check, &sum, sizeof(sum));
}

/* Writing */

static int cannot_write(struct wire *wire)
{
	int error = errno;

	return fail(wire, -error, "the transfer cannot be written: %s", strerror(error));
}

static int put(struct wire *wire, const void *bytes, size_t size)
{
	wire->bytes += size;
	return fwrite(bytes, 1, size, wire->file) == size ? 0 : cannot_write(wire);
}

static int put_parts(struct wire *wire, struct parts *parts)
{
	return seal(wire, parts) ?: put(wire, &parts->head, sizeof(parts->head) + parts->ranges_size) ?:
	       put(wire, parts->data, le32_to_cpu(parts->head.length)) ?:
	       put(wire, parts->check, check_size(wire)) ?:
	       fflush(wire->file) ? cannot_write(wire) : 0;
}

int wire_write_start(struct wire *wire, const struct wire_subject *subject, const u8 *secret,
		     const void *slots)
{
	struct wire_header *header = &wire->header;
	struct wire_subject sealed = *subject;
	struct parts parts = { .head.length = cpu_to_le32(sizeof(sealed)), .data = (u8 *)&sealed };

	wire->subject = *subject;
	header->magic = cpu_to_le64(WIRE_MAGIC);
	header->version = cpu_to_le32(WIRE_VERSION);
	header->flags = cpu_to_le32((secret ? WIRE_SEALED : 0) | (slots ? WIRE_HAS_SLOTS : 0));
	if (secret) {
		wire_key_id(secret, header->key_id);
		if (RAND_bytes(header->salt, sizeof(header->salt)) != 1)
			return cipher_failed(wire);
	}
	header->checksum = header_checksum(header);
	return start_checks(wire, secret, slots, true) ?: put(wire, header, sizeof(*header)) ?:
	       (slots ? put(wire, slots, WIRE_SLOTS_SIZE) : 0) ?: put_parts(wire, &parts);
}

static struct wire_range *encode_ranges(struct wire_range *to, const struct range *from,
					unsigned int count)
{
	for (; count--; from++)
		*to++ = (struct wire_range){ cpu_to_le64(from->offset), cpu_to_le64(from->length) };
	return to;
}

int wire_write_frame(struct wire *wire, struct frame *frame)
{
	struct parts parts;

	parts.head = (struct wire_frame){
		cpu_to_le16(frame->nr_data), cpu_to_le16(frame->nr_zeros), cpu_to_le32(frame->length)
	};
	parts.ranges_size = (frame->nr_data + frame->nr_zeros) * sizeof(struct wire_range);
	parts.data = frame->data;
	encode_ranges(encode_ranges(parts.ranges, frame->data_ranges, frame->nr_data),
		      frame->zero_ranges, frame->nr_zeros);
	return put_parts(wire, &parts);
}

/* Reading */

static int get(struct wire *wire, void *bytes, size_t size)
{
	size_t got = fread(bytes, 1, size, wire->file);
	int error = errno;

	wire->bytes += got;
	if (got == size)
		return 0;
	if (ferror(wire->file))
		return fail(wire, -ENODATA, "the transfer cannot be read after %llu bytes: %s",
			    wire->bytes, strerror(error));
	if (!wire->bytes)
		return fail(wire, -ENODATA, "the transfer is empty");
	return fail(wire, -ENODATA, "the transfer is cut short after %llu bytes", wire->bytes);
}

static int report_damage(struct wire *wire)
{
	return fail(wire, -EBADMSG, "the transfer is damaged%s within its first %llu bytes",
		    wire_has(wire, WIRE_SEALED) ? ", or has been altered," : "", wire->bytes);
}

static int invalid(struct wire *wire, const char *what)
{
	return fail(wire, -EPROTO, "the transfer has %s that is not valid, before byte %llu", what,
		    wire->bytes);
}

int wire_read_header(struct wire *wire, void *slots)
{
	struct wire_header *header = &wire->header;
	int r = get(wire, header, sizeof(*header));
	u32 flags = le32_to_cpu(header->flags);

	if (wire->bytes >= sizeof(header->magic) && le64_to_cpu(header->magic) != WIRE_MAGIC)
		return fail(wire, -EPROTO, "the input is not what 'vdiskctl send' writes");
	if (r)
		return r;
	if (header->checksum != header_checksum(header))
		return report_damage(wire);
	if (le32_to_cpu(header->version) != WIRE_VERSION || flags & ~(WIRE_SEALED | WIRE_HAS_SLOTS))
		return fail(wire, -EPROTONOSUPPORT,
			    "the transfer has a newer format (version %u, flags %#x), so upgrade vdiskctl",
			    le32_to_cpu(header->version), flags);
	if (!(flags & WIRE_SEALED) &&
	    (flags || memchr_inv(header->key_id, 0, sizeof(header->key_id))))
		return invalid(wire, "a header");
	return flags & WIRE_HAS_SLOTS ? get(wire, slots, WIRE_SLOTS_SIZE) : 0;
}

static int get_parts(struct wire *wire, struct parts *parts, size_t room)
{
	const struct wire_frame *head = &parts->head;
	int r = get(wire, &parts->head, sizeof(parts->head));

	if (r)
		return r;
	if (le16_to_cpu(head->nr_data) > WIRE_MAX_RANGES ||
	    le16_to_cpu(head->nr_zeros) > WIRE_MAX_RANGES || le32_to_cpu(head->length) > room)
		return report_damage(wire);
	parts->ranges_size = (le16_to_cpu(head->nr_data) + le16_to_cpu(head->nr_zeros)) *
			     sizeof(struct wire_range);
	return get(wire, parts->ranges, parts->ranges_size) ?:
	       get(wire, parts->data, le32_to_cpu(head->length)) ?:
	       get(wire, parts->check, check_size(wire)) ?:
	       passes_check(wire, parts) ? 0 : report_damage(wire);
}

static bool subject_valid(const struct wire_subject *subject)
{
	u64 size = le64_to_cpu(subject->size), start = le64_to_cpu(subject->start);
	u32 sector_size = le32_to_cpu(subject->sector_size);

	return (sector_size == 512 || sector_size == VD_BLOCK_SIZE) &&
	       size && size <= VD_MAX_DISK_SIZE && !(size % sector_size) &&
	       start <= size && (start == size || !(start % VD_BLOCK_SIZE)) &&
	       le64_to_cpu(subject->time) <= WIRE_MAX_TIME && le32_to_cpu(subject->incremental) <= 1 &&
	       vd_disk_name_valid(subject->disk) && vd_snapshot_name_valid(subject->snapshot) &&
	       (!subject->incremental || vd_snapshot_name_valid(subject->base));
}

int wire_read_subject(struct wire *wire, const u8 *secret, const void *slots)
{
	struct parts parts = { .data = (u8 *)&wire->subject };
	int r = start_checks(wire, secret, slots, false) ?:
		get_parts(wire, &parts, sizeof(wire->subject));

	if (r)
		return r;
	if (parts.ranges_size || le32_to_cpu(parts.head.length) != sizeof(wire->subject) ||
	    !subject_valid(&wire->subject))
		return invalid(wire, "a description");
	wire->offset = le64_to_cpu(wire->subject.start);
	return 0;
}

static bool take_range(struct wire *wire, const struct wire_range *raw, struct range *range)
{
	u64 size = le64_to_cpu(wire->subject.size);

	*range = (struct range){ le64_to_cpu(raw->offset), le64_to_cpu(raw->length) };
	if (range->offset < wire->offset || range->offset >= size || range->offset % VD_BLOCK_SIZE ||
	    !range->length || range->length > size - range->offset)
		return false;
	wire->offset = range->offset + range->length;
	return wire->offset == size || !(range->length % VD_BLOCK_SIZE);
}

/* Takes the two lists in the order of their offsets, which shows whether they overlap. */
static bool decode_ranges(struct wire *wire, const struct parts *parts, struct frame *frame)
{
	const struct wire_range *data = parts->ranges, *zeros = data + frame->nr_data;
	unsigned int i = 0, j = 0;
	bool valid = true;
	u64 length = 0;

	while (valid && (i < frame->nr_data || j < frame->nr_zeros)) {
		if (j == frame->nr_zeros || (i < frame->nr_data && le64_to_cpu(data[i].offset) <
								   le64_to_cpu(zeros[j].offset))) {
			valid = take_range(wire, &data[i], &frame->data_ranges[i]);
			length += frame->data_ranges[i++].length;
		} else {
			valid = take_range(wire, &zeros[j], &frame->zero_ranges[j]);
			j++;
		}
	}
	frame->end = wire->offset;
	return valid && length == frame->length;
}

int wire_read_frame(struct wire *wire, struct frame *frame)
{
	struct parts parts;
	int r;

	parts.data = frame->data;
	r = get_parts(wire, &parts, WIRE_MAX_DATA);
	if (r)
		return r;
	frame->nr_data = le16_to_cpu(parts.head.nr_data);
	frame->nr_zeros = le16_to_cpu(parts.head.nr_zeros);
	frame->length = le32_to_cpu(parts.head.length);
	if (!decode_ranges(wire, &parts, frame))
		return invalid(wire, "a range");
	if (frame_is_empty(frame) && getc(wire->file) != EOF)
		return fail(wire, -EPROTO, "the transfer is followed by more data at byte %llu",
			    wire->bytes);
	return 0;
}
