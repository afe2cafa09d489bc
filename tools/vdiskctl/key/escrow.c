// SPDX-License-Identifier: GPL-2.0
#include <openssl/pem.h>

#include <openssl/cms.h>
#include <openssl/rsa.h>
#include <openssl/sha.h>
#include <openssl/x509v3.h>

#include "escrow.h"

#define LEAST_SECURITY_BITS	112	/* RSA with 2048 bits */

static const char pem_start[] = "-----BEGIN CMS-----";

static void must(bool done)
{
	if (!done)
		die("OpenSSL: cannot build the escrow file; check its configuration");
}

static BIO *reader(const struct secret *content)
{
	BIO *bio = BIO_new_mem_buf(content->data, content->size);

	must(bio);
	return bio;
}

/* Frees @bio. */
static struct secret *collect(BIO *bio)
{
	char *data;
	long size = BIO_get_mem_data(bio, &data);
	struct secret *content = secret_copy(data, size);

	BIO_free(bio);
	return content;
}

/*
 * OpenSSL takes a recipient only as a signed certificate. This one is thrown
 * away: just the key's identifier goes into the file.
 */
static X509 *certificate_for(EVP_PKEY *key)
{
	EVP_PKEY *signer = EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
	ASN1_OCTET_STRING *id = ASN1_OCTET_STRING_new();
	X509 *certificate = X509_new();
	u8 digest[SHA_DIGEST_LENGTH];

	must(signer && id && certificate && X509_set_version(certificate, X509_VERSION_3) &&
	     X509_gmtime_adj(X509_getm_notBefore(certificate), 0) &&
	     X509_gmtime_adj(X509_getm_notAfter(certificate), 0) &&
	     X509_set_pubkey(certificate, key) &&
	     X509_pubkey_digest(certificate, EVP_sha1(), digest, NULL) &&
	     ASN1_OCTET_STRING_set(id, digest, sizeof(digest)) &&
	     X509_add1_ext_i2d(certificate, NID_subject_key_identifier, id, 0, 0) &&
	     X509_sign(certificate, signer, NULL));
	EVP_PKEY_free(signer);
	ASN1_OCTET_STRING_free(id);
	return certificate;
}

static EVP_PKEY *read_public_key(const char *path)
{
	struct secret *pem = secret_read(path);
	BIO *bio = reader(pem);
	X509 *certificate = PEM_read_bio_X509(bio, NULL, NULL, NULL);
	EVP_PKEY *key;

	BIO_reset(bio);
	key = certificate ? X509_get_pubkey(certificate) :
			    PEM_read_bio_PUBKEY(bio, NULL, NULL, (void *)"");
	if (!key)
		die("%s: not a public key or a certificate in PEM form; 'openssl pkey -pubout' makes one",
		    path);
	if ((!EVP_PKEY_is_a(key, "RSA") && !EVP_PKEY_is_a(key, "EC")) ||
	    EVP_PKEY_get_security_bits(key) < LEAST_SECURITY_BITS)
		die("%s: not a key for escrow; use RSA of 2048 bits or more, or EC such as P-256",
		    path);
	X509_free(certificate);
	BIO_free(bio);
	secret_free(pem);
	return key;
}

static void add_recipient(CMS_ContentInfo *cms, EVP_PKEY *key)
{
	X509 *certificate = certificate_for(key);
	CMS_RecipientInfo *recipient;
	EVP_PKEY_CTX *context;

	recipient = CMS_add1_recipient_cert(cms, certificate, CMS_KEY_PARAM | CMS_USE_KEYID);
	must(recipient);
	context = CMS_RecipientInfo_get0_pkey_ctx(recipient);
	if (EVP_PKEY_is_a(key, "RSA"))
		must(EVP_PKEY_CTX_set_rsa_padding(context, RSA_PKCS1_OAEP_PADDING) > 0 &&
		     EVP_PKEY_CTX_set_rsa_oaep_md(context, EVP_sha256()) > 0);
	else
		must(EVP_PKEY_CTX_set_ecdh_kdf_md(context, EVP_sha256()) > 0);
	X509_free(certificate);
}

struct secret *escrow_encrypt(const struct secret *content, const char *public_key)
{
	CMS_ContentInfo *cms = CMS_encrypt(NULL, NULL, EVP_aes_256_gcm(), CMS_BINARY | CMS_PARTIAL);
	BIO *in = reader(content), *out = BIO_new(BIO_s_mem());
	EVP_PKEY *key = read_public_key(public_key);

	must(cms && out);
	add_recipient(cms, key);
	must(CMS_final(cms, in, NULL, CMS_BINARY) && PEM_write_bio_CMS(out, cms));
	CMS_ContentInfo_free(cms);
	EVP_PKEY_free(key);
	BIO_free(in);
	return collect(out);
}

bool escrow_recognise(const struct secret *file)
{
	return memmem(file->data, min_t(size_t, file->size, 256), pem_start, strlen(pem_start));
}

static int ask_passphrase(char *buffer, int room, int writing, void *path)
{
	struct secret *typed;
	int size;

	if (!can_ask())
		return -1;
	typed = secret_ask("Passphrase", path);
	size = min_t(int, typed->size, room);
	memcpy(buffer, typed->data, size);
	secret_free(typed);
	return size;
}

static EVP_PKEY *read_private_key(const char *path)
{
	struct secret *pem = secret_read(path);
	BIO *bio = reader(pem);
	EVP_PKEY *key = PEM_read_bio_PrivateKey(bio, NULL, ask_passphrase, (void *)path);

	if (!key)
		die("%s: not a private key in PEM form, or its passphrase was not typed right; check it with 'openssl pkey'",
		    path);
	BIO_free(bio);
	secret_free(pem);
	return key;
}

struct secret *escrow_decrypt(const struct secret *file, const char *path,
			      const char *private_key)
{
	BIO *in = reader(file), *out = BIO_new(BIO_s_secmem());
	CMS_ContentInfo *cms = PEM_read_bio_CMS(in, NULL, NULL, NULL);
	EVP_PKEY *key = read_private_key(private_key);

	must(out);
	if (!cms || !CMS_decrypt(cms, key, NULL, NULL, out, CMS_BINARY))
		die("%s: damaged, or not encrypted to %s; check both files", path, private_key);
	CMS_ContentInfo_free(cms);
	EVP_PKEY_free(key);
	BIO_free(in);
	return collect(out);
}
