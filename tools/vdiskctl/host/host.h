/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The host layer: files, block and loop devices, and device-mapper. It never looks into a store.
 */
#ifndef VDISKCTL_HOST_HOST_H
#define VDISKCTL_HOST_HOST_H

#include "block.h"
#include "file-device.h"
#include "lasting-path.h"
#include "lock.h"
#include "loop.h"
#include "mapper.h"
#include "protect.h"
#include "release.h"
#include "table.h"
#include "whole-file.h"

#endif
