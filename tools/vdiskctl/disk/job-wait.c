// SPDX-License-Identifier: GPL-2.0
#include "disk.h"

#define LONGEST_POLL_MS	250U

const struct command_option wait_options[] = {
	{ "wait", NULL, "Wait until the job has finished" },
	{}
};

static const char *remedy_for(const struct mapped *mapped, const char *job, int error)
{
	if (error == ENOSPC)
		return mapped_has_full_device(mapped) ? "free space on the host" : "add a device";
	if (error == EUCLEAN)
		return "damage has left blocks that nothing owns, so close the disk, run 'vdiskctl check --repair' and open it";
	if (error == EILSEQ && word_is(&mapped->status, "move", job))
		return "write the lost ranges again, or delete their snapshots";
	if (error == ESTALE)
		return "the backing has changed, so close the disk, put the original back and open it";
	return streq(job, "stream") && error != EILSEQ ? "check the backing" : "check the devices";
}

/* Dies if the job that is waited for will not go on by itself. */
static void check_not_stuck(const struct mapped *mapped)
{
	const char *job = word_value(&mapped->status, "job"), *name = mapped->name;
	int error = word_number(&mapped->status, "job_error");

	if (error == EILSEQ && streq(job, "resilver"))
		die("%s: the resilver has copied all that it can read, and waits for the rest; see 'vdiskctl status %s'",
		    name, name);
	if (word_is(&mapped->status, "job_reason", "error"))
		die("%s: the %s has paused: %s; %s, then run 'vdiskctl job resume %s'", name, job,
		    strerror(error), remedy_for(mapped, job, error), name);
	if (word_is(&mapped->status, "job_reason", "user"))
		die("%s: the %s is paused; run 'vdiskctl job resume %s'", name, job, name);
	if (mapped->read_only)
		die("%s: the %s cannot run on a read-only disk; open it for writing", name, job);
}

static void check_outcome(const struct mapped *mapped, const char *kind)
{
	int error = word_number(&mapped->status, "last_job_error");

	if (!error && streq(kind, "merge") && word_number(&mapped->status, "leaked"))
		warning("%s: damage keeps some space from being freed; 'vdiskctl check --repair' gets it back",
			mapped->name);
	if (!error || !word_is(&mapped->status, "last_job", kind))
		return;
	if (error == ECANCELED)
		die("%s: the %s was cancelled", mapped->name, kind);
	if (error == EILSEQ && !streq(kind, "resilver"))
		die("%s: the %s has left blocks that cannot be read; see 'vdiskctl status %s'",
		    mapped->name, kind, mapped->name);
	die("%s: the %s has failed: %s; see 'vdiskctl status %s'", mapped->name, kind,
	    strerror(error), mapped->name);
}

void job_wait(const char *name, const char *kind)
{
	struct progress progress;
	struct mapped *mapped;

	progress_start(&progress, kind, 0);
	for (unsigned int pause = 5;; pause = min(2 * pause, LONGEST_POLL_MS)) {
		bool ours;

		mapped = mapped_read(name);
		ours = word_is(&mapped->status, "job", kind);
		/* A resilver goes first, and hides the job behind it. Any job hides a move. */
		if (!ours && !word_is(&mapped->status, "job", "resilver") &&
		    !word_is(&mapped->status, "move", kind))
			break;
		check_not_stuck(mapped);
		progress.label = ours ? kind : word_is(&mapped->status, "job", "resilver") ? "resilver" :
				 "waiting";
		progress.total = word_number(&mapped->status, "job_total");
		progress_update(&progress, word_number(&mapped->status, "job_done"));
		mapped_free(mapped);
		sleep_ms(pause);
	}
	progress_end(&progress);
	check_outcome(mapped, kind);
	mapped_free(mapped);
}

bool job_is(const char *name, const char *kind)
{
	struct mapped *mapped = mapped_read(name);
	bool found = word_is(&mapped->status, "job", kind);

	mapped_free(mapped);
	return found;
}
