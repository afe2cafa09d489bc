// SPDX-License-Identifier: GPL-2.0
/* The shim keeps the kernel's contracts, and notices when a caller breaks them. */
#include <signal.h>
#include <sys/wait.h>

#include <crypto/aead.h>
#include <crypto/hash.h>
#include <linux/bitmap.h>
#include <linux/completion.h>
#include <linux/mutex.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>
#include <linux/xarray.h>

#include "lib/test.h"

static void expect_hex(const u8 *bytes, const char *hex)
{
	char text[129];

	for (size_t i = 0; i < strlen(hex) / 2; i++)
		sprintf(text + 2 * i, "%02x", bytes[i]);
	if (strcmp(text, hex))
		fail("%s is not %s", text, hex);
}

static void expect_digest(const char *name, const char *key, const char *text, const char *hex)
{
	struct crypto_shash *tfm = crypto_alloc_shash(name, 0, 0);
	u8 digest[32];

	expect(!IS_ERR(tfm));
	if (key)
		expect_ok(crypto_shash_setkey(tfm, key, strlen(key)));
	for (int again = 0; again < 2; again++) {
		expect_ok(crypto_shash_tfm_digest(tfm, text, strlen(text), digest));
		expect_hex(digest, hex);
	}
	crypto_free_shash(tfm);
}

/* The algorithms' published check values; the kernel gives numbers little-endian. */
static void digests_are_the_published_ones(void)
{
	expect_digest("crc32c", NULL, "123456789", "839206e3");
	expect_digest("sha256", NULL, "abc",
		      "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
	expect_digest("hmac(sha256)", "Jefe", "what do ya want for nothing?",
		      "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843");
}

/* 16 zero bytes under a key and a nonce of zeros, in place and split unevenly. */
static void expect_sealed(const char *name, const char *hex)
{
	struct crypto_aead *tfm = crypto_alloc_aead(name, 0, 0);
	u8 key[32] = {}, nonce[12] = {}, text[32] = {};
	struct aead_request request = { tfm };
	struct scatterlist list[3];

	expect(!IS_ERR(tfm));
	expect_ok(crypto_aead_setkey(tfm, key, sizeof(key)));
	sg_init_table(list, ARRAY_SIZE(list));
	sg_set_buf(&list[0], text, 5);
	sg_set_buf(&list[1], text + 5, 15);
	sg_set_buf(&list[2], text + 20, 12);

	for (int tamper = 0; tamper < 2; tamper++) {
		aead_request_set_crypt(&request, list, list, 16, nonce);
		expect_ok(crypto_aead_encrypt(&request));
		expect_hex(text, hex);
		text[31] ^= tamper;
		aead_request_set_crypt(&request, list, list, 32, nonce);
		expect_eq(crypto_aead_decrypt(&request), tamper ? -EBADMSG : 0);
		expect(!memchr_inv(text, 0, 16));
	}
	crypto_free_aead(tfm);
}

static void ciphers_give_the_published_text(void)
{
	expect_sealed("gcm(aes)", "cea7403d4d606b6e074ec5d3baf39d18d0d1c8a799996bf0265b98b5d48ab919");
	expect_sealed("rfc7539(chacha20,poly1305)", "9f07e7be5551387a98ba977c732d080d");
}

static void bitmaps_agree_with_an_array(void)
{
	DECLARE_BITMAP(map, 200) = {};
	bool plain[200] = {};

	for (int round = 0; round < 1000; round++) {
		unsigned int first = random_below(200), count = random_below(201 - first);
		unsigned int from = random_below(200), weight = 0;
		bool set = chance(50), *found;

		(set ? bitmap_set : bitmap_clear)(map, first, count);
		memset(plain + first, set, count);
		for (unsigned int i = 0; i < from; i++)
			weight += plain[i];
		expect_eq(bitmap_weight(map, from), weight);
		found = memchr(plain + from, set, 200 - from);
		expect_eq((set ? find_next_bit : find_next_zero_bit)(map, 200, from),
			  found ? found - plain : 200);
	}
}

static unsigned int running, most_running, runs;

static void sleepy_work(struct work_struct *work)
{
	most_running = max(most_running, ++running);
	shim_sleep(10);
	running--;
	runs++;
}

static void a_workqueue_honours_max_active(void)
{
	struct workqueue_struct *queue = alloc_workqueue("test", 0, 3);
	struct work_struct works[10];

	for (unsigned int i = 0; i < ARRAY_SIZE(works); i++) {
		INIT_WORK(&works[i], sleepy_work);
		expect(queue_work(queue, &works[i]));
		expect(!queue_work(queue, &works[i]));
	}
	destroy_workqueue(queue);
	expect_eq(runs, ARRAY_SIZE(works));
	expect_eq(most_running, 3);
}

static void work_never_runs_beside_itself(void)
{
	struct workqueue_struct *queue = alloc_workqueue("test", 0, 0);
	struct work_struct work;

	INIT_WORK(&work, sleepy_work);
	queue_work(queue, &work);
	shim_sleep(1);
	expect(running && queue_work(queue, &work));
	destroy_workqueue(queue);
	expect_eq(runs, 2);
	expect_eq(most_running, 1);
}

/* The indices are spread over many levels of the tree, and ascend with their number. */
static unsigned long index_of(unsigned int i)
{
	return (unsigned long)i * i * i * i * i;
}

static void an_xarray_agrees_with_an_array(void)
{
	static bool present[200];
	struct xarray array = {};
	unsigned long index;
	bool *entry;

	for (unsigned int round = 0; round < 5000; round++) {
		unsigned int i = random_below(ARRAY_SIZE(present)), next = i;

		expect(xa_load(&array, index_of(i)) == (present[i] ? &present[i] : NULL));
		while (next < ARRAY_SIZE(present) && !present[next])
			next++;
		index = index_of(i);
		entry = xa_find(&array, &index, ULONG_MAX, XA_PRESENT);
		expect(entry == (next < ARRAY_SIZE(present) ? &present[next] : NULL));
		expect_eq(index, index_of(entry ? next : i));

		present[i] = chance(round < 2500 ? 50 : 5);
		if (present[i])
			xa_store(&array, index_of(i), &present[i], GFP_KERNEL);
		else
			xa_erase(&array, index_of(i));
	}
	xa_for_each(&array, index, entry)
		xa_erase(&array, index);
	expect(!array.root);
}

static void expect_stopped(void (*function)(void), const char *message)
{
	static char output[16384];
	int status = run_apart(function, output, sizeof(output));

	expect(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
	expect(strstr(output, message));
}

static struct mutex first, second;

static void lock_backwards(void *unused)
{
	mutex_lock(&second);
	mutex_lock(&first);
}

static void deadlock(void)
{
	mutex_init(&first);
	mutex_init(&second);
	mutex_lock(&first);
	shim_spawn("other", lock_backwards, NULL);
	shim_sleep(1);
	mutex_lock(&second);
}

static void a_deadlock_is_reported(void)
{
	expect_stopped(deadlock, "other waits for mutex_lock(&first)");
}

static void sleep_under_spinlock(void)
{
	spinlock_t lock;

	spin_lock_init(&lock);
	spin_lock(&lock);
	kfree(kmalloc(1, GFP_NOIO));
}

static void sleeping_under_a_spinlock_is_reported(void)
{
	expect_stopped(sleep_under_spinlock, "may sleep in atomic context");
}

static const struct test_case cases[] = {
	TEST_CASE(digests_are_the_published_ones),
	TEST_CASE(ciphers_give_the_published_text),
	TEST_CASE(bitmaps_agree_with_an_array),
	TEST_CASE(a_workqueue_honours_max_active),
	TEST_CASE(work_never_runs_beside_itself),
	TEST_CASE(an_xarray_agrees_with_an_array),
	TEST_CASE(a_deadlock_is_reported),
	TEST_CASE(sleeping_under_a_spinlock_is_reported),
};

int main(int argc, char **argv)
{
	return test_main(argc, argv, cases, ARRAY_SIZE(cases));
}
