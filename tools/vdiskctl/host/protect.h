/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeping a command from destroying what it, or its store, depends on.
 *
 * A command names its inputs and its outputs, in any order, before it writes.
 * Each call dies if an output would change an input or another output: under
 * the same name, through a link, a loop device or a partition, or because one
 * is stored on the other. The files need not exist.
 */
#ifndef VDISKCTL_HOST_PROTECT_H
#define VDISKCTL_HOST_PROTECT_H

#include "cli/cli.h"

void protect_input(const char *path);
/* Naming the same @path again does nothing. */
void declare_output(const char *path);
/* Names the files that options such as --key-file and --anchor give, but not --output. */
void protect_option_files(const struct args *args);

/* Whether @path is the block device @number, or is a file or a device anywhere on top of it. */
bool is_stored_on(const char *path, dev_t number);

#endif
