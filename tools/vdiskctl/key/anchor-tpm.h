/* SPDX-License-Identifier: GPL-2.0 */
/* Anchors in the NV memory of a TPM. */
#ifndef VDISKCTL_KEY_ANCHOR_TPM_H
#define VDISKCTL_KEY_ANCHOR_TPM_H

#include "tpm.h"

#define NR_TPM_ANCHORS	128

bool tpm_anchor_read(struct tpm *tpm, unsigned int number, struct vd_disk_anchor *anchor,
		     bool *found);
/* One NV write, or none if the anchor is there already. */
bool tpm_anchor_write(struct tpm *tpm, unsigned int number, const struct vd_disk_anchor *anchor);

#endif
