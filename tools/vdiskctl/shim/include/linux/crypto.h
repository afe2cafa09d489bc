/* SPDX-License-Identifier: GPL-2.0 */
/* Every request is finished when its call returns. */
#ifndef SHIM_LINUX_CRYPTO_H
#define SHIM_LINUX_CRYPTO_H

#include <linux/err.h>
#include <linux/slab.h>

#define CRYPTO_ALG_ALLOCATES_MEMORY	0
#define CRYPTO_TFM_REQ_MAY_BACKLOG	0

struct crypto_wait {
	bool unused;
};

#define DECLARE_CRYPTO_WAIT(name)	struct crypto_wait name = {}
#define crypto_req_done			NULL

static inline int crypto_wait_req(int error, struct crypto_wait *wait)
{
	return error;
}

#endif
