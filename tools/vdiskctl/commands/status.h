/* SPDX-License-Identifier: GPL-2.0 */
/* The status of open disks, for people, as JSON and for Prometheus. */
#ifndef VDISKCTL_COMMANDS_STATUS_H
#define VDISKCTL_COMMANDS_STATUS_H

#include "disk/disk.h"

/* One line for each thing that is wrong, with the command that mends it. */
struct words status_advice(const struct mapped *mapped);

void status_print(const struct mapped *mapped);
void status_print_lost(const struct mapped *mapped);
struct json_object *status_json(const struct mapped *mapped);
void status_prometheus(struct mapped *const *list, unsigned int count);

#endif
