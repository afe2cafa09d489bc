// SPDX-License-Identifier: GPL-2.0
#include <crypto/algapi.h>
#include <linux/random.h>

#include "devices.h"

#define ANCHOR_SIGNED	offsetof(struct vd_disk_anchor, mac)

void vd_history_decode(struct vd_history *history, const struct vd_disk_super *super)
{
	history->epoch = le64_to_cpu(super->epoch);
	history->sequence = le64_to_cpu(super->sequence);
	memcpy(history->past, super->history, sizeof(history->past));
	memcpy(history->anchor_seen, super->anchor_seen, VD_MAC_SIZE);
	memcpy(history->anchor_issued, super->anchor_issued, VD_MAC_SIZE);
}

void vd_history_advance(struct vd_devices *devices, struct vd_disk_super *super)
{
	struct vd_history *history = &devices->history;

	if (history->renew) {
		memmove(&history->past[1], &history->past[0],
			sizeof(history->past) - sizeof(history->past[0]));
		history->past[0] = (struct vd_disk_epoch){
			.epoch = cpu_to_le64(history->epoch),
			.last_sequence = cpu_to_le64(history->sequence),
			.log_end = cpu_to_le64(READ_ONCE(devices->history.log_end)),
		};
		history->epoch = get_random_u64() | 1;
		history->renew = false;
	}
	super->epoch = cpu_to_le64(history->epoch);
	super->sequence = cpu_to_le64(++history->sequence);
	memcpy(super->history, history->past, sizeof(super->history));
	memcpy(super->anchor_seen, history->anchor_seen, VD_MAC_SIZE);
}

static const struct vd_disk_epoch *find_epoch(const struct vd_disk_epoch *past, u64 epoch)
{
	for (unsigned int i = 0; epoch && i < VD_EPOCH_HISTORY; i++)
		if (le64_to_cpu(past[i].epoch) == epoch)
			return &past[i];
	return NULL;
}

static bool passed_through(const struct vd_disk_super *super, unsigned int member, u64 epoch,
			   u64 sequence)
{
	const struct vd_disk_epoch *past = find_epoch(super->history, epoch);

	if (le64_to_cpu(super->epoch) == epoch)
		return sequence <= le64_to_cpu(super->sequence);
	/* One more may have reached only that device, and so was never acknowledged. */
	if (past)
		return sequence <= le64_to_cpu(past->last_sequence) + 1;
	/* Nothing is written without a new epoch, so it is as it was when it left. */
	return member < super->nr_members &&
	       le16_to_cpu(super->members[member].state) != VD_MEMBER_CURRENT &&
	       le64_to_cpu(super->members[member].left_epoch) == epoch;
}

static bool ran_degraded(const struct vd_disk_super *super)
{
	for (unsigned int i = 0; i < super->nr_members; i++)
		if (le16_to_cpu(super->members[i].state) == VD_MEMBER_OUT)
			return true;
	return false;
}

/* Whether the device is no longer a member, and was last written before all that @newer recalls. */
static bool retired_long_ago(const struct vd_disk_super *newer, const struct vd_disk_super *super)
{
	const struct vd_disk_epoch *oldest = &newer->history[VD_EPOCH_HISTORY - 1];
	unsigned int member = super->this_member;

	return oldest->epoch && le64_to_cpu(super->sequence) <= le64_to_cpu(oldest->last_sequence) &&
	       (member >= newer->nr_members ||
		memcmp(newer->members[member].uuid, super->members[member].uuid, VD_UUID_SIZE));
}

bool vd_history_descends(const struct vd_disk_super *newer, const struct vd_sighting *older)
{
	const struct vd_disk_super *super = older->block;
	u64 sequence = le64_to_cpu(super->sequence);

	if (passed_through(newer, super->this_member, le64_to_cpu(super->epoch), sequence) ||
	    retired_long_ago(newer, super))
		return true;
	/* The power failed between the two rounds that began an epoch. */
	return older->other_epoch && older->other_epoch != le64_to_cpu(super->epoch) &&
	       older->other_sequence + 1 == sequence && !ran_degraded(super) &&
	       le64_to_cpu(newer->epoch) != older->other_epoch &&
	       passed_through(newer, super->this_member, older->other_epoch, older->other_sequence);
}

void vd_history_trim(struct vd_devices *devices)
{
	struct vd_history *history = &devices->history;

	for (unsigned int i = 0; i < VD_EPOCH_HISTORY; i++) {
		if (le64_to_cpu(history->past[i].log_end) > devices->history.log_end) {
			history->past[i].log_end = cpu_to_le64(devices->history.log_end);
			memset(history->anchor_seen, 0, VD_MAC_SIZE);
		}
	}
}

static bool has_reached(struct vd_devices *devices, const struct vd_disk_anchor *anchor)
{
	const struct vd_history *history = &devices->history;
	const struct vd_disk_epoch *past = find_epoch(history->past, le64_to_cpu(anchor->epoch));
	u64 sequence = le64_to_cpu(anchor->sequence), log_end = le64_to_cpu(anchor->log_end);

	if (devices->history.log_end < log_end)
		return false;
	if (history->epoch == le64_to_cpu(anchor->epoch))
		return history->sequence >= sequence;
	if (past)
		return le64_to_cpu(past->last_sequence) >= sequence &&
		       le64_to_cpu(past->log_end) >= log_end;
	/* More epochs than the history holds can pass with no new anchor. */
	return !crypto_memneq(history->anchor_seen, anchor->mac, VD_MAC_SIZE) ||
	       !crypto_memneq(history->anchor_issued, anchor->mac, VD_MAC_SIZE);
}

static int check_anchor(struct vd_devices *devices, const struct vd_disk_anchor *anchor,
			struct vd_error *err)
{
	if (!devices->format->cipher ||
	    memcmp(anchor->uuid, vd_super_uuid(devices->super.image), VD_UUID_SIZE) ||
	    vd_crypto_verify(&devices->format->crypto, anchor, ANCHOR_SIGNED, anchor->mac))
		return vd_explain(err, -ESTALE, "Anchor is for another store",
				  "the anchor is for another store, or is damaged: the disk may have been swapped; to open it all the same, allow a rollback");
	if (!has_reached(devices, anchor))
		return vd_explain(err, -ESTALE, "Store was rolled back",
				  "the store has been rolled back: it is at superblock %llu and log page %llu, and never reached its anchor at %llu and %llu; if you restored it on purpose, allow a rollback",
				  devices->history.sequence, devices->history.log_end,
				  le64_to_cpu(anchor->sequence), le64_to_cpu(anchor->log_end));
	memcpy(devices->history.anchor_seen, anchor->mac, VD_MAC_SIZE);
	return 0;
}

int vd_history_check_anchor(struct vd_devices *devices, const struct vd_disk_anchor *anchor,
			    struct vd_error *err)
{
	int r;

	mutex_lock(&devices->super_lock);
	r = check_anchor(devices, anchor, err);
	mutex_unlock(&devices->super_lock);
	return r;
}

int vd_history_make_anchor(struct vd_devices *devices, struct vd_disk_anchor *anchor)
{
	int r = -EIO;

	mutex_lock(&devices->super_lock);
	memcpy(anchor->uuid, vd_super_uuid(devices->super.image), VD_UUID_SIZE);
	anchor->epoch = cpu_to_le64(devices->history.epoch);
	anchor->sequence = cpu_to_le64(devices->history.sequence);
	anchor->log_end = cpu_to_le64(READ_ONCE(devices->history.log_end));
	/* After a failure, the sequence number may be that of a superblock that was not written. */
	if (!vd_failed(devices->base))
		r = vd_crypto_digest(&devices->format->crypto, anchor, ANCHOR_SIGNED, anchor->mac);
	if (!r)
		memcpy(devices->history.anchor_issued, anchor->mac, VD_MAC_SIZE);
	mutex_unlock(&devices->super_lock);
	return r;
}
