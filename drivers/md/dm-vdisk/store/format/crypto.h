/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The checks in pointers: a checksum without a key; with one, a MAC for a page,
 * and a tag followed by a nonce for a chunk. A check is VD_MAX_CHECK_SIZE bytes
 * in memory, padded with zeros.
 */
#ifndef DM_VDISK_STORE_CRYPTO_H
#define DM_VDISK_STORE_CRYPTO_H

#include <linux/atomic.h>
#include <linux/mempool.h>

#include "../base/error.h"
#include "ondisk.h"

struct crypto_aead;
struct crypto_shash;

struct vd_crypto {
	struct crypto_shash *hash;
	struct crypto_aead *aead;	/* NULL without a key */
	mempool_t requests;
	unsigned int check_size;	/* on disk */
	u8 uuid[VD_UUID_SIZE];
	__le32 nonce_high;
	atomic64_t nonce_low;
};

/* The names are NULL for a value past the last. */
const char *vd_checksum_name(enum vd_checksum checksum);
const char *vd_cipher_name(enum vd_cipher cipher);
unsigned int vd_check_size(enum vd_checksum checksum);

/* Enough for vd_crypto_digest(), so that superblocks are trusted only once authentic. */
int vd_crypto_init_mac(struct vd_crypto *crypto, const u8 *key, struct vd_error *err);
/* The rest. If @super has a cipher, vd_crypto_init_mac() comes first. */
int vd_crypto_init(struct vd_crypto *crypto, const struct vd_disk_super *super, const u8 *key,
		   struct vd_error *err);
void vd_crypto_exit(struct vd_crypto *crypto);

/* These do not sleep. Verifying gives -EILSEQ for a wrong check. */
int vd_crypto_digest(struct vd_crypto *crypto, const void *data, unsigned int size, u8 *check);
int vd_crypto_verify(struct vd_crypto *crypto, const void *data, unsigned int size,
		     const u8 *check);

/* The secret that transfers are sealed under. It is no check, since none covers so few bytes. */
int vd_crypto_transfer_secret(struct vd_crypto *crypto, u8 *secret);

/* For a block that ends in its own check, which counts as zero. Verifying leaves it so. */
int vd_crypto_sign_block(struct vd_crypto *crypto, void *block);
int vd_crypto_verify_block(struct vd_crypto *crypto, void *block);

/* With a key, encrypts @block in place. */
int vd_chunk_seal(struct vd_crypto *crypto, u64 chunk, void *block, u8 *check);
/* With a key, decrypts to @plain, which may be @block and is garbage on failure. */
int vd_chunk_open(struct vd_crypto *crypto, u64 chunk, const void *block, void *plain,
		  const u8 *check);

#endif
