/* SPDX-License-Identifier: GPL-2.0 */
/* The commands, which parse, call and print. main.c lists them in the order of the help. */
#ifndef VDISKCTL_COMMANDS_COMMANDS_H
#define VDISKCTL_COMMANDS_COMMANDS_H

#include "disk/disk.h"

extern const struct command check_command;
extern const struct command create_command;
extern const struct command layout_command;
extern const struct command open_command;
extern const struct command close_command;
extern const struct command status_command;
extern const struct command info_command;
extern const struct command scan_command;
extern const struct command new_uuid_command;
extern const struct command probe_command;
extern const struct command tab_list_command;
extern const struct command tab_open_command;
extern const struct command tab_units_command;
extern const struct command scrub_command;
extern const struct command resize_command;
extern const struct command device_add_command;
extern const struct command device_replace_command;
extern const struct command device_release_command;
extern const struct command snapshot_create_command;
extern const struct command snapshot_list_command;
extern const struct command snapshot_delete_command;
extern const struct command snapshot_revert_command;
extern const struct command snapshot_hold_command;
extern const struct command snapshot_release_command;
extern const struct command stream_command;
extern const struct command job_pause_command;
extern const struct command job_resume_command;
extern const struct command job_cancel_command;
extern const struct command job_accept_loss_command;
extern const struct command job_pace_command;
extern const struct command fault_add_command;
extern const struct command fault_list_command;
extern const struct command fault_clear_command;
extern const struct command fault_trace_command;
extern const struct command fault_pointers_command;
extern const struct command key_add_command;
extern const struct command key_remove_command;
extern const struct command key_list_command;
extern const struct command key_backup_command;
extern const struct command key_restore_command;
extern const struct command key_seal_command;
extern const struct command key_migrate_command;
extern const struct command key_erase_command;
extern const struct command anchor_command;
extern const struct command import_command;
extern const struct command export_command;
extern const struct command union_command;

#endif
