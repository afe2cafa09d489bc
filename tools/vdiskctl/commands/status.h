/* SPDX-License-Identifier: GPL-2.0 */
/* The status of open disks, for people, as JSON and for Prometheus. */
#ifndef VDISKCTL_COMMANDS_STATUS_H
#define VDISKCTL_COMMANDS_STATUS_H

#include "disk/disk.h"

/* One line for each thing that is wrong, with the command that mends it. */
struct words status_advice(const struct disk *disk);

void status_print(const struct disk *disk);
void status_print_lost(const struct disk *disk);
struct json_object *status_json(const struct disk *disk);
void status_prometheus(struct disk *const *disks, unsigned int count);

#endif
