/* SPDX-License-Identifier: GPL-2.0 */
/* Entries that several lists of options share. */
#ifndef VDISKCTL_KEY_OPTIONS_H
#define VDISKCTL_KEY_OPTIONS_H

#define KEY_FILE_OPTION \
	{ "key-file", "FILE", "Read a key, passphrase or recovery key; - is standard input" }
#define TPM_OPTION \
	{ "tpm", "DEVICE", "The TPM, as a device or a TCTI; /dev/tpmrm0 by default" }
#define ANCHOR_OPTION \
	{ "anchor", "FILE", "Detect a rollback with the anchor in this file, or in tpm or tpm:N" }
#define ALLOW_ROLLBACK_OPTION \
	{ "allow-rollback", NULL, "Accept a store that fails its anchor, and update the anchor" }
#define ITER_TIME_OPTION \
	{ "iter-time", "MS", "Key derivation time; 2000 by default, 0 for a random key file" }
#define PBKDF_MEMORY_OPTION \
	{ "pbkdf-memory", "KIB", "Memory limit for deriving the key; 1048576 by default" }

#endif
