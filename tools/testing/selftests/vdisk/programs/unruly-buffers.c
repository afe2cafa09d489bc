// SPDX-License-Identifier: GPL-2.0
/*
 *   unruly-buffers DISK
 *
 * Does to the first 8 MiB of DISK what the block layer allows, and what trips up
 * checksums: changes a buffer while it is being written, and aims many reads at
 * one buffer. Fails if any I/O does.
 */
#include <err.h>
#include <fcntl.h>
#include <libaio.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#define CHUNK	(64 * 1024)
#define CHUNKS	128
#define DEPTH	32

static atomic_ulong buffer[CHUNK / sizeof(long)] __attribute__((__aligned__(4096)));
static atomic_bool stop;

static void *scribble(void *unused)
{
	for (unsigned long n = 0; !stop; n++)
		atomic_store_explicit(&buffer[n * 61 % (CHUNK / sizeof(long))], n,
				      memory_order_relaxed);
	return unused;
}

static void sweep(io_context_t context, int fd,
		  void (*prepare)(struct iocb *, int, void *, size_t, long long))
{
	struct iocb iocbs[DEPTH], *list[DEPTH];
	struct io_event events[DEPTH];

	for (long long chunk = 0; chunk < CHUNKS; chunk += DEPTH) {
		for (int i = 0; i < DEPTH; i++) {
			list[i] = &iocbs[i];
			prepare(list[i], fd, buffer, CHUNK, (chunk + i) * CHUNK);
		}
		if (io_submit(context, DEPTH, list) != DEPTH ||
		    io_getevents(context, DEPTH, DEPTH, events, NULL) != DEPTH)
			errx(1, "cannot run the I/O");
		for (int i = 0; i < DEPTH; i++)
			if (events[i].res != CHUNK)
				errx(1, "I/O failed with %ld", (long)events[i].res);
	}
}

int main(int argc, char **argv)
{
	io_context_t context = NULL;
	pthread_t scribbler;
	int fd;

	if (argc != 2)
		errx(2, "usage: unruly-buffers DISK");
	fd = open(argv[1], O_RDWR | O_DIRECT);
	if (fd < 0 || io_setup(DEPTH, &context) || pthread_create(&scribbler, NULL, scribble, NULL))
		err(1, "%s", argv[1]);
	sweep(context, fd, io_prep_pwrite);
	sweep(context, fd, io_prep_pread);
	stop = true;
	pthread_join(scribbler, NULL);
	sweep(context, fd, io_prep_pread);
	return 0;
}
