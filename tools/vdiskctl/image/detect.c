// SPDX-License-Identifier: GPL-2.0
/*
 * Telling what a file is. QEMU opens the extents of a VMDK, and in some versions
 * the data file of a qcow2, merely to describe the image, and it takes all that
 * it does not know for raw. So its own probing cannot be used.
 */
#include <strings.h>

#include "detect.h"
#include "peek.h"
#include "vhd.h"
#include "vmdk.h"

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

#define AT(place, bytes)	.offset = (place), .magic = (bytes), .length = sizeof(bytes) - 1
#define IMAGE(which)		.format = (which)
#define PACKED(how, text)	.format = FORMAT_UNKNOWN, .packing = (how), .what = (text), \
				.remedy = UNPACK
#define OTHER(text, step)	.format = FORMAT_UNKNOWN, .what = (text), .remedy = (step)

#define UNPACK	"unpack it first"
#define CONVERT	"convert it with qemu-img first"
#define RESTORE	"turn it into a raw image first"
#define FETCH	"download the image itself"

static const struct signature signatures[] = {
	{ AT(0, "QFI\xfb"), IMAGE(FORMAT_QCOW2) },
	{ AT(0, VMDK_MAGIC), IMAGE(FORMAT_VMDK) },
	{ AT(0, VMDK_OLD_MAGIC), IMAGE(FORMAT_VMDK) },
	{ AT(0, "# Disk DescriptorFile"), IMAGE(FORMAT_VMDK) },
	{ AT(0, "\xef\xbb\xbf# Disk DescriptorFile"), IMAGE(FORMAT_VMDK) },
	{ AT(0, "version="), IMAGE(FORMAT_VMDK) },
	{ AT(0, VHD_MAGIC), IMAGE(FORMAT_VHD) },
	{ AT(0, "vhdxfile"), IMAGE(FORMAT_VHDX) },
	{ AT(64, "\x7f\x10\xda\xbe"), IMAGE(FORMAT_VDI) },

	{ AT(0, "\x1f\x8b\x08"), PACKED(PACKING_GZIP, "compressed with gzip") },
	{ AT(0, "\3757zXZ"), PACKED(PACKING_XZ, "compressed with xz") },
	{ AT(4, "1AY&SY"), PACKED(PACKING_BZIP2, "compressed with bzip2") },
	{ AT(4, "\x17rE8P\x90"), PACKED(PACKING_BZIP2, "compressed with bzip2") },
	{ AT(0, "\x28\xb5\x2f\xfd"), PACKED(PACKING_ZSTD, "compressed with zstd") },
	{ AT(0, "\x50\x2a\x4d\x18"), PACKED(PACKING_ZSTD, "compressed with zstd") },
	{ AT(0, "\x04\x22\x4d\x18"), PACKED(PACKING_LZ4, "compressed with lz4") },
	{ AT(0, "PK\3\4"), PACKED(PACKING_ZIP, "a zip archive") },
	{ AT(257, "ustar"), PACKED(PACKING_TAR, "a tar or OVA archive") },

	{ AT(0, "PK\5\6"), OTHER("an empty zip archive", FETCH) },
	{ AT(0, "PK\7\10"), OTHER("a part of a split zip archive", UNPACK) },
	{ AT(0, "7z\xbc\xaf\x27\x1c"), OTHER("a 7-Zip archive", UNPACK) },
	{ AT(0, "Rar!\x1a\x07"), OTHER("a RAR archive", UNPACK) },
	{ AT(0, "MSCF\0\0\0\0"), OTHER("a cabinet archive", UNPACK) },
	{ AT(0, "070701"), OTHER("a cpio archive", UNPACK) },
	{ AT(0, "070707"), OTHER("a cpio archive", UNPACK) },
	{ AT(0, "LZIP\1"), OTHER("compressed with lzip", UNPACK) },
	{ AT(0, "\x5d\0\0"), OTHER("compressed with lzma", UNPACK) },
	{ AT(0, "\x89LZO\0\r\n"), OTHER("compressed with lzop", UNPACK) },
	{ AT(0, "\x02\x21\x4c\x18"), OTHER("compressed in the legacy format of lz4", UNPACK) },
	{ AT(0, "\x1f\x9d\x90"), OTHER("compressed with compress", UNPACK) },
	{ AT(0, "QED\0"), OTHER("a QED image", CONVERT) },
	{ AT(0, "WithoutFreeSpace"), OTHER("a Parallels image", CONVERT) },
	{ AT(0, "WithouFreSpacExt"), OTHER("a Parallels image", CONVERT) },
	{ AT(0, "Bochs Virtual HD Image"), OTHER("a Bochs image", CONVERT) },
	{ AT(0, "#!/bin/sh\n#V2.0 Format"), OTHER("a cloop image", CONVERT) },
	{ AT(0, "EVF\t\r\n\xff"), OTHER("an EWF (E01) image", RESTORE) },
	{ AT(0, "VMA\0\0\0\0\1"), OTHER("a Proxmox backup", RESTORE) },
	{ AT(0, "\x3a\xff\x26\xed"), OTHER("an Android sparse image", RESTORE) },
	{ AT(0, "partclone-image"), OTHER("a Partclone image", RESTORE) },
	{ AT(0, "MSWIM\0\0\0"), OTHER("a Windows imaging (WIM) file", RESTORE) },
	{ AT(0, "<?xml "), OTHER("an XML file, such as an OVF", "name the disk image instead") },
	{ AT(0, "<!DOCTYPE "), OTHER("a web page", FETCH) },
	{ AT(0, "<!doctype "), OTHER("a web page", FETCH) },
	{ AT(0, "<html"), OTHER("a web page", FETCH) },
	{ AT(0, "version https://git-lfs"), OTHER("a Git LFS pointer", FETCH) },
};

/* These are looked for in the last sector. */
static const struct signature trailers[] = {
	{ AT(0, "koly\0\0\0\4"), OTHER("an Apple DMG image", CONVERT) },
	{ AT(1, VHD_MAGIC), OTHER("a VHD with the short footer of old Virtual PC", RESTORE) },
};

static const struct signature store_signature = {
	OTHER("a device of a store", "export that store first")
};

static const char *const foreign_extensions[] = {
	"7z", "box", "br", "bz2", "cpio", "dmg", "e01", "gz", "hds", "lz", "lz4", "lzma", "lzo",
	"ova", "ovf", "qcow", "qed", "rar", "tar", "tbz2", "tgz", "txz", "tzst", "vma", "wim",
	"xva", "xz", "z", "zip", "zst", "zstd",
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

bool has_extension(const char *path, const char *const *extensions, size_t count)
{
	const char *dot = strrchr(path, '.');

	for (size_t i = 0; dot && i < count; i++)
		if (!strcasecmp(dot + 1, extensions[i]))
			return true;
	return false;
}

bool has_foreign_extension(const char *path)
{
	return has_extension(path, foreign_extensions, ARRAY_SIZE(foreign_extensions));
}

static const struct signature *match(const struct signature *list, size_t count, const u8 *sector)
{
	for (size_t i = 0; i < count; i++)
		if (!memcmp(sector + list[i].offset, list[i].magic, list[i].length))
			return &list[i];
	return NULL;
}

const struct signature *signature_of_head(const u8 *sector)
{
	__le64 magic = cpu_to_le64(VD_SUPER_MAGIC);

	if (!memcmp(sector + offsetof(struct vd_disk_super, magic), &magic, sizeof(magic)))
		return &store_signature;
	return match(signatures, ARRAY_SIZE(signatures), sector);
}

const struct signature *signature_of_file(const char *path)
{
	u8 sector[SECTOR];

	peek(path, sector, sizeof(sector), 0);
	return signature_of_head(sector);
}

void signature_refuse(const struct signature *signature, const char *name)
{
	die("%s: is %s; %s, or name its format as raw", name, signature->what, signature->remedy);
}

enum image_format format_by_signature(const char *path)
{
	const struct signature *signature = signature_of_file(path);

	return signature ? signature->format : FORMAT_UNKNOWN;
}

enum image_format format_by_tail(const u8 *sector, const char *name)
{
	const struct signature *trailer = match(trailers, ARRAY_SIZE(trailers), sector);
	enum image_format claimed = format_by_extension(name);

	if (trailer)
		signature_refuse(trailer, name);
	if (vhd_is_fixed((const struct vhd_footer *)sector))
		return FORMAT_VHD;
	if (claimed != FORMAT_UNKNOWN && claimed != FORMAT_RAW)
		die("%s: is no %s image, or is truncated; if it is raw, name that format", name,
		    formats[claimed].name);
	return FORMAT_RAW;
}

enum image_format format_detect(const char *path)
{
	const struct signature *signature = signature_of_file(path);
	enum image_format format;
	u8 sector[SECTOR];

	if (signature && signature->format == FORMAT_UNKNOWN)
		signature_refuse(signature, path);
	if (signature)
		return signature->format;
	peek(path, sector, sizeof(sector), -SECTOR);
	format = format_by_tail(sector, path);
	if (format == FORMAT_RAW && has_foreign_extension(path))
		warning("%s: is taken for a raw image, since its content is not what its name says",
			path);
	return format;
}
