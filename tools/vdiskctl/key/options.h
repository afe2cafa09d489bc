/* SPDX-License-Identifier: GPL-2.0 */
/* Entries that several lists of options share. */
#ifndef VDISKCTL_KEY_OPTIONS_H
#define VDISKCTL_KEY_OPTIONS_H

#define KEY_FILE_OPTION \
	{ "key-file", "FILE", "Read a key, passphrase or recovery key; - is standard input" }
#define TPM_OPTION \
	{ "tpm", "DEVICE", "The TPM, as a device or a TCTI; /dev/tpmrm0 by default" }
#define ANCHOR_OPTION \
	{ "anchor", "FILE", "The anchor against rollback: a file, or tpm, or tpm:N" }
#define ALLOW_ROLLBACK_OPTION \
	{ "allow-rollback", NULL, "Accept a store that fails the anchor, and anchor it anew" }
#define ITER_TIME_OPTION \
	{ "iter-time", "MS", "Time to stretch the new secret; 2000, or 0 if it is random" }
#define PBKDF_MEMORY_OPTION \
	{ "pbkdf-memory", "KIB", "The most memory to stretch it with; 1048576 by default" }

#endif
