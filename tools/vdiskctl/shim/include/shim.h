/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel APIs that the store uses, in userspace.
 *
 * The shim is for one thread. Work items run on fibers, and a fiber runs until
 * it waits, so nothing happens in the background unless the caller waits too.
 * When every fiber waits and no timer is set, the program stops with a list of
 * what each waits for. To use more cores, fork while the store is idle.
 *
 * This header holds what the kernel has no name for.
 */
#ifndef SHIM_H
#define SHIM_H

#include <linux/types.h>

struct shim_settings {
	/* Gets each line that the kernel would log. May be NULL. */
	void (*log)(const char *line);
	/* The rest is for tests, and needs shim_simulate(). */
	unsigned int switch_percent;	/* of lock and wait points that switch fibers */
	unsigned int failure_percent;	/* of allocations that fail, if they need not retry */
	unsigned int cipher_failure_percent;	/* of requests that lack memory halfway */
	bool starve_pools;		/* mempools have only their reserve */
};

extern struct shim_settings shim_settings;

/*
 * From now on @seed decides the order of fibers and what get_random_bytes()
 * returns, and time passes only when every fiber waits.
 */
void shim_simulate(u64 seed);

/* The next number from a generator whose whole state is @state. Not for keys. */
u64 shim_next_random(u64 *state);

/* Runs @function on a new fiber, some time after the caller next waits. */
void shim_spawn(const char *name, void (*function)(void *argument), void *argument);

/* Lets other fibers run, if any can. */
void shim_yield(void);
void shim_sleep(unsigned long ms);

/* Between these, as in an interrupt, sleeping stops the program. They nest. */
void shim_atomic_begin(void);
void shim_atomic_end(void);

#endif
