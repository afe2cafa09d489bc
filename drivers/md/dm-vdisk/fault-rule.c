// SPDX-License-Identifier: GPL-2.0
/*
 * One fault rule: its text, which I/O it selects, and what it does to the bytes.
 */
#include <linux/blk_types.h>
#include <linux/err.h>
#include <linux/kernel.h>
#include <linux/ktime.h>
#include <linux/overflow.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "fault-rule.h"
#include "message.h"

#define MAX_TEXT_LENGTH	1024
#define MILLION		1000000

const char *const vd_layer_names[] = {
	[VD_LAYER_DEVICE] = "device",
	[VD_LAYER_GUEST] = "guest",
	NULL
};

const char *const vd_op_names[] = {
	[VD_READ] = "read",
	[VD_WRITE] = "write",
	[VD_FLUSH] = "flush",
	[VD_DISCARD] = "discard",
	NULL
};

const char *const vd_effect_names[] = {
	[VD_EFFECT_ERROR] = "error",
	[VD_EFFECT_SET] = "set",
	[VD_EFFECT_ZERO] = "zero",
	[VD_EFFECT_INVERT] = "invert",
	[VD_EFFECT_LOSE] = "lose",
	[VD_EFFECT_TEAR] = "tear",
	[VD_EFFECT_MISDIRECT] = "misdirect",
	[VD_EFFECT_FIELD] = "field",
	NULL
};

enum setting_id {
	EFFECT, LAYER, OP, DEVICE, KIND, COPY, OFFSET, LENGTH, UP_MS, DOWN_MS, COUNT, PROBABILITY,
	SEED, BYTE, KEEP, TO, VALUE, NR_SETTINGS
};

#define EFFECT_SETTINGS	(BIT(BYTE) | BIT(KEEP) | BIT(TO) | BIT(VALUE))
#define DEVICE_SETTINGS	(BIT(DEVICE) | BIT(KIND) | BIT(COPY))
#define PLACE_SETTINGS	(BIT(KIND) | BIT(COPY) | BIT(OFFSET) | BIT(LENGTH))

#define READS		BIT(VD_READ)
#define WRITES		BIT(VD_WRITE)
#define CHANGES		(WRITES | BIT(VD_FLUSH) | BIT(VD_DISCARD))

static const struct effect {
	unsigned long default_ops;
	unsigned long ops;
	unsigned long needs;	/* settings */
	unsigned long takes;	/* further ones of EFFECT_SETTINGS */
} effects[VD_NR_EFFECTS] = {
	[VD_EFFECT_ERROR]	= { READS | CHANGES, READS | CHANGES },
	[VD_EFFECT_SET]		= { READS, READS | WRITES, BIT(VALUE), BIT(BYTE) },
	[VD_EFFECT_ZERO]	= { READS, READS | WRITES, 0, BIT(BYTE) },
	[VD_EFFECT_INVERT]	= { READS, READS | WRITES, 0, BIT(BYTE) },
	[VD_EFFECT_LOSE]	= { WRITES, CHANGES },
	[VD_EFFECT_TEAR]	= { WRITES, WRITES, 0, BIT(KEEP) },
	[VD_EFFECT_MISDIRECT]	= { WRITES, WRITES, BIT(TO) },
	[VD_EFFECT_FIELD]	= { READS, READS, BIT(OFFSET) | BIT(VALUE) },
};

static bool parse_effect(struct vd_rule *rule, char *word)
{
	int effect = match_string(vd_effect_names, -1, word);

	rule->effect = effect;
	return effect >= 0;
}

static bool parse_layer(struct vd_rule *rule, char *word)
{
	int layer = match_string(vd_layer_names, -1, word);

	rule->layer = layer;
	return layer >= 0;
}

static bool parse_ops(struct vd_rule *rule, char *words)
{
	while (words) {
		int op = match_string(vd_op_names, -1, strsep(&words, "+"));

		if (op < 0)
			return false;
		rule->ops |= BIT(op);
	}
	return true;
}

static bool parse_kinds(struct vd_rule *rule, char *words)
{
	while (words) {
		const char *word = strsep(&words, "+");
		enum vd_kind kind = 0;

		while (kind < VD_NR_KINDS && strcmp(word, vd_kind_name(kind)))
			kind++;
		if (kind == VD_NR_KINDS)
			return false;
		rule->kinds |= BIT(kind);
	}
	return true;
}

static bool parse_device(struct vd_rule *rule, char *word)
{
	return vd_parse_device(word, &rule->device);
}

static bool parse_value(struct vd_rule *rule, char *word)
{
	size_t digits = strlen(word);

	rule->value_size = digits / 2;
	return digits && digits % 2 == 0 && rule->value_size <= VD_MAX_FIELD_SIZE &&
	       !hex2bin(rule->value, word, rule->value_size);
}

#define NUMBER(field, least, most, multiple) \
	{ #field, .place = offsetof(struct vd_rule, field), least, most, multiple }

static const struct setting {
	const char *name;
	/* Either a word, */
	bool (*parse)(struct vd_rule *rule, char *word);
	const char *expected;
	/* or a number. */
	size_t place;
	u64 min, max, multiple;
} settings[NR_SETTINGS] = {
	[EFFECT] = { "effect", parse_effect,
		     "error, set, zero, invert, lose, tear, misdirect or field" },
	[LAYER] = { "layer", parse_layer, "device or guest" },
	[OP] = { "op", parse_ops, "read, write, flush or discard, joined by +" },
	[DEVICE] = { "device", parse_device, "<major>:<minor>" },
	[KIND] = { "kind", parse_kinds, "superblock, log, map, space, snapshots or data, joined by +" },
	[COPY] = NUMBER(copy, 0, 1, 1),
	[OFFSET] = NUMBER(offset, 0, S64_MAX, 1),
	[LENGTH] = NUMBER(length, 1, S64_MAX, 1),
	[UP_MS] = NUMBER(up_ms, 0, U32_MAX, 1),
	[DOWN_MS] = NUMBER(down_ms, 1, U32_MAX, 1),
	[COUNT] = NUMBER(count, 1, U64_MAX, 1),
	[PROBABILITY] = NUMBER(probability, 0, MILLION, 1),
	[SEED] = NUMBER(seed, 0, U64_MAX, 1),
	[BYTE] = NUMBER(byte, 0, VD_BLOCK_SIZE - 1, 1),
	[KEEP] = NUMBER(keep, 0, U32_MAX, SECTOR_SIZE),
	[TO] = NUMBER(to, 0, S64_MAX, VD_BLOCK_SIZE),
	[VALUE] = { "value", parse_value, "1 to 256 bytes, each as two hexadecimal digits" },
};

static bool has(const struct vd_rule *rule, enum setting_id id)
{
	return rule->given & BIT(id);
}

static int parse_number(struct vd_rule *rule, const struct setting *setting, const char *word,
			struct vd_error *err)
{
	u64 *number = (void *)rule + setting->place;
	int r = vd_parse_number(setting->name, word, setting->min, setting->max, number, err);

	if (!r && *number % setting->multiple)
		r = vd_refuse(err, -EINVAL, "fault rule: %s must be a multiple of %llu",
			      setting->name, setting->multiple);
	return r;
}

static int parse_setting(struct vd_rule *rule, char *word, struct vd_error *err)
{
	const char *name = strsep(&word, "=");
	const struct setting *setting;
	enum setting_id id = 0;

	while (id < NR_SETTINGS && strcmp(name, settings[id].name))
		id++;
	if (id == NR_SETTINGS || !word)
		return vd_refuse(err, -EINVAL,
				 "fault rule: '%.32s' is not a setting with a value; write one such as effect=error",
				 name);
	if (__test_and_set_bit(id, &rule->given))
		return vd_refuse(err, -EINVAL, "fault rule: %s is given twice", name);

	setting = &settings[id];
	if (!setting->parse)
		return parse_number(rule, setting, word, err);
	if (!setting->parse(rule, word))
		return vd_refuse(err, -EINVAL, "fault rule: %s takes %s", name, setting->expected);
	return 0;
}

static int check_rule(const struct vd_rule *rule, struct vd_error *err)
{
	const struct effect *effect = &effects[rule->effect];
	const char *name = vd_effect_names[rule->effect];
	unsigned long needs = effect->needs | BIT(EFFECT);
	unsigned long wrong;

	if (has(rule, UP_MS))
		needs |= BIT(DOWN_MS);
	if (has(rule, DOWN_MS))
		needs |= BIT(UP_MS);
	if (has(rule, SEED))
		needs |= BIT(PROBABILITY);
	wrong = needs & ~rule->given;
	if (wrong)
		return vd_refuse(err, -EINVAL, "fault rule: %s is missing; add it",
				 settings[__ffs(wrong)].name);

	wrong = rule->given & EFFECT_SETTINGS & ~(effect->needs | effect->takes);
	if (wrong)
		return vd_refuse(err, -EINVAL, "fault rule: effect %s takes no %s", name,
				 settings[__ffs(wrong)].name);

	wrong = rule->given & DEVICE_SETTINGS;
	if (wrong && rule->layer == VD_LAYER_GUEST)
		return vd_refuse(err, -EINVAL, "fault rule: guest I/O has no %s; use layer=device",
				 settings[__ffs(wrong)].name);

	wrong = rule->ops & ~effect->ops;
	if (wrong)
		return vd_refuse(err, -EINVAL, "fault rule: effect %s cannot act on a %s", name,
				 vd_op_names[__ffs(wrong)]);

	if (rule->effect == VD_EFFECT_SET && rule->value_size != 1)
		return vd_refuse(err, -EINVAL, "fault rule: effect set takes a value of one byte");
	if (rule->effect == VD_EFFECT_FIELD && has(rule, LENGTH) && rule->length != rule->value_size)
		return vd_refuse(err, -EINVAL, "fault rule: the value is not as long as the field");
	return 0;
}

static void set_defaults(struct vd_rule *rule)
{
	if (!has(rule, OP))
		rule->ops = effects[rule->effect].default_ops;
	if (!has(rule, LENGTH))
		rule->length = rule->effect == VD_EFFECT_FIELD ? rule->value_size : S64_MAX;
	if (!has(rule, KEEP))
		rule->keep = SECTOR_SIZE;
	prandom_seed_state(&rule->random, rule->seed);
	rule->added_ms = ktime_to_ms(ktime_get());
}

struct vd_rule *vd_rule_parse(const char *text, struct vd_error *err)
{
	size_t size = strlen(text) + 1;
	struct vd_rule *rule;
	char *rest;
	int r = 0;

	if (size > MAX_TEXT_LENGTH + 1)
		return ERR_PTR(vd_refuse(err, -EINVAL, "fault rule: longer than %d bytes",
					 MAX_TEXT_LENGTH));
	rule = kzalloc(struct_size(rule, text, size), GFP_NOIO);
	if (!rule)
		return ERR_PTR(vd_refuse(err, -ENOMEM, "fault rule: out of memory"));

	rest = memcpy(rule->text, text, size);
	while (rest && !r)
		r = parse_setting(rule, strsep(&rest, ","), err);
	if (!r)
		r = check_rule(rule, err);
	if (r) {
		kfree(rule);
		return ERR_PTR(r);
	}
	/* Parsing has cut the first copy into pieces. */
	memcpy(rule->text, text, size);
	set_defaults(rule);
	return rule;
}

static bool on_medium(const struct vd_rule *rule, const struct vd_access *access)
{
	if (access->layer != rule->layer)
		return false;
	if (rule->layer == VD_LAYER_GUEST)
		return access->device == rule->owner;
	return !has(rule, DEVICE) || access->device == rule->device;
}

static bool overlaps(const struct vd_rule *rule, const struct vd_access *access)
{
	return access->offset < rule->offset + rule->length &&
	       rule->offset < access->offset + access->length;
}

static bool selects(const struct vd_rule *rule, const struct vd_access *access)
{
	if (!on_medium(rule, access) || !(rule->ops & BIT(access->op)))
		return false;
	if (access->op == VD_FLUSH)
		return !(rule->given & PLACE_SETTINGS);
	return overlaps(rule, access) &&
	       (!has(rule, KIND) || rule->kinds & BIT(access->kind)) &&
	       (!has(rule, COPY) || access->copy == rule->copy);
}

static bool is_up(const struct vd_rule *rule)
{
	u64 age_ms = ktime_to_ms(ktime_get()) - rule->added_ms;

	return age_ms % (rule->up_ms + rule->down_ms) < rule->up_ms;
}

bool vd_rule_fires(struct vd_rule *rule, const struct vd_access *access)
{
	if (rule->ended || !selects(rule, access))
		return false;
	if (has(rule, UP_MS) && is_up(rule))
		return false;
	if (has(rule, PROBABILITY) &&
	    reciprocal_scale(prandom_u32_state(&rule->random), MILLION) >= rule->probability)
		return false;

	if (++rule->fired == rule->count)
		rule->ended = true;
	return true;
}

void vd_rule_observe(struct vd_rule *rule, const struct vd_access *access)
{
	if (rule->effect == VD_EFFECT_FIELD && on_medium(rule, access) && overlaps(rule, access))
		rule->ended = true;
}

void vd_rule_patch(const struct vd_rule *rule, u8 *data, u64 offset, unsigned int length)
{
	u64 end = min(offset + length, rule->offset + rule->length);
	u64 at = max(offset, rule->offset);
	unsigned int step = 1;

	if (has(rule, BYTE)) {
		at += (rule->byte - at) % VD_BLOCK_SIZE;
		step = VD_BLOCK_SIZE;
	}
	for (; at < end; at += step) {
		switch (rule->effect) {
		case VD_EFFECT_SET:
			data[at - offset] = rule->value[0];
			break;
		case VD_EFFECT_ZERO:
			data[at - offset] = 0;
			break;
		case VD_EFFECT_INVERT:
			data[at - offset] ^= 0xff;
			break;
		case VD_EFFECT_FIELD:
			data[at - offset] = rule->value[at - rule->offset];
			break;
		default:
			return;
		}
	}
}
