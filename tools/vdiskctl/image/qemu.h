/* SPDX-License-Identifier: GPL-2.0 */
/* Running qemu-img and qemu-nbd. @object is the file that errors are about. */
#ifndef VDISKCTL_IMAGE_QEMU_H
#define VDISKCTL_IMAGE_QEMU_H

#include "cli/cli.h"
#include "lazy-nbd.h"

#define ARGV(...)	((const char *[]) { __VA_ARGS__, NULL })

struct helper {
	const char *object;
	pid_t pid;
	int errors;		/* holds its stderr */
	FILE *output;		/* its stdout; NULL for a server */
};

void helper_start(struct helper *helper, const char *object, const char *const *argv);
/* Returns the exit status if it is at most @tolerated, but not 1. Dies otherwise. */
int helper_finish(struct helper *helper, int tolerated);

/* Dies if QEMU is writing the file. Until @fd is closed, it cannot start to. */
void qemu_lock_out(int fd, const char *path);

/* QEMU's description of an image in the format @driver. */
struct json_object *qemu_node(const char *driver, const char *path);
/* The same of a plain file. @path is absolute, and is never taken for a URL. */
struct json_object *qemu_file(const char *path);
/* The file name that stands for @node, which it frees. */
char *qemu_name(struct json_object *node);

struct server {
	struct helper helper;
	struct nbd_handle *nbd;
};

/*
 * Starts qemu-nbd with @arguments, and connects to it. Nobody else can, and it
 * ends with the connection. One that is @for_kernel outlives vdiskctl.
 */
void server_start(struct server *server, const char *object, const char *const *arguments,
		  bool for_kernel);
/* Dies unless the server ends well, so that what it wrote is complete. */
void server_stop(struct server *server);

#endif
