/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The command-line layer: options, help, output, and failing with a clear message. It knows
 * nothing of stores or devices.
 */
#ifndef VDISKCTL_CLI_CLI_H
#define VDISKCTL_CLI_CLI_H

#include "command.h"
#include "help.h"
#include "hex.h"
#include "output.h"
#include "parse.h"
#include "progress.h"
#include "range.h"
#include "terminal.h"
#include "units.h"
#include "util.h"
#include "words.h"

#endif
