/* SPDX-License-Identifier: GPL-2.0 */
/* The commands. main.c lists them in the order of the help. */
#ifndef VDISKCTL_COMMANDS_H
#define VDISKCTL_COMMANDS_H

#include "command.h"

extern const struct command create_command;

#endif
