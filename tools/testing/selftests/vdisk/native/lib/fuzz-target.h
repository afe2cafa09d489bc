/* SPDX-License-Identifier: GPL-2.0 */
#ifndef NATIVE_FUZZ_TARGET_H
#define NATIVE_FUZZ_TARGET_H

#include "forge.h"

/* How far the inputs so far have got. */
struct fuzz_reach {
	u64 inputs, opened, started, repaired;
};

extern struct fuzz_reach fuzz_reach;

/* Opens, checks, repairs and uses a closed store, whatever it holds, and frees it. */
void fuzz_live_with(struct host *host);

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const u8 *data, size_t size);

#endif
