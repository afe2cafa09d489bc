/* SPDX-License-Identifier: GPL-2.0 */
/* From a command line to a command and its arguments. */
#ifndef VDISKCTL_CLI_PARSE_H
#define VDISKCTL_CLI_PARSE_H

#include "command.h"

/* Takes the words after the program's name. Exits after a usage error or --help. */
void args_parse(struct args *args, int argc, char **argv);
/* The same for the words after the name of @command. */
void args_parse_for(struct args *args, const struct command *command, int argc, char **argv);

#endif
