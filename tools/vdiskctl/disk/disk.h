/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The disk layer: what can be known of a store without its key, from its devices or from the
 * target that has it open.
 */
#ifndef VDISKCTL_DISK_DISK_H
#define VDISKCTL_DISK_DISK_H

#include "area-io.h"
#include "blank.h"
#include "job-wait.h"
#include "mapped-disks.h"
#include "mapped-find.h"
#include "members.h"
#include "pace.h"
#include "properties.h"
#include "sighting.h"

#endif
