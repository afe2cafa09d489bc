// SPDX-License-Identifier: GPL-2.0
/* Running qemu-img and qemu-nbd. */
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>

#include "qemu.h"

#define EXIT_NOT_FOUND		127
#define LISTENER_FD		3	/* where socket activation expects it */
#define MAX_SERVER_ARGUMENTS	16
#define MAX_ARGUMENT_SIZE	(128 << 10)	/* of execve() */

/* QEMU locks these bytes of an image to say that it writes, or that nobody may. */
#define LOCK_WRITES	101
#define LOCK_NO_WRITERS	201

static __noreturn void become(const char *const *argv, int output, int errors, int listener,
			      bool lasting)
{
	int null = open("/dev/null", O_RDWR);
	sigset_t none;

	/* A session of its own keeps the terminal's signals for vdiskctl to handle. */
	setsid();
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	if (lasting ? chdir("/") : prctl(PR_SET_PDEATHSIG, SIGKILL))
		_exit(EXIT_FAILURE);

	dup2(null, STDIN_FILENO);
	dup2(output < 0 ? null : output, STDOUT_FILENO);
	dup2(errors, STDERR_FILENO);
	if (listener >= 0) {
		dup2(listener, LISTENER_FD);
		fcntl(LISTENER_FD, F_SETFD, 0);
		setenv("LISTEN_FDS", "1", 1);
		setenv("LISTEN_PID", xasprintf("%d", getpid()), 1);
	}
	closefrom(LISTENER_FD + (listener >= 0));
	execvp(argv[0], (char *const *)argv);
	dprintf(STDERR_FILENO, "cannot run %s: %m\n", argv[0]);
	_exit(EXIT_NOT_FOUND);
}

static void spawn(struct helper *helper, const char *object, const char *const *argv, int output,
		  int listener, bool lasting)
{
	helper->object = object;
	helper->output = NULL;
	helper->errors = memfd_create("errors", MFD_CLOEXEC);
	helper->pid = helper->errors < 0 ? -1 : fork();
	if (helper->pid < 0)
		die("%s: cannot start %s: %m", object, argv[0]);
	if (!helper->pid)
		become(argv, output, helper->errors, listener, lasting);
}

void helper_start(struct helper *helper, const char *object, const char *const *argv)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		die("%s: cannot start %s: %m", object, argv[0]);
	spawn(helper, object, argv, ends[1], -1, false);
	close(ends[1]);
	helper->output = fdopen(ends[0], "r");
	if (!helper->output)
		die("%s: cannot read from %s: %m", object, argv[0]);
}

/* The helper's first complaint, without the description of the image that it repeats. */
static const char *complaint(const struct helper *helper)
{
	static const char name_end[] = "}': ";
	size_t size = 2 * MAX_ARGUMENT_SIZE;
	char *text = xzalloc(size + 1);
	char *rest;

	if (pread(helper->errors, text, size, 0) <= 0)
		return "the helper ended without a message";
	text[strcspn(text, "\n")] = '\0';
	while ((rest = strstr(text, name_end)))
		text = rest + strlen(name_end);
	return text;
}

int helper_finish(struct helper *helper, int tolerated)
{
	int status;

	if (helper->output)
		fclose(helper->output);
	while (waitpid(helper->pid, &status, 0) < 0) {
		if (errno != EINTR)
			die("%s: lost track of its helper: %m", helper->object);
		check_interrupt();
	}
	if (WIFSIGNALED(status))
		die("%s: QEMU was ended by the signal \"%s\"; check the file with qemu-img",
		    helper->object, strsignal(WTERMSIG(status)));
	status = WEXITSTATUS(status);
	if (status == EXIT_NOT_FOUND)
		die("%s: %s; install the package that has it (qemu-utils for images)",
		    helper->object, complaint(helper));
	if (status == EXIT_FAILURE || status > tolerated)
		die("%s: %s; check that the file is whole and not in use", helper->object,
		    complaint(helper));
	close(helper->errors);
	return status;
}

void qemu_lock_out(int fd, const char *path)
{
	struct flock mine = { .l_type = F_RDLCK, .l_start = LOCK_NO_WRITERS, .l_len = 1 };
	struct flock writer = { .l_type = F_WRLCK, .l_start = LOCK_WRITES, .l_len = 1 };

	fcntl(fd, F_OFD_SETLK, &mine);
	if (!fcntl(fd, F_OFD_GETLK, &writer) && writer.l_type != F_UNLCK)
		die("%s: is in use; stop the virtual machine first", path);
}

struct json_object *qemu_file(const char *path)
{
	struct json_object *node = json_object_new_object();
	char *name = valid_utf8(path);
	struct stat status;

	/* QEMU's JSON takes only UTF-8, so reach any other name through a descriptor. */
	if (!streq(name, path)) {
		int fd = open(path, O_PATH | O_CLOEXEC);

		if (fd < 0)
			die("%s: %m", path);
		free(name);
		name = xasprintf("/proc/%d/fd/%d", getpid(), fd);
	}
	json_set_string(node, "driver",
			!stat(path, &status) && S_ISBLK(status.st_mode) ? "host_device" : "file");
	json_set_string(node, "filename", name);
	free(name);
	return node;
}

struct json_object *qemu_node(const char *driver, const char *path)
{
	struct json_object *node = json_object_new_object();

	json_set_string(node, "driver", driver);
	json_object_object_add(node, "file", qemu_file(path));
	return node;
}

char *qemu_name(struct json_object *node)
{
	int style = JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE;
	char *name = xasprintf("json:%s", json_object_to_json_string_ext(node, style));

	if (strlen(name) >= MAX_ARGUMENT_SIZE)
		die("%s: its chain is too long to be read as a whole; import it instead",
		    json_get_string(json_get(node, "file", json_type_object), "filename"));
	json_object_put(node);
	return name;
}

/* Returns a listening socket that has no name any more, and one connection to it. */
static int listen_privately(const char *object, int *connection)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	char folder[] = "/tmp/vdiskctl.XXXXXX";
	int error = 0;

	*connection = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (listener < 0 || *connection < 0 || !mkdtemp(folder))
		die("%s: cannot make a socket for qemu-nbd in /tmp: %m", object);
	snprintf(address.sun_path, sizeof(address.sun_path), "%s/nbd", folder);
	if (bind(listener, (struct sockaddr *)&address, sizeof(address)) || listen(listener, 1) ||
	    connect(*connection, (struct sockaddr *)&address, sizeof(address)))
		error = errno;
	unlink(address.sun_path);
	rmdir(folder);
	if (error)
		die("%s: cannot make a socket for qemu-nbd: %s", object, strerror(error));
	return listener;
}

void server_start(struct server *server, const char *object, const char *const *arguments,
		  bool for_kernel)
{
	const char *argv[MAX_SERVER_ARGUMENTS] = { "qemu-nbd" };
	int connection, listener = listen_privately(object, &connection);

	for (unsigned int i = 0; arguments[i]; i++)
		argv[i + 1] = arguments[i];
	spawn(&server->helper, object, argv, -1, listener, for_kernel);
	close(listener);

	/* The kernel's client understands only simple replies. */
	server->nbd = nbd_create();
	if (!server->nbd ||
	    (for_kernel ? nbd_set_request_structured_replies(server->nbd, false) :
			  nbd_add_meta_context(server->nbd, LIBNBD_CONTEXT_BASE_ALLOCATION)))
		die("%s: %s", object, nbd_get_error());
	if (nbd_connect_socket(server->nbd, connection)) {
		char *reason = xstrdup(nbd_get_error());

		/* Newer versions keep waiting for a client that completes the handshake. */
		kill(server->helper.pid, SIGTERM);
		nbd_close(server->nbd);
		helper_finish(&server->helper, 0);
		die("%s: %s", object, reason);
	}
}

void server_stop(struct server *server)
{
	nbd_shutdown(server->nbd, 0);
	nbd_close(server->nbd);
	server->nbd = NULL;
	helper_finish(&server->helper, 0);
}
