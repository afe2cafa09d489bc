/* SPDX-License-Identifier: GPL-2.0 */
#ifndef NATIVE_FUZZ_TARGET_H
#define NATIVE_FUZZ_TARGET_H

#include <linux/types.h>

/* How far the inputs so far have got. */
struct fuzz_reach {
	u64 inputs, opened, started, repaired;
};

extern struct fuzz_reach fuzz_reach;

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const u8 *data, size_t size);

#endif
