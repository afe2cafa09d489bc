// SPDX-License-Identifier: GPL-2.0
/* The system's random source, or a seeded one in a simulation. */
#include <string.h>
#include <sys/random.h>

#include <linux/random.h>

#include "internal.h"

bool shim_simulated;

/* Two streams, so that a change of schedule does not change UUIDs and nonces. */
static u64 choices, bytes;

/* SplitMix64. */
u64 shim_next_random(u64 *state)
{
	u64 mixed = *state += 0x9e3779b97f4a7c15ULL;

	mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9ULL;
	mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111ebULL;
	return mixed ^ mixed >> 31;
}

void shim_simulate(u64 seed)
{
	shim_simulated = true;
	choices = shim_next_random(&seed);
	bytes = shim_next_random(&seed);
}

unsigned int shim_choose(unsigned int count)
{
	return shim_next_random(&choices) % count;
}

static ssize_t simulated_bytes(void *buffer, size_t size)
{
	u64 value = shim_next_random(&bytes);

	size = min(size, sizeof(value));
	memcpy(buffer, &value, size);
	return size;
}

void get_random_bytes(void *buffer, size_t size)
{
	while (size) {
		ssize_t got = shim_simulated ? simulated_bytes(buffer, size) :
					       getrandom(buffer, size, 0);

		if (got < 0 && errno == EINTR)
			continue;
		if (got < 0)
			shim_panic("no random numbers: %s", strerror(errno));
		buffer += got;
		size -= got;
	}
}
