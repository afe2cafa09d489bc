// SPDX-License-Identifier: GPL-2.0
/* Two hosts on the same devices, with multihost. Each reaches them through ports of its own. */
#include <linux/completion.h>

#include "lib/scene.h"

#define NR_DISKS	2

struct port {
	struct vd_device device;
	struct sim_disk *disk;
	struct machine *machine;
};

struct machine {
	struct port ports[NR_DISKS];
	struct vd_store *store;
	struct vd_error error;
	int result;			/* of its last attempt to open the store */
	unsigned int delay_ms;		/* each I/O takes up to this much longer */
	bool stalled;			/* its I/O waits */
	bool dead;			/* its I/O fails */
	unsigned int start_ms;
	struct completion tried;
	u64 nr_writes;			/* other than heartbeats */
};

struct passage {
	struct vd_io inner;
	struct vd_io *outer;
};

/* The machine that has written last, and the one before it, which must never write again. */
static struct machine *writer, *deposed;

static void end_passage(struct vd_io *inner)
{
	struct passage *passage = container_of(inner, struct passage, inner);
	struct vd_io *outer = passage->outer;

	outer->error = inner->error;
	free(passage);
	outer->done(outer);
}

static void travel(void *argument)
{
	struct passage *passage = argument;
	struct port *port = container_of(passage->outer->device, struct port, device);
	struct machine *machine = port->machine;

	if (machine->delay_ms)
		shim_sleep(random_below(machine->delay_ms));
	while (machine->stalled)
		shim_sleep(10);
	passage->inner.error = -EIO;
	if (machine->dead)
		end_passage(&passage->inner);
	else
		port->disk->device.submit(&passage->inner);
}

static void submit(struct vd_io *io)
{
	struct port *port = container_of(io->device, struct port, device);
	struct passage *passage = allocate(sizeof(*passage));
	struct machine *machine = port->machine;

	if ((io->op == VD_WRITE || io->op == VD_DISCARD) && !io->heartbeat && !machine->dead) {
		expect(machine != deposed);
		if (writer != machine)
			deposed = writer;
		writer = machine;
		machine->nr_writes++;
	}
	*passage = (struct passage){ *io, io };
	passage->inner.device = &port->disk->device;
	passage->inner.done = end_passage;
	shim_spawn("port", travel, passage);
}

static void close_store(struct machine *machine)
{
	if (machine->store)
		vd_store_close(machine->store);
	machine->store = NULL;
}

static void scrap(void *object)
{
	struct machine *machine = object;

	machine->stalled = false;
	close_store(machine);
	free(machine);
}

static struct machine *new_machine(struct host *host)
{
	struct machine *machine = allocate(sizeof(*machine));

	for (unsigned int i = 0; i < NR_DISKS; i++) {
		machine->ports[i] = (struct port){ host->disks[i]->device, host->disks[i], machine };
		machine->ports[i].device.submit = submit;
	}
	test_defer(scrap, machine);
	return machine;
}

static int try_open(struct machine *machine, struct vd_open_params params)
{
	struct vd_device *devices[NR_DISKS] = { &machine->ports[0].device, &machine->ports[1].device };

	if (chance(50))
		swap(devices[0], devices[1]);
	params.devices = devices;
	params.nr_devices = NR_DISKS;
	machine->result = vd_store_open(&params, &machine->store, &machine->error) ?:
			  params.writable ? vd_store_start(machine->store, &machine->error) : 0;
	if (machine->result)
		close_store(machine);
	return machine->result;
}

static int try_to_write(struct machine *machine)
{
	return try_open(machine, (struct vd_open_params){ .writable = true });
}

static int put(struct machine *machine, u32 stamp)
{
	u8 block[VD_BLOCK_SIZE];

	pattern_fill(block, sizeof(block), 0, stamp);
	return vd_write(machine->store, VD_FIRST_DISK, block, sizeof(block), 0) ?:
	       vd_flush(machine->store);
}

static void shut_down(struct machine *machine)
{
	expect_ok(vd_store_stop(machine->store));
	close_store(machine);
	writer = NULL;
	deposed = NULL;
}

static struct host *shared_store(void)
{
	struct host *host = scene_written((struct shape){ { 16 * MIB, 16 * MIB }, MIB, .copies = 2 });

	host_start(host);
	host_must(host, vd_store_set(host->store, VD_SETTING_MULTIHOST, true, &host->error));
	host_shut_down(host);
	writer = NULL;
	deposed = NULL;
	return host;
}

static void expect_last_write(struct host *host, u32 stamp)
{
	host_open(host, HOST_READ_ONLY);
	host_expect_data(host, 0, VD_BLOCK_SIZE, stamp);
	host_expect_clean(host);
}

static void a_second_host_is_refused_until_the_first_closes(void)
{
	struct host *host = shared_store();
	struct machine *first = new_machine(host), *second = new_machine(host);
	struct vd_identity id;
	unsigned long start;

	expect_ok(try_to_write(first));
	/* A disk that is suspended is still held. */
	expect_ok(vd_store_stop(first->store));
	shim_sleep(60 * HZ);
	expect_eq(try_to_write(second), -EBUSY);
	expect(strstr(second->error.text, "is open on the host '"));
	expect_eq(try_open(second, (struct vd_open_params){}), -EBUSY);
	expect_eq(try_open(second, (struct vd_open_params){ .writable = true, .salvage = true }), -EBUSY);
	id = host_identify(host->disks[0]);
	expect_eq(vd_probe_holder(&second->ports[1].device, &id, &second->error), -EBUSY);
	expect_eq(second->nr_writes, 0);

	expect_ok(vd_store_start(first->store, &first->error));
	expect_ok(put(first, 2));
	shut_down(first);
	start = jiffies;
	expect_ok(try_to_write(second));
	expect(jiffies - start < 3 * HZ);
}

static void another_host_takes_over_from_a_dead_one_in_the_stated_time(void)
{
	struct host *host = shared_store();
	struct machine *first = new_machine(host), *second = new_machine(host);
	unsigned long start;

	expect_ok(try_to_write(first));
	expect_ok(put(first, 2));
	first->dead = true;

	/* A snapshot or a clone may be opened before the disk. */
	start = jiffies;
	expect_ok(try_open(second, (struct vd_open_params){}));
	expect_ok(vd_store_start(second->store, &second->error));
	expect(jiffies - start >= VD_TAKEOVER_SECONDS * HZ);
	expect(jiffies - start < (VD_TAKEOVER_SECONDS + 3) * HZ);
	shut_down(second);
	expect_last_write(host, 2);
}

static void race(void *argument)
{
	struct machine *machine = argument;

	shim_sleep(machine->start_ms);
	if (!try_to_write(machine))
		put(machine, 2);
	complete(&machine->tried);
}

static void of_hosts_that_open_at_once_one_at_most_wins(void)
{
	u64 count = test_count(60, 3000), won = 0;

	for (u64 seed = test_options.seed; seed < test_options.seed + count; seed++) {
		struct machine *machines[3];
		unsigned int winners = 0;
		struct host *host;

		trying("--seed %llu", seed);
		seed_everything(seed);
		host = shared_store();
		for (unsigned int i = 0; i < ARRAY_SIZE(machines); i++) {
			machines[i] = new_machine(host);
			machines[i]->start_ms = random_below(pick(1, 20, 3000));
			machines[i]->delay_ms = pick(0, 5, 5, 300, 3000);
			init_completion(&machines[i]->tried);
			shim_spawn("host", race, machines[i]);
		}
		for (unsigned int i = 0; i < ARRAY_SIZE(machines); i++) {
			wait_for_completion(&machines[i]->tried);
			winners += !!machines[i]->nr_writes;
		}
		expect(winners <= 1);
		won += winners;
		for (unsigned int i = 0; i < ARRAY_SIZE(machines); i++)
			close_store(machines[i]);
	}
	note("one host won in %llu of %llu races, and none in the others", won, count);
	expect(won > count / 2);
}

static void a_holder_that_was_stalled_goes_on_unless_another_has_taken_over(void)
{
	struct host *host = shared_store();
	struct machine *first = new_machine(host), *second = new_machine(host);
	struct vd_status *status = allocate(sizeof(*status));

	expect_ok(try_to_write(first));
	first->stalled = true;
	shim_sleep(60 * HZ);
	first->stalled = false;
	expect_ok(put(first, 2));

	first->stalled = true;
	expect_ok(try_to_write(second));
	expect_ok(put(second, 3));
	first->stalled = false;
	expect_eq(put(first, 4), -EIO);
	vd_store_status(first->store, status);
	expect(status->taken_over && status->health == VD_HEALTH_FAILED);
	free(status);
	close_store(first);

	shim_sleep(60 * HZ);
	expect_ok(put(second, 5));
	shut_down(second);
	expect_last_write(host, 5);
}

static void a_device_that_dies_does_not_cost_the_lease_on_the_other(void)
{
	struct host *host = shared_store();
	struct machine *first = new_machine(host), *second = new_machine(host);

	expect_ok(try_to_write(first));
	host->disks[0]->dead = true;
	shim_sleep(60 * HZ);
	expect_ok(put(first, 2));
	expect_eq(try_open(second, (struct vd_open_params){ .writable = true, .degraded = true }), -EBUSY);
}

static void a_device_that_is_too_slow_for_its_lease_fails_and_hangs_nothing(void)
{
	struct host *host = shared_store();
	struct machine *first = new_machine(host);
	struct vd_status *status = allocate(sizeof(*status));

	expect_ok(try_to_write(first));
	host->disks[0]->latency_ms = 2000;
	shim_sleep(60 * HZ);
	expect_ok(put(first, 2));
	vd_store_status(first->store, status);
	expect_eq(status->health, VD_HEALTH_DEGRADED);
	free(status);
}

static void turning_it_off_ends_the_heartbeats_and_clears_the_feature(void)
{
	struct host *host = shared_store();
	struct machine *first = new_machine(host);

	expect(host_identify(host->disks[0]).multihost);
	expect_ok(try_to_write(first));
	expect_ok(vd_store_set(first->store, VD_SETTING_MULTIHOST, false, &first->error));
	expect(!host_identify(host->disks[0]).multihost);
	host_traffic(host);
	shim_sleep(10 * HZ);
	expect_eq(host_traffic(host).written, 0);
	expect_ok(put(first, 2));
}

static const struct test_case cases[] = {
	TEST_CASE(a_second_host_is_refused_until_the_first_closes),
	TEST_CASE(another_host_takes_over_from_a_dead_one_in_the_stated_time),
	TEST_CASE(of_hosts_that_open_at_once_one_at_most_wins),
	TEST_CASE(a_holder_that_was_stalled_goes_on_unless_another_has_taken_over),
	TEST_CASE(a_device_that_dies_does_not_cost_the_lease_on_the_other),
	TEST_CASE(a_device_that_is_too_slow_for_its_lease_fails_and_hangs_nothing),
	TEST_CASE(turning_it_off_ends_the_heartbeats_and_clears_the_feature),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
