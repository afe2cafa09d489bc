/* SPDX-License-Identifier: GPL-2.0 */
#ifndef SHIM_LINUX_DELAY_H
#define SHIM_LINUX_DELAY_H

#include <shim.h>

#define fsleep(microseconds)	shim_sleep((microseconds) / 1000)

#endif
