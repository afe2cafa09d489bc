# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Helpers for the tests of images and unions, on top of ../lib.sh.

# sample_disk FILE: 8 MiB with noise, text, written zeros and holes, none of it aligned.
sample_disk()
{
	truncate -s 8M "$1"
	put_bytes "$1" 0 70000 /dev/urandom
	put_bytes "$1" 1049000 300000 <(seq 100000)
	put_bytes "$1" 2097152 1048576 /dev/zero
	put_bytes "$1" 8388000 608 /dev/urandom
}

# put_bytes FILE OFFSET LENGTH SOURCE
put_bytes()
{
	dd if="$4" of="$1" seek="$2" count="$3" bs=1M conv=notrunc status=none \
		iflag=count_bytes,fullblock oflag=seek_bytes
}

# edit IMAGE COMMAND...: runs qemu-io commands.
edit()
{
	local commands=("${@:2}")

	qemu-io "${commands[@]/#/--cmd=}" -- "$1" >/dev/null
}

# overlay IMAGE PARENT [SIZE]: both in the format of their extension.
overlay()
{
	qemu-img create -q -f "${1##*.}" -b "$2" -F "${2##*.}" -- "$1" "${@:3}"
}

# stamp_vhd FILE MAKER BYTES CYLINDERS HEADS SECTORS: rewrites that in both footers of a VHD.
stamp_vhd()
{
	python3 - "$@" <<-'EOF'
		import struct, sys
		with open(sys.argv[1], "r+b") as file:
		    for place in (0, file.seek(-512, 2)):
		        file.seek(place)
		        footer = bytearray(file.read(512))
		        if footer.startswith(b"conectix"):
		            struct.pack_into("4s", footer, 28, sys.argv[2].encode())
		            struct.pack_into(">QHBB", footer, 48, *map(int, sys.argv[3:]))
		            struct.pack_into(">I", footer, 64, 0)
		            struct.pack_into(">I", footer, 64, ~sum(footer) & 0xffffffff)
		            file.seek(place)
		            file.write(footer)
	EOF
}

# vhd_of RAW FILE MAKER fixed|dynamic: RAW has 8 MiB, and the geometry is 32 KiB less.
vhd_of()
{
	qemu-img convert -f raw -O vpc -o "force_size=on,subformat=$4" "$1" "$2"
	stamp_vhd "$2" "$3" $((8 << 20)) 240 4 17
}

# assert_is STORE FILE [EXPORT-OPTION...]: the disk is these very bytes.
assert_is()
{
	vdiskctl export --output - "${@:3}" -- "$1" | cmp - "$2"
}

# assert_holds STORE IMAGE [EXPORT-OPTION...]: its size and content are the image's.
assert_holds()
{
	vdiskctl export --force --output held.raw "${@:3}" -- "$1"
	qemu-img convert -O raw -- "$2" wanted.raw
	cmp held.raw wanted.raw
}

# assert_refused REGEX IMAGE [IMPORT-OPTION...]: one line says why, and no store is left.
assert_refused()
{
	assert_fails "$1" vdiskctl import "${@:3}" -- "$2" refused.vd
	# shellcheck disable=SC2154 # set by assert_fails
	assert_eq "$(wc -l <<<"$output")" 1 "the number of lines"
	[ ! -e refused.vd ] || fail "a store was left behind"
}

# [type=ext2] file_system IMAGE SIZE FOLDER [MKE2FS-OPTION...]: ext4 with 4 KiB blocks by default.
file_system()
{
	mke2fs -q -F -t "${type:-ext4}" -b 4096 -d "$3" "${@:4}" "$1" "$2" >/dev/null
}

# tree_listing FOLDER: all that a union promises to keep. The first of its
# names stands for a file that has several.
tree_listing()
(
	cd "$1" || exit
	find . -type d -printf '%p %m %U %G %T@ %C@\n' | sort
	find . ! -type d -printf '%D:%i %p %y %m %U %G %s %T@ %C@ %l\n' | sort -k2 |
		awk '{ if (!($1 in first)) first[$1] = $2; $1 = first[$1]; print }'
	find . \( -type b -o -type c \) -exec stat -c '%n %t:%T' {} + | sort
	find . -print0 | sort -z | xargs -0 getfattr --no-dereference --dump --match=- -e hex
	find . -type f -exec cksum {} + | sort -k3
)

# assert_like_overlay FOLDER LAYER...: it shows what overlayfs makes of the layers.
assert_like_overlay()
{
	local layers=("${@:2}")

	mount_at overlay overlay -t overlay -o "ro,xino=on,lowerdir=$(IFS=:; echo "${layers[*]}")"
	tree_listing overlay >overlay.list
	tree_listing "$1" >union.list
	umount overlay
	diff overlay.list union.list
}

# Prints the processes and devices that serve backings.
backing_helpers()
{
	grep -ls qemu-nbd /proc/[0-9]*/comm || true
	compgen -G '/sys/block/nbd*/pid' || true
	dmsetup ls --target linear | grep -v '^No devices' || true
}

# no_helpers_but LIST: what backing_helpers printed earlier.
no_helpers_but()
{
	[ "$(backing_helpers)" = "$1" ]
}
