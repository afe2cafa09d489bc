/* SPDX-License-Identifier: GPL-2.0 */
/* Fault rules that aim a file system's pointer at a target, both given by name. */
#ifndef VDISKCTL_FAULT_POINTERS_H
#define VDISKCTL_FAULT_POINTERS_H

#include "host/host.h"

struct fs_survey *survey_open(const char *path, struct file_device **file);
void survey_close(struct fs_survey *survey, struct file_device *file);

/* --pointer, --target and --fix-checksum. */
extern const struct command_option pointer_options[];

/* Whether any of them was given. One without the others that it needs is a usage error. */
bool pointer_given(const struct args *args);

/* The rules that they ask for, on the file system in @path. */
struct words pointer_rules(const struct args *args, const char *path);

#endif
