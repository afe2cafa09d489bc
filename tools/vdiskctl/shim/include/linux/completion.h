/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_COMPLETION_H
#define SHIM_LINUX_COMPLETION_H

#include <linux/wait.h>

struct completion {
	unsigned int done;
	wait_queue_head_t wait;
};

#define DECLARE_COMPLETION_ONSTACK(name) \
	struct completion name = { .wait = SHIM_WAIT_QUEUE_INIT(name.wait) }

void init_completion(struct completion *completion);
void complete(struct completion *completion);
void complete_all(struct completion *completion);
void shim_wait_for_completion(struct completion *completion, const char *caller);

#define reinit_completion(completion)	((completion)->done = 0)
#define wait_for_completion(completion)	shim_wait_for_completion(completion, __func__)
#define wait_for_completion_io		wait_for_completion

#endif
