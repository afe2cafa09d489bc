/* SPDX-License-Identifier: GPL-2.0 */
/* Encrypting to a third party, as CMS AuthEnvelopedData with AES-256-GCM, in PEM. */
#ifndef VDISKCTL_KEY_ESCROW_H
#define VDISKCTL_KEY_ESCROW_H

#include "secret.h"

/* @public_key is a PEM file with an RSA or EC public key, or a certificate for one. */
struct secret *escrow_encrypt(const struct secret *content, const char *public_key);

bool escrow_recognise(const struct secret *file);
/* @path names @file in messages. */
struct secret *escrow_decrypt(const struct secret *file, const char *path,
			      const char *private_key);

#endif
