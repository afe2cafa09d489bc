// SPDX-License-Identifier: GPL-2.0
/*
 * Each holder has a term, one higher than the last, and writes only to the block of its term. So
 * a late heartbeat of an old holder cannot erase the claim of a new one. Both write first and
 * read afterwards, so at least one of them sees the other.
 *
 * Two hosts that claim at once have the same term. Each makes sure that its write followed its
 * look within CLAIM_TIME, and looks again after that long. Only the later one finds its own.
 */
#include <linux/delay.h>
#include <linux/random.h>
#include <linux/utsname.h>
#include <linux/xxhash.h>

#include "devices.h"
#include "lease.h"

#define RENEWAL_TIME	HZ
#define LEASE_TIME	(VD_LEASE_SECONDS * HZ)
#define CLAIM_SECONDS	2
#define CLAIM_TIME	(CLAIM_SECONDS * HZ)
#define GLANCE_SECONDS	3
#define LOOKS_PER_SECOND 4
/* A device that fails this many rounds of a renewal, or is too slow in each, counts as failed. */
#define MAX_ROUNDS	3
/* A paused machine's clock may stand still, so a write also needs a look that is this recent. */
#define LOOK_TIME	(HZ / 20)

static_assert(VD_BEAT_BLOCKS % VD_BUFFER_BUNDLE == 0);

#define for_each_lease(lease, leases)							\
	for ((lease) = (leases)->list; (lease) < (leases)->list + VD_MAX_ATTACHED; (lease)++)

static __le64 checksum(const struct vd_disk_beat *beat)
{
	size_t start = offsetof(struct vd_disk_beat, uuid);

	return cpu_to_le64(xxh64((const u8 *)beat + start, sizeof(*beat) - start, 0));
}

static u64 term_of(const struct vd_disk_beat *beat)
{
	return le64_to_cpu(beat->term);
}

static int transfer(struct vd_lease *lease, enum vd_op op, unsigned int first, unsigned int count)
{
	struct vd_io io = {
		.device = lease->device,
		.op = op,
		.fua = op == VD_WRITE,
		.heartbeat = true,
		.kind = VD_KIND_KEYS,
		.block = VD_BEAT_START + first,
		.count = count,
		.buffers = lease->buffers,
	};

	return vd_io_run(&io);
}

/* Finds the newest heartbeat that is not this host's. It is all zeros if there is none. */
static int look(struct vd_lease *lease, struct vd_disk_beat *newest)
{
	const struct vd_leases *leases = lease->leases;
	int r = transfer(lease, VD_READ, 0, VD_BEAT_BLOCKS);

	memset(newest, 0, sizeof(*newest));
	for (unsigned int i = 0; i < VD_BEAT_BLOCKS && !r; i++) {
		const struct vd_disk_beat *beat = lease->buffers[i];

		if (le64_to_cpu(beat->magic) == VD_BEAT_MAGIC && beat->checksum == checksum(beat) &&
		    !memcmp(beat->uuid, leases->uuid, VD_UUID_SIZE) &&
		    le64_to_cpu(beat->holder) != leases->holder &&
		    term_of(beat) > term_of(newest) && term_of(beat) <= S64_MAX)
			*newest = *beat;
	}
	return r;
}

/* -EBUSY: a host with a term of @least or more has written since the first look. */
static int look_for_rival(struct vd_lease *lease, u64 least, struct vd_disk_beat *rival)
{
	int r = look(lease, rival);

	if (r)
		return r == -EBUSY ? -EIO : r;
	return term_of(rival) >= max3(least, term_of(&lease->seen), 1ULL) &&
	       memcmp(rival, &lease->seen, sizeof(*rival)) ? -EBUSY : 0;
}

static int write_beat(struct vd_lease *lease, bool released)
{
	const struct vd_leases *leases = lease->leases;
	struct vd_disk_beat *beat = memset(lease->buffers[0], 0, VD_BLOCK_SIZE);
	int r;

	beat->magic = cpu_to_le64(VD_BEAT_MAGIC);
	memcpy(beat->uuid, leases->uuid, VD_UUID_SIZE);
	beat->term = cpu_to_le64(leases->term);
	beat->holder = cpu_to_le64(leases->holder);
	beat->count = cpu_to_le64(++lease->count);
	beat->released = released;
	strscpy(beat->host, init_utsname()->nodename, sizeof(beat->host));
	beat->checksum = checksum(beat);
	r = transfer(lease, VD_WRITE, leases->term % VD_BEAT_BLOCKS, 1);
	return r == -EBUSY ? -EIO : r;
}

/* The name comes from a device, and goes into messages. */
static const char *host_of(struct vd_disk_beat *beat)
{
	beat->host[sizeof(beat->host) - 1] = '\0';
	for (char *at = beat->host; *at; at++)
		if ((u8)*at < ' ' || (u8)*at > '~')
			*at = '?';
	return beat->host;
}

static int explain_held(struct vd_disk_beat *rival, struct vd_error *err)
{
	return vd_explain(err, -EBUSY, "Another host has the store open",
			  "the store is open on the host '%s'; close it there first",
			  host_of(rival));
}

static void pass_on(struct vd_io *io, int error)
{
	io->error = error;
	if (error)
		io->done(io);
	else
		io->device->submit(io);
}

static void lose(struct vd_leases *leases, struct vd_disk_beat *rival)
{
	if (!READ_ONCE(leases->lost))
		DMERR("the host '%s' has taken the store over, so all I/O fails here; close its disks",
		      host_of(rival));
	WRITE_ONCE(leases->lost, true);
	vd_fail(leases->devices->base, "another host has it open", -EBUSY);
}

static bool is_valid(const struct vd_lease *lease)
{
	return time_before(jiffies, READ_ONCE(lease->renewed) + LEASE_TIME);
}

/* Returns 0 if it has seen no other host, and the lease is valid. */
static int refresh(struct vd_lease *lease)
{
	struct vd_leases *leases = lease->leases;
	struct vd_disk_beat rival;

	for (unsigned int round = 0; round < MAX_ROUNDS && !READ_ONCE(leases->lost); round++) {
		unsigned long start = jiffies;
		int r = look_for_rival(lease, leases->term, &rival);

		if (!r && !time_before(start, lease->renewed + RENEWAL_TIME) &&
		    !write_beat(lease, false)) {
			r = look_for_rival(lease, leases->term, &rival);
			if (!r)
				WRITE_ONCE(lease->renewed, start);
		}
		if (r == -EBUSY)
			lose(leases, &rival);
		if (!r && is_valid(lease))
			return 0;
	}
	return -EIO;
}

static void tend(struct work_struct *work)
{
	struct vd_lease *lease = container_of(to_delayed_work(work), struct vd_lease, work);
	struct vd_leases *leases = lease->leases;
	struct vd_io *io, *next, *oldest = NULL;
	unsigned long start = jiffies;
	bool held;
	int r;

	spin_lock(&leases->lock);
	held = leases->held;
	for (io = lease->waiting; io; io = next) {
		next = io->next;
		io->next = oldest;
		oldest = io;
	}
	lease->waiting = NULL;
	spin_unlock(&leases->lock);

	r = held ? refresh(lease) : 0;
	/* An idle holder must look before its next write, however soon that comes. */
	if (!r && oldest)
		WRITE_ONCE(lease->checked, start);
	for (io = oldest; io; io = next) {
		next = io->next;
		/* Submitting the last one may have taken long. */
		if (!r && held && !is_valid(lease))
			r = refresh(lease);
		pass_on(io, READ_ONCE(leases->lost) ? -EIO : r);
	}
	if (held && !READ_ONCE(leases->lost))
		queue_delayed_work(leases->queue, &lease->work, RENEWAL_TIME);
}

/* A superblock would undo all that another host has written, so each gets a look of its own. */
static bool must_wait(const struct vd_lease *lease, const struct vd_io *io)
{
	return io->kind == VD_KIND_SUPERBLOCK || !is_valid(lease) ||
	       !time_before(jiffies, READ_ONCE(lease->checked) + LOOK_TIME);
}

void vd_lease_submit(struct vd_io *io)
{
	struct vd_lease *lease = READ_ONCE(io->device->lease);
	struct vd_leases *leases = lease->leases;
	bool waits = (io->op == VD_WRITE || io->op == VD_DISCARD) && must_wait(lease, io);

	if (waits) {
		spin_lock(&leases->lock);
		waits = leases->held;
		if (waits) {
			io->next = lease->waiting;
			lease->waiting = io;
			mod_delayed_work(leases->queue, &lease->work, 0);
		}
		spin_unlock(&leases->lock);
	}
	if (!waits)
		pass_on(io, READ_ONCE(leases->lost) ? -EIO : 0);
}

static void start_beating(struct vd_lease *lease)
{
	lease->renewed = jiffies - LEASE_TIME;
	lease->checked = lease->renewed;
	/* Pairs with the dependent read in vd_lease_submit(). */
	smp_store_release(&lease->device->lease, lease);
	queue_delayed_work(lease->leases->queue, &lease->work, 0);
}

static void detach(struct vd_lease *lease)
{
	cancel_delayed_work_sync(&lease->work);
	if (lease->device->lease == lease)
		lease->device->lease = NULL;
	lease->device = NULL;
	vd_buffers_free(lease->buffers, VD_BEAT_BLOCKS);
}

static int attach(struct vd_leases *leases, struct vd_device *device)
{
	struct vd_lease *lease, *unused = NULL;

	for_each_lease(lease, leases) {
		if (lease->device == device)
			return 0;
		unused = unused ?: lease->device ? NULL : lease;
	}
	if (!unused || vd_buffers_alloc(unused->buffers, VD_BEAT_BLOCKS))
		return -ENOMEM;
	unused->device = device;
	look(unused, &unused->seen);
	if (leases->held)
		start_beating(unused);
	return 0;
}

/* Some are NULL. */
static struct vd_device *nth_device(struct vd_devices *devices, unsigned int n)
{
	if (n == VD_MAX_DEVICES)
		return devices->plan.replacement.device ?: devices->shadow.device;
	return devices->plan.seats[n].device ?: devices->members[n].device;
}

int vd_leases_attach(struct vd_leases *leases, struct vd_error *err)
{
	struct vd_lease *lease;
	unsigned int n;
	int r = 0;

	for_each_lease(lease, leases) {
		for (n = 0; n < VD_MAX_ATTACHED && nth_device(leases->devices, n) != lease->device; n++)
			;
		if (lease->device && n == VD_MAX_ATTACHED)
			detach(lease);
	}
	memcpy(leases->uuid, leases->devices->format->crypto.uuid, VD_UUID_SIZE);
	for (n = 0; n < VD_MAX_ATTACHED && !r; n++)
		if (nth_device(leases->devices, n))
			r = attach(leases, nth_device(leases->devices, n));
	return r ? vd_explain_no_memory(err) : 0;
}

void vd_leases_follow(struct vd_leases *leases)
{
	if (vd_leases_attach(leases, NULL) && leases->held)
		vd_fail(leases->devices->base, "a device cannot get a heartbeat", -ENOMEM);
}

static u64 last_term(struct vd_leases *leases)
{
	struct vd_lease *lease;
	u64 term = leases->term;

	for_each_lease(lease, leases)
		if (lease->device)
			term = max(term, term_of(&lease->seen));
	return term;
}

/* A device that cannot be read tells nothing, and the others decide. */
static int check_unchanged(struct vd_leases *leases, struct vd_error *err)
{
	struct vd_disk_beat rival;
	struct vd_lease *lease;
	bool read = false;

	for_each_lease(lease, leases) {
		int r = lease->device ? look_for_rival(lease, 0, &rival) : -ENODEV;

		if (r == -EBUSY)
			return explain_held(&rival, err);
		read |= !r;
	}
	return read ? 0 : vd_explain(err, -EIO, "Cannot read the heartbeat",
				     "no heartbeat can be read; check the devices, or see vdiskctl multihost --help");
}

int vd_leases_watch(struct vd_leases *leases, bool glance, struct vd_error *err)
{
	unsigned long end = jiffies + (glance ? GLANCE_SECONDS : VD_TAKEOVER_SECONDS) * HZ;
	struct vd_lease *lease;
	bool held = false;
	int r;

	for_each_lease(lease, leases)
		held |= lease->device && term_of(&lease->seen) && !lease->seen.released;
	while (held && time_before(jiffies, end)) {
		r = check_unchanged(leases, err);
		if (r)
			return r;
		fsleep(1000000 / LOOKS_PER_SECOND);
	}
	return check_unchanged(leases, err);
}

int vd_probe_holder(struct vd_device *device, const struct vd_identity *id, struct vd_error *err)
{
	struct vd_leases *leases;
	int r;

	if (!id->multihost)
		return 0;
	leases = kzalloc(sizeof(*leases), GFP_KERNEL);
	if (!leases)
		return vd_explain_no_memory(err);
	vd_leases_init(leases, NULL);
	memcpy(leases->uuid, id->original_uuid, VD_UUID_SIZE);
	r = attach(leases, device) ? vd_explain_no_memory(err) : vd_leases_watch(leases, true, err);
	vd_leases_exit(leases);
	kfree(leases);
	return r;
}

static int stake_claim(struct vd_leases *leases, struct vd_error *err)
{
	unsigned long start = jiffies;
	struct vd_lease *lease;
	bool written = false;
	int r = check_unchanged(leases, err);

	if (r)
		return r;
	for_each_lease(lease, leases)
		if (lease->device && !write_beat(lease, false))
			written = true;
	if (!written)
		return vd_explain(err, -EIO, "Cannot write the heartbeat",
				  "no heartbeat can be written; check the devices, or see vdiskctl multihost --help");
	if (!time_before(jiffies, start + CLAIM_TIME))
		return vd_explain(err, -ETIMEDOUT, "Devices are too slow",
				  "the devices took more than %u seconds for a heartbeat; try again",
				  CLAIM_SECONDS);
	fsleep(CLAIM_SECONDS * 1000000);
	return check_unchanged(leases, err);
}

int vd_leases_claim(struct vd_leases *leases, struct vd_error *err)
{
	struct vd_lease *lease;
	int r;

	if (leases->held)
		return 0;
	if (leases->unclaimable)
		return vd_explain(err, -EBUSY, "Store was not claimed",
				  "another host may have written to the store; close all of it, and open it again");
	leases->queue = leases->queue ?: alloc_workqueue("vdisk-lease", WQ_UNBOUND | WQ_HIGHPRI |
							 WQ_MEM_RECLAIM, VD_MAX_ATTACHED);
	if (!leases->queue || wait_for_random_bytes())
		return vd_explain_no_memory(err);
	leases->term = last_term(leases) + 1;
	leases->holder = leases->holder ?: get_random_u64() | 1;
	r = stake_claim(leases, err);
	leases->unclaimable = r;
	if (r)
		return r;

	spin_lock(&leases->lock);
	leases->held = true;
	spin_unlock(&leases->lock);
	for_each_lease(lease, leases)
		if (lease->device)
			start_beating(lease);
	return 0;
}

void vd_leases_release(struct vd_leases *leases)
{
	struct vd_lease *lease;

	if (!leases->held)
		return;
	spin_lock(&leases->lock);
	WRITE_ONCE(leases->held, false);
	spin_unlock(&leases->lock);
	for_each_lease(lease, leases) {
		if (!lease->device)
			continue;
		cancel_delayed_work_sync(&lease->work);
		tend(&lease->work.work);
		if (!leases->lost)
			write_beat(lease, true);
	}
}

void vd_leases_init(struct vd_leases *leases, struct vd_devices *devices)
{
	struct vd_lease *lease;

	leases->devices = devices;
	spin_lock_init(&leases->lock);
	for_each_lease(lease, leases) {
		lease->leases = leases;
		INIT_DELAYED_WORK(&lease->work, tend);
	}
}

void vd_leases_exit(struct vd_leases *leases)
{
	struct vd_lease *lease;

	vd_leases_release(leases);
	for_each_lease(lease, leases)
		if (lease->device)
			detach(lease);
	if (leases->queue)
		destroy_workqueue(leases->queue);
}
