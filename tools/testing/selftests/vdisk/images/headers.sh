# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Checks the headers of an image by the layout of its format, without QEMU or vdiskctl.
# On top of ../lib.sh. The helpers read the file $image.

# le OFFSET BYTES, be OFFSET BYTES: a number. All ones in 8 bytes is -1.
le()
{
	echo $(($(od -An -j "$1" -N "$2" -t "$([ "$2" = 8 ] && echo d || echo u)$2" \
		--endian="${3:-little}" "$image")))
}

be()
{
	le "$1" "$2" big
}

# hex OFFSET BYTES
hex()
{
	od -An -v -j "$1" -N "$2" -t x1 "$image" | tr -d ' \n'
}

# text OFFSET BYTES
text()
{
	dd if="$image" skip="$1" count="$2" iflag=skip_bytes,count_bytes status=none | tr -d '\0'
}

# assert_vhd_checksum OFFSET BYTES FIELD: the complement of the sum of all other bytes.
assert_vhd_checksum()
{
	assert_eq "$(be $(($1 + $3)) 4)" "$(od -An -v -j "$1" -N "$2" -t u1 -w1 "$image" |
		awk -v at="$3" 'NR <= at || NR > at + 4 { sum += $1 }
				END { printf "%.0f", 4294967295 - sum }')" "the checksum at $1"
}

# check_vhd FILE fixed|dynamic BYTES CYLINDERS/HEADS/SECTORS
check_vhd()
{
	local image=$1 at

	at=$(($(stat -c %s "$1") - 512))
	assert_eq "$(text $at 8) $(hex $((at + 8)) 8)" "conectix 0000000200010000" \
		"the cookie, features and version"
	assert_le $(($(date +%s) - 946684800 - $(be $((at + 24)) 4))) 600 "the age"
	assert_eq "$(be $((at + 40)) 8) $(be $((at + 48)) 8)" "$3 $3" "the sizes"
	assert_eq "$(be $((at + 56)) 2)/$(be $((at + 58)) 1)/$(be $((at + 59)) 1)" "$4" "the geometry"
	assert_vhd_checksum $at 512 64
	assert_match "$(hex $((at + 68)) 16)" '[^0]'
	assert_match "$(hex $((at + 84)) 428)" '^0+$'
	if [ "$2" = fixed ]; then
		assert_eq "$at $(be $((at + 16)) 8) $(be $((at + 60)) 4)" "$3 -1 2" \
			"the footer's place, data offset and type"
		return
	fi
	assert_eq "$(hex 0 512)" "$(hex $at 512)" "the copy of the footer"
	assert_eq "$(be 16 8) $(be 60 4) $(text 512 8)" "512 3 cxsparse" "the dynamic header"
	assert_vhd_checksum 512 1024 36
	assert_ge $(($(be 540 4) * $(be 544 4))) "$3" "what the block table covers"
}

# vhdx_entry FIRST COUNT GUID: the offset of the entry of 32 bytes that begins with GUID.
vhdx_entry()
{
	local at

	for ((at = $1; at < $1 + 32 * $2; at += 32)); do
		[ "$(hex $at 16)" != "$3" ] || { echo $at; return; }
	done
	fail "$image has no entry $3"
}

# vhdx_item METADATA GUID BYTES
vhdx_item()
{
	local entry

	entry=$(vhdx_entry $(($1 + 32)) "$(le $(($1 + 10)) 2)" "$2")
	le $(($1 + $(le $((entry + 16)) 4))) "$3"
}

# check_vhdx FILE BYTES
check_vhdx()
{
	local image=$1 at metadata

	assert_eq "$(text 0 8)" vhdxfile
	for at in 65536 131072; do
		assert_eq "$(text $at 4) $(le $((at + 66)) 2)" "head 1" "the header at $at"
	done
	# The newer header names no log, so nothing waits to be replayed.
	at=$(($(le 65544 8) > $(le 131080 8) ? 65536 : 131072))
	assert_match "$(hex $((at + 48)) 16)" '^0+$'
	assert_eq "$(text 196608 4)" regi
	cmp -n 64K -i 192K:256K "$1" "$1"

	at=$(vhdx_entry 196624 "$(le 196616 4)" 06a27c8b90479a4bb8fe575f050f886e)
	metadata=$(le $((at + 16)) 8)
	assert_eq "$(text "$metadata" 8) $((metadata % 1048576))" "metadata 0"
	assert_eq "$(vhdx_item "$metadata" 2442a52f1bcd7648b2115dbed83bf4b8 8)" "$2" "the size"
	assert_eq "$(vhdx_item "$metadata" 1dbf41816fa90947ba47f233a8faab5f 4)" 512 "the sector size"
}

# check_vdi FILE BYTES
check_vdi()
{
	local image=$1

	assert_eq "$(hex 64 8) $(le 76 4)" "7f10dabe01000100 1" "the signature, version and type"
	assert_eq "$(le 360 4) $(le 368 8) $(le 376 4)" "512 $2 1048576" "the sizes"
	assert_eq "$(le 384 4)" $((($2 + 1048575) / 1048576)) "the number of blocks"
	assert_eq "$(stat -c %s "$1")" $(($(le 344 4) + $(le 388 4) * 1048576)) "the file's size"
	assert_match "$(hex 392 16)" '[^0]'
}

# check_stream_optimized FILE BYTES: reads it from marker to marker, as an upload is read.
check_stream_optimized()
{
	local image=$1 at value bytes descriptor directory order='' last=-1

	assert_eq "$(text 0 4) $(le 4 4) $(le 8 4)" "KDMV 3 $((0x30001))" "the magic, version and flags"
	assert_eq "$(le 12 8) $(le 20 8) $(le 44 4) $(le 56 8)" "$(($2 / 512)) 128 512 -1" \
		"the capacity, grain size, table size and directory"
	assert_eq "$(hex 72 7)" 000a200d0a0100 "the state, line ends and compression"
	descriptor=$(text $(($(le 28 8) * 512)) $(($(le 36 8) * 512)))
	assert_match "$descriptor" 'parentCID=ffffffff.createType="streamOptimized"'
	assert_match "$(grep ^RW <<<"$descriptor")" "^RW $(($2 / 512)) SPARSE \"[^\"]+\"\$"

	for ((at = $(le 64 8) * 512; at < $(stat -c %s "$1"); )); do
		value=$(le $at 8)
		bytes=$(le $((at + 8)) 4)
		if [ "$bytes" != 0 ]; then
			((value > last && value % 128 == 0)) || fail "a grain is for sector $value"
			last=$value
			order+=g
			at=$((at + (12 + bytes + 511) / 512 * 512))
			continue
		fi
		order+=$(le $((at + 12)) 4)
		[[ $order != *2 ]] || directory=$((at / 512 + 1))
		at=$((at + (1 + value) * 512))
	done
	# Grains and their table, then the directory, the footer and the end.
	assert_match "$order" '^(g+1)*230$'
	assert_eq $at "$(stat -c %s "$1")" "the end"
	at=$((at - 1024))
	assert_eq "$(hex $at 56) $(le $((at + 56)) 8) $(hex $((at + 64)) 448)" \
		"$(hex 0 56) $directory $(hex 64 448)" "the footer"
}
