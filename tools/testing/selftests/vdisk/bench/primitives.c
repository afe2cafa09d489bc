// SPDX-License-Identifier: GPL-2.0
/*
 * Prints how many MiB/s of 4 KiB sectors one CPU gets through each checksum and
 * cipher. These are userspace libraries, not the kernel's code, but they use the
 * same instructions.
 */
#include <err.h>
#include <nmmintrin.h>
#include <openssl/evp.h>
#include <stdint.h>
#include <stdio.h>
#include <time.h>
#include <xxhash.h>

#define SECTOR_SIZE	4096
#define BATCH		64
#define SECONDS		0.3

static union {
	unsigned char bytes[SECTOR_SIZE];
	uint64_t words[SECTOR_SIZE / sizeof(uint64_t)];
} sector;

static EVP_CIPHER_CTX *cipher;

/* Each result goes back into the sector, so that none can be optimised away. */
static void xxhash64(void)
{
	sector.words[0] = XXH64(sector.bytes, SECTOR_SIZE, 0);
}

static void crc32c(void)
{
	uint64_t crc = 0;

	for (size_t i = 0; i < SECTOR_SIZE / sizeof(uint64_t); i++)
		crc = _mm_crc32_u64(crc, sector.words[i]);
	sector.words[0] = crc;
}

static void digest_sector(void)
{
	if (!EVP_Digest(sector.bytes, SECTOR_SIZE, sector.bytes, NULL, EVP_sha256(), NULL))
		errx(1, "hashing failed");
}

static void encrypt(void)
{
	unsigned char rest[EVP_MAX_BLOCK_LENGTH];
	int length;

	if (!EVP_EncryptInit_ex(cipher, NULL, NULL, NULL, sector.bytes) ||
	    !EVP_EncryptUpdate(cipher, sector.bytes, &length, sector.bytes, SECTOR_SIZE) ||
	    !EVP_EncryptFinal_ex(cipher, rest, &length))
		errx(1, "encryption failed");
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static void measure(const char *name, void (*process)(void))
{
	double start = now(), bytes = 0;

	do {
		for (int i = 0; i < BATCH; i++)
			process();
		bytes += BATCH * SECTOR_SIZE;
	} while (now() - start < SECONDS);
	printf("%s %.1f\n", name, bytes / (1 << 20) / (now() - start));
}

static void measure_cipher(const char *name)
{
	/* XTS refuses a key whose halves are equal. */
	static const unsigned char key[EVP_MAX_KEY_LENGTH] = { 1 };

	cipher = EVP_CIPHER_CTX_new();
	if (!cipher || !EVP_EncryptInit_ex(cipher, EVP_get_cipherbyname(name), NULL, key, NULL))
		errx(1, "%s is not available", name);
	measure(name, encrypt);
	EVP_CIPHER_CTX_free(cipher);
}

int main(void)
{
	measure("xxhash64", xxhash64);
	measure("crc32c", crc32c);
	measure("sha256", digest_sector);
	measure_cipher("aes-256-gcm");
	measure_cipher("chacha20-poly1305");
	measure_cipher("aes-256-xts");
	return 0;
}
