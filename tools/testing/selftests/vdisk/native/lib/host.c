// SPDX-License-Identifier: GPL-2.0
#include <linux/err.h>
#include <linux/random.h>

#include "host.h"
#include "store/parts.h"
#include "pattern.h"

#define MAX_JOB_STEPS	20000

static const u8 key[VD_KEY_SIZE] = "the key of every simulated store";

void host_expect_ok(const struct host *host, int error, const char *call)
{
	if (error)
		fail("%s: %s: %s", call, strerror(-error), host->error.text);
}

static void list_devices(struct host *host, struct vd_device **devices)
{
	for (unsigned int i = 0; i < host->nr_disks; i++)
		devices[i] = &host->disks[i]->device;
}

struct host *host_create(const struct shape *shape)
{
	struct host *host = allocate(sizeof(*host));
	struct vd_device *devices[HOST_MAX_DISKS];
	struct vd_create_params params = {
		.devices = devices,
		.empty = shape->empty,
		.size = shape->size,
		.copies = shape->copies,
		.sector_size = 512,
		.checksum = shape->checksum ?: VD_CHECKSUM_XXHASH64,
		.cipher = shape->cipher,
		.key = shape->cipher ? key : NULL,
		.backing = shape->backing ? &shape->backing->device : NULL,
	};

	for (unsigned int i = 0; i < HOST_MAX_DISKS && shape->devices[i]; i++)
		host->disks[host->nr_disks++] = sim_disk_new(shape->devices[i]);
	host->backings[0] = shape->backing;
	host->key = params.key;
	list_devices(host, devices);
	params.nr_devices = host->nr_disks;
	params.size = params.size ?: vd_create_capacity(&params);
	get_random_bytes(params.uuid, sizeof(params.uuid));
	host_must(host, vd_create(&params, &host->error));
	return host;
}

static struct host *derive(const struct host *host,
			   struct sim_disk *(*derive_disk)(const struct sim_disk *disk))
{
	struct host *copy = duplicate(host, sizeof(*host));

	copy->store = NULL;
	for (unsigned int i = 0; i < host->nr_disks; i++)
		copy->disks[i] = derive_disk(host->disks[i]);
	return copy;
}

struct host *host_copy(const struct host *host)
{
	return derive(host, sim_disk_copy);
}

struct host *host_after_cut(const struct host *host)
{
	return derive(host, sim_disk_after_cut);
}

void host_free(struct host *host)
{
	host_close(host);
	for (unsigned int i = 0; i < host->nr_disks; i++)
		sim_disk_free(host->disks[i]);
	free(host);
}

static void set_read_only(struct host *host, bool read_only)
{
	for (unsigned int i = 0; i < host->nr_disks; i++)
		host->disks[i]->read_only = read_only;
}

int host_attach_backings(struct host *host)
{
	struct vd_disk_info disk = { .map = VD_NO_MAP };
	int error = 0;

	while (!error && !vd_disk_next(host->store, disk.map, &disk)) {
		for (unsigned int i = 0; i < HOST_MAX_BACKINGS && host->backings[i]; i++) {
			struct vd_device *backing = &host->backings[i]->device;

			if ((disk.needs_backing || disk.snapshots_need_backing) &&
			    disk.backing_size == backing->size)
				error = vd_store_set_backing(host->store, disk.map, backing,
							     &host->error);
		}
	}
	return error;
}

static void count_event(void *context)
{
	struct host *host = context;

	host->nr_events++;
}

int host_try_open(struct host *host, unsigned int flags)
{
	struct vd_device *devices[HOST_MAX_DISKS];
	struct vd_open_params params = {
		.devices = devices,
		.nr_devices = host->nr_disks,
		.prefer = host->prefer ? &host->prefer->device : NULL,
		.key = host->key,
		.anchor = host->anchor,
		.writable = !(flags & HOST_READ_ONLY),
		.degraded = flags & HOST_DEGRADED,
		.salvage = flags & HOST_SALVAGE,
		.event = count_event,
		.context = host,
	};
	struct vd_store *store;
	int error;

	list_devices(host, devices);
	set_read_only(host, true);
	error = vd_store_open(&params, &store, &host->error);
	set_read_only(host, !error && (flags & HOST_READ_ONLY));
	if (error)
		return error;

	host->store = store;
	error = host_attach_backings(host);
	if (error)
		host_close(host);
	return error;
}

void host_open(struct host *host, unsigned int flags)
{
	if (host_try_open(host, flags))
		fail("lost data: the store does not open: %s", host->error.text);
}

void host_start(struct host *host)
{
	if (!host->store)
		host_open(host, 0);
	host_must(host, vd_store_start(host->store, &host->error));
}

void host_close(struct host *host)
{
	if (host->store)
		vd_store_close(host->store);
	host->store = NULL;
	set_read_only(host, false);
}

void host_shut_down(struct host *host)
{
	expect_ok(vd_store_stop(host->store));
	host_close(host);
}

int host_try_set_devices(struct host *host, bool degraded)
{
	struct vd_device *devices[HOST_MAX_DISKS];

	list_devices(host, devices);
	return vd_store_set_devices(host->store, devices, host->nr_disks, degraded, false,
				    &host->error);
}

void host_set_devices(struct host *host, bool degraded)
{
	host_must(host, host_try_set_devices(host, degraded));
}

static void stop_faults(struct sim_disk *disk)
{
	disk->faults = (struct sim_faults){};
	disk->read_error_percent = 0;
	disk->write_error_percent = 0;
}

void host_stop_faults(struct host *host)
{
	for (unsigned int i = 0; i < host->nr_disks; i++)
		stop_faults(host->disks[i]);
}

struct vd_identity host_identify(const struct sim_disk *disk)
{
	struct sim_disk *readable = sim_disk_copy(disk);
	struct vd_identity id;
	struct vd_error error;

	stop_faults(readable);
	if (vd_probe(&readable->device, &id, &error))
		id.nr_members = 0;
	sim_disk_free(readable);
	return id;
}

struct sim_disk *host_label(struct host *host, unsigned int member, u64 size)
{
	struct vd_identity newest = {};
	struct sim_disk *disk = sim_disk_new(size);

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		struct vd_identity id = host_identify(host->disks[i]);

		if (id.nr_members && id.sequence > newest.sequence)
			newest = id;
	}
	host_must(host, vd_label(&disk->device, &newest, member, &host->error));
	return disk;
}

static unsigned int index_of(const struct host *host, const struct sim_disk *disk)
{
	unsigned int index = 0;

	while (host->disks[index] != disk)
		index++;
	return index;
}

void host_remove_disk(struct host *host, struct sim_disk *disk)
{
	unsigned int index = index_of(host, disk);

	host->disks[index] = host->disks[--host->nr_disks];
}

struct sim_traffic host_traffic(struct host *host)
{
	struct sim_traffic sum = {};

	for (unsigned int i = 0; i < host->nr_disks; i++) {
		struct sim_traffic *traffic = &host->disks[i]->traffic;

		sum.read += traffic->read;
		sum.written += traffic->written;
		sum.flushes += traffic->flushes;
		*traffic = (struct sim_traffic){};
	}
	return sum;
}

const struct vd_status *host_status(struct host *host)
{
	static struct vd_status last;
	struct vd_status status;

	/* Another fiber may get here while this one waits for a lock. */
	vd_store_status(host->store, &status);
	last = status;
	return &last;
}

struct vd_disk_info host_disk(struct host *host, vd_map_t disk)
{
	struct vd_disk_info info;

	expect_ok(vd_disk_get(host->store, disk, &info));
	return info;
}

struct vd_job_status host_job(struct host *host)
{
	struct vd_job_status job;

	vd_job_status(host->store, &job);
	return job;
}

u64 host_usage(struct host *host, vd_map_t map)
{
	u64 cursor = 0, bytes = 0;
	int more;

	while ((more = vd_map_usage(host->store, map, &cursor, &bytes, &host->error)) > 0)
		;
	host_must(host, more);
	return bytes;
}

static int count_map_block(void *context, const struct vd_block *block)
{
	enum vd_kind kind = vd_pos_kind(block->pos);

	if (block->ptr.type == VD_PTR_BLOCK && (kind == VD_KIND_DATA || kind == VD_KIND_MAP))
		*(u64 *)context += (!!block->ptr.addr[0] + !!block->ptr.addr[1]) * VD_BLOCK_SIZE;
	return 0;
}

u64 host_map_bytes(struct host *host)
{
	u64 bytes = 0;

	expect_ok(vd_inspect_blocks(host->store, count_map_block, &bytes));
	return bytes;
}

void host_allow_tidying(struct host *host)
{
	host->store->maps.untidy = host->store->space.alloc.total;
}

bool host_uses(struct host *host, const struct sim_disk *disk)
{
	const struct vd_status *status = host_status(host);

	for (unsigned int i = 0; i < status->nr_devices; i++)
		if (status->devices[i].device == &disk->device ||
		    status->devices[i].replacement == &disk->device)
			return true;
	return false;
}

struct sim_disk *host_member(struct host *host, unsigned int member)
{
	struct vd_device *device = host_status(host)->devices[member].device;

	return device ? container_of(device, struct sim_disk, device) : NULL;
}

int host_write_to(struct host *host, vd_map_t disk, u64 offset, u64 length, u32 stamp)
{
	void *data;
	int error;

	if (stamp == STAMP_ZEROS)
		return vd_discard(host->store, disk, length, offset);
	data = allocate(length);
	pattern_fill(data, length, offset, stamp);
	error = vd_write(host->store, disk, data, length, offset);
	free(data);
	return error;
}

void host_expect_in(struct host *host, vd_map_t map, u64 offset, u64 length, u32 stamp)
{
	u8 *data = allocate(length);

	expect_ok(vd_read(host->store, map, data, length, offset));
	for (u64 at = 0; at < length; at += UNIT)
		expect_eq(pattern_stamp(data + at, offset + at), stamp);
	free(data);
}

int host_write(struct host *host, u64 offset, u64 length, u32 stamp)
{
	return host_write_to(host, VD_FIRST_DISK, offset, length, stamp);
}

void host_expect_data(struct host *host, u64 offset, u64 length, u32 stamp)
{
	host_expect_in(host, VD_FIRST_DISK, offset, length, stamp);
}

int host_snapshot(struct host *host, const char *name)
{
	const vd_map_t disk = VD_FIRST_DISK;

	return vd_snapshot_create(host->store, &disk, 1, name, 1, &host->error);
}

int host_delete_snapshot(struct host *host, const char *name)
{
	return vd_snapshot_delete(host->store, VD_FIRST_DISK, name, &host->error);
}

int host_revert(struct host *host, const char *name)
{
	return vd_snapshot_revert(host->store, VD_FIRST_DISK, name, false, &host->error);
}

int host_start_job(struct host *host, enum vd_job_kind kind)
{
	return vd_job_start(host->store, kind, VD_FIRST_DISK, &host->error);
}

int host_try_add_disk(struct host *host, const char *name, u64 size, vd_map_t origin,
		      vd_map_t *disk)
{
	struct vd_disk_params params = { name, .origin = origin, .size = size, .sector_size = 512 };

	return vd_disk_create(host->store, &params, disk, &host->error);
}

vd_map_t host_add_disk(struct host *host, const char *name, u64 size)
{
	vd_map_t disk;

	host_must(host, host_try_add_disk(host, name, size, VD_NO_MAP, &disk));
	return disk;
}

vd_map_t host_add_clone(struct host *host, vd_map_t snapshot, const char *name)
{
	vd_map_t disk;

	host_must(host, host_try_add_disk(host, name, 0, snapshot, &disk));
	return disk;
}

vd_map_t host_add_snapshot(struct host *host, vd_map_t disk, const char *name)
{
	struct vd_snapshot_info info;

	host_must(host, vd_snapshot_create(host->store, &disk, 1, name, 1, &host->error));
	host_must(host, vd_snapshot_find(host->store, disk, name, &info, &host->error));
	return info.map;
}

bool host_has_snapshot(struct host *host, vd_map_t disk, const char *name,
		       struct vd_snapshot_info *info)
{
	struct vd_map *map;

	if (vd_snapshot_find(host->store, disk, name, info, &host->error))
		return false;
	map = vd_map_open(host->store, info->map, &host->error);
	if (!IS_ERR(map))
		vd_map_close(host->store, map);
	return !IS_ERR(map);
}

int host_try_finish_jobs(struct host *host)
{
	for (unsigned int steps = 0; steps < MAX_JOB_STEPS; steps++) {
		int done = vd_job_step(host->store);

		if (done <= 0)
			return done;
	}
	fail("dead end: a job does not end");
}

void host_finish_jobs(struct host *host)
{
	expect_ok(host_try_finish_jobs(host));
}

void host_scrub(struct host *host)
{
	host_finish_jobs(host);
	host_must(host, host_start_job(host, VD_JOB_SCRUB));
	host_finish_jobs(host);
}

struct findings host_audit(struct host *host)
{
	struct audit audit = { .store = host->store };
	struct findings findings;

	expect_ok(audit_run(&audit));
	findings = audit.findings;
	audit_free(&audit);
	return findings;
}

void host_expect_clean(struct host *host)
{
	struct findings found = host_audit(host);

	for (unsigned int i = 0; i < NR_FINDINGS; i++)
		if (found.count[i])
			fail("check finds %llu %s", found.count[i], finding_names[i].text);
}

struct repair_host {
	struct repair repair;
	struct host *host;
	unsigned int flags;
};

static int reopen(struct repair *repair)
{
	struct repair_host *on = container_of(repair, struct repair_host, repair);
	int error;

	host_close(on->host);
	error = host_try_open(on->host, on->flags | HOST_SALVAGE);
	repair->audit.store = on->host->store;
	return error;
}

int host_try_repair(struct host *host, unsigned int flags, struct findings *left)
{
	struct repair_host on = {
		.repair = { .reopen = reopen, .accept_loss = flags & HOST_ACCEPT_LOSS },
		.host = host,
		.flags = flags,
	};
	int error = reopen(&on.repair) ?: audit_run(&on.repair.audit) ?: repair_run(&on.repair);

	if (on.repair.error.cause)
		host->error = on.repair.error;
	*left = on.repair.audit.findings;
	audit_free(&on.repair.audit);
	host_close(host);
	return error;
}

struct locator {
	struct host *host;
	struct sim_disk *members[VD_MAX_DEVICES];
	struct block_set seen;
	struct located *list;
	size_t count;
};

static struct located *locate(struct locator *locator, vd_addr_t addr, enum vd_kind kind,
			      unsigned int copy)
{
	struct located *located = append(locator->list, locator->count);

	located->disk = index_of(locator->host, locator->members[vd_addr_member(addr)]);
	located->block = vd_addr_block(addr);
	located->kind = kind;
	located->copy = copy;
	located->has_twin = true;
	return located;
}

static int locate_area(void *context, const struct vd_area *area)
{
	struct locator *locator = context;
	struct sim_disk *disk = locator->members[vd_addr_member(area->addr)];

	if (!disk || (area->kind != VD_KIND_SUPERBLOCK && area->kind != VD_KIND_LOG))
		return 0;
	for (u64 i = 0; i < area->count; i++)
		if (medium_get(&disk->current, vd_addr_block(area->addr) + i))
			locate(locator, address_after(area->addr, i), area->kind, area->copy);
	return 0;
}

static int locate_block(void *context, const struct vd_block *block)
{
	struct locator *locator = context;

	for (unsigned int copy = 0; copy < 2; copy++) {
		vd_addr_t addr = block->ptr.addr[copy];
		struct located *located;

		if (!addr || !locator->members[vd_addr_member(addr)] ||
		    !block_set_add(&locator->seen, addr))
			continue;
		located = locate(locator, addr, vd_pos_kind(block->pos), copy);
		located->has_twin = block->ptr.addr[!copy];
		located->what = *block;
	}
	return 0;
}

/* Pages that the replay has replaced in memory are still needed, for the next replay. */
static void locate_checkpoint(struct locator *locator)
{
	struct host *copy = host_copy(locator->host);

	for (const struct located *at = locator->list; at < locator->list + locator->count; at++)
		if (at->kind == VD_KIND_LOG)
			sim_disk_damage(copy->disks[at->disk], at->block, SIM_ZEROS);
	host_open(copy, HOST_READ_ONLY);
	expect_ok(vd_inspect_blocks(copy->store, locate_block, locator));
	host_free(copy);
}

size_t host_locate(struct host *host, struct located **list)
{
	struct locator locator = { .host = host };

	for (unsigned int member = 0; member < host_status(host)->nr_devices; member++)
		locator.members[member] = host_member(host, member);
	expect_ok(vd_inspect_areas(host->store, locate_area, &locator));
	locate_checkpoint(&locator);
	expect_ok(vd_inspect_blocks(host->store, locate_block, &locator));
	block_set_free(&locator.seen);
	*list = locator.list;
	return locator.count;
}
