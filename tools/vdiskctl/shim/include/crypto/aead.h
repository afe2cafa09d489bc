/* SPDX-License-Identifier: GPL-2.0 */
/* "gcm(aes)" and "rfc7539(chacha20,poly1305)", with 256-bit keys. */
#ifndef SHIM_CRYPTO_AEAD_H
#define SHIM_CRYPTO_AEAD_H

#include <linux/crypto.h>
#include <linux/scatterlist.h>

struct crypto_aead;

/* Both lists hold the associated data, then the text, then any tag. */
struct aead_request {
	struct crypto_aead *tfm;
	struct scatterlist *src, *dst;
	unsigned int assoclen;
	unsigned int cryptlen;		/* when decrypting, with the tag */
	u8 *iv;
};

struct crypto_aead *crypto_alloc_aead(const char *name, u32 type, u32 mask);
void crypto_free_aead(struct crypto_aead *tfm);
int crypto_aead_setkey(struct crypto_aead *tfm, const u8 *key, unsigned int size);
int crypto_aead_setauthsize(struct crypto_aead *tfm, unsigned int size);
int crypto_aead_encrypt(struct aead_request *request);
/* -EBADMSG: the tag is wrong. The text has been written all the same. */
int crypto_aead_decrypt(struct aead_request *request);

#define crypto_aead_reqsize(aead)		0U
#define aead_request_set_tfm(request, aead)	((request)->tfm = (aead))
#define aead_request_set_ad(request, size)	((request)->assoclen = (size))

static inline void aead_request_set_callback(struct aead_request *request, u32 flags,
					     void *done, void *context)
{
}

static inline void aead_request_set_crypt(struct aead_request *request, struct scatterlist *src,
					  struct scatterlist *dst, unsigned int size, u8 *iv)
{
	request->src = src;
	request->dst = dst;
	request->cryptlen = size;
	request->iv = iv;
}

#endif
