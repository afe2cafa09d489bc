// SPDX-License-Identifier: GPL-2.0
/* Each subject is one byte of one file, so no lock file is ever left behind. */
#include <xxhash.h>

#include "host.h"

static int lock_file = -1;
static struct words held;

static int set_lock(const char *subject, short type)
{
	struct flock range = {
		.l_type = type,
		.l_whence = SEEK_SET,
		.l_start = XXH32(subject, strlen(subject), 0) >> 2,
		.l_len = 1,
	};

	return lock_file < 0 ? 0 : fcntl(lock_file, F_SETLKW, &range);
}

void lock_take(const char *subject)
{
	if (lock_file < 0) {
		mkdir(RUN_FOLDER, 0755);
		lock_file = open(RUN_FOLDER "/locks", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	}
	while (set_lock(subject, F_WRLCK)) {
		if (errno != EINTR)
			die("%s: cannot wait for another vdiskctl: %m; try again", subject);
		check_interrupt();
	}
	words_add(&held, xstrdup(subject));
}

void lock_drop(const char *subject)
{
	words_remove(&held, words_find(&held, subject));
	if (words_find(&held, subject) < 0)
		set_lock(subject, F_UNLCK);
}
