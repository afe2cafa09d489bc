/* SPDX-License-Identifier: GPL-2.0 */
/* "xxhash64", "crc32c", "sha256" and "hmac(sha256)". */
#ifndef SHIM_CRYPTO_HASH_H
#define SHIM_CRYPTO_HASH_H

#include <linux/crypto.h>

struct crypto_shash;

/* The state is in @tfm, so a fiber must not sleep between init and final. */
struct shash_desc {
	struct crypto_shash *tfm;
};

#define SHASH_DESC_ON_STACK(name, hash)	struct shash_desc name[1]
#define shash_desc_zero(desc)		((desc)->tfm = NULL)

struct crypto_shash *crypto_alloc_shash(const char *name, u32 type, u32 mask);
void crypto_free_shash(struct crypto_shash *tfm);
int crypto_shash_setkey(struct crypto_shash *tfm, const u8 *key, unsigned int size);
unsigned int crypto_shash_digestsize(struct crypto_shash *tfm);

int crypto_shash_init(struct shash_desc *desc);
int crypto_shash_update(struct shash_desc *desc, const u8 *data, unsigned int size);
int crypto_shash_final(struct shash_desc *desc, u8 *digest);

static inline int crypto_shash_finup(struct shash_desc *desc, const u8 *data, unsigned int size,
				     u8 *digest)
{
	return crypto_shash_update(desc, data, size) ?: crypto_shash_final(desc, digest);
}

static inline int crypto_shash_digest(struct shash_desc *desc, const u8 *data, unsigned int size,
				      u8 *digest)
{
	return crypto_shash_init(desc) ?: crypto_shash_finup(desc, data, size, digest);
}

static inline int crypto_shash_tfm_digest(struct crypto_shash *tfm, const u8 *data,
					  unsigned int size, u8 *digest)
{
	struct shash_desc desc = { tfm };

	return crypto_shash_digest(&desc, data, size, digest);
}

#endif
