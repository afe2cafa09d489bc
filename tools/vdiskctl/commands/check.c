// SPDX-License-Identifier: GPL-2.0
/* vdiskctl check */
#include "check/verify.h"
#include "commands.h"
#include "key/key.h"
#include "open/closed.h"

/* As in fsck(8). */
enum check_status {
	CHECK_CLEAN = 0,
	CHECK_REPAIRED = 1,
	CHECK_DAMAGED = 4,
	CHECK_FAILED = 8,
};

/* Text lists this many lost ranges; JSON lists all. */
#define MAX_LISTED 50

struct check {
	struct verification verification;
	struct closed_store *closed;
	const struct args *args;
	unsigned int flags;
	struct findings found;
	struct findings left;
};

static int reopen(struct repair *repair)
{
	struct check *check = container_of(repair, struct check, verification.repair);
	struct closed_store *closed = check->closed;
	int error;

	if (repair->checkpointed)
		key_store_stopped(closed->key, closed->store);
	vd_store_close(closed->store);
	closed->store = NULL;
	error = closed_try_open(check->args, closed, check->flags, &repair->error);
	repair->audit.store = closed->store;
	return error;
}

/* The store does not look into the areas that are vdiskctl's. */
static struct findings all_findings(const struct check *check)
{
	struct findings findings = check->verification.repair.audit.findings;
	struct closed_store *closed = check->closed;

	findings.count[FOUND_BAD_AREAS] += properties_bad_copies(closed->members) +
					   key_bad_copies(closed->key);
	return findings;
}

static void mend_store(struct check *check)
{
	struct members *members = check->closed->members;
	struct repair *repair = &check->verification.repair;
	int error;

	repair->reopen = reopen;
	repair->accept_loss = arg_given(check->args, "accept-loss");
	error = repair_run(repair);
	if (error && repair->error.cause)
		die("%s", repair->error.text);
	if (error)
		die("%s: cannot finish the repair: %s; the damage is no worse than before, and 'vdiskctl export' can copy the data out",
		    members->name, strerror(-error));
	if (properties_bad_copies(members))
		properties_write(members);
	key_mend_copies(check->closed->key);
}

/* A repair gets past these, but cannot bring back what they held. */
static bool lost_for_good(const struct findings *findings)
{
	return findings->count[FOUND_LOST_LOG] || findings->count[FOUND_LOST_SNAPSHOTS];
}

static enum check_status verdict(const struct check *check)
{
	if (!findings_clean(&check->left) || lost_for_good(&check->found) ||
	    check->verification.repair.needs_consent)
		return CHECK_DAMAGED;
	return findings_clean(&check->found) ? CHECK_CLEAN : CHECK_REPAIRED;
}

static const char *verdict_name(const struct check *check)
{
	switch (verdict(check)) {
	case CHECK_CLEAN:
		return "clean";
	case CHECK_REPAIRED:
		return "repaired";
	default:
		return "damaged";
	}
}

static const char *next_step(const struct check *check)
{
	const u64 *left = check->left.count;

	if (check->verification.repair.needs_consent)
		return "name the missing device too, or give up the data that only it has with --accept-loss";
	if (left[FOUND_MISSING_COPIES])
		return "open the disk with the device that is out, or run 'vdiskctl device replace'";
	if (!(check->flags & CLOSED_WRITE))
		return "run 'vdiskctl check --repair'";
	if (left[FOUND_LOST_BLOCKS])
		return "restore the lost ranges from a backup, and delete the snapshots named above";
	if (left[FOUND_BAD_COPIES] || left[FOUND_BAD_AREAS])
		return "a device loses the data that is written to it; run 'vdiskctl device replace'";
	if (findings_clean(&check->left))
		return "the store is sound again; check the file system on the disk";
	return "copy the data out with 'vdiskctl export', into a new store";
}

static void print_findings(const char *label, const struct findings *findings)
{
	for (unsigned int i = 0; i < NR_FINDINGS; i++) {
		if (!findings->count[i])
			continue;
		print_field(label, "%llu %s", findings->count[i], finding_names[i].text);
		label = "";
	}
}

static void print_lost(const struct audit *audit)
{
	for (size_t i = 0; i < min_t(size_t, audit->nr_lost, MAX_LISTED); i++) {
		const struct vd_lost_range *range = &audit->lost[i];
		char *owner = owner_text(audit->store, range);

		print_field(i ? "" : "Lost", "bytes %llu to %llu (%s) of %s", range->offset,
			    range->offset + range->length - 1, size_text(range->length).s, owner);
		free(owner);
	}
	if (audit->nr_lost > MAX_LISTED)
		print_field("", "and %zu more ranges, which --json lists",
			    audit->nr_lost - MAX_LISTED);
}

static void print_text(const struct check *check, const struct vd_status *status)
{
	const char *label = "Damage on";

	print_field("Checked", "%s of data and %llu pages",
		    size_text(check->found.nr_chunks * VD_BLOCK_SIZE).s, check->found.nr_pages);
	print_findings("Found", &check->found);
	for (unsigned int i = 0; i < status->nr_devices; i++) {
		if (!check->found.bad[i] || !status->devices[i].device)
			continue;
		print_field(label, "%s: %llu blocks", status->devices[i].device->name,
			    check->found.bad[i]);
		label = "";
	}
	if (check->flags & CLOSED_WRITE)
		print_findings("Left", &check->left);
	print_lost(&check->verification.repair.audit);
	print_field("Result", "%s", verdict_name(check));
	if (verdict(check) == CHECK_DAMAGED)
		print_field("Next", "%s", next_step(check));
}

static void add_findings(struct json_object *object, const struct findings *findings)
{
	for (unsigned int i = 0; i < NR_FINDINGS; i++)
		json_set_u64(object, finding_names[i].key, findings->count[i]);
}

static void print_json(const struct check *check, const struct vd_status *status)
{
	const struct audit *audit = &check->verification.repair.audit;
	struct json_object *report = json_object_new_object(), *list;

	json_set_string(report, "result", verdict_name(check));
	json_set_u64(report, "data", check->found.nr_chunks * VD_BLOCK_SIZE);
	json_set_u64(report, "pages", check->found.nr_pages);
	add_findings(json_set_object(report, "found"), &check->found);
	add_findings(json_set_object(report, "left"), &check->left);

	list = json_set_array(report, "devices");
	for (unsigned int i = 0; i < status->nr_devices; i++) {
		const struct vd_device *device = status->devices[i].device;
		struct json_object *entry = json_append_object(list);

		json_set_string(entry, "path", device ? device->name : NULL);
		json_set_bool(entry, "removed", status->devices[i].state == VD_DEVICE_REMOVED);
		json_set_u64(entry, "bad_blocks", check->found.bad[i]);
	}

	list = json_set_array(report, "lost");
	for (size_t i = 0; i < audit->nr_lost; i++) {
		struct json_object *entry = json_append_object(list);
		const struct vd_lost_range *range = &audit->lost[i];
		struct owner owner = owner_of(audit->store, range);
		bool named = owner.snapshot[0] || (owner.disk[0] && range->map == range->disk);

		if (status->many_disks)
			json_set_string(entry, "disk", named ? owner.disk : NULL);
		json_set_string(entry, "snapshot", owner.snapshot[0] ? owner.snapshot : NULL);
		json_set_u64(entry, "offset", range->offset);
		json_set_u64(entry, "length", range->length);
	}
	json_print(report);
}

static int run_check(const struct args *args)
{
	bool repairing = arg_given(args, "repair");
	struct check check = {
		.args = args,
		.flags = CLOSED_SALVAGE | (repairing ? CLOSED_WRITE : 0),
	};
	struct closed_store *closed;
	struct vd_status status;

	if (arg_given(args, "accept-loss") && !repairing)
		die_usage("--accept-loss: needs --repair");
	closed = closed_open(args, check.flags);
	check.closed = closed;
	verification_run(&check.verification, closed->store, closed->members->name);
	check.found = all_findings(&check);
	if (repairing)
		mend_store(&check);
	check.left = all_findings(&check);

	vd_store_status(closed->store, &status);
	if (arg_given(args, "json"))
		print_json(&check, &status);
	else
		print_text(&check, &status);
	verification_free(&check.verification);
	closed_close(closed);
	return verdict(&check);
}

static const struct command_option check_options[] = {
	{ "repair", NULL, "Repair damaged copies and rebuild the space index" },
	{ "accept-loss", NULL, "Give up the data that is stored only on a missing device" },
	{}
};

const struct command check_command = {
	.name = "check",
	.operands = "DEVICE...",
	.summary = "Verify all data and metadata of a closed store, and optionally repair it",
	.example = "vdiskctl check --repair /dev/sdb /dev/sdc",
	.options = { check_options, member_options, key_unlock_options, json_options },
	.failure_status = CHECK_FAILED,
	.run = run_check,
};
