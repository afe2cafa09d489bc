// SPDX-License-Identifier: GPL-2.0
/*
 * A TPM may lose an NV index if the power fails while it is written. So each
 * anchor has two, which take turns, and a count says which is the newer.
 */
#include "anchor-tpm.h"

/* In the range that belongs to the TPM's owner. */
#define FIRST_INDEX	0x01b66400U
#define ATTRIBUTES	(TPMA_NV_OWNERREAD | TPMA_NV_OWNERWRITE | TPMA_NV_WRITEALL | TPMA_NV_NO_DA)

struct record {
	__le64 count;
	struct vd_disk_anchor anchor;
} __packed;

struct index {
	TPM2_HANDLE number;
	ESYS_TR handle;		/* NONE if it is not defined */
	struct record record;	/* zero if it was never written */
};

static u64 count_of(const struct index *index)
{
	return le64_to_cpu(index->record.count);
}

static bool inspect_index(struct tpm *tpm, const struct index *index, bool *written)
{
	TPM2B_NV_PUBLIC *public;
	bool ours;

	if (!tpm_did(tpm, "find the anchor",
		     Esys_NV_ReadPublic(tpm->esys, index->handle, NONE, NONE, NONE, &public, NULL)))
		return false;
	*written = public->nvPublic.attributes & TPMA_NV_WRITTEN;
	ours = (public->nvPublic.attributes & ~TPMA_NV_WRITTEN) == ATTRIBUTES &&
	       public->nvPublic.dataSize == sizeof(struct record);
	Esys_Free(public);
	return ours || tpm_fail(tpm, "NV index %#x of the TPM holds something else", index->number);
}

static bool read_index(struct tpm *tpm, TPM2_HANDLE number, struct index *index)
{
	TPM2B_MAX_NV_BUFFER *data;
	bool written;
	TSS2_RC rc;

	*index = (struct index){ .number = number };
	rc = Esys_TR_FromTPMPublic(tpm->esys, number, NONE, NONE, NONE, &index->handle);
	if (tpm_cause(rc) == TPM2_RC_HANDLE) {
		index->handle = NONE;
		return true;
	}
	if (!tpm_did(tpm, "find the anchor", rc) || !inspect_index(tpm, index, &written))
		return false;
	if (!written)
		return true;
	if (!tpm_did(tpm, "read the anchor",
		     Esys_NV_Read(tpm->esys, ESYS_TR_RH_OWNER, index->handle,
				  ESYS_TR_PASSWORD, NONE, NONE, sizeof(index->record), 0, &data)))
		return false;
	memcpy(&index->record, data->buffer, sizeof(index->record));
	Esys_Free(data);
	return true;
}

static bool read_pair(struct tpm *tpm, unsigned int number, struct index *newer,
		      struct index *older)
{
	if (!read_index(tpm, FIRST_INDEX + 2 * number, older) ||
	    !read_index(tpm, FIRST_INDEX + 2 * number + 1, newer))
		return false;
	if (count_of(newer) < count_of(older))
		swap(*newer, *older);
	return true;
}

bool tpm_anchor_read(struct tpm *tpm, unsigned int number, struct vd_disk_anchor *anchor,
		     bool *found)
{
	struct index newer, older;

	if (!read_pair(tpm, number, &newer, &older))
		return false;
	*anchor = newer.record.anchor;
	*found = count_of(&newer);
	return true;
}

static bool define_index(struct tpm *tpm, struct index *index)
{
	const TPM2B_NV_PUBLIC public = {
		.nvPublic = {
			.nvIndex = index->number,
			.nameAlg = TPM2_ALG_SHA256,
			.attributes = ATTRIBUTES,
			.dataSize = sizeof(struct record),
		},
	};

	return index->handle != NONE ||
	       tpm_did(tpm, "make room for the anchor",
		       Esys_NV_DefineSpace(tpm->esys, ESYS_TR_RH_OWNER,
					   ESYS_TR_PASSWORD, NONE, NONE, NULL, &public,
					   &index->handle));
}

bool tpm_anchor_write(struct tpm *tpm, unsigned int number, const struct vd_disk_anchor *anchor)
{
	TPM2B_MAX_NV_BUFFER data = { .size = sizeof(struct record) };
	struct record record = { .anchor = *anchor };
	struct index newer, older;

	if (!read_pair(tpm, number, &newer, &older))
		return false;
	if (!memcmp(&newer.record.anchor, anchor, sizeof(*anchor)))
		return true;

	record.count = cpu_to_le64(count_of(&newer) + 1);
	memcpy(data.buffer, &record, sizeof(record));
	return define_index(tpm, &newer) && define_index(tpm, &older) &&
	       tpm_did(tpm, "write the anchor",
		       Esys_NV_Write(tpm->esys, ESYS_TR_RH_OWNER, older.handle,
				     ESYS_TR_PASSWORD, NONE, NONE, &data, 0));
}
