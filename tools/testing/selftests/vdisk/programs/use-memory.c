// SPDX-License-Identifier: GPL-2.0
/*
 *   use-memory MIB PASSES
 *
 * Fills that much memory, then checks and changes it PASSES times.
 */
#include <err.h>
#include <stdlib.h>

#define STRIDE	61	/* words: a few in every sector */

int main(int argc, char **argv)
{
	size_t words, passes, *memory;

	if (argc != 3)
		errx(2, "usage: use-memory MIB PASSES");
	words = (strtoul(argv[1], NULL, 10) << 20) / sizeof(*memory);
	passes = strtoul(argv[2], NULL, 10);
	memory = malloc(words * sizeof(*memory));
	if (!memory)
		err(1, "malloc");

	for (size_t pass = 0; pass <= passes; pass++) {
		for (size_t i = 0; i < words; i += STRIDE) {
			if (pass && memory[i] != i + pass - 1)
				errx(1, "word %zu has changed", i);
			memory[i] = i + pass;
		}
	}
	return 0;
}
