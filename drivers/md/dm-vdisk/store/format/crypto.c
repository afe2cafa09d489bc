// SPDX-License-Identifier: GPL-2.0
#include <crypto/aead.h>
#include <crypto/algapi.h>
#include <crypto/hash.h>
#include <linux/random.h>
#include <linux/scatterlist.h>
#include <linux/xxhash.h>

#include "format.h"

#define RESERVED_REQUESTS	16

struct algorithm {
	const char *name;	/* ours */
	const char *driver;	/* the crypto API's, if it is used */
};

static const struct algorithm checksums[] = {
	[VD_CHECKSUM_XXHASH64] = { "xxhash64" },
	[VD_CHECKSUM_CRC32C] = { "crc32c", "crc32c" },
	[VD_CHECKSUM_SHA256] = { "sha256", "sha256" },
	[VD_CHECKSUM_HMAC_SHA256] = { "hmac-sha256", "hmac(sha256)" },
};

static const struct algorithm ciphers[] = {
	[VD_CIPHER_NONE] = { "none" },
	[VD_CIPHER_AES_GCM] = { "aes-256-gcm", "gcm(aes)" },
	[VD_CIPHER_CHACHA20_POLY1305] = { "chacha20-poly1305", "rfc7539(chacha20,poly1305)" },
};

/* What a subkey is the HMAC-SHA256 of, under the master key. */
struct derivation {
	char purpose[16];
	u8 uuid[VD_UUID_SIZE];
	u8 cipher;
} __packed;

/* A scatterlist cannot point into the stack, so all of this comes from a pool. */
struct chunk_request {
	struct vd_disk_chunk_aad aad;
	u8 tag[VD_TAG_SIZE];
	u8 nonce[VD_NONCE_SIZE];
	struct scatterlist from[3];
	struct scatterlist to[3];
	struct aead_request aead;	/* the driver's context follows it */
};

const char *vd_checksum_name(enum vd_checksum checksum)
{
	return checksum < ARRAY_SIZE(checksums) ? checksums[checksum].name : NULL;
}

const char *vd_cipher_name(enum vd_cipher cipher)
{
	return cipher < ARRAY_SIZE(ciphers) ? ciphers[cipher].name : NULL;
}

unsigned int vd_check_size(enum vd_checksum checksum)
{
	return checksum <= VD_CHECKSUM_CRC32C ? VD_SHORT_CHECK_SIZE : VD_MAX_CHECK_SIZE;
}

static int unavailable(const struct algorithm *algorithm, int r, struct vd_error *err)
{
	return vd_explain(err, r, "Algorithm not available",
			  "cannot set up %s (error %d); load the kernel's module for it",
			  algorithm->driver, r);
}

static int derive(const u8 *key, const struct derivation *derivation, u8 *subkey)
{
	struct crypto_shash *hmac;
	int r;

	hmac = crypto_alloc_shash(checksums[VD_CHECKSUM_HMAC_SHA256].driver, 0, 0);
	if (IS_ERR(hmac))
		return PTR_ERR(hmac);
	r = crypto_shash_setkey(hmac, key, VD_KEY_SIZE);
	if (!r)
		r = crypto_shash_tfm_digest(hmac, (const u8 *)derivation, sizeof(*derivation),
					    subkey);
	crypto_free_shash(hmac);
	return r;
}

static int init_hash(struct vd_crypto *crypto, enum vd_checksum checksum, struct vd_error *err)
{
	const char *driver = checksums[checksum].driver;
	struct crypto_shash *hash = driver ? crypto_alloc_shash(driver, 0, 0) : NULL;

	if (IS_ERR(hash))
		return unavailable(&checksums[checksum], PTR_ERR(hash), err);
	crypto->hash = hash;
	crypto->check_size = vd_check_size(checksum);
	return 0;
}

int vd_crypto_init_mac(struct vd_crypto *crypto, const u8 *key, struct vd_error *err)
{
	static const struct derivation derivation = { "dm-vdisk mac" };
	u8 subkey[VD_KEY_SIZE];
	int r = init_hash(crypto, VD_CHECKSUM_HMAC_SHA256, err);

	if (r)
		return r;
	r = derive(key, &derivation, subkey) ?:
	    crypto_shash_setkey(crypto->hash, subkey, sizeof(subkey));
	memzero_explicit(subkey, sizeof(subkey));
	return r ? unavailable(&checksums[VD_CHECKSUM_HMAC_SHA256], r, err) : 0;
}

static int init_aead(struct vd_crypto *crypto, enum vd_cipher cipher, const u8 *key)
{
	struct derivation derivation = { .purpose = "dm-vdisk data", .cipher = cipher };
	struct crypto_aead *aead;
	u8 subkey[VD_KEY_SIZE];
	int r;

	aead = crypto_alloc_aead(ciphers[cipher].driver, 0, CRYPTO_ALG_ALLOCATES_MEMORY);
	if (IS_ERR(aead))
		return PTR_ERR(aead);
	crypto->aead = aead;

	memcpy(derivation.uuid, crypto->uuid, VD_UUID_SIZE);
	r = derive(key, &derivation, subkey) ?: crypto_aead_setkey(aead, subkey, sizeof(subkey));
	memzero_explicit(subkey, sizeof(subkey));
	r = r ?: crypto_aead_setauthsize(aead, VD_TAG_SIZE) ?: wait_for_random_bytes();
	if (r)
		return r;

	/* Nothing on disk decides a nonce, so no crash, rollback or copy can repeat one. */
	get_random_bytes(&crypto->nonce_high, sizeof(crypto->nonce_high));
	atomic64_set(&crypto->nonce_low, get_random_u64());

	return mempool_init_kmalloc_pool(&crypto->requests, RESERVED_REQUESTS,
					 sizeof(struct chunk_request) + crypto_aead_reqsize(aead));
}

int vd_crypto_init(struct vd_crypto *crypto, const struct vd_disk_super *super, const u8 *key,
		   struct vd_error *err)
{
	int r;

	memcpy(crypto->uuid, super->uuid, VD_UUID_SIZE);
	if (!super->cipher)
		return init_hash(crypto, super->checksum_type, err);
	r = init_aead(crypto, super->cipher, key);
	return r ? unavailable(&ciphers[super->cipher], r, err) : 0;
}

/* The crypto API wipes a transform when it frees it. */
void vd_crypto_exit(struct vd_crypto *crypto)
{
	mempool_exit(&crypto->requests);
	if (crypto->aead)
		crypto_free_aead(crypto->aead);
	if (crypto->hash)
		crypto_free_shash(crypto->hash);
}

int vd_crypto_digest(struct vd_crypto *crypto, const void *data, unsigned int size, u8 *check)
{
	__le64 sum;

	memset(check, 0, VD_MAX_CHECK_SIZE);
	if (crypto->hash)
		return crypto_shash_tfm_digest(crypto->hash, data, size, check);
	sum = cpu_to_le64(xxh64(data, size, 0));
	memcpy(check, &sum, sizeof(sum));
	return 0;
}

int vd_crypto_verify(struct vd_crypto *crypto, const void *data, unsigned int size,
		     const u8 *check)
{
	u8 actual[VD_MAX_CHECK_SIZE];
	int r = vd_crypto_digest(crypto, data, size, actual);

	return r ?: crypto_memneq(actual, check, sizeof(actual)) ? -EILSEQ : 0;
}

int vd_crypto_transfer_secret(struct vd_crypto *crypto, u8 *secret)
{
	static const char purpose[] = "dm-vdisk transfers";

	return vd_crypto_digest(crypto, purpose, sizeof(purpose) - 1, secret);
}

int vd_crypto_sign_block(struct vd_crypto *crypto, void *block)
{
	u8 *field = block + VD_BLOCK_SIZE - VD_MAX_CHECK_SIZE;
	u8 check[VD_MAX_CHECK_SIZE];
	int r;

	memset(field, 0, sizeof(check));
	r = vd_crypto_digest(crypto, block, VD_BLOCK_SIZE, check);
	memcpy(field, check, sizeof(check));
	return r;
}

int vd_crypto_verify_block(struct vd_crypto *crypto, void *block)
{
	u8 *field = block + VD_BLOCK_SIZE - VD_MAX_CHECK_SIZE;
	u8 check[VD_MAX_CHECK_SIZE];

	memcpy(check, field, sizeof(check));
	memset(field, 0, sizeof(check));
	return vd_crypto_verify(crypto, block, VD_BLOCK_SIZE, check);
}

static void describe(struct chunk_request *request, struct scatterlist *list, const void *block)
{
	sg_init_table(list, 3);
	sg_set_buf(&list[0], &request->aad, sizeof(request->aad));
	sg_set_buf(&list[1], block, VD_BLOCK_SIZE);
	sg_set_buf(&list[2], request->tag, VD_TAG_SIZE);
}

/* Takes the tag and the nonce from @check, and leaves the tag there. */
static int run_aead(struct vd_crypto *crypto, bool encrypt, u64 chunk, const void *from, void *to,
		    u8 *check)
{
	struct chunk_request *request = mempool_alloc(&crypto->requests, GFP_NOIO);
	struct aead_request *aead = &request->aead;
	DECLARE_CRYPTO_WAIT(wait);
	int r;

	memcpy(request->aad.uuid, crypto->uuid, VD_UUID_SIZE);
	request->aad.chunk = cpu_to_le64(chunk);
	memcpy(request->tag, check, VD_TAG_SIZE);
	memcpy(request->nonce, check + VD_TAG_SIZE, VD_NONCE_SIZE);
	describe(request, request->from, from);
	if (to != from)
		describe(request, request->to, to);

	aead_request_set_tfm(aead, crypto->aead);
	aead_request_set_callback(aead, CRYPTO_TFM_REQ_MAY_BACKLOG, crypto_req_done, &wait);
	aead_request_set_ad(aead, sizeof(request->aad));
	aead_request_set_crypt(aead, request->from, to != from ? request->to : request->from,
			       VD_BLOCK_SIZE + (encrypt ? 0 : VD_TAG_SIZE), request->nonce);
	r = crypto_wait_req(encrypt ? crypto_aead_encrypt(aead) : crypto_aead_decrypt(aead), &wait);

	memcpy(check, request->tag, VD_TAG_SIZE);
	mempool_free(request, &crypto->requests);
	return r == -EBADMSG ? -EILSEQ : r;
}

int vd_chunk_seal(struct vd_crypto *crypto, u64 chunk, void *block, u8 *check)
{
	__le64 low;

	if (!crypto->aead)
		return vd_crypto_digest(crypto, block, VD_BLOCK_SIZE, check);

	low = cpu_to_le64(atomic64_inc_return(&crypto->nonce_low));
	memset(check, 0, VD_MAX_CHECK_SIZE);
	memcpy(check + VD_TAG_SIZE, &low, sizeof(low));
	memcpy(check + VD_TAG_SIZE + sizeof(low), &crypto->nonce_high, sizeof(crypto->nonce_high));
	return run_aead(crypto, true, chunk, block, block, check);
}

int vd_chunk_open(struct vd_crypto *crypto, u64 chunk, const void *block, void *plain,
		  const u8 *check)
{
	u8 copy[VD_MAX_CHECK_SIZE];

	if (!crypto->aead)
		return vd_crypto_verify(crypto, block, VD_BLOCK_SIZE, check);

	memcpy(copy, check, sizeof(copy));
	return run_aead(crypto, false, chunk, block, plain, copy);
}
