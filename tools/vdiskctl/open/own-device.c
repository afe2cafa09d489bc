// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <signal.h>

#include "disk/disk.h"
#include "own-device.h"

static void remove_stray(void *name)
{
	struct mapped *mapped = mapped_try_read(name);

	if (mapped)
		mapper_remove(name, true);
	mapper_tidy(name);
	mapped_free(mapped);
}

/* A process may be killed before it has marked its device for removal. */
static void remove_strays(const char *purpose)
{
	char *pattern = xasprintf("/dev/mapper/vdiskctl-%s-*", purpose);
	glob_t found = {};
	u64 pid;

	glob(pattern, 0, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++)
		if (parse_number(found.gl_pathv[i] + strlen(pattern) - 1, &pid) && pid <= INT_MAX &&
		    (pid == (u64)getpid() || (kill(pid, 0) && errno == ESRCH)))
			free(attempt(remove_stray, basename(found.gl_pathv[i])));
	globfree(&found);
	free(pattern);
}

static void let_go(void *context)
{
	struct own_device *device = context;
	struct lower_device *lower = mapped_prepare_release(device->name);

	close(device->fd);
	release_wait(lower);
}

void own_device_open(struct own_device *device, const struct args *args, const char *purpose,
		     struct open_request request, int flags)
{
	char *path;

	remove_strays(purpose);
	device->name = xasprintf("vdiskctl-%s-%d", purpose, getpid());
	request.name = device->name;
	request.hidden = true;
	mapping_open(args, &request);
	path = mapper_path(device->name);
	device->fd = open(path, flags | O_CLOEXEC);
	mapper_remove(device->name, true);
	if (device->fd < 0)
		die("%s: cannot be opened; check that /dev is mounted", path);
	undo_add(let_go, device);
	free(path);
}

void own_device_close(struct own_device *device)
{
	undo_drop(device);
	let_go(device);
	free(device->name);
	device->name = NULL;
}

u64 own_device_room(const struct own_device *device)
{
	struct mapped *mapped = mapped_read(device->name);
	const struct words *status = &mapped->status;
	u64 room = word_is(status, "space", "full") ? 0 :
		   word_number(status, "free") / word_number(status, "copies");

	mapped_free(mapped);
	return room;
}
