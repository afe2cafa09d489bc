/* SPDX-License-Identifier: GPL-2.0 */
/* How a sender and a receiver name a snapshot, and a transfer that was interrupted. */
#ifndef VDISKCTL_TRANSFER_IDENTITY_H
#define VDISKCTL_TRANSFER_IDENTITY_H

#include "cli/cli.h"

/*
 * Turns the identity of a snapshot of @disk into the one that transfers use, or back. Two that
 * were never written can have the same identity, and differ only in their backings.
 */
static inline void identity_convert(const struct vd_disk_info *disk, const u8 *from, u8 *to)
{
	for (unsigned int i = 0; i < VD_SNAPSHOT_ID_SIZE; i++)
		to[i] = from[i] ^ (i < sizeof(u64) ? disk->backing_print >> 8 * i : 0);
}

static inline char *token_format(const struct vd_receipt *receipt)
{
	char *tag = hex_encode(receipt->tag, sizeof(receipt->tag));
	char *token = xasprintf("%s-%llu", tag, receipt->offset);

	free(tag);
	return token;
}

static inline bool token_parse(const char *token, struct vd_receipt *receipt)
{
	char tag[2 * sizeof(receipt->tag) + 1];
	int end = 0;

	return sscanf(token, " %32[0-9a-f]-%llu %n", tag, &receipt->offset, &end) == 2 && !token[end] &&
	       hex_decode(tag, receipt->tag, sizeof(receipt->tag)) == sizeof(receipt->tag);
}

#endif
