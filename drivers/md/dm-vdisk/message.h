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

struct vd_fault_user;
struct vd_job_thread;
struct vd_target;

/* The buffer of a status or message ioctl. Userspace retries if it fills up. */
struct vd_reply {
	char *text;
	unsigned int size;
	unsigned int length;
};

__printf(2, 3) void vd_emit(struct vd_reply *reply, const char *format, ...);
/* Emits <major>:<minor>, or "none" for 0. */
void vd_emit_device(struct vd_reply *reply, dev_t number);
/* Emits " <key>=<name>", if there is such a disk. */
void vd_emit_disk(struct vd_reply *reply, struct vd_store *store, const char *key, vd_map_t disk);

static inline bool vd_reply_is_full(const struct vd_reply *reply)
{
	return reply->length + 1 >= reply->size;
}

/* Fills @err and returns @error. The text is always logged, so the cause points to it. */
#define vd_refuse(err, error, ...) \
	vd_explain(err, error, "Refused, as the line above explains", __VA_ARGS__)

/* Parses the decimal @word, which is the value of @what. */
int vd_parse_number(const char *what, const char *word, u64 min, u64 max, u64 *value,
		    struct vd_error *err);
/* Parses <major>:<minor>, and cuts @word at the colon. */
bool vd_parse_device(char *word, dev_t *number);

/* One message on its way. Those of a store run one at a time. */
struct vd_call {
	struct vd_target *target;
	struct vd_store *store;
	vd_map_t disk;		/* that it concerns, or VD_NO_MAP */
	struct vd_job_thread *job_thread;
	struct vd_fault_user *fault_user;
	unsigned int argc;	/* the words after the message's name and verb */
	char **argv;		/* the reply overwrites them */
	struct vd_reply reply;
	struct vd_error err;	/* says why, if the handler fails */
};

/* Emits " <key>=<disk>@<name>", if there is such a snapshot. */
void vd_emit_snapshot(struct vd_call *call, const char *key, vd_map_t snapshot);
/* Replies to a usage message, whose second argument is the cursor. */
int vd_emit_usage(struct vd_call *call, vd_map_t map);
/* The reply alone, for a step that has returned @r. */
int vd_emit_usage_step(struct vd_call *call, int r, u64 bytes, u64 cursor);

#define VD_MESSAGE_WRITES	BIT(0)	/* needs a writable table */
#define VD_MESSAGE_FAULTS	BIT(1)	/* needs allow_faults */
#define VD_MESSAGE_DISK		BIT(2)	/* concerns one disk, which "on" may name */
#define VD_MESSAGE_OR_ALL	BIT(3)	/* with that: concerns all disks on a store table */
#define VD_MESSAGE_CONFIRMS	BIT(4)	/* changes something, and replies with one short line */
#define VD_MESSAGE_UNLOCKED	BIT(5)	/* like the status, it waits for no other message */

/* Tables of these end with an empty entry. */
struct vd_message {
	const char *name;
	const char *verb;	/* the second word, or NULL */
	unsigned int min_args;
	unsigned int max_args;
	unsigned int flags;
	int (*run)(struct vd_call *call);
};

extern const struct vd_message vd_disk_messages[];
extern const struct vd_message vd_shape_messages[];
extern const struct vd_message vd_snapshot_messages[];
extern const struct vd_message vd_transfer_messages[];

/* Returns what a target's message function does: 1 if there is a reply. */
int vd_message_run(struct vd_target *target, unsigned int argc, char **argv, char *result,
		   unsigned int size);

#endif
