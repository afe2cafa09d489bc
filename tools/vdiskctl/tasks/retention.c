// SPDX-License-Identifier: GPL-2.0
/* Taking automatic snapshots, and deciding which of them are still needed. */
#include <strings.h>
#include <time.h>

#include "tasks.h"

#define MAX_KEPT	10000

/* Two snapshots are in one period if this format gives them the same text. */
static const struct period {
	const char *name;
	const char *format;
} periods[NR_PERIODS] = {
	{ "last", NULL },
	{ "hourly", "%F %H %z" },
	{ "daily", "%F" },
	{ "weekly", "%G %V" },
	{ "monthly", "%Y %m" },
	{ "yearly", "%Y" },
};

static __noreturn void refuse_rule(const char *text)
{
	die_usage("--keep: '%s' is not a rule such as '24 hourly, 7 daily'; give each of last, hourly, daily, weekly, monthly and yearly once at most, after a number up to %u",
		  text, MAX_KEPT);
}

struct rule rule_parse(const char *text)
{
	struct words words = words_split(text, ", \t\r\n");
	struct rule rule = {};
	u32 given = 0;
	u64 count;

	if (!words.count || words.count % 2)
		refuse_rule(text);
	for (unsigned int i = 0; i < words.count; i += 2) {
		unsigned int period = 0;

		while (period < NR_PERIODS && strcasecmp(words.list[i + 1], periods[period].name))
			period++;
		if (period == NR_PERIODS || given & BIT(period) ||
		    !parse_number(words.list[i], &count) || count > MAX_KEPT)
			refuse_rule(text);
		given |= BIT(period);
		rule.counts[period] = count;
	}
	words_free(&words);
	return rule;
}

static struct text period_of(const struct period *period, const struct vd_snapshot_info *snapshot)
{
	time_t when = snapshot->time;
	struct text text = {};
	struct tm local;

	if (!period->format || !localtime_r(&when, &local) ||
	    !strftime(text.s, sizeof(text.s), period->format, &local))
		snprintf(text.s, sizeof(text.s), "#%llu", vd_gen_number(snapshot->generation));
	return text;
}

/* It is given the snapshots from the newest on, and keeps the first of each period. */
static bool rule_keeps(struct rule *left, struct text *last, const struct vd_snapshot_info *snapshot)
{
	bool kept = false;

	for (unsigned int i = 0; i < NR_PERIODS; i++) {
		struct text period = period_of(&periods[i], snapshot);

		if (!left->counts[i] || streq(period.s, last[i].s))
			continue;
		left->counts[i]--;
		last[i] = period;
		kept = true;
	}
	return kept;
}

static bool is_automatic(const struct snapshot_entry *snapshot)
{
	return snapshot->info.automatic && !snapshot->info.deleting;
}

void snapshots_thin_out(struct catalog *catalog, const char *disk, struct rule rule, bool dry_run)
{
	struct snapshot_entry *list = catalog_snapshots(catalog, disk), *snapshot;
	struct text last[NR_PERIODS] = {};

	rule.counts[0] = max(rule.counts[0], 1U);
	for_each_entry(snapshot, list)
		;
	while (snapshot-- > list) {
		const struct vd_snapshot_info *info = &snapshot->info;

		if (!is_automatic(snapshot) || rule_keeps(&rule, last, info) || info->holds ||
		    info->replicas)
			continue;
		if (!dry_run)
			catalog_edit(catalog, &(struct edit){ EDIT_EXPIRE, disk, info->name });
		print_line("%s: %s the snapshot %s", catalog->name,
			   dry_run ? "would delete" : "deleting", info->name);
	}
	free(list);
	if (!dry_run)
		catalog_finish_merge(catalog, false);
}

char *automatic_name(const struct catalog *catalog, const char *disk)
{
	time_t now = time(NULL);
	char stamp[32], *name;

	strftime(stamp, sizeof(stamp), "auto-%Y%m%d-%H%M%S", gmtime(&now));
	name = xstrdup(stamp);
	for (unsigned int n = 2; catalog_find_snapshot(catalog, disk, name).info.name[0]; n++) {
		free(name);
		name = xasprintf("%s-%u", stamp, n);
	}
	return name;
}

static bool is_marked(const struct snapshot_entry *snapshot, unsigned int replica)
{
	return snapshot->info.replicas & BIT(replica - 1) && !snapshot->info.deleting;
}

static void set_mark(struct catalog *catalog, const char *disk, const char *snapshot,
		     unsigned int replica, bool on)
{
	catalog_edit(catalog, &(struct edit){ on ? EDIT_MARK : EDIT_UNMARK, disk, snapshot,
					      .replica = replica });
}

static bool has_automatic(const struct catalog *catalog, const char *disk)
{
	struct snapshot_entry *list = catalog_snapshots(catalog, disk), *snapshot;
	bool found = false;

	for_each_entry(snapshot, list)
		found |= is_automatic(snapshot);
	free(list);
	return found;
}

/* Only automatic snapshots need marks, so a store that has none is only read. */
void replica_mark(const struct args *args, const struct outline *sent, unsigned int replica)
{
	const char *disk = sent->disk.info.name;

	if (!replica || !(is_automatic(&sent->base) || has_automatic(sent->catalog, disk)))
		return;
	if (!catalog_make_writable(args, sent->catalog))
		die("%s: is open only for reading, so it cannot record what the replica needs; open it for writing, or give --replica 0",
		    sent->catalog->name);
	if (is_automatic(&sent->snapshot) && !is_marked(&sent->snapshot, replica))
		set_mark(sent->catalog, disk, sent->snapshot.info.name, replica, true);
	if (is_automatic(&sent->base) && !is_marked(&sent->base, replica))
		set_mark(sent->catalog, sent->base_disk.info.name, sent->base.info.name, replica, true);
}

/*
 * A sender cannot know whether a transfer has arrived, only that the replica has its base. Without
 * a base, the newest snapshot that was sent before stays marked.
 */
void replica_unmark_others(const struct outline *sent, unsigned int replica)
{
	const char *disk = sent->disk.info.name;
	struct snapshot_entry *list = catalog_snapshots(sent->catalog, disk), *snapshot;
	bool spare_one = !sent->base.info.name[0];
	vd_gen_t bound = (spare_one ? sent->snapshot : sent->base).info.generation;

	for_each_entry(snapshot, list)
		;
	while (replica && snapshot-- > list) {
		if (!is_marked(snapshot, replica) ||
		    vd_gen_number(snapshot->info.generation) >= vd_gen_number(bound))
			continue;
		if (!spare_one)
			set_mark(sent->catalog, disk, snapshot->info.name, replica, false);
		spare_one = false;
	}
	free(list);
}
