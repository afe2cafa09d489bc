// SPDX-License-Identifier: GPL-2.0
/*
 * Adding, listing and removing the fault rules of a disk.
 */
#include <linux/err.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "fault.h"
#include "fault-set.h"

/* The disk may be suspended, so reclaim must not write to it. */
static int need_worker(struct vd_faults *faults, enum vd_layer layer, struct vd_error *err)
{
	unsigned int flags = memalloc_noio_save();

	if (!faults->workers[layer])
		faults->workers[layer] = vd_detour_worker_create(layer);
	memalloc_noio_restore(flags);
	return faults->workers[layer] ? 0 : vd_refuse(err, -ENOMEM, "fault rule: out of memory");
}

static int insert_rule(struct vd_faults *faults, struct vd_rule *rule, struct vd_error *err)
{
	unsigned int i = 0;

	mutex_lock(&faults->lock);
	while (i < VD_MAX_FAULT_RULES && faults->rules[i])
		i++;
	if (i < VD_MAX_FAULT_RULES) {
		rule->id = ++faults->last_id;
		faults->rules[i] = rule;
	}
	mutex_unlock(&faults->lock);
	if (i == VD_MAX_FAULT_RULES)
		return vd_refuse(err, -ENOSPC, "fault rule: there are %d already; clear some",
				 VD_MAX_FAULT_RULES);
	return 0;
}

int vd_faults_add(struct vd_faults *faults, const char *text, struct vd_error *err)
{
	struct vd_rule *rule = vd_rule_parse(text, err);
	int r;

	if (IS_ERR(rule))
		return PTR_ERR(rule);
	r = need_worker(faults, rule->layer, err) ?: insert_rule(faults, rule, err);
	if (r)
		kfree(rule);
	return r;
}

/* Returns whether any rule has an id from @first to @last. */
static bool remove_rules(struct vd_faults *faults, u64 first, u64 last)
{
	bool found = false;

	mutex_lock(&faults->lock);
	for (unsigned int i = 0; i < VD_MAX_FAULT_RULES; i++) {
		struct vd_rule *rule = faults->rules[i];

		if (rule && rule->id >= first && rule->id <= last) {
			faults->rules[i] = NULL;
			kfree(rule);
			found = true;
		}
	}
	mutex_unlock(&faults->lock);
	return found;
}

void vd_faults_clear(struct vd_faults *faults)
{
	remove_rules(faults, 0, U64_MAX);
}

struct vd_faults *vd_faults_create(dev_t disk)
{
	struct vd_faults *faults = kzalloc(sizeof(*faults), GFP_KERNEL);

	if (faults) {
		faults->disk = disk;
		mutex_init(&faults->lock);
	}
	return faults;
}

void vd_faults_destroy(struct vd_faults *faults)
{
	enum vd_layer layer;

	if (!faults)
		return;
	for (layer = 0; layer < VD_NR_LAYERS; layer++)
		vd_detour_worker_destroy(faults->workers[layer]);
	vd_faults_clear(faults);
	mutex_destroy(&faults->lock);
	kfree(faults);
}

/* Messages */

static int add_message(struct vd_call *call)
{
	int r = vd_faults_add(call->faults, call->argv[0], &call->err);

	if (!r)
		vd_emit(&call->reply, "id=%llu\n", call->faults->last_id);
	return r;
}

static int list_message(struct vd_call *call)
{
	struct vd_faults *faults = call->faults;

	mutex_lock(&faults->lock);
	for (unsigned int i = 0; i < VD_MAX_FAULT_RULES; i++) {
		const struct vd_rule *rule = faults->rules[i];

		if (rule)
			vd_emit(&call->reply, "id=%llu fired=%llu ended=%d rule=%s\n", rule->id,
				rule->fired, rule->ended, rule->text);
	}
	mutex_unlock(&faults->lock);
	return 0;
}

static int clear_message(struct vd_call *call)
{
	u64 id;
	int r;

	if (!call->argc) {
		vd_faults_clear(call->faults);
		return 0;
	}
	r = vd_parse_number("the rule's id", call->argv[0], 1, U64_MAX, &id, &call->err);
	if (!r && !remove_rules(call->faults, id, id))
		r = vd_refuse(&call->err, -ENOENT, "fault rule %llu: there is none; list the rules",
			      id);
	return r;
}

const struct vd_message vd_fault_messages[] = {
	{ "fault", "add", 1, 1, VD_MESSAGE_FAULTS, add_message },
	{ "fault", "list", 0, 0, VD_MESSAGE_FAULTS, list_message },
	{ "fault", "clear", 0, 1, VD_MESSAGE_FAULTS, clear_message },
	{ }
};
