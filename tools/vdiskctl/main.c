// SPDX-License-Identifier: GPL-2.0
/* vdiskctl: creates and manages dm-vdisk disks. */
#include "commands/commands.h"

static const struct command *const all_commands[] = {
	&create_command,
	&layout_command,
	&check_command,
	&open_command,
	&close_command,
	&status_command,
	&info_command,
	&scan_command,
	&new_uuid_command,
	&probe_command,
	&tab_list_command,
	&tab_open_command,
	&tab_units_command,
	&libvirt_hook_command,
	&scrub_command,
	&defrag_command,
	&resize_command,
	&copies_command,
	&set_command,
	&multihost_command,
	&device_add_command,
	&device_replace_command,
	&device_remove_command,
	&device_balance_command,
	&device_release_command,
	&device_reattach_command,
	&disk_create_command,
	&disk_clone_command,
	&disk_rename_command,
	&disk_quota_command,
	&disk_delete_command,
	&disk_list_command,
	&snapshot_create_command,
	&snapshot_rotate_command,
	&snapshot_list_command,
	&snapshot_diff_command,
	&snapshot_delete_command,
	&snapshot_revert_command,
	&snapshot_hold_command,
	&snapshot_release_command,
	&stream_command,
	&job_pause_command,
	&job_resume_command,
	&job_cancel_command,
	&job_accept_loss_command,
	&job_pace_command,
	&fault_add_command,
	&fault_list_command,
	&fault_clear_command,
	&fault_trace_command,
	&fault_pointers_command,
	&key_add_command,
	&key_remove_command,
	&key_list_command,
	&key_backup_command,
	&key_restore_command,
	&key_seal_command,
	&key_migrate_command,
	&key_erase_command,
	&anchor_command,
	&import_command,
	&export_command,
	&send_command,
	&receive_command,
	&union_command,
	NULL
};

static int run(int argc, char **argv)
{
	static struct args args;

	commands = all_commands;
	if (argc > 1 && streq(argv[0], "--complete")) {
		help_complete(argc - 1, argv + 1);
	} else if (argc == 1 && streq(argv[0], "--complete-disks")) {
		complete_disks();
	} else if (argc == 1 && streq(argv[0], "--roff")) {
		help_roff();
	} else if (argc == 1 && streq(argv[0], "--version")) {
		printf("vdiskctl for dm-vdisk, store format %u\n", VD_FORMAT_VERSION);
	} else {
		args_parse(&args, argc, argv);
		protect_option_files(&args);
		return args.command->run(&args);
	}
	return 0;
}

int main(int argc, char **argv)
{
	int status = run(argc - 1, argv + 1);

	if (fflush(stdout) || ferror(stdout))
		die("standard output: cannot write the report; check where it goes");
	return status;
}
