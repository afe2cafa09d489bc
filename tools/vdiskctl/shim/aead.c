// SPDX-License-Identifier: GPL-2.0
/* Authenticated encryption over scatterlists, through OpenSSL. */
#include <openssl/evp.h>

#include <crypto/aead.h>

#include "internal.h"

#define KEY_SIZE	32
#define TAG_SIZE	16

struct crypto_aead {
	const EVP_CIPHER *cipher;
	EVP_CIPHER_CTX *context;
};

struct cursor {
	const struct scatterlist *entry;
	unsigned int offset;
};

struct crypto_aead *crypto_alloc_aead(const char *name, u32 type, u32 mask)
{
	struct crypto_aead tfm, *copy;

	if (!strcmp(name, "gcm(aes)"))
		tfm.cipher = EVP_aes_256_gcm();
	else if (!strcmp(name, "rfc7539(chacha20,poly1305)"))
		tfm.cipher = EVP_chacha20_poly1305();
	else
		return ERR_PTR(-ENOENT);

	tfm.context = EVP_CIPHER_CTX_new();
	copy = tfm.context ? kmemdup(&tfm, sizeof(tfm), GFP_KERNEL) : NULL;
	if (copy)
		return copy;
	EVP_CIPHER_CTX_free(tfm.context);
	return ERR_PTR(-ENOMEM);
}

void crypto_free_aead(struct crypto_aead *tfm)
{
	if (IS_ERR_OR_NULL(tfm))
		return;
	EVP_CIPHER_CTX_free(tfm->context);
	kfree(tfm);
}

int crypto_aead_setkey(struct crypto_aead *tfm, const u8 *key, unsigned int size)
{
	if (size != KEY_SIZE || !EVP_CipherInit_ex2(tfm->context, tfm->cipher, key, NULL, 1, NULL))
		return -EINVAL;
	return 0;
}

int crypto_aead_setauthsize(struct crypto_aead *tfm, unsigned int size)
{
	return size == TAG_SIZE ? 0 : -EINVAL;
}

/* How many of the next @size bytes are contiguous. */
static unsigned int span(struct cursor *at, unsigned int size)
{
	while (at->offset == at->entry->length) {
		WARN_ON(at->entry->last);
		*at = (struct cursor){ at->entry + 1 };
	}
	return min(size, at->entry->length - at->offset);
}

static u8 *take(struct cursor *at, unsigned int size)
{
	at->offset += size;
	return at->entry->data + at->offset - size;
}

/* Associated data moves both cursors, but is not written. */
static bool feed(EVP_CIPHER_CTX *context, struct cursor *from, struct cursor *to,
		 unsigned int size, bool associated)
{
	while (size) {
		unsigned int step = span(to, span(from, size));
		u8 *out = take(to, step);
		int written;

		if (!EVP_CipherUpdate(context, associated ? NULL : out, &written, take(from, step),
				      step))
			return false;
		size -= step;
	}
	return true;
}

static bool transform(struct aead_request *request, bool encrypt, unsigned int size,
		      struct cursor *from, struct cursor *to)
{
	EVP_CIPHER_CTX *context = request->tfm->context;

	return EVP_CipherInit_ex2(context, NULL, NULL, request->iv, encrypt, NULL) &&
	       feed(context, from, to, request->assoclen, true) &&
	       feed(context, from, to, size, false);
}

int crypto_aead_encrypt(struct aead_request *request)
{
	struct cursor from = { request->src }, to = { request->dst };
	EVP_CIPHER_CTX *context = request->tfm->context;
	u8 tag[TAG_SIZE];
	int written;

	if (!transform(request, true, request->cryptlen, &from, &to) ||
	    !EVP_CipherFinal_ex(context, tag, &written) ||
	    EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, tag) <= 0)
		return -EIO;
	for (unsigned int i = 0; i < TAG_SIZE; i++)
		*take(&to, span(&to, 1)) = tag[i];
	return shim_chance(shim_settings.cipher_failure_percent) ? -ENOMEM : 0;
}

int crypto_aead_decrypt(struct aead_request *request)
{
	struct cursor from = { request->src }, to = { request->dst };
	EVP_CIPHER_CTX *context = request->tfm->context;
	u8 tag[TAG_SIZE];
	int written;

	if (request->cryptlen < TAG_SIZE)
		return -EINVAL;
	if (!transform(request, false, request->cryptlen - TAG_SIZE, &from, &to))
		return -EIO;
	for (unsigned int i = 0; i < TAG_SIZE; i++)
		tag[i] = *take(&from, span(&from, 1));
	if (shim_chance(shim_settings.cipher_failure_percent))
		return -ENOMEM;
	if (EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, tag) <= 0)
		return -EIO;
	return EVP_CipherFinal_ex(context, tag, &written) > 0 ? 0 : -EBADMSG;
}
