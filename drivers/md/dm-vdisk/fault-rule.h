/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One fault rule: which I/O it selects, and what it does to the bytes.
 * The caller serialises all use of a rule.
 */
#ifndef DM_VDISK_FAULT_RULE_H
#define DM_VDISK_FAULT_RULE_H

#include <linux/prandom.h>
#include <linux/types.h>

#include "store/store.h"

#define VD_MAX_FIELD_SIZE	256

enum vd_layer {
	VD_LAYER_DEVICE,	/* below the checks */
	VD_LAYER_GUEST,		/* above them */
	VD_NR_LAYERS
};

enum vd_effect {
	VD_EFFECT_ERROR,
	VD_EFFECT_SET,
	VD_EFFECT_ZERO,
	VD_EFFECT_INVERT,
	VD_EFFECT_LOSE,
	VD_EFFECT_TEAR,
	VD_EFFECT_MISDIRECT,
	VD_EFFECT_FIELD,
	VD_NR_EFFECTS
};

/* An I/O of either layer, as rules and the trace see it. */
struct vd_access {
	enum vd_layer layer;
	enum vd_op op;
	dev_t device;		/* in the guest layer, the disk */
	enum vd_kind kind;
	unsigned int copy;
	bool fua;
	u64 offset;
	u64 length;
};

struct vd_rule {
	enum vd_layer layer;
	enum vd_effect effect;
	unsigned long given;	/* which settings the text has */

	unsigned long ops;
	unsigned long kinds;
	dev_t device;
	u64 copy;
	u64 offset;
	u64 length;
	u64 up_ms;
	u64 down_ms;
	u64 count;
	u64 probability;
	u64 seed;

	u64 byte;
	u64 keep;
	u64 to;
	u8 value[VD_MAX_FIELD_SIZE];
	unsigned int value_size;

	u64 id;
	dev_t owner;		/* the mapped device that added it */
	u64 added_ms;
	u64 fired;
	bool ended;
	struct rnd_state random;
	char text[];
};

extern const char *const vd_layer_names[];
extern const char *const vd_op_names[];
extern const char *const vd_effect_names[];

/* Returns a rule to be freed with kfree(), or an ERR_PTR. */
struct vd_rule *vd_rule_parse(const char *text, struct vd_error *err);

/* Decides whether the rule acts on @access, and counts it if so. */
bool vd_rule_fires(struct vd_rule *rule, const struct vd_access *access);

/* @access is a write or discard that takes place. It ends a field that it covers. */
void vd_rule_observe(struct vd_rule *rule, const struct vd_access *access);

/* Alters @data, which holds @length bytes from @offset, if the effect is of that sort. */
void vd_rule_patch(const struct vd_rule *rule, u8 *data, u64 offset, unsigned int length);

#endif
