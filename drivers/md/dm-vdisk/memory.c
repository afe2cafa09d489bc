// SPDX-License-Identifier: GPL-2.0
/* The module's parameters for memory, and giving the cache back when the kernel needs it. */
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/rcupdate.h>
#include <linux/shrinker.h>

#include "memory.h"
#include "store/store.h"

#define KIB_PER_PAGE		(VD_BLOCK_SIZE >> 10)
/* By default the cache may take this fraction of all memory. */
#define DEFAULT_CACHE_SHARE	8

static struct shrinker *shrinker;
static unsigned int memory_mib = VD_DEFAULT_MEMORY_MIB;
static bool cache_size_given;

static int set_memory(const char *text, const struct kernel_param *param)
{
	int r = param_set_uint_minmax(text, param, VD_MIN_MEMORY_MIB, VD_MAX_MEMORY_MIB);

	if (!r)
		vd_limits_set_memory(memory_mib);
	return r;
}

static const struct kernel_param_ops memory_ops = {
	.set = set_memory,
	.get = param_get_uint,
};
module_param_cb(memory_mib, &memory_ops, &memory_mib, 0644);
MODULE_PARM_DESC(memory_mib, "The most that one store takes beside the cache, in MiB (32 to 1024)");

static int set_cache_size(const char *text, const struct kernel_param *param)
{
	unsigned long kib;
	int r = kstrtoul(text, 0, &kib);

	if (r)
		return r;
	cache_size_given = true;
	WRITE_ONCE(vd_limits.cache_pages, kib / KIB_PER_PAGE);
	while (vd_cache_count() > kib / KIB_PER_PAGE && vd_cache_shrink(1))
		cond_resched();
	return 0;
}

static int get_cache_size(char *text, const struct kernel_param *param)
{
	return sysfs_emit(text, "%lu\n", READ_ONCE(vd_limits.cache_pages) * KIB_PER_PAGE);
}

static const struct kernel_param_ops cache_size_ops = {
	.set = set_cache_size,
	.get = get_cache_size,
};
module_param_cb(cache_kib, &cache_size_ops, NULL, 0644);
MODULE_PARM_DESC(cache_kib, "The most that all stores cache of their maps, in KiB");

static int set_nothing(const char *text, const struct kernel_param *param)
{
	return -EPERM;
}

static int get_cached(char *text, const struct kernel_param *param)
{
	return sysfs_emit(text, "%lu\n", vd_cache_count() * VD_BLOCK_SIZE);
}

static const struct kernel_param_ops cached_ops = {
	.set = set_nothing,
	.get = get_cached,
};
module_param_cb(cached_bytes, &cached_ops, NULL, 0444);
MODULE_PARM_DESC(cached_bytes, "What the cache holds now");

static unsigned long count_pages(struct shrinker *unused, struct shrink_control *control)
{
	return vd_cache_count();
}

static unsigned long scan_pages(struct shrinker *unused, struct shrink_control *control)
{
	return vd_cache_shrink(control->nr_to_scan) ?: SHRINK_STOP;
}

int __init vd_memory_init(void)
{
	if (!cache_size_given)
		vd_limits.cache_pages = (totalram_pages() << (PAGE_SHIFT - VD_BLOCK_SHIFT)) /
					DEFAULT_CACHE_SHARE;

	shrinker = shrinker_alloc(0, "dm-vdisk");
	if (!shrinker)
		return -ENOMEM;
	shrinker->count_objects = count_pages;
	shrinker->scan_objects = scan_pages;
	shrinker_register(shrinker);
	return 0;
}

void vd_memory_exit(void)
{
	shrinker_free(shrinker);
	/* The pages that have left the cache are freed by code of this module. */
	rcu_barrier();
}
