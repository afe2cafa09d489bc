// SPDX-License-Identifier: GPL-2.0
/*
 * Adding, listing and removing the fault rules of a store.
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

int vd_faults_add(struct vd_fault_user *user, const char *text, struct vd_error *err)
{
	struct vd_rule *rule = vd_rule_parse(text, err);
	int r;

	if (IS_ERR(rule))
		return PTR_ERR(rule);
	rule->owner = user->disk;
	r = need_worker(user->faults, rule->layer, err) ?: insert_rule(user->faults, rule, err);
	if (r)
		kfree(rule);
	return r;
}

int vd_faults_check_rule(const char *text, struct vd_error *err)
{
	struct vd_rule *rule = vd_rule_parse(text, err);

	if (IS_ERR(rule))
		return PTR_ERR(rule);
	kfree(rule);
	return 0;
}

static bool owns(const struct vd_fault_user *user, const struct vd_rule *rule)
{
	return rule && rule->owner == user->disk;
}

/* A user's messages concern the rules that act on it. */
static bool sees(const struct vd_fault_user *user, const struct vd_rule *rule)
{
	return owns(user, rule) || (rule && rule->layer == VD_LAYER_DEVICE);
}

int vd_faults_check_room(struct vd_faults *faults, const struct vd_fault_user *user,
			 unsigned int count, struct vd_error *err)
{
	unsigned int others = 0;

	mutex_lock(&faults->lock);
	for (unsigned int i = 0; i < VD_MAX_FAULT_RULES; i++)
		others += faults->rules[i] && !owns(user, faults->rules[i]);
	mutex_unlock(&faults->lock);
	if (others + count <= VD_MAX_FAULT_RULES)
		return 0;
	return vd_refuse(err, -ENOSPC,
			 "a store holds at most %u fault rules, and other tables have %u; clear some",
			 VD_MAX_FAULT_RULES, others);
}

/* Removes the rule with this @id, or all for 0, if @selects it. Returns whether there was any. */
static bool remove_rules(struct vd_fault_user *user, u64 id,
			 bool (*selects)(const struct vd_fault_user *, const struct vd_rule *))
{
	struct vd_faults *faults = user->faults;
	bool found = false;

	mutex_lock(&faults->lock);
	for (unsigned int i = 0; i < VD_MAX_FAULT_RULES; i++) {
		struct vd_rule *rule = faults->rules[i];

		if (selects(user, rule) && (!id || rule->id == id)) {
			faults->rules[i] = NULL;
			kfree(rule);
			found = true;
		}
	}
	mutex_unlock(&faults->lock);
	return found;
}

void vd_faults_join(struct vd_faults *faults, struct vd_fault_user *user)
{
	user->faults = faults;
	mutex_lock(&faults->lock);
	list_add_tail(&user->link, &faults->users);
	mutex_unlock(&faults->lock);
}

void vd_faults_leave(struct vd_fault_user *user)
{
	if (!user->faults)
		return;
	remove_rules(user, 0, owns);
	mutex_lock(&user->faults->lock);
	list_del(&user->link);
	mutex_unlock(&user->faults->lock);
	user->faults = NULL;
}

bool vd_faults_have_users(struct vd_faults *faults)
{
	return !list_empty(&faults->users);
}

struct vd_faults *vd_faults_create(void)
{
	struct vd_faults *faults = kzalloc(sizeof(*faults), GFP_KERNEL);

	if (faults) {
		mutex_init(&faults->lock);
		INIT_LIST_HEAD(&faults->users);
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
	mutex_destroy(&faults->lock);
	kfree(faults);
}

/* Messages */

static int add_message(struct vd_call *call)
{
	int r = vd_faults_add(call->fault_user, call->argv[0], &call->err);

	if (!r)
		vd_emit(&call->reply, "id=%llu\n", call->fault_user->faults->last_id);
	return r;
}

static int list_message(struct vd_call *call)
{
	struct vd_faults *faults = call->fault_user->faults;

	mutex_lock(&faults->lock);
	for (unsigned int i = 0; i < VD_MAX_FAULT_RULES; i++) {
		const struct vd_rule *rule = faults->rules[i];

		if (sees(call->fault_user, rule))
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
		remove_rules(call->fault_user, 0, sees);
		return 0;
	}
	r = vd_parse_number("the rule's id", call->argv[0], 1, U64_MAX, &id, &call->err);
	if (!r && !remove_rules(call->fault_user, id, sees))
		r = vd_refuse(&call->err, -ENOENT, "fault rule %llu: there is none; list the rules",
			      id);
	return r;
}

const struct vd_message vd_fault_messages[] = {
	{ "fault", "add", 1, 1, VD_MESSAGE_FAULTS | VD_MESSAGE_CONFIRMS, add_message },
	{ "fault", "list", 0, 0, VD_MESSAGE_FAULTS, list_message },
	{ "fault", "clear", 0, 1, VD_MESSAGE_FAULTS, clear_message },
	{ }
};
