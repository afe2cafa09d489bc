/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Errors, and undoing what a failed command has begun.
 *
 * Functions in vdiskctl that cannot do their job call die(), unless they
 * return an int or their comment says otherwise.
 */
#ifndef VDISKCTL_CLI_UTIL_H
#define VDISKCTL_CLI_UTIL_H

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <linux/kernel.h>

#include "store/store.h"

#define EXIT_USAGE		2

/*
 * Each prints one line on stderr, "object: cause; next step", with control
 * characters escaped. "%m" is errno. Those that exit run the undo actions.
 */
__noreturn void die(const char *format, ...) __printf(1, 2);
__noreturn void die_usage(const char *format, ...) __printf(1, 2);
void warning(const char *format, ...) __printf(1, 2);

/*
 * Runs @action, and returns NULL. If that dies, this runs the undo actions that
 * it added, and returns its message to be freed. What it had open stays open.
 */
char *attempt(void (*action)(void *context), void *context);

/* Fills err->text, and returns @error. */
#define set_error(err, error, ...)	vd_explain(err, error, NULL, __VA_ARGS__)

/* Names the running command for die_usage(), and sets the exit status of die(). */
void die_setup(const char *command, int status);

/*
 * Runs @action if the command dies or is interrupted, last registered first.
 * While any is registered, a signal only takes effect in check_interrupt().
 */
void undo_add(void (*action)(void *context), void *context);
/* Forgets all actions with this @context. */
void undo_drop(void *context);
void check_interrupt(void);

/* Also calls check_interrupt(). */
void sleep_ms(unsigned int milliseconds);
/* Seconds on a monotonic clock. */
double clock_seconds(void);

void *xzalloc(size_t size);
/* Zeroed, and aligned for device I/O. */
void *xalloc_blocks(size_t count);
void *xreallocarray(void *array, size_t count, size_t size);
/* growarray() of array.h. */
void *xgrowarray(void *array, size_t count, size_t size);
char *xstrdup(const char *text);
char *xasprintf(const char *format, ...) __printf(1, 2);
char *xvasprintf(const char *format, va_list ap) __printf(1, 0);

/* Makes @path absolute without following links, which may be its stable name. */
char *absolute_path(const char *path);
/* The folder that holds @path, with a '/' at its end. */
char *folder_of(const char *path);
/* The first line of a small file, or NULL. */
char *read_line(const char *path_format, ...) __printf(1, 2);

static inline bool streq(const char *a, const char *b)
{
	return !strcmp(a, b);
}

static inline bool all_zero(const u8 *data, size_t length)
{
	return !length || (!data[0] && !memcmp(data, data + 1, length - 1));
}

/* What follows @prefix in @text, or NULL. */
static inline const char *after_prefix(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) ? NULL : text + strlen(prefix);
}

#endif
