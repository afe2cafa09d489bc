// SPDX-License-Identifier: GPL-2.0
/*
 * A RocksDB client with a mix of work that db_bench does not offer.
 *
 * records load DATABASE COUNT
 *	For each line of the input, adds COUNT records, flushes them and prints a line.
 *
 * records run DATABASE COUNT BUSY IDLE LOG
 *	Prints its starting time, and then works on a database of COUNT records until
 *	the input ends: 70% scans of 100 to 1,000 records and 30% durable inserts. It
 *	rests for IDLE seconds after every BUSY seconds. LOG gets a line for each
 *	operation, with its kind, the time of its end and its latency.
 *
 * Times are seconds of CLOCK_MONOTONIC.
 */
#include <err.h>
#include <pthread.h>
#include <rocksdb/c.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define KEY_SIZE	24
#define VALUE_SIZE	1000
#define BLOCK_SIZE	(32 << 10)
#define NR_CLIENTS	8
#define SCAN_PERCENT	70
#define SHORTEST_SCAN	100
#define LONGEST_SCAN	1000

struct client {
	pthread_t thread;
	unsigned int seed;
};

static rocksdb_t *database;
static rocksdb_readoptions_t *read_options;
static rocksdb_writeoptions_t *write_options;
static long nr_records;
static double origin, busy_seconds, idle_seconds;
static FILE *operations;
static atomic_bool stopping;

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static void check(const char *error)
{
	if (error)
		errx(1, "%s", error);
}

/* Reads bypass the page cache, which could hold the whole database. */
static void open_database(const char *path)
{
	rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
	rocksdb_options_t *options = rocksdb_options_create();
	char *error = NULL;

	rocksdb_block_based_options_set_block_size(table, BLOCK_SIZE);
	rocksdb_block_based_options_set_no_block_cache(table, true);
	rocksdb_options_set_block_based_table_factory(options, table);
	rocksdb_options_set_create_if_missing(options, true);
	rocksdb_options_set_compression(options, rocksdb_no_compression);
	rocksdb_options_set_use_direct_reads(options, true);
	rocksdb_options_set_write_buffer_size(options, 16 << 20);
	database = rocksdb_open(options, path, &error);
	check(error);
	rocksdb_options_destroy(options);
	rocksdb_block_based_options_destroy(table);
	read_options = rocksdb_readoptions_create();
	write_options = rocksdb_writeoptions_create();
}

/* The loaded records have the suffix 0, and inserted ones fall between them. */
static void make_key(char *key, long record, unsigned int suffix)
{
	snprintf(key, KEY_SIZE + 1, "%014lu%010u", record % 100000000000000UL, suffix);
}

static void insert(long record, unsigned int suffix, unsigned int *seed)
{
	int value[VALUE_SIZE / sizeof(int)];
	char key[KEY_SIZE + 1];
	char *error = NULL;

	make_key(key, record, suffix);
	for (size_t i = 0; i < VALUE_SIZE / sizeof(int); i++)
		value[i] = rand_r(seed);
	rocksdb_put(database, write_options, key, KEY_SIZE, (char *)value, VALUE_SIZE, &error);
	check(error);
}

static void scan(long first, int length)
{
	rocksdb_iterator_t *iterator = rocksdb_create_iterator(database, read_options);
	char key[KEY_SIZE + 1];
	char *error = NULL;

	make_key(key, first, 0);
	rocksdb_iter_seek(iterator, key, KEY_SIZE);
	while (--length && rocksdb_iter_valid(iterator))
		rocksdb_iter_next(iterator);
	rocksdb_iter_get_error(iterator, &error);
	check(error);
	if (length)
		errx(1, "too few records follow record %ld", first);
	rocksdb_iter_destroy(iterator);
}

static void load(long count)
{
	rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
	unsigned int seed = 1;
	char *error = NULL;

	rocksdb_writeoptions_disable_WAL(write_options, true);
	while (getchar() == '\n') {
		for (long i = 0; i < count; i++)
			insert(nr_records++, 0, &seed);
		rocksdb_flush(database, options, &error);
		check(error);
		printf("%ld\n", nr_records);
	}
	rocksdb_flushoptions_destroy(options);
}

static void rest_if_due(void)
{
	double period = busy_seconds + idle_seconds;
	double elapsed = now() - origin;
	double phase = elapsed - (long)(elapsed / period) * period;

	if (phase > busy_seconds)
		usleep((period - phase) * 1e6);
}

static void *work(void *argument)
{
	unsigned int *seed = &((struct client *)argument)->seed;

	while (!stopping) {
		bool is_scan = rand_r(seed) % 100 < SCAN_PERCENT;
		long record = rand_r(seed) % (nr_records - LONGEST_SCAN);
		unsigned int chance = rand_r(seed);
		double start = now(), end;

		if (is_scan)
			scan(record, SHORTEST_SCAN + chance % (LONGEST_SCAN - SHORTEST_SCAN + 1));
		else
			insert(record, chance + 1, seed);
		end = now();
		fprintf(operations, "%s %f %f\n", is_scan ? "scan" : "insert", end, end - start);
		rest_if_due();
	}
	return NULL;
}

static void run(const char *log)
{
	struct client clients[NR_CLIENTS];

	if (nr_records <= LONGEST_SCAN || busy_seconds <= 0 || idle_seconds < 0)
		errx(2, "give more than %d records, and a time to be busy", LONGEST_SCAN);
	operations = fopen(log, "w");
	if (!operations)
		err(1, "%s", log);
	rocksdb_writeoptions_set_sync(write_options, true);
	origin = now();
	for (int i = 0; i < NR_CLIENTS; i++) {
		clients[i].seed = i + 1;
		if (pthread_create(&clients[i].thread, NULL, work, &clients[i]))
			errx(1, "cannot start a thread");
	}
	printf("%f\n", origin);
	while (getchar() != EOF)
		;
	stopping = true;
	for (int i = 0; i < NR_CLIENTS; i++)
		pthread_join(clients[i].thread, NULL);
	if (fclose(operations))
		err(1, "%s", log);
}

int main(int argc, char **argv)
{
	setlinebuf(stdout);
	if (argc == 4 && !strcmp(argv[1], "load")) {
		open_database(argv[2]);
		load(atol(argv[3]));
	} else if (argc == 7 && !strcmp(argv[1], "run")) {
		open_database(argv[2]);
		nr_records = atol(argv[3]);
		busy_seconds = atof(argv[4]);
		idle_seconds = atof(argv[5]);
		run(argv[6]);
	} else {
		errx(2, "usage: records load DATABASE COUNT | run DATABASE COUNT BUSY IDLE LOG");
	}
	rocksdb_close(database);
	return 0;
}
