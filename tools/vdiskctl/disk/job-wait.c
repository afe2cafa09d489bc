// SPDX-License-Identifier: GPL-2.0
#include "disk.h"

#define LONGEST_POLL_MS	250U

const struct command_option wait_options[] = {
	{ "wait", NULL, "Return when the work is done" },
	{}
};

static const char *remedy_for(const struct disk *disk, const char *job, int error)
{
	if (error == ENOSPC)
		return disk_has_full_device(disk) ? "free space on the host" : "add a device";
	if (error == ESTALE)
		return "the backing has changed, so close the disk, put the original back and open it";
	return streq(job, "stream") && error != EILSEQ ? "check the backing" : "check the devices";
}

/* Dies if the job that is waited for will not go on by itself. */
static void check_not_stuck(const struct disk *disk)
{
	const char *job = word_value(&disk->status, "job"), *name = disk->name;
	int error = word_number(&disk->status, "job_error");

	if (error == EILSEQ && streq(job, "resilver"))
		die("%s: the resilver has copied all that it can read, and waits for the rest; see 'vdiskctl status %s'",
		    name, name);
	if (word_is(&disk->status, "job_reason", "error"))
		die("%s: the %s has paused: %s; %s, then run 'vdiskctl job resume %s'", name, job,
		    strerror(error), remedy_for(disk, job, error), name);
	if (word_is(&disk->status, "job_reason", "user"))
		die("%s: the %s is paused; run 'vdiskctl job resume %s'", name, job, name);
	if (word_is(&disk->status, "mode", "ro"))
		die("%s: the %s cannot run on a read-only disk; open it for writing", name, job);
}

static void check_outcome(const struct disk *disk, const char *kind)
{
	int error = word_number(&disk->status, "last_job_error");

	if (!error && streq(kind, "merge") && word_number(&disk->status, "leaked"))
		warning("%s: damage keeps some space from being freed; 'vdiskctl check --repair' gets it back",
			disk->name);
	if (!error || !word_is(&disk->status, "last_job", kind))
		return;
	if (error == ECANCELED)
		die("%s: the %s was cancelled", disk->name, kind);
	die("%s: the %s has failed: %s; see 'vdiskctl status %s'", disk->name, kind,
	    strerror(error), disk->name);
}

void job_wait(const char *name, const char *kind)
{
	struct progress progress;
	struct disk *disk;

	progress_start(&progress, kind, 0);
	for (unsigned int pause = 5;; pause = min(2 * pause, LONGEST_POLL_MS)) {
		bool ours;

		disk = disk_read(name);
		ours = word_is(&disk->status, "job", kind);
		/* A resilver goes first, and hides the job behind it. */
		if (!ours && !word_is(&disk->status, "job", "resilver"))
			break;
		check_not_stuck(disk);
		progress.label = ours ? kind : "resilver";
		progress.total = word_number(&disk->status, "job_total");
		progress_update(&progress, word_number(&disk->status, "job_done"));
		disk_free(disk);
		sleep_ms(pause);
	}
	progress_end(&progress);
	check_outcome(disk, kind);
	disk_free(disk);
}

bool job_is(const char *name, const char *kind)
{
	struct disk *disk = disk_read(name);
	bool found = word_is(&disk->status, "job", kind);

	disk_free(disk);
	return found;
}
