// SPDX-License-Identifier: GPL-2.0
/*
 * A guest that stays frozen hangs at its next write. So the freezing is left to a second process,
 * the keeper, which thaws the guest as soon as its connection to vdiskctl ends. That happens
 * after a SIGKILL too, and the thaw cannot overtake a freeze that is still under way.
 *
 * The keeper has a copy of the command's undo actions, and so must never call die().
 */
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include "freeze.h"
#include "host/host.h"

#define THAW_ATTEMPTS	3
#define THAW_PAUSE_S	1
#define MAX_COMPLAINT	512
#define KEEPER_FD	(STDERR_FILENO + 1)

struct freeze {
	const char *name;
	struct text uuid;
	pid_t keeper;
	int connection;
};

struct complaint {
	char text[MAX_COMPLAINT];
};

static __noreturn void become_virsh(const char *command, const char *domain, int output, int errors)
{
	int null = open("/dev/null", O_RDWR);

	dup2(null, STDIN_FILENO);
	dup2(output < 0 ? null : output, STDOUT_FILENO);
	dup2(errors, STDERR_FILENO);
	execlp("virsh", "virsh", "--quiet", command, "--domain", domain, NULL);
	dprintf(STDERR_FILENO, "cannot run virsh, of the package libvirt-clients: %m");
	_exit(EXIT_FAILURE);
}

/* Joins the lines "error: WHAT" and "error: WHY" that virsh has written to @errors. */
static void read_complaint(int errors, struct complaint *complaint)
{
	char text[MAX_COMPLAINT / 2] = {}, *rest = text, *line, *end = complaint->text;

	strcpy(end, "virsh ended without a message");
	if (pread(errors, text, sizeof(text) - 1, 0) <= 0)
		return;
	while ((line = strsep(&rest, "\n")))
		if (*line)
			end += sprintf(end, "%s%s", end == complaint->text ? "" : ": ",
				       after_prefix(line, "error: ") ?: line);
}

/* Returns whether it succeeded. @output takes what it prints, unless it is -1. */
static bool run_virsh(const char *command, const char *domain, int output,
		      struct complaint *complaint)
{
	int status = -1, errors = memfd_create("errors", MFD_CLOEXEC);
	pid_t child = errors < 0 ? -1 : fork();

	if (!child)
		become_virsh(command, domain, output, errors);
	if (child < 0 || TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) < 0)
		snprintf(complaint->text, sizeof(complaint->text), "cannot run virsh: %m");
	else
		read_complaint(errors, complaint);
	close(errors);
	return !status;
}

struct domain domain_look_up(const char *name)
{
	int output = memfd_create("domain", MFD_CLOEXEC);
	FILE *file = output < 0 ? NULL : fdopen(output, "r");
	struct complaint complaint;
	struct domain domain;

	if (!file)
		die("%s: cannot run virsh: %m", name);
	if (!run_virsh("dumpxml", name, output, &complaint))
		die("%s: %s; 'virsh list --all' shows the domains", name, complaint.text);
	rewind(file);
	domain = domain_read(file, name);
	fclose(file);
	return domain;
}

static bool try_to_thaw(const struct freeze *freeze)
{
	unsigned int attempts = THAW_ATTEMPTS;
	struct complaint complaint;

	while (!run_virsh("domfsthaw", freeze->uuid.s, -1, &complaint)) {
		if (!--attempts) {
			warning("%s: may still be frozen: %s; run 'virsh domfsthaw %s'", freeze->name,
				complaint.text, freeze->uuid.s);
			return false;
		}
		warning("%s: was not thawed: %s; trying again", freeze->name, complaint.text);
		sleep(THAW_PAUSE_S);
	}
	return true;
}

/* Sends one message: an empty string once the guest is frozen, or else why it is not. */
static __noreturn void keeper_run(const struct freeze *freeze, int connection)
{
	static const int ignored[] = { SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM };
	struct complaint complaint;
	bool answers, frozen;
	char end;

	/* virsh inherits this, so stopping a whole systemd unit does not interrupt it either. */
	for (size_t i = 0; i < ARRAY_SIZE(ignored); i++)
		signal(ignored[i], SIG_IGN);
	setsid();
	dup2(connection, KEEPER_FD);
	closefrom(KEEPER_FD + 1);
	fcntl(KEEPER_FD, F_SETFD, FD_CLOEXEC);

	/* The agent of a frozen guest refuses this. Someone else's freeze is not ours to end. */
	answers = run_virsh("domtime", freeze->uuid.s, -1, &complaint);
	frozen = answers && run_virsh("domfsfreeze", freeze->uuid.s, -1, &complaint);
	if (frozen)
		complaint.text[0] = '\0';
	send(KEEPER_FD, complaint.text, strlen(complaint.text) + 1, 0);
	if (frozen)
		recv(KEEPER_FD, &end, sizeof(end), 0);
	/* A freeze that failed, or ran out of time, may have frozen something all the same. */
	_exit(answers && !try_to_thaw(freeze) ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* Returns whether the guest is thawed. A signal ends the wait, and the keeper goes on alone. */
static bool dismiss_keeper(struct freeze *freeze)
{
	int status;

	close(freeze->connection);
	if (waitpid(freeze->keeper, &status, 0) < 0)
		return false;
	/* If the keeper was killed, nobody else is left to do it. */
	return WIFEXITED(status) ? !status : try_to_thaw(freeze);
}

static void abandon(void *context)
{
	struct freeze *freeze = context;

	dismiss_keeper(freeze);
	lock_drop(freeze->uuid.s);
}

static void start_keeper(struct freeze *freeze)
{
	int ends[2];

	fflush(stdout);
	freeze->keeper = socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) ? -1 : fork();
	if (freeze->keeper < 0)
		die("%s: cannot start a process to freeze it: %m; try again", freeze->name);
	if (!freeze->keeper)
		keeper_run(freeze, ends[1]);
	close(ends[1]);
	freeze->connection = ends[0];
}

struct freeze *guest_freeze(const struct domain *domain, const char *name)
{
	struct freeze *freeze = xzalloc(sizeof(*freeze));
	struct complaint complaint = { "the process that freezes it was killed" };

	*freeze = (struct freeze) { name, domain->uuid };
	/* The timers of a guest's disks go off together, and must take turns. */
	lock_take(freeze->uuid.s);
	start_keeper(freeze);
	undo_add(abandon, freeze);
	while (recv(freeze->connection, complaint.text, sizeof(complaint.text), 0) < 0 &&
	       errno == EINTR)
		check_interrupt();
	check_interrupt();
	if (complaint.text[0])
		die("%s: cannot be frozen, so no snapshot was taken: %s; %s", name, complaint.text,
		    "check that it runs qemu-guest-agent and is not frozen already");
	return freeze;
}

bool guest_thaw(struct freeze *freeze)
{
	bool thawed = dismiss_keeper(freeze);

	undo_drop(freeze);
	check_interrupt();
	lock_drop(freeze->uuid.s);
	free(freeze);
	return thawed;
}
