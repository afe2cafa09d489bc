// SPDX-License-Identifier: GPL-2.0
/* Checksums and MACs, with digests in the byte order that the kernel gives them. */
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <xxhash.h>

#include <crypto/algapi.h>
#include <crypto/hash.h>
#include <linux/xxhash.h>

#define CRC32C_POLYNOMIAL	0x82f63b78	/* bits reversed */
#define SHA256_SIZE		32

enum algorithm { CRC32C, SHA256, HMAC_SHA256 };

static const char *const names[] = {
	[CRC32C] = "crc32c",
	[SHA256] = "sha256",
	[HMAC_SHA256] = "hmac(sha256)",
};

struct crypto_shash {
	enum algorithm algorithm;
	EVP_MD_CTX *sha;
	EVP_MAC_CTX *hmac;
};

u64 xxh64(const void *data, size_t size, u64 seed)
{
	return XXH64(data, size, seed);
}

int crypto_memneq(const void *a, const void *b, size_t size)
{
	return CRYPTO_memcmp(a, b, size) != 0;
}

static u32 crc32c_bytes(u32 crc, const u8 *data, size_t size)
{
	static u32 table[256];

	if (!table[255]) {
		for (u32 byte = 0; byte < ARRAY_SIZE(table); byte++) {
			u32 rest = byte;

			for (int bit = 0; bit < BITS_PER_BYTE; bit++)
				rest = rest >> 1 ^ (rest & 1 ? CRC32C_POLYNOMIAL : 0);
			table[byte] = rest;
		}
	}
	while (size--)
		crc = crc >> 8 ^ table[(u8)crc ^ *data++];
	return crc;
}

static u32 crc32c(u32 crc, const u8 *data, size_t size)
{
#if defined(__x86_64__) && !defined(__CHECKER__)
	if (__builtin_cpu_supports("sse4.2")) {
		u64 wide = crc, word;

		for (; size >= sizeof(word); size -= sizeof(word), data += sizeof(word)) {
			memcpy(&word, data, sizeof(word));
			asm("crc32q %1, %0" : "+r" (wide) : "rm" (word));
		}
		crc = wide;
	}
#endif
	return crc32c_bytes(crc, data, size);
}

static bool allocate_state(struct crypto_shash *tfm)
{
	EVP_MAC *mac;

	switch (tfm->algorithm) {
	case SHA256:
		tfm->sha = EVP_MD_CTX_new();
		return tfm->sha && EVP_DigestInit_ex2(tfm->sha, EVP_sha256(), NULL);
	case HMAC_SHA256:
		mac = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_HMAC, NULL);
		tfm->hmac = mac ? EVP_MAC_CTX_new(mac) : NULL;
		EVP_MAC_free(mac);
		return tfm->hmac;
	default:
		return true;
	}
}

struct crypto_shash *crypto_alloc_shash(const char *name, u32 type, u32 mask)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(names); i++) {
		struct crypto_shash *tfm;

		if (strcmp(name, names[i]))
			continue;
		tfm = kzalloc(sizeof(*tfm), GFP_KERNEL);
		if (!tfm)
			return ERR_PTR(-ENOMEM);
		tfm->algorithm = i;
		if (allocate_state(tfm))
			return tfm;
		crypto_free_shash(tfm);
		break;
	}
	return ERR_PTR(-ENOENT);
}

void crypto_free_shash(struct crypto_shash *tfm)
{
	if (IS_ERR_OR_NULL(tfm))
		return;
	EVP_MD_CTX_free(tfm->sha);
	EVP_MAC_CTX_free(tfm->hmac);
	kfree(tfm);
}

int crypto_shash_setkey(struct crypto_shash *tfm, const u8 *key, unsigned int size)
{
	OSSL_PARAM params[] = {
		OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, (char *)"SHA256", 0),
		OSSL_PARAM_construct_end(),
	};

	return tfm->hmac && EVP_MAC_init(tfm->hmac, key, size, params) ? 0 : -EINVAL;
}

static int put_number(u8 *digest, u64 value, size_t size)
{
	__le64 number = cpu_to_le64(value);

	memcpy(digest, &number, size);
	return 0;
}

int crypto_shash_tfm_digest(struct crypto_shash *tfm, const u8 *data, unsigned int size,
			    u8 *digest)
{
	size_t length;

	switch (tfm->algorithm) {
	case CRC32C:
		return put_number(digest, ~crc32c(U32_MAX, data, size), sizeof(u32));
	case SHA256:
		return EVP_DigestInit_ex2(tfm->sha, NULL, NULL) &&
		       EVP_DigestUpdate(tfm->sha, data, size) &&
		       EVP_DigestFinal_ex(tfm->sha, digest, NULL) ? 0 : -EIO;
	default:
		return EVP_MAC_init(tfm->hmac, NULL, 0, NULL) &&
		       EVP_MAC_update(tfm->hmac, data, size) &&
		       EVP_MAC_final(tfm->hmac, digest, &length, SHA256_SIZE) ? 0 : -EIO;
	}
}
