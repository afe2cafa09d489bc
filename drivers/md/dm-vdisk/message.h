/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Messages, and the text that goes back to userspace.
 */
#ifndef DM_VDISK_MESSAGE_H
#define DM_VDISK_MESSAGE_H

#include <linux/bits.h>
#include <linux/compiler.h>
#include <linux/types.h>

#include "store/store.h"

struct vd_faults;
struct vd_job_thread;
struct vd_target;

/* The buffer of a status or message ioctl. Userspace retries if it fills up. */
struct vd_reply {
	char *text;
	unsigned int size;
	unsigned int length;
};

__printf(2, 3) void vd_emit(struct vd_reply *reply, const char *format, ...);

/* Fills @err and returns @error. The text is always logged, so the cause points to it. */
#define vd_refuse(err, error, ...) \
	vd_explain(err, error, "Refused, as the line above explains", __VA_ARGS__)

/* Parses the decimal @word, which is the value of @what. */
int vd_parse_number(const char *what, const char *word, u64 min, u64 max, u64 *value,
		    struct vd_error *err);

/* One message on its way. Those of a store run one at a time. */
struct vd_call {
	struct vd_store *store;
	vd_map_t disk;
	struct vd_job_thread *job_thread;
	struct vd_faults *faults;
	unsigned int argc;	/* the words after the message's name and verb */
	char **argv;
	struct vd_reply reply;
	struct vd_error err;	/* says why, if the handler fails */
};

#define VD_MESSAGE_WRITES	BIT(0)	/* needs a writable table */
#define VD_MESSAGE_SUSPENDED	BIT(1)	/* needs a suspended disk */
#define VD_MESSAGE_FAULTS	BIT(2)	/* needs allow_faults */

/* Tables of these end with an empty entry. */
struct vd_message {
	const char *name;
	const char *verb;	/* the second word, or NULL */
	unsigned int min_args;
	unsigned int max_args;
	unsigned int flags;
	int (*run)(struct vd_call *call);
};

/* Returns what a target's message function does: 1 if there is a reply. */
int vd_message_run(struct vd_target *target, unsigned int argc, char **argv, char *result,
		   unsigned int size);

#endif
