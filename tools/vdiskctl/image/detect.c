// SPDX-License-Identifier: GPL-2.0
/*
 * The little that has to be known about an image before QEMU may open it.
 *
 * QEMU opens the extents of a VMDK, and in some versions the data file of a
 * qcow2, merely to describe the image. So its own probing cannot be used, and
 * those names are looked for here.
 */

#include <endian.h>
#include <fcntl.h>
#include <strings.h>
#include <unistd.h>

#include "detect.h"

#define SECTOR			512

#define QCOW2_VERSION		4
#define QCOW2_INCOMPATIBLE	72
#define QCOW2_DATA_FILE		0x4

#define VHD_MAGIC		"conectix"
#define VHD_TYPE		60
#define VHD_FIXED		2
#define VHD_DIFFERENCING	4

#define VMDK_MAGIC		"KDMV"
#define VMDK_OLD_MAGIC		"COWD"
#define VMDK_CAPACITY		12
#define VMDK_DESCRIPTOR		28
#define VMDK_MAX_DESCRIPTOR	(1 << 20)
#define VMDK_MAX_NAME		511

#define SPACES			" \t\r\n\v\f"

static const struct {
	const char *name;
	const char *driver;
} formats[] = {
	[FORMAT_RAW] = { "raw", "raw" },
	[FORMAT_QCOW2] = { "qcow2", "qcow2" },
	[FORMAT_VMDK] = { "vmdk", "vmdk" },
	[FORMAT_VHD] = { "vhd", "vpc" },
	[FORMAT_VHDX] = { "vhdx", "vhdx" },
	[FORMAT_VDI] = { "vdi", "vdi" },
};

static const struct signature {
	unsigned int offset;
	const char *magic;
	enum image_format format;
	const char *refusal;
} signatures[] = {
	{ 0, "QFI\xfb", FORMAT_QCOW2 },
	{ 0, VMDK_MAGIC, FORMAT_VMDK },
	{ 0, VMDK_OLD_MAGIC, FORMAT_VMDK },
	{ 0, "# Disk DescriptorFile", FORMAT_VMDK },
	{ 0, "version=", FORMAT_VMDK },
	{ 0, VHD_MAGIC, FORMAT_VHD },
	{ 0, "vhdxfile", FORMAT_VHDX },
	{ 64, "\x7f\x10\xda\xbe", FORMAT_VDI },
	{ 0, "QED", .refusal = "a QED image; convert it with qemu-img" },
	{ 0, "WithoutFreeSpace", .refusal = "a Parallels image; convert it with qemu-img" },
	{ 0, "WithouFreSpacExt", .refusal = "a Parallels image; convert it with qemu-img" },
	{ 0, "\x1f\x8b\x08", .refusal = "compressed with gzip; unpack it" },
	{ 0, "\3757zXZ", .refusal = "compressed with xz; unpack it" },
	{ 0, "\x28\xb5\x2f\xfd", .refusal = "compressed with zstd; unpack it" },
	{ 257, "ustar", .refusal = "a tar or OVA archive; unpack it" },
};

const char *format_name(enum image_format format)
{
	return formats[format].name;
}

const char *format_driver(enum image_format format)
{
	return formats[format].driver;
}

enum image_format format_by_name(const char *name)
{
	enum image_format format;

	for (format = 0; format < FORMAT_UNKNOWN; format++)
		if (!strcasecmp(name, formats[format].name) || streq(name, formats[format].driver))
			break;
	return format;
}

enum image_format format_by_extension(const char *path)
{
	const char *dot = strrchr(path, '.');

	return dot ? format_by_name(dot + 1) : FORMAT_UNKNOWN;
}

/* A negative @offset counts from the end. What the file lacks reads as zeros. */
static void peek(const char *path, void *buffer, size_t size, off_t offset)
{
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		die("%s: %m", path);
	memset(buffer, 0, size);
	if (offset < 0)
		offset += lseek(fd, 0, SEEK_END);
	if (offset >= 0 && pread(fd, buffer, size, offset) < 0)
		die("%s: %m", path);
	close(fd);
}

static bool has_magic(const char *path, off_t offset, const char *magic)
{
	char found[32];

	peek(path, found, strlen(magic), offset);
	return !memcmp(found, magic, strlen(magic));
}

static u32 peek_be32(const char *path, off_t offset)
{
	u32 value;

	peek(path, &value, sizeof(value), offset);
	return be32toh(value);
}

static u64 peek_le64(const char *path, off_t offset)
{
	u64 value;

	peek(path, &value, sizeof(value), offset);
	return le64toh(value);
}

static const struct signature *find_signature(const char *path)
{
	for (size_t i = 0; i < ARRAY_SIZE(signatures); i++)
		if (has_magic(path, signatures[i].offset, signatures[i].magic))
			return &signatures[i];
	return NULL;
}

enum image_format format_by_signature(const char *path)
{
	const struct signature *signature = find_signature(path);

	return signature && !signature->refusal ? signature->format : FORMAT_UNKNOWN;
}

enum image_format format_detect(const char *path)
{
	const struct signature *signature = find_signature(path);
	enum image_format claimed = format_by_extension(path);

	if (signature && signature->refusal)
		die("%s: is %s first, or name its format as raw", path, signature->refusal);
	if (signature)
		return signature->format;
	if (has_magic(path, -SECTOR, VHD_MAGIC) && peek_be32(path, VHD_TYPE - SECTOR) == VHD_FIXED)
		return FORMAT_VHD;
	if (claimed != FORMAT_UNKNOWN && claimed != FORMAT_RAW)
		die("%s: is no %s image, or is truncated; if it is raw, name that format", path,
		    formats[claimed].name);
	return FORMAT_RAW;
}

bool qcow2_has_data_file(const char *path)
{
	return peek_be32(path, QCOW2_VERSION) >= 3 &&
	       peek_be32(path, QCOW2_INCOMPATIBLE + sizeof(u32)) & QCOW2_DATA_FILE;
}

bool vhd_has_parent(const char *path)
{
	return has_magic(path, 0, VHD_MAGIC) && peek_be32(path, VHD_TYPE) == VHD_DIFFERENCING;
}

bool vmdk_redirects(const char *path)
{
	return has_magic(path, 0, VMDK_MAGIC) && !peek_le64(path, VMDK_CAPACITY) &&
	       peek_le64(path, VMDK_DESCRIPTOR);
}

static bool starts_with_word(const char *text, const char *word)
{
	const char *rest = after_prefix(text, word);

	return rest && strspn(rest, SPACES);
}

/*
 * An extent is: ACCESS SECTORS TYPE "NAME" [OFFSET]. QEMU passes over those that
 * it does not understand, which would shift all that follows, so refuse them.
 */
static char *extent_name(const char *path, const char *line)
{
	static const char *const types[] = { "FLAT", "SPARSE", "VMFS", "VMFSSPARSE", "SESPARSE" };
	char *text = xasprintf("%.*s", (int)strcspn(line, "\r\n"), line);
	char type[16], *name = xzalloc(VMDK_MAX_NAME + 1);
	unsigned int i;
	int end = 0;

	if (sscanf(text, "RW%*[ \t]%*[0-9]%*[ \t]%15[A-Z]%*[ \t]\"%511[^\"]\"%n", type, name,
		   &end) == 2 && end) {
		for (i = 0; i < ARRAY_SIZE(types); i++) {
			if (streq(type, types[i])) {
				free(text);
				return name;
			}
		}
	}
	die("%s: QEMU cannot read the extent '%.80s'; convert the image with VMware's tools", path,
	    text);
}

struct words vmdk_extent_names(const char *path)
{
	struct words names = {};
	char *text, *line;
	u64 sector = 0;

	if (vmdk_redirects(path))
		sector = peek_le64(path, VMDK_DESCRIPTOR);
	else if (has_magic(path, 0, VMDK_MAGIC) || has_magic(path, 0, VMDK_OLD_MAGIC))
		return names;
	if (sector > LLONG_MAX / SECTOR)
		die("%s: its header is damaged; get another copy", path);

	text = xzalloc(VMDK_MAX_DESCRIPTOR + 1);
	peek(path, text, VMDK_MAX_DESCRIPTOR, sector * SECTOR);
	for (line = text; *line; line += strcspn(line, "\n")) {
		line += strspn(line, SPACES);
		if (starts_with_word(line, "RW") || starts_with_word(line, "RDONLY") ||
		    starts_with_word(line, "NOACCESS"))
			words_add(&names, extent_name(path, line));
	}
	free(text);
	return names;
}
