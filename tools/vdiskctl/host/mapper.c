// SPDX-License-Identifier: GPL-2.0
#include <libdevmapper.h>

#include "host.h"

#define TARGET		"vdisk"
#define SECTOR_BYTES	512
#define PROBE_WAIT_S	5

/* libdevmapper would print several lines for each failure. */
static void discard_log(int level, const char *file, int line, int class, const char *format, ...)
{
}

/* NULL if device-mapper cannot be reached. */
static struct dm_task *try_new_task(int type)
{
	dm_log_with_errno_init(discard_log);
	return dm_task_create(type);
}

static struct dm_task *new_task(int type, const char *name)
{
	struct dm_task *task = try_new_task(type);

	if (!task)
		die("cannot reach device-mapper; %s",
		    geteuid() ? "run as root" : "load it with 'modprobe dm-vdisk'");
	if (name && !dm_task_set_name(task, name))
		die("%s: is not a possible name for a disk; use up to 127 bytes, without '/'", name);
	return task;
}

static int run(struct dm_task *task)
{
	return dm_task_run(task) ? 0 : -(dm_task_get_errno(task) ?: EINVAL);
}

static int run_once(struct dm_task *task)
{
	int error = run(task);

	dm_task_destroy(task);
	return error;
}

/* Without udev, waiting for the cookie makes libdevmapper see to the node. */
static int run_with_udev(struct dm_task *task, bool hidden)
{
	uint16_t hiding = DM_UDEV_DISABLE_SUBSYSTEM_RULES_FLAG | DM_UDEV_DISABLE_DISK_RULES_FLAG |
			  DM_UDEV_DISABLE_OTHER_RULES_FLAG;
	uint32_t cookie = 0;
	int error;

	if (!dm_task_set_cookie(task, &cookie, hidden ? hiding : 0))
		die("cannot wait for udev; see 'dmsetup udevcookies'");
	error = run_once(task);
	dm_udev_wait(cookie);
	return error;
}

static bool is_loaded(void)
{
	return !access("/sys/class/misc/device-mapper", F_OK);
}

void mapper_check_access(void)
{
	if (is_loaded())
		dm_task_destroy(new_task(DM_DEVICE_VERSION, NULL));
}

bool mapper_exists(const char *name, struct mapper_info *info)
{
	struct dm_task *task = new_task(DM_DEVICE_INFO, name);
	struct dm_info found = {};

	if (!run(task))
		dm_task_get_info(task, &found);
	dm_task_destroy(task);
	if (info)
		*info = (struct mapper_info){
			.number = makedev(found.major, found.minor),
			.open_count = found.open_count,
			.read_only = found.read_only,
			.suspended = found.suspended,
			.deferred = found.deferred_remove,
		};
	return found.exists;
}

bool mapper_knows(const char *name)
{
	struct dm_task *task = is_loaded() ? try_new_task(DM_DEVICE_INFO) : NULL;
	struct dm_info found = {};

	if (!task)
		return false;
	if (dm_task_set_name(task, name) && !run(task))
		dm_task_get_info(task, &found);
	dm_task_destroy(task);
	return found.exists;
}

char *mapper_path(const char *name)
{
	struct mapper_info info;

	mapper_exists(name, &info);
	return block_path(info.number);
}

/* Runs a task for a table or a status. Returns NULL unless the device is one of ours. */
static char *query(struct dm_task *task, u64 *size)
{
	char *type = NULL, *text = NULL;
	uint64_t start, length;

	dm_task_no_flush(task);
	if (run(task) || dm_get_next_target(task, NULL, &start, &length, &type, &text) || !type ||
	    !streq(type, TARGET))
		return NULL;
	if (size)
		*size = length * SECTOR_BYTES;
	return text;
}

static char *try_query(int type, const char *name, u64 *size)
{
	struct dm_task *task = new_task(type, name);
	char *text = query(task, size);

	text = text ? xstrdup(text) : NULL;
	dm_task_destroy(task);
	return text;
}

static char *query_ours(int type, const char *name, u64 *size)
{
	char *text = try_query(type, name, size);

	if (!text)
		die("%s: %s; 'vdiskctl status' lists the open disks", name,
		    mapper_exists(name, NULL) ? "is a mapped device of another kind" :
						"is not an open disk");
	return text;
}

char *mapper_try_status(const char *name)
{
	return try_query(DM_DEVICE_STATUS, name, NULL);
}

char *mapper_status(const char *name)
{
	return query_ours(DM_DEVICE_STATUS, name, NULL);
}

struct table *mapper_table(const char *name)
{
	struct mapper_info info;
	struct table *table;
	u64 size = 0;
	char *text = query_ours(DM_DEVICE_TABLE, name, &size);

	mapper_exists(name, &info);
	table = table_parse(text);
	table->size = size;
	table->read_only = info.read_only;
	/* Those that go away by themselves are the ones that were made hidden. */
	table->hidden = info.deferred;
	free(text);
	return table;
}

const char *mapper_name(const char *operand)
{
	const char *name = after_prefix(operand, "/dev/mapper/") ?: operand;

	if (strchr(name, '/'))
		die("%s: is not the name of an open disk; 'vdiskctl status' lists them", operand);
	free(query_ours(DM_DEVICE_TABLE, name, NULL));
	return name;
}

char *mapper_name_of(dev_t number)
{
	struct dm_task *task = block_flag(number, "dm/name") ? try_new_task(DM_DEVICE_TABLE) : NULL;
	char *name = NULL;

	if (!task)
		return NULL;
	dm_task_set_major_minor(task, major(number), minor(number), 0);
	if (query(task, NULL))
		name = xstrdup(dm_task_get_name(task));
	dm_task_destroy(task);
	return name;
}

struct words mapper_names(void)
{
	dev_t *numbers = block_list("dm-*");
	struct words names = {};

	for (dev_t *number = numbers; *number; number++) {
		char *name = mapper_name_of(*number);

		if (name)
			words_add(&names, name);
	}
	free(numbers);
	words_sort(&names);
	return names;
}

/* A refused table leaves its reason only in the kernel's log. */
static int log_open(void)
{
	int fd = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd >= 0)
		lseek(fd, 0, SEEK_END);
	return fd;
}

/* The log shows bytes above ASCII as \xNN. */
static char *log_decode(const char *text)
{
	char *decoded = xzalloc(strlen(text) + 1), *end = decoded;

	while (*text && *text != '\n') {
		int length = 0;

		if (sscanf(text, "\\x%2hhx%n", end, &length) != 1)
			*end = *text;
		text += length ?: 1;
		end++;
	}
	return decoded;
}

/* Closes the log, and returns NULL if there is no @error, else its reason. */
static char *log_close(int fd, const char *name, int error)
{
	char record[8192], *reason = NULL;
	char *prefix = xasprintf("device-mapper: " TARGET ": %s: ", name);
	ssize_t length;

	while (error && (length = read(fd, record, sizeof(record) - 1)) > 0) {
		const char *line;

		record[length] = '\0';
		line = strstr(record, prefix);
		if (line) {
			char *decoded = log_decode(line + strlen(prefix));

			free(reason);
			reason = loop_name_files(decoded);
			free(decoded);
		} else if (strstr(record, TARGET ": unknown target type")) {
			free(reason);
			reason = xstrdup("the kernel has no vdisk target; install dm-vdisk-dkms");
		}
	}
	if (fd >= 0)
		close(fd);
	free(prefix);
	if (error && !reason)
		reason = xasprintf("the kernel refused it: %s; see 'dmesg'", strerror(-error));
	return reason;
}

static struct dm_task *table_task(int type, const char *name, const struct table *table)
{
	struct dm_task *task = new_task(type, name);
	char *text = table_format(table);

	if (!dm_task_add_target(task, 0, table->size / SECTOR_BYTES, TARGET, text))
		die("out of memory");
	if (table->read_only)
		dm_task_set_ro(task);
	free(text);
	return task;
}

void mapper_create(const char *name, const char *uuid, const struct table *table)
{
	struct dm_task *task = table_task(DM_DEVICE_CREATE, name, table);
	int log = log_open();
	char *reason;

	if (!dm_task_set_uuid(task, uuid))
		die("out of memory");
	reason = log_close(log, name, run_with_udev(task, table->hidden));
	if (reason)
		die("%s: %s", name, reason);
}

/* Unless it is to @freeze, this does not wait for writes that wait for room. */
static struct dm_task *pause_task(int type, const char *name, bool freeze)
{
	struct dm_task *task = new_task(type, name);

	if (!freeze) {
		dm_task_skip_lockfs(task);
		dm_task_no_flush(task);
	}
	return task;
}

static int resume(const char *name, bool hidden)
{
	return run_with_udev(pause_task(DM_DEVICE_RESUME, name, false), hidden);
}

static void undo_suspend(void *name)
{
	if (resume(name, false))
		warning("%s: is still suspended; see 'dmesg', then 'dmsetup resume'", (char *)name);
}

void mapper_suspend(const char *name, bool freeze)
{
	int error;

	undo_add(undo_suspend, (void *)name);
	error = run_once(pause_task(DM_DEVICE_SUSPEND, name, freeze));
	if (error)
		die("%s: cannot %s it: %s; see 'dmesg'", name, freeze ? "freeze" : "suspend",
		    strerror(-error));
}

void mapper_resume(const char *name)
{
	int log = log_open();
	char *reason = log_close(log, name, resume(name, false));

	undo_drop((void *)name);
	if (reason)
		die("%s: is still suspended: %s", name, reason);
}

void mapper_reload(const char *name, const struct table *table)
{
	struct table *old = mapper_table(name);
	int log = log_open();
	char *reason = log_close(log, name, run_once(table_task(DM_DEVICE_RELOAD, name, table)));

	if (reason)
		die("%s: %s", name, reason);
	mapper_suspend(name, false);
	log = log_open();
	reason = log_close(log, name, resume(name, table->hidden));
	if (reason) {
		/* The new table is in place by now. Dying resumes the old one. */
		run_once(table_task(DM_DEVICE_RELOAD, name, old));
		die("%s: %s", name, reason);
	}
	undo_drop((void *)name);
	table_free(old);
}

static bool udev_runs(void)
{
	return !access("/run/udev/control", F_OK);
}

bool mapper_wait_unused(const char *name)
{
	double deadline = clock_seconds() + (udev_runs() ? PROBE_WAIT_S : 0);
	struct mapper_info info;

	while (mapper_exists(name, &info) && info.open_count) {
		if (clock_seconds() >= deadline)
			return false;
		sleep_ms(50);
	}
	return true;
}

void mapper_remove(const char *name, bool deferred)
{
	struct dm_task *task = new_task(DM_DEVICE_REMOVE, name);
	int error;

	if (deferred) {
		dm_task_deferred_remove(task);
		error = run_once(task);
	} else {
		dm_task_retry_remove(task);
		error = run_with_udev(task, false);
	}
	if (error)
		die("%s: cannot close it: %s; see 'dmsetup info'", name, strerror(-error));
}

void mapper_tidy(const char *name)
{
	if (!udev_runs())
		dm_mknodes(name);
}

char *mapper_remove_when_unused(const char *name)
{
	char *path = mapper_path(name);

	/* It stays open until vdiskctl exits, or it would be removed at once. */
	if (open(path, O_RDONLY | O_CLOEXEC) < 0)
		die("%s: %m; close it, and check that /dev is mounted", path);
	mapper_remove(name, true);
	return path;
}

char *mapper_join(const char *name, const struct mapper_range *ranges, size_t count)
{
	struct dm_task *task = new_task(DM_DEVICE_CREATE, name);
	u64 start = 0;
	int error;

	for (const struct mapper_range *range = ranges; range < ranges + count; range++) {
		char *place = xasprintf("%s %llu", device_number_text(range->device).s,
					range->offset / SECTOR_BYTES);

		if (!dm_task_add_target(task, start / SECTOR_BYTES, range->length / SECTOR_BYTES,
					range->device ? "linear" : "zero", range->device ? place : ""))
			die("out of memory");
		start += range->length;
		free(place);
	}
	dm_task_set_ro(task);
	error = run_with_udev(task, true);
	if (error)
		die("%s: cannot join the sources: %s; see 'dmesg'", name, strerror(-error));
	return mapper_remove_when_unused(name);
}

static __printf(3, 0) int send_message(const char *name, char **reply, const char *format,
				       va_list ap)
{
	struct dm_task *task = new_task(DM_DEVICE_TARGET_MSG, name);
	char *text = xvasprintf(format, ap), *message = xasprintf("explain %s", text);
	int error, start = 0;
	const char *answer;

	if (!dm_task_set_sector(task, 0) || !dm_task_set_message(task, message) ||
	    !dm_task_secure_data(task))
		die("out of memory");
	error = run(task);
	answer = error ? strerror(-error) : dm_task_get_message_response(task) ?: "";
	if (sscanf(answer, "error %d %n", &error, &start) == 1)
		error = -error;
	*reply = xstrdup(answer + start);
	if (error)
		(*reply)[strcspn(*reply, "\n")] = '\0';
	dm_task_destroy(task);
	free(message);
	free(text);
	return error;
}

int mapper_try_message(const char *name, char **reply, const char *format, ...)
{
	va_list ap;
	int error;

	va_start(ap, format);
	error = send_message(name, reply, format, ap);
	va_end(ap);
	return error;
}

char *mapper_message(const char *name, const char *format, ...)
{
	char *reply;
	va_list ap;
	int error;

	va_start(ap, format);
	error = send_message(name, &reply, format, ap);
	va_end(ap);
	if (error)
		die("%s: %s", name, reply);
	return reply;
}
