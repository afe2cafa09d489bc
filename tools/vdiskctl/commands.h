/* SPDX-License-Identifier: GPL-2.0 */
/* The commands. main.c lists them in the order of the help. */
#ifndef VDISKCTL_COMMANDS_H
#define VDISKCTL_COMMANDS_H

#include "command.h"

extern const struct command check_command;
extern const struct command create_command;
extern const struct command layout_command;
extern const struct command fault_add_command;
extern const struct command fault_list_command;
extern const struct command fault_clear_command;
extern const struct command fault_trace_command;
extern const struct command fault_pointers_command;

#endif
