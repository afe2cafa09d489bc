// SPDX-License-Identifier: GPL-2.0
/* Steps of a history that take devices away and bring others in. */
#include "history.h"

static bool can_lose_device(struct history *history)
{
	return history->promise.redundant && (host_status(history->host)->flags & VD_FLAG_SPREAD);
}

void kill_device(struct history *history)
{
	struct host *host = history->host;

	if (!can_lose_device(history))
		return;
	history->promise.redundant = false;
	history->dead = host->disks[random_below(host->nr_disks)];
	history->dead->dead = true;
	trace("%s dies", history->dead->name);
	tallies[TALLY_DEATHS]++;
}

/* Stops the store and starts it on another set of disks, as a table reload or a reopening does. */
static void swap_disks(struct history *history, struct sim_disk *leaving, struct sim_disk *joining)
{
	struct host *host = history->host;

	if (leaving)
		host_remove_disk(host, leaving);
	if (joining)
		host->disks[host->nr_disks++] = joining;
	if (chance(50))
		host_set_devices(host, false);
	else
		host_close(host);
	sim_disk_free(leaving);
	history_start(history);
}

static void resilver(struct history *history)
{
	while (chance(50))
		under_load(history, NULL);
	history_finish_jobs(history);
	expect_eq(host_status(history->host)->health, VD_HEALTH_OK);
	history_stop(history);
	host_expect_clean(history->host);
	history->promise.redundant = true;
	history_start(history);
}

void fail_some_io(struct history *history)
{
	struct host *host = history->host;
	struct sim_disk *disk = host->disks[random_below(host->nr_disks)];

	if (!can_lose_device(history))
		return;
	trace("%s fails some I/O", disk->name);
	history->promise.redundant = false;
	history->flaky = true;
	disk->read_error_percent = pick(0, 30);
	disk->write_error_percent = pick(10, 60, 100);
	do {
		under_load(history, NULL);
	} while (chance(50));
	disk->read_error_percent = disk->write_error_percent = 0;
	history->flaky = false;
	history->pass_spoiled = true;
	resilver(history);
	history->pass_spoiled = false;
	tallies[TALLY_FLAKY]++;
}

static struct sim_disk *replacement_for(struct history *history, struct sim_disk *old)
{
	tallies[TALLY_REPLACEMENTS]++;
	return host_label(history->host, host_identify(old).member,
			  old->device.size + pick(0, 4 * MIB));
}

void mend_devices(struct history *history)
{
	struct sim_disk *dead = history->dead;

	if (!dead)
		return;
	history_stop(history);
	history->dead = NULL;
	if (chance(60)) {
		trace("%s returns", dead->name);
		sim_disk_revive(dead);
		swap_disks(history, NULL, NULL);
		tallies[TALLY_RETURNS]++;
	} else {
		trace("%s is replaced", dead->name);
		swap_disks(history, dead, replacement_for(history, dead));
	}
	resilver(history);
}

void replace_device(struct history *history)
{
	struct host *host = history->host;
	struct sim_disk *old = host->disks[random_below(host->nr_disks)];

	if (!history->promise.redundant)
		return;
	trace("%s is replaced while it works", old->name);
	history_stop(history);
	history->promise.redundant = false;
	swap_disks(history, NULL, replacement_for(history, old));
	under_load(history, NULL);
	history_finish_jobs(history);
	history_stop(history);
	swap_disks(history, old, NULL);
	resilver(history);
}

void add_room(struct history *history)
{
	struct host *host = history->host;
	bool large = (history->features & (WITH_MOVES | WITH_FULL_STORE)) == WITH_MOVES && chance(70);
	struct sim_disk *disk = NULL;

	if (!history->promise.redundant)
		return;
	history_stop(history);
	if (host->nr_disks < HOST_MAX_DISKS - 1 && chance(50))
		disk = host_label(host, VD_MAX_DEVICES, large ? 200 * MIB : VD_MIN_DEVICE_SIZE);
	else
		host->disks[random_below(host->nr_disks)]->device.size += pick(4096, MIB, 130 * MIB);
	history->promise.redundant = false;
	swap_disks(history, NULL, disk);
	resilver(history);
	tallies[TALLY_ADDITIONS]++;
}

void wipe_removed(struct history *history)
{
	struct host *host = history->host;

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		struct sim_disk *disk = host->disks[i];
		bool dead = disk == history->dead;

		/* One that is out has no seat either, if the store was opened without it. */
		if (host_uses(host, disk) || (dead && host_status(host)->health != VD_HEALTH_OK))
			continue;
		trace("%s is wiped", disk->name);
		history_stop(history);
		if (dead)
			history->dead = NULL;
		swap_disks(history, disk, NULL);
		if (dead)
			resilver(history);
		tallies[TALLY_WIPED]++;
		return;
	}
}
