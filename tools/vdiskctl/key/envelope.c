// SPDX-License-Identifier: GPL-2.0
#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include <linux/xxhash.h>

#include "envelope.h"

static const char mac_purpose[] = "dm-vdisk key slots";

static u64 checksum(const struct envelope *envelope)
{
	size_t start = offsetof(struct envelope_label, mac);

	return xxh64((const u8 *)envelope + start, sizeof(*envelope) - start, 0);
}

static void hmac(const struct secret *key, const void *data, size_t size, u8 *mac)
{
	if (!HMAC(EVP_sha256(), key->data, key->size, data, size, mac, NULL))
		die("OpenSSL: HMAC-SHA256 failed; check its configuration");
}

static void compute_mac(const struct envelope *envelope, const struct secret *key, u8 *mac)
{
	size_t start = offsetof(struct envelope_label, sequence);
	struct secret *subkey = secret_new(VD_MAC_SIZE);

	hmac(key, mac_purpose, strlen(mac_purpose), subkey->data);
	hmac(subkey, (const u8 *)envelope + start, sizeof(*envelope) - start, mac);
	secret_free(subkey);
}

void envelope_close(struct envelope *envelope, const u8 *uuid, u64 sequence,
		    const struct secret *key)
{
	struct envelope_label *label = &envelope->label;

	memset(label, 0, sizeof(*label));
	label->magic = cpu_to_le64(ENVELOPE_MAGIC);
	label->sequence = cpu_to_le64(sequence);
	memcpy(label->uuid, uuid, VD_UUID_SIZE);
	compute_mac(envelope, key, label->mac);
	label->checksum = cpu_to_le64(checksum(envelope));
}

bool envelope_intact(const struct envelope *envelope)
{
	return le64_to_cpu(envelope->label.magic) == ENVELOPE_MAGIC &&
	       le64_to_cpu(envelope->label.checksum) == checksum(envelope);
}

const struct envelope *first_authentic(struct envelope *const *envelopes, unsigned int count,
				       const struct secret *key)
{
	u8 mac[VD_MAC_SIZE];

	for (unsigned int i = 0; i < count; i++) {
		compute_mac(envelopes[i], key, mac);
		if (envelope_intact(envelopes[i]) &&
		    !CRYPTO_memcmp(mac, envelopes[i]->label.mac, sizeof(mac)))
			return envelopes[i];
	}
	return NULL;
}

struct envelope *envelope_of_backup(const struct secret *content, size_t size, const char *path)
{
	const struct key_backup *backup = (const struct key_backup *)content->data;
	struct envelope *envelope;

	if (content->size != size || le64_to_cpu(backup->label.magic) != ENVELOPE_MAGIC)
		die("%s: is not a key backup, or is cut short; check the path", path);
	envelope = xalloc_blocks(ENVELOPE_BLOCKS);
	memcpy(envelope->luks, backup->luks, LUKS_SIZE);
	envelope->label = backup->label;
	return envelope;
}
