// SPDX-License-Identifier: GPL-2.0
#include <libcryptsetup.h>
#include <openssl/rand.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <termios.h>

#include "secret.h"

#define MAX_FILE_SIZE		(8 << 20)
#define MAX_PASSPHRASE		512

struct secret *secret_new(size_t size)
{
	static const struct rlimit no_core;
	struct secret *secret = crypt_safe_alloc(sizeof(*secret) + size);

	if (!secret)
		die("out of memory");
	setrlimit(RLIMIT_CORE, &no_core);
	secret->size = size;
	return secret;
}

struct secret *secret_copy(const void *data, size_t size)
{
	struct secret *secret = secret_new(size);

	memcpy(secret->data, data, size);
	return secret;
}

struct secret *secret_random(size_t size)
{
	struct secret *secret = secret_new(size);

	if (RAND_priv_bytes(secret->data, size) != 1)
		die("OpenSSL: cannot get random numbers for a key; check its configuration");
	return secret;
}

void secret_free(struct secret *secret)
{
	crypt_safe_free(secret);
}

static struct secret *enlarge(struct secret *old)
{
	struct secret *secret = secret_new(old->size * 2);

	memcpy(secret->data, old->data, old->size);
	secret_free(old);
	return secret;
}

struct secret *secret_read(const char *path)
{
	int fd = streq(path, "-") ? dup(STDIN_FILENO) : open(path, O_RDONLY | O_CLOEXEC);
	struct secret *secret = secret_new(4096);
	size_t size = 0;
	ssize_t got;

	if (fd < 0)
		die("%s: %m; check the path", path);
	while ((got = read(fd, secret->data + size, secret->size - size))) {
		if (got < 0)
			die("%s: %m; name a file that can be read", path);
		size += got;
		if (size > MAX_FILE_SIZE)
			die("%s: larger than the limit of 8 MiB; check the path", path);
		if (size == secret->size)
			secret = enlarge(secret);
	}
	close(fd);
	if (!size)
		die("%s: the file is empty; check the path", path);
	secret->size = size;
	return secret;
}

static const char *askpass_program(void)
{
	const char *program = getenv("VDISK_ASKPASS");

	return program && *program ? program : NULL;
}

bool can_ask(void)
{
	return askpass_program() || isatty(STDIN_FILENO);
}

/* Fills @line, and returns false if the input ends before it begins. */
static bool read_answer(int fd, struct secret *line)
{
	size_t size = 0;
	ssize_t got = 0;

	while (size < line->size) {
		check_interrupt();
		got = read(fd, line->data + size, 1);
		if (got < 0 && errno == EINTR)
			continue;
		if (got <= 0 || line->data[size] == '\n')
			break;
		size++;
	}
	line->size = size;
	return size || got > 0;
}

static bool ask_program(const char *program, char *prompt, struct secret *line)
{
	char *const plain[] = { (char *)program, prompt, NULL };
	/* By default it gives up after 90 seconds, and a server may boot with nobody near. */
	char *const patient[] = { (char *)program, "--timeout=0", prompt, NULL };
	char *const *argv = streq(basename(program), "systemd-ask-password") ? patient : plain;
	posix_spawn_file_actions_t actions;
	int ends[2], status;
	bool answered;
	pid_t child;

	if (pipe2(ends, O_CLOEXEC))
		die("%s: cannot make a pipe for it: %m", program);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	errno = posix_spawnp(&child, program, &actions, NULL, argv, environ);
	if (errno)
		die("%s: %m; check VDISK_ASKPASS", program);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	answered = read_answer(ends[0], line);
	close(ends[0]);
	return waitpid(child, &status, 0) == child && !status && answered;
}

static void restore_terminal(void *saved)
{
	tcsetattr(STDIN_FILENO, TCSANOW, saved);
	fputc('\n', stderr);
}

static bool ask_terminal(const char *prompt, struct secret *line)
{
	struct termios saved, quiet;
	bool answered;

	if (tcgetattr(STDIN_FILENO, &saved))
		die("standard input: %m; use --key-file");
	quiet = saved;
	quiet.c_lflag &= ~ECHO;
	undo_add(restore_terminal, &saved);
	tcsetattr(STDIN_FILENO, TCSANOW, &quiet);
	put_escaped(prompt, stderr);
	fputc(' ', stderr);
	answered = read_answer(STDIN_FILENO, line);
	/* The rest of a passphrase that is too long would go to the shell. */
	if (line->size > MAX_PASSPHRASE)
		tcflush(STDIN_FILENO, TCIFLUSH);
	undo_drop(&saved);
	restore_terminal(&saved);
	return answered;
}

struct secret *secret_ask(const char *what, const char *object)
{
	struct secret *line = secret_new(MAX_PASSPHRASE + 1);
	char *prompt = xasprintf("%s for %s:", what, object);
	const char *program = askpass_program();

	if (!(program ? ask_program(program, prompt, line) : ask_terminal(prompt, line)))
		die("%s: no passphrase was given; type one, or use --key-file", object);
	if (line->size > MAX_PASSPHRASE)
		die("%s: the passphrase is longer than %d bytes; use --key-file", object,
		    MAX_PASSPHRASE);
	free(prompt);
	return line;
}
