// SPDX-License-Identifier: GPL-2.0
#include "base.h"

struct vd_limits vd_limits = {
	.cache_pages = 16384,
};
