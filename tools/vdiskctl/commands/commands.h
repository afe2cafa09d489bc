/* SPDX-License-Identifier: GPL-2.0 */
/* The commands, which parse, call and print. main.c lists them in the order of the help. */
#ifndef VDISKCTL_COMMANDS_COMMANDS_H
#define VDISKCTL_COMMANDS_COMMANDS_H

#include "disk/disk.h"

#define DISK_OPTION \
	{ "disk", "DISK", "This disk, open or not; NAME may then be UUID= or a store's one device" }
#define FREEZE_OPTION \
	{ "freeze", "DOMAIN", "Freeze this libvirt guest's file systems meanwhile, through its agent" }
#define QUOTA_OPTION \
	{ "quota", "SIZE", "Limit the space that the disk adds to the store, counting all copies" }
#define QUICK_OPTION \
	{ "quick", NULL, "Do not count the space, which reads the maps" }

extern const struct command check_command, create_command, layout_command, open_command,
	close_command, status_command, info_command, scan_command, new_uuid_command, probe_command,
	scrub_command, resize_command, stream_command, anchor_command, import_command,
	export_command, union_command;
extern const struct command send_command, receive_command, multihost_command,
	snapshot_diff_command, snapshot_rotate_command, device_reattach_command;
extern const struct command tab_list_command, tab_open_command, tab_units_command,
	libvirt_hook_command;
extern const struct command disk_create_command, disk_clone_command, disk_rename_command,
	disk_quota_command, disk_delete_command, disk_list_command;
extern const struct command device_add_command, device_replace_command, device_remove_command,
	device_balance_command, device_release_command;
extern const struct command defrag_command, copies_command, set_command;
extern const struct command snapshot_create_command, snapshot_list_command, snapshot_delete_command,
	snapshot_revert_command, snapshot_hold_command, snapshot_release_command;
extern const struct command job_pause_command, job_resume_command, job_cancel_command,
	job_accept_loss_command, job_pace_command;
extern const struct command fault_add_command, fault_list_command, fault_clear_command,
	fault_trace_command, fault_pointers_command;
extern const struct command key_add_command, key_remove_command, key_list_command,
	key_backup_command, key_restore_command, key_seal_command, key_migrate_command,
	key_erase_command;

/* Prints the names of the disks in all open stores, since DISK is typed before STORE. */
void complete_disks(void);

#endif
