/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a keys area holds: one block that describes a LUKS2 header, and then the
 * header with its key slots. That puts both LUKS2 signatures at offsets where
 * blkid does not look.
 *
 * LUKS2 updates a header in place and does not authenticate it. Here a change
 * is made in memory and replaces each copy whole. The checksum tells a torn
 * copy, the sequence number an old one, and the MAC one that was altered.
 */
#ifndef VDISKCTL_KEY_ENVELOPE_H
#define VDISKCTL_KEY_ENVELOPE_H

#include "disk/disk.h"
#include "secret.h"

#define LUKS_METADATA_SIZE	(64 << 10)	/* each of the two */
#define LUKS_SLOTS_SIZE		(1 << 20)
#define LUKS_SIZE		(2 * LUKS_METADATA_SIZE + LUKS_SLOTS_SIZE)

/* As bytes on disk: "dmvdkeys" and "dmvdgone". */
#define ENVELOPE_MAGIC		0x7379656b64766d64ULL
#define ERASED_MAGIC		0x656e6f6764766d64ULL

struct envelope {
	struct envelope_label label;
	u8 luks[LUKS_SIZE];
} __packed;

#define ENVELOPE_BLOCKS		((unsigned int)(sizeof(struct envelope) / VD_BLOCK_SIZE))

static_assert(sizeof(struct envelope_label) == VD_BLOCK_SIZE);
static_assert(VD_BEAT_BLOCKS + ENVELOPE_BLOCKS <= VD_KEYS_BLOCKS);

/* An envelope with its label last, so that cryptsetup can read the file. */
struct key_backup {
	u8 luks[LUKS_SIZE];
	struct envelope_label label;
} __packed;

/* @content, from @path, must have @size bytes and start with a backup. The result is to be freed. */
struct envelope *envelope_of_backup(const struct secret *content, size_t size, const char *path);

/* Fills in the label, for what is now in @envelope->luks. */
void envelope_close(struct envelope *envelope, const u8 *uuid, u64 sequence,
		    const struct secret *key);
bool envelope_intact(const struct envelope *envelope);
/* The first that is intact and was closed with @key, or NULL. */
const struct envelope *first_authentic(struct envelope *const *envelopes, unsigned int count,
				       const struct secret *key);

static inline u64 envelope_sequence(const struct envelope *envelope)
{
	return le64_to_cpu(envelope->label.sequence);
}

#endif
