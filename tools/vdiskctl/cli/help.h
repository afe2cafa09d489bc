/* SPDX-License-Identifier: GPL-2.0 */
/* What vdiskctl says about itself, all of it from the tables of commands and options. */
#ifndef VDISKCTL_CLI_HELP_H
#define VDISKCTL_CLI_HELP_H

#include "command.h"
#include "words.h"

/* Lists the commands whose first word is @family, or all of them. */
void help_overview(const char *family);
void help_command(const struct command *command);
/* The COMMANDS section of the man page. */
void help_roff(void);
/* Prints what may stand in place of the last of @argv. "FILE" and "NAME" stand for those. */
void help_complete(int argc, char **argv);

/* The one of @candidates that @typed most likely means, or NULL. */
const char *closest_word(const char *typed, const struct words *candidates);

#endif
