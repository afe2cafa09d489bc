/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_COMPLETION_H
#define SHIM_LINUX_COMPLETION_H

#include <linux/wait.h>

struct completion {
	unsigned int done;
	wait_queue_head_t wait;
};

void init_completion(struct completion *completion);
void complete(struct completion *completion);
void shim_wait_for_completion(struct completion *completion, const char *caller);

#define wait_for_completion(completion)	shim_wait_for_completion(completion, __func__)
#define wait_for_completion_io		wait_for_completion

#endif
