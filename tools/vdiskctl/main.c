// SPDX-License-Identifier: GPL-2.0
/* vdiskctl: creates and manages dm-vdisk disks. */

#include "commands.h"

const struct command *const commands[] = {
	&create_command,
	&layout_command,
	&check_command,
	&fault_add_command,
	&fault_list_command,
	&fault_clear_command,
	&fault_trace_command,
	&fault_pointers_command,
	NULL
};

int main(int argc, char **argv)
{
	static struct args args;
	int status;

	args_parse(&args, argc - 1, argv + 1);
	status = args.command->run(&args);
	if (fflush(stdout) || ferror(stdout))
		die("standard output: %m; the report is incomplete");
	return status;
}
