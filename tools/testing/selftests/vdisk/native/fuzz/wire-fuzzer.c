// SPDX-License-Identifier: GPL-2.0
/* The libFuzzer target for the parser of transfers. Each input is read as it is, and forged. */
#include "../lib/wire-reader.h"

int LLVMFuzzerTestOneInput(const u8 *data, size_t size);

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	static const u8 secret[VD_KEY_SIZE];
	u8 *forged = duplicate(data, size);
	u64 digest;

	test_options.abort_on_failure = true;
	wire_read_all(data, size, secret, &digest);
	wire_forge_checks(forged, size);
	wire_read_all(forged, size, secret, &digest);
	free(forged);
	return 0;
}
