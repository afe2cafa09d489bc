// SPDX-License-Identifier: GPL-2.0
/*
 * The shim has one thread, so each core gets a process. All walk the same
 * maps, and take turns at the stretches of data that they come to. They only
 * mark what fails; the audit then looks at that again, and passes the verdict.
 */
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "verify.h"

#define MAX_WORKERS	32
#define STRETCH_CHUNKS	1024
#define POLL_MS		10

struct worker {
	struct verification *verification;
	unsigned int number, nr_workers;
	u64 nr_seen;
	u64 *bytes_done;	/* shared with the parent */
};

/* The blocks that were read ahead on one device. The store asks for one at a time. */
struct window {
	struct vd_device *device;
	u64 first;
	unsigned int count;
	u8 *data;
};

static struct window windows[VD_MAX_DEVICES][2];
static void (*submit_to_file)(struct vd_io *io);

static void ignore_completion(struct vd_io *io)
{
}

/* Doubles while reads follow each other, so that scattered data is not read many times over. */
static bool move_window(struct window *window, const struct vd_io *wanted)
{
	bool follows = wanted->block == window->first + window->count && window->count;
	u64 left = wanted->device->size / VD_BLOCK_SIZE - wanted->block;
	void *buffers[VD_MAX_IO_BLOCKS];
	struct vd_io io = *wanted;

	io.count = min3((u64)VD_MAX_IO_BLOCKS, follows ? 2ULL * window->count : 1ULL, left);
	io.buffers = buffers;
	io.done = ignore_completion;
	if (!window->data)
		window->data = xalloc_blocks(VD_MAX_IO_BLOCKS);
	for (unsigned int i = 0; i < io.count; i++)
		buffers[i] = window->data + (size_t)i * VD_BLOCK_SIZE;
	submit_to_file(&io);
	window->first = io.block;
	window->count = io.error ? 0 : io.count;
	return window->count;
}

static struct window *window_for(const struct vd_io *io)
{
	if (io->op != VD_READ || io->kind != VD_KIND_DATA || io->count != 1)
		return NULL;
	for (unsigned int member = 0; member < VD_MAX_DEVICES; member++)
		if (windows[member][io->copy].device == io->device)
			return &windows[member][io->copy];
	return NULL;
}

static void submit_with_read_ahead(struct vd_io *io)
{
	struct window *window = window_for(io);

	if (!window || (io->block - window->first >= window->count && !move_window(window, io))) {
		submit_to_file(io);
		return;
	}
	memcpy(io->buffers[0], window->data + (io->block - window->first) * VD_BLOCK_SIZE,
	       VD_BLOCK_SIZE);
	io->error = 0;
	io->done(io);
}

static void start_reading_ahead(const struct vd_status *status)
{
	for (unsigned int member = 0; member < status->nr_devices; member++) {
		struct vd_device *device = status->devices[member].device;

		if (!device)
			continue;
		windows[member][0].device = windows[member][1].device = device;
		submit_to_file = device->submit;
		device->submit = submit_with_read_ahead;
	}
}

static unsigned long *doubt_word(const struct verification *verification, vd_addr_t addr)
{
	unsigned int member = vd_addr_member(addr);

	if (vd_addr_block(addr) >= verification->nr_blocks[member])
		return NULL;
	return &verification->doubts[member][vd_addr_block(addr) / BITS_PER_LONG];
}

static unsigned long doubt_bit(vd_addr_t addr)
{
	return BIT(vd_addr_block(addr) % BITS_PER_LONG);
}

static bool in_doubt(const struct audit *audit, vd_addr_t addr)
{
	unsigned long *word = doubt_word(container_of(audit, struct verification, repair.audit),
					 addr);

	return !word || (*word & doubt_bit(addr));
}

static int verify_block(void *context, const struct vd_block *block)
{
	struct worker *worker = context;
	struct verification *verification = worker->verification;

	/* The page may be readable for the audit, which would trust all the data below it. */
	if (block->error)
		return block->error;
	if (block->pos.type != VD_TYPE_DATA || block->ptr.type != VD_PTR_BLOCK ||
	    worker->nr_seen++ / STRETCH_CHUNKS % worker->nr_workers != worker->number)
		return 0;

	for (unsigned int copy = 0; copy < 2; copy++) {
		vd_addr_t addr = block->ptr.addr[copy];
		unsigned long *word = addr ? doubt_word(verification, addr) : NULL;

		if (word && vd_block_test(verification->repair.audit.store, block, copy))
			__sync_fetch_and_or(word, doubt_bit(addr));
		*worker->bytes_done += addr ? VD_BLOCK_SIZE : 0;
	}
	return 0;
}

static __noreturn void work(struct worker *worker, const struct vd_status *status, pid_t parent)
{
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
		_exit(1);
	start_reading_ahead(status);
	_exit(vd_inspect_blocks(worker->verification->repair.audit.store, verify_block,
				worker) != 0);
}

static void *map_shared(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (memory == MAP_FAILED)
		die("out of memory for %s; free some and try again", size_text(size).s);
	return memory;
}

static size_t doubts_size(u64 nr_blocks)
{
	return BITS_TO_LONGS(nr_blocks) * sizeof(long);
}

static unsigned int count_workers(const struct vd_status *status)
{
	u64 stretches = status->used / VD_BLOCK_SIZE / STRETCH_CHUNKS + 1;
	cpu_set_t cpus;

	if (sched_getaffinity(0, sizeof(cpus), &cpus))
		return 1;
	return min3((u64)CPU_COUNT(&cpus), (u64)MAX_WORKERS, stretches);
}

/* Returns whether every worker has done its share. */
static bool await_workers(const pid_t *pids, const u64 *bytes_done, unsigned int count, u64 total)
{
	struct progress progress;
	bool complete = true;

	progress_start(&progress, "Verifying", total);
	for (unsigned int i = 0; i < count; i++) {
		int status = -1;

		while (pids[i] > 0 && !waitpid(pids[i], &status, WNOHANG)) {
			u64 done = 0;

			for (unsigned int each = 0; each < count; each++)
				done += bytes_done[each];
			progress_update(&progress, min(done, total));
			sleep_ms(POLL_MS);
		}
		complete &= !status;
	}
	progress_end(&progress);
	return complete;
}

static bool run_workers(struct verification *verification, const struct vd_status *status)
{
	u64 *bytes_done = map_shared(MAX_WORKERS * sizeof(*bytes_done));
	unsigned int count = count_workers(status);
	pid_t pids[MAX_WORKERS], parent = getpid();
	bool complete;

	for (unsigned int i = 0; i < count; i++) {
		struct worker worker = { verification, i, count, 0, &bytes_done[i] };

		pids[i] = fork();
		if (!pids[i])
			work(&worker, status, parent);
	}
	complete = await_workers(pids, bytes_done, count, status->used);
	munmap(bytes_done, MAX_WORKERS * sizeof(*bytes_done));
	return complete;
}

void verification_run(struct verification *verification, struct vd_store *store, const char *name)
{
	struct audit *audit = &verification->repair.audit;
	struct vd_status status;
	int error;

	*verification = (struct verification){};
	vd_store_status(store, &status);
	for (unsigned int i = 0; i < status.nr_devices; i++) {
		if (!status.devices[i].device)
			continue;
		verification->nr_blocks[i] = status.devices[i].device->size / VD_BLOCK_SIZE;
		verification->doubts[i] = map_shared(doubts_size(verification->nr_blocks[i]));
	}

	/* If a worker has failed, the audit reads everything itself. */
	audit->store = store;
	audit->in_doubt = run_workers(verification, &status) ? in_doubt : NULL;
	error = audit_run(audit);
	if (error)
		die("%s: cannot walk the store: %s; check the devices and try again", name,
		    strerror(-error));
}

void verification_free(struct verification *verification)
{
	audit_free(&verification->repair.audit);
	for (unsigned int i = 0; i < VD_MAX_DEVICES; i++)
		if (verification->doubts[i])
			munmap(verification->doubts[i], doubts_size(verification->nr_blocks[i]));
}

struct owner owner_of(struct vd_store *store, const struct vd_lost_range *range)
{
	struct vd_snapshot_info snapshot;
	struct vd_disk_info disk;
	struct owner owner = {};

	if (!vd_disk_get(store, range->disk, &disk))
		memcpy(owner.disk, disk.name, VD_NAME_SIZE);
	if (range->map != range->disk && !vd_snapshot_get(store, range->map, &snapshot))
		memcpy(owner.snapshot, snapshot.name, VD_NAME_SIZE);
	return owner;
}

char *owner_text(struct vd_store *store, const struct vd_lost_range *range)
{
	struct owner owner = owner_of(store, range);
	struct vd_status status;

	vd_store_status(store, &status);
	if (!status.many_disks)
		return owner.snapshot[0] ? xasprintf("snapshot %s", owner.snapshot) :
					   xstrdup("the disk");
	if (owner.snapshot[0])
		return xasprintf("snapshot %s of disk %s", owner.snapshot, owner.disk);
	if (owner.disk[0] && range->map == range->disk)
		return xasprintf("disk %s", owner.disk);
	return xstrdup("a deleted snapshot that clones share");
}

void verify_store(struct vd_store *store, const char *name)
{
	struct verification verification;
	const struct audit *audit = &verification.repair.audit;
	u64 bad;

	verification_run(&verification, store, name);
	if (audit->nr_lost)
		die("%s: %s at byte %llu of %s has no copy that passes its check; 'vdiskctl check' lists all that is lost",
		    name, size_text(audit->lost[0].length).s, audit->lost[0].offset,
		    owner_text(store, &audit->lost[0]));
	if (findings_forbid_writes(&audit->findings))
		die("%s: the space index is lost, or disagrees with the maps; run 'vdiskctl check --repair'",
		    name);

	bad = audit->findings.count[FOUND_BAD_COPIES] + audit->findings.count[FOUND_BAD_AREAS];
	if (bad)
		warning("%s: %llu copies fail their check, but each has a good second copy; 'vdiskctl scrub' repairs them",
			name, bad);
	verification_free(&verification);
}
