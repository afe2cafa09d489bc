/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_CRYPTO_ALGAPI_H
#define SHIM_CRYPTO_ALGAPI_H

#include <linux/crypto.h>

int crypto_memneq(const void *a, const void *b, size_t size);

#endif
