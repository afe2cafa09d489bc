/* SPDX-License-Identifier: GPL-2.0 */
/* I/O on the properties and the key slots, on devices that sometimes misread or drop a write. */
#ifndef VDISKCTL_DISK_AREA_IO_H
#define VDISKCTL_DISK_AREA_IO_H

#include "members.h"

/* How often a copy is read before it counts as bad, or written before that fails. */
#define AREA_TRIES	3

/*
 * Both take VD_KIND_PROPERTIES or VD_KIND_KEYS, and return an errno. Reading goes to
 * the device if @again is set. Writing is durable, and is read back.
 */
int area_io_read(const struct member *member, enum vd_kind kind, unsigned int copy,
		 unsigned int blocks, void *buffer, bool again);
int area_io_write(const struct member *member, enum vd_kind kind, unsigned int copy,
		  unsigned int blocks, const void *buffer);

/* The first block of a keys area. See key/envelope.h. */
struct envelope_label {
	__le64 magic;
	__le64 checksum;	/* xxhash64, seed 0, of all that follows it in the envelope */
	u8 mac[VD_MAC_SIZE];	/* the same, under a key derived from the store's */
	__le64 sequence;	/* rises with each change, by any amount */
	u8 uuid[VD_UUID_SIZE];
	u8 padding[VD_BLOCK_SIZE - 72];
} __packed;

/* Lets the far superblock and key slots together outvote a near one with a forged UUID. */
void area_settle_uuid(struct member *member);

#endif
