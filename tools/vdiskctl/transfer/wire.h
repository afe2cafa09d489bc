/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The bytes of a transfer, which is what "send" writes. Reading treats them as hostile, and
 * returns nothing that has not passed its check and is not in range. Functions return 0, or a
 * negative errno with its text in @err. They never end the program.
 */
#ifndef VDISKCTL_TRANSFER_WIRE_H
#define VDISKCTL_TRANSFER_WIRE_H

#include <openssl/evp.h>
#include <stdio.h>

#include "cli/range.h"
#include "store/store.h"

/* As bytes: "dmvdsend". */
#define WIRE_MAGIC		0x646e657364766d64ULL
#define WIRE_VERSION		1
#define WIRE_SEALED		0x1
#define WIRE_HAS_SLOTS		0x2

#define WIRE_KEY_ID_SIZE	16
#define WIRE_SLOTS_SIZE		(289 * VD_BLOCK_SIZE)
#define WIRE_MAX_RANGES		512
#define WIRE_MAX_DATA		(1U << 20)
#define WIRE_MAX_TIME		(1ULL << 40)

struct wire_header {
	__le64 magic;
	__le32 version;
	__le32 flags;
	u8 key_id[WIRE_KEY_ID_SIZE];
	u8 salt[32];
	__le64 checksum;		/* xxhash64, seed 0, of what is before it */
} __packed;

/* It is followed by the ranges of data, the ranges of zeros, the data, and a check. */
struct wire_frame {
	__le16 nr_data;
	__le16 nr_zeros;
	__le32 length;			/* of the data */
} __packed;

struct wire_range {
	__le64 offset;
	__le64 length;
} __packed;

/* The data of the first frame. */
struct wire_subject {
	u8 id[VD_SNAPSHOT_ID_SIZE];
	u8 base_id[VD_SNAPSHOT_ID_SIZE];
	__le64 size;
	__le64 time;
	__le32 sector_size;
	__le32 incremental;
	char disk[VD_NAME_SIZE];
	char snapshot[VD_NAME_SIZE];
	char base[VD_NAME_SIZE];	/* only informs */
	__le64 start;			/* all before this byte was sent earlier */
} __packed;

/* Both lists ascend. No range overlaps another, or comes before one of an earlier frame. */
struct frame {
	struct range data_ranges[WIRE_MAX_RANGES];
	struct range zero_ranges[WIRE_MAX_RANGES];
	unsigned int nr_data;
	unsigned int nr_zeros;
	u32 length;
	u64 end;			/* of its last range; set by reading */
	u8 *data;			/* WIRE_MAX_DATA bytes */
};

struct wire {
	FILE *file;			/* the caller sets this, and zeroes the rest */
	struct wire_header header;
	struct wire_subject subject;
	struct vd_error err;
	u64 bytes;

	EVP_CIPHER_CTX *cipher;
	u64 chain;
	u64 nr_frames;
	u64 offset;
};

static inline bool wire_has(const struct wire *wire, u32 flag)
{
	return le32_to_cpu(wire->header.flags) & flag;
}

/* An empty frame ends a transfer. */
static inline bool frame_is_empty(const struct frame *frame)
{
	return !frame->nr_data && !frame->nr_zeros;
}

/* A transfer is sealed if there is a @secret of VD_KEY_SIZE bytes. Only then may it have @slots. */
int wire_write_start(struct wire *wire, const struct wire_subject *subject, const u8 *secret,
		     const void *slots);
/* Overwrites the frame's data, if it seals it. */
int wire_write_frame(struct wire *wire, struct frame *frame);

/* -ENODATA from any of these: the transfer is cut short. @slots has room for WIRE_SLOTS_SIZE. */
int wire_read_header(struct wire *wire, void *slots);
int wire_read_subject(struct wire *wire, const u8 *secret, const void *slots);
int wire_read_frame(struct wire *wire, struct frame *frame);

void wire_exit(struct wire *wire);

/* A value of VD_MAC_SIZE bytes for one @purpose, that only the holder of @secret can work out. */
void wire_derive(const u8 *secret, const char *purpose, const void *data, size_t size, u8 *result);
/* What names @secret in a header. */
void wire_key_id(const u8 *secret, u8 *id);
/* Equal for all transfers of the same change under the same secret, wherever they start. */
void wire_tag(const struct wire_subject *subject, const u8 *key_id, u8 *tag);

#endif
