/* SPDX-License-Identifier: GPL-2.0 */
/* "xxhash64", "crc32c", "sha256" and "hmac(sha256)". */
#ifndef SHIM_CRYPTO_HASH_H
#define SHIM_CRYPTO_HASH_H

#include <linux/crypto.h>

struct crypto_shash;

struct crypto_shash *crypto_alloc_shash(const char *name, u32 type, u32 mask);
void crypto_free_shash(struct crypto_shash *tfm);
int crypto_shash_setkey(struct crypto_shash *tfm, const u8 *key, unsigned int size);
int crypto_shash_tfm_digest(struct crypto_shash *tfm, const u8 *data, unsigned int size,
			    u8 *digest);

#endif
