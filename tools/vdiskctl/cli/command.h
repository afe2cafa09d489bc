/* SPDX-License-Identifier: GPL-2.0 */
/* Commands and their arguments. Parsing, help and completion all read these tables. */
#ifndef VDISKCTL_CLI_COMMAND_H
#define VDISKCTL_CLI_COMMAND_H

#include "util.h"

/* Lists of options end with an empty entry. */
struct command_option {
	const char *name;	/* without the dashes */
	const char *value;	/* its name in the help, or NULL for a flag; "a|b" completes */
	const char *help;
};

struct args;

#define MAX_OPTION_LISTS	8

struct command {
	const char *name;	/* one word, or two */
	/* Also says how many: "NAME" is one, "[NAME]" at most one, "DEVICE..." at least one. */
	const char *operands;
	const char *summary;	/* one line */
	const char *example;	/* one or more lines */
	const struct command_option *options[MAX_OPTION_LISTS];
	int failure_status;	/* of die(), if not 1 */
	int (*run)(const struct args *args);	/* returns the exit status */
};

struct given_option {
	const struct command_option *option;
	const char *value;
};

struct args {
	const struct command *command;
	char **operands;
	unsigned int nr_operands;
	struct given_option *given;
	unsigned int nr_given;
};

/* Every command, in the order of the help, and then NULL. main() sets it. */
extern const struct command *const *commands;

extern const struct command_option json_options[];	/* --json */
extern const struct command_option yes_options[];	/* --yes, for confirm() */

/* The command that @argv starts with, and in @used how many words its name has. Or NULL. */
const struct command *find_command(int argc, char **argv, int *used);
/* The rest of a command's name if that is two words and the first is @family, or NULL. */
const char *second_word(const struct command *command, const char *family);
/* Both return NULL if there is no such option. */
const struct command_option *nth_option(const struct command *command, unsigned int index);
const struct command_option *find_option(const struct command *command, const char *name);

/* An option that the command does not have counts as not given. Bad values are usage errors. */
bool arg_given(const struct args *args, const char *name);
/* The last value, or NULL. */
const char *arg_string(const struct args *args, const char *name);
/* For options that may be repeated; NULL past the last. */
const char *arg_nth(const struct args *args, const char *name, unsigned int index);
u64 arg_size(const struct args *args, const char *name, u64 fallback);
u64 arg_milliseconds(const struct args *args, const char *name, u64 fallback);
u64 arg_number(const struct args *args, const char *name, u64 min, u64 max, u64 fallback);
/* The index of the value among the "a|b|c" of the option's entry. */
int arg_choice(const struct args *args, const char *name, int fallback);
/* The value as the entry spells it, to be freed; or NULL. */
char *arg_choice_word(const struct args *args, const char *name);

/* A usage error if any option of @list was given, which says "--OPTION: @reason". */
void refuse_options(const struct args *args, const struct command_option *list, const char *reason);

/* Returns if --yes was given or the user agrees at the terminal, and dies otherwise. */
void confirm(const struct args *args, const char *format, ...) __printf(2, 3);

#endif
