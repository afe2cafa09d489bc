# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# For the tests of encrypted stores, on top of lib.sh. It plays the owner, who
# has the file "key", and whoever holds the devices, who can make every checksum
# good that needs no key.

# shellcheck disable=SC2034 # for the tests
readonly BLOCK=4096 ENVELOPE_BLOCKS=289 KEYS_OFFSET=65536

# new_store CREATE-OPTION... DEVICE...: encrypted, and opened by the file "key".
new_store()
{
	[ -e key ] || head -c 32 /dev/urandom >key
	vdiskctl create --encrypt --key-file key --iter-time 0 "$@"
}

# opens OPTION... DEVICE...: whether vdiskctl can unlock and read the store.
opens()
{
	vdiskctl layout "$@" >/dev/null
}

# slot_kinds DEVICE
slot_kinds()
{
	vdiskctl key list --json "$1" | jq -r 'map(.kind) | join(" ")'
}

# blocks_of KIND LAYOUT [JQ-CONDITION]: prints "DEVICE OFFSET" for each block.
blocks_of()
{
	jq -r --arg kind "$1" ".[] | select(.kind == \$kind and (${3:-true})) |
		.device + \" \" + (range(.offset; .offset + .length; $BLOCK) | tostring)" "$2"
}

# put_hex FILE OFFSET HEX
put_hex()
{
	printf '%b' "${3//??/\\x&}" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# flip FILE OFFSET: one bit.
flip()
{
	local byte

	printf -v byte %02x $(($(od -An -tu1 -j "$2" -N1 "$1") ^ 1))
	put_hex "$1" "$2" "$byte"
}

# fix_checksum FILE OFFSET [BLOCKS]: of the superblock, or the key slots, at OFFSET.
fix_checksum()
{
	local sum

	sum=$(dd if="$1" iflag=skip_bytes,count_bytes skip=$(($2 + 16)) \
		count=$((${3:-1} * BLOCK - 16)) bs=1M status=none | xxhsum -H1 --little-endian)
	put_hex "$1" $(($2 + 8)) "${sum%% *}"
}

# copy_blocks FROM OFFSET TO OFFSET [BLOCKS]
copy_blocks()
{
	dd if="$1" skip=$(($2 / BLOCK)) of="$3" seek=$(($4 / BLOCK)) bs=$BLOCK count="${5:-1}" \
		conv=notrunc status=none
}

# key_areas DEVICE...: prints "DEVICE OFFSET" for each copy of the key slots.
key_areas()
{
	vdiskctl layout --json --key-file key "$@" |
		jq -r '.[] | select(.kind == "keys") | "\(.device) \(.offset)"'
}

# nv_writes TPM2-TOOLS-OPTION...: how often the anchor tpm:0 has been written.
nv_writes()
{
	local index

	for index in 0x1b66400 0x1b66401; do
		tpm2_nvread "$@" -C o -s 8 $index 2>/dev/null | od -An -tu8 || true
	done | sort -n | tail -n 1 | tr -d ' '
}

# store_key DEVICE FILE: saves the key inside the slots, by way of cryptsetup.
store_key()
{
	vdiskctl key backup --key-file key --output "$2.backup" "$1"
	cryptsetup luksDump --batch-mode --dump-volume-key --volume-key-file "$2" --key-file key \
		"$2.backup" >/dev/null
}

# Unpacks what an earlier release wrote with stored/records/write-stores, and its key.
old_records()
{
	tar --extract --file "$SELFTESTS/stored/records/format-1.tar.xz"
	printf %s "the key of the stored stores" >key
}

# guest_job FUNCTION...: prints a script for vm that calls the first.
guest_job()
{
	echo "set -eEuo pipefail; . ${SELFTESTS@Q}/lib.sh; . ${SELFTESTS@Q}/keys.sh"
	declare -f "$@"
	echo "modprobe dm-vdisk; $1"
}

# property_areas DEVICE...: prints "DEVICE OFFSET" for each copy of the properties.
property_areas()
{
	local key=()

	[ "$(vdiskctl info --json "$@" | jq .cipher)" = null ] || key=(--key-file key)
	vdiskctl layout --json "${key[@]}" "$@" |
		jq -r '.[] | select(.kind == "properties") | "\(.device) \(.offset)"'
}

# properties_of DEVICE: the text of its near copy.
properties_of()
{
	dd if="$1" iflag=skip_bytes,count_bytes skip=$((BLOCK + 48)) status=none \
		count=$(($(od -An -tu8 -j $((BLOCK + 40)) -N8 "$1")))
}

# forge_properties TEXT: into each "DEVICE OFFSET" on standard input, as the newest.
forge_properties()
{
	local device offset sum

	while read -r device offset; do
		printf %s "$1" | dd of="$device" bs=1M oflag=seek_bytes seek=$((offset + 48)) \
			conv=notrunc status=none
		put_hex "$device" $((offset + 32)) \
			"6300000000000000$(printf %02x%02x $((${#1} % 256)) $((${#1} / 256)))"
		sum=$(dd if="$device" iflag=skip_bytes,count_bytes skip=$((offset + 16)) \
			count=$((32 + ${#1})) status=none | xxhsum -H1 --little-endian)
		put_hex "$device" $((offset + 8)) "${sum%% *}"
	done
}

# call_number SYSTEM-CALL OFFSET COMMAND...: which such call on the file a is the first at OFFSET.
call_number()
{
	strace -o calls -P a -e trace="$1" "${@:3}" >/dev/null
	grep -n -m 1 "\], [0-9]*, $2) = " calls | cut -d: -f1
}

# lookalike FILE COPY: differs only in a block that no sample of a backing covers.
lookalike()
{
	cp --preserve=timestamps "$1" "$2"
	echo "not the backing" | dd of="$2" bs=$BLOCK seek=17 conv=notrunc status=none
	touch --reference "$1" "$2"
}
