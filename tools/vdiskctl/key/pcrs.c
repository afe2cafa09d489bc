// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <openssl/sha.h>

#include "pcrs.h"

#define VALUE_SIZE	TPM2_SHA256_DIGEST_SIZE

/* The lowest PCR in @mask that is at least @from, or NR_PCRS. */
static unsigned int next_pcr(u32 mask, unsigned int from)
{
	while (from < NR_PCRS && !(mask & 1U << from))
		from++;
	return from;
}

#define for_each_pcr(pcr, mask) \
	for (pcr = next_pcr(mask, 0); pcr < NR_PCRS; pcr = next_pcr(mask, pcr + 1))

u32 pcrs_parse(const char *text)
{
	u32 mask = 0;
	char *end;

	while (isdigit((u8)*text)) {
		unsigned long pcr = strtoul(text, &end, 10);

		if (pcr >= NR_PCRS)
			break;
		mask |= 1U << pcr;
		if (!*end)
			return mask;
		if (*end != ',' && *end != '+')
			break;
		text = end + 1 + strspn(end + 1, " ");
	}
	return 0;
}

char *pcrs_text(u32 mask)
{
	char *text = xzalloc(NR_PCRS * sizeof("23,"));
	unsigned int pcr;

	for_each_pcr(pcr, mask)
		sprintf(text + strlen(text), "%s%u", *text ? "," : "", pcr);
	return text;
}

static TPML_PCR_SELECTION selection_of(u32 mask)
{
	return (TPML_PCR_SELECTION){
		.count = 1,
		.pcrSelections[0] = {
			.hash = TPM2_ALG_SHA256,
			.sizeofSelect = NR_PCRS / 8,
			.pcrSelect = { mask & 0xff, mask >> 8 & 0xff, mask >> 16 },
		},
	};
}

static bool read_one(struct tpm *tpm, unsigned int pcr, u8 *value)
{
	TPML_PCR_SELECTION selection = selection_of(1U << pcr);
	TPML_DIGEST *values;
	bool found;

	if (!tpm_did(tpm, "read a PCR",
		     Esys_PCR_Read(tpm->esys, NONE, NONE, NONE, &selection, NULL, NULL, &values)))
		return false;
	found = values->count == 1 && values->digests[0].size == VALUE_SIZE;
	memcpy(value, values->digests[0].buffer, VALUE_SIZE);
	Esys_Free(values);
	return found || tpm_fail(tpm, "the TPM at %s has no SHA-256 bank for PCR %u", tpm->name,
				 pcr);
}

bool pcrs_read(struct tpm *tpm, u32 mask, struct pcrs *pcrs)
{
	unsigned int pcr;

	pcrs->mask = mask;
	for_each_pcr(pcr, mask)
		if (!read_one(tpm, pcr, pcrs->values[pcr]))
			return false;
	return true;
}

u32 pcrs_differing(const struct pcrs *a, const struct pcrs *b)
{
	unsigned int pcr;
	u32 mask = 0;

	for_each_pcr(pcr, a->mask)
		if (memcmp(a->values[pcr], b->values[pcr], VALUE_SIZE))
			mask |= 1U << pcr;
	return mask;
}

bool pcrs_unused(const struct pcrs *pcrs)
{
	struct pcrs zeros = {}, ones;

	memset(&ones, 0xff, sizeof(ones));
	return !(pcrs_differing(pcrs, &zeros) & pcrs_differing(pcrs, &ones) & ~RESETTABLE_PCRS);
}

bool pcrs_demand(struct tpm *tpm, ESYS_TR session, const struct pcrs *pcrs)
{
	TPML_PCR_SELECTION selection = selection_of(pcrs->mask);
	TPM2B_DIGEST digest = { .size = VALUE_SIZE };
	u8 joined[NR_PCRS][VALUE_SIZE];
	unsigned int pcr, count = 0;

	for_each_pcr(pcr, pcrs->mask)
		memcpy(joined[count++], pcrs->values[pcr], VALUE_SIZE);
	SHA256(joined[0], count * VALUE_SIZE, digest.buffer);
	return tpm_did(tpm, "apply a PCR policy",
		       Esys_PolicyPCR(tpm->esys, session, NONE, NONE, NONE, &digest, &selection));
}

void pcrs_to_json(const struct pcrs *pcrs, struct json_object *object)
{
	struct json_object *list = json_set_array(object, "pcrs");
	unsigned int pcr;

	for_each_pcr(pcr, pcrs->mask) {
		struct json_object *entry = json_append_object(list);

		json_set_u64(entry, "pcr", pcr);
		json_set_hex(entry, "sha256", pcrs->values[pcr], VALUE_SIZE);
	}
}

bool pcrs_from_json(struct pcrs *pcrs, struct json_object *object)
{
	struct json_object *list = json_get(object, "pcrs", json_type_array);

	pcrs->mask = 0;
	for (size_t i = 0; list && i < json_object_array_length(list); i++) {
		struct json_object *entry = json_object_array_get_idx(list, i);
		const char *value = json_get_string(entry, "sha256");
		u64 pcr = json_get_u64(entry, "pcr");

		if (pcr >= NR_PCRS ||
		    hex_decode(value, pcrs->values[pcr], VALUE_SIZE) != VALUE_SIZE)
			return false;
		pcrs->mask |= 1U << pcr;
	}
	return pcrs->mask;
}
