// SPDX-License-Identifier: GPL-2.0
/*
 * The domain's XML only selects among the lines that the administrator has marked in vdisktab.
 * Devices, keys and options come from those lines alone.
 *
 * The disks are opened directly and not through vdisk@.service. During a shutdown, systemd would
 * stop that unit only after libvirt, which would be waiting for the hook.
 */
#include <sys/wait.h>

#include "claims.h"
#include "hook.h"
#include "host/host.h"
#include "open/mapping.h"

/* The line for a source of the domain, or NULL if the source is not the hook's business. */
static const struct vdisktab_entry *entry_of(const struct vdisktab *tab, const char *source)
{
	const char *name = after_prefix(source, "/dev/mapper/");
	const struct vdisktab_entry *entry = name ? vdisktab_find(tab, name) : NULL;

	return entry && entry->libvirt ? entry : NULL;
}

/*
 * Opening and closing each get a process, as they do on the command line. A failure then leaves
 * no lock or device held, and the hook can go on with the other disks.
 */
static bool run_apart(void (*action)(const void *context), const void *context, const char *name)
{
	pid_t child = fork();
	int status;

	if (!child) {
		action(context);
		exit(EXIT_SUCCESS);
	}
	if (child < 0 || waitpid(child, &status, 0) < 0) {
		warning("%s: cannot run a process for it: %m; try again", name);
		return false;
	}
	if (WIFSIGNALED(status))
		warning("%s: vdiskctl was ended by the signal \"%s\"; try again", name,
			strsignal(WTERMSIG(status)));
	return !status;
}

static void open_disk(const void *context)
{
	const struct vdisktab_entry *entry = context;

	/* Going on without that line would leave out its anchor, as well as its key. */
	if (entry->store_line && !mapper_exists(entry->store_line, NULL))
		die("%s: its store is not open; run 'vdiskctl tab open %s' first", entry->name,
		    entry->store_line);
	entry_open(entry, false);
	claims_note_opened(entry->name);
}

static void close_disk(const void *name)
{
	mapping_close(name);
}

bool hook_prepare(const struct domain *domain, const struct vdisktab *tab)
{
	bool ready = true;

	for (unsigned int i = 0; ready && i < domain->sources.count; i++) {
		const struct vdisktab_entry *entry = entry_of(tab, domain->sources.list[i]);

		if (!entry)
			continue;
		claims_lock(entry->name);
		claim_add(entry->name, domain->uuid.s);
		ready = mapper_exists(entry->name, NULL) || run_apart(open_disk, entry, entry->name);
		claims_unlock(entry->name);
	}
	if (!ready)
		hook_release(domain);
	return ready;
}

/* Goes by the claims, since the domain's disks and vdisktab may have changed while it ran. */
bool hook_release(const struct domain *domain)
{
	struct words names = claims_of(domain->uuid.s);
	bool closed = true;

	for (unsigned int i = 0; i < names.count; i++) {
		const char *name = names.list[i];

		claims_lock(name);
		if (!claim_drop(name, domain->uuid.s) && claims_opened_by_hook(name))
			closed &= run_apart(close_disk, name, name);
		claims_unlock(name);
	}
	words_free(&names);
	return closed;
}

void hook_check_migration(const struct domain *domain, const struct vdisktab *tab)
{
	for (unsigned int i = 0; i < domain->sources.count; i++) {
		const struct vdisktab_entry *entry = entry_of(tab, domain->sources.list[i]);

		if (entry && !mapper_exists(entry->name, NULL))
			die("%s: is not opened for a migration, because two hosts must never share a store; %s",
			    entry->name, "if this host has a store of its own, open the disk first");
	}
}
