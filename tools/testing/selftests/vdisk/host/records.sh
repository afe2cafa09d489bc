#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# What a store records about itself and its backing: who can change that, and
# whether it still leads to the same data later.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"
# shellcheck source=../stored/content.sh
. "$SELFTESTS/stored/content.sh"

readonly DIGEST=3656

# exports EXPECTED ARGUMENT...: leaves what it printed in $output.
exports()
{
	assert_status 0 vdiskctl export --force --output out "${@:2}"
	cmp "$1" out
}

recorded()
{
	vdiskctl info --json "$@" | jq -r .backing
}

uuid_of()
{
	vdiskctl info --json "$@" | jq -r .uuid
}

# The encrypted store a, b on the file base; and in $forged, a record that names a lookalike.
backed_store()
{
	noise 8M base
	lookalike base other
	new_store --capacity 32M --backing base a b
	property_areas a b >areas
	forged=$(properties_of a | jq -c ".backing.source = \"$PWD/other\"")
}

test_an_altered_record_is_never_followed()
{
	backed_store
	forge_properties "$forged" <areas
	assert_eq "$(recorded a b)" "$PWD/other" "what is shown without the key"
	refused "a: the record of its backing is not authentic" export --key-file key --output out a b
	assert_status 4 vdiskctl check --key-file key a b
	assert_status 4 vdiskctl check --repair --key-file key a b
	assert_match "$output" "no copy .* is authentic; open it with --backing"
	refused "not authentic" export --key-file key --output out a b
	exports base --key-file key --backing base a b
}

test_one_authentic_copy_of_the_record_outranks_newer_ones_and_repairs_them()
{
	backed_store
	head -n 3 areas | forge_properties "$forged"
	exports base --key-file key a b
	assert_status 1 vdiskctl check --repair --key-file key a b
	vdiskctl check --key-file key a b
	assert_eq "$(recorded a b)" "$PWD/base"
}

test_the_digest_cannot_be_stripped_from_the_superblocks()
{
	local device offset zeros

	backed_store
	vdiskctl layout --json --key-file key a b >extents
	blocks_of superblock extents >superblocks
	assert_eq "$(od -An -v -tx1 -j $DIGEST -N32 a | tr -d ' \n')  -" \
		"$(properties_of a | sha256sum)"
	forge_properties "$forged" <areas
	printf -v zeros %064d 0
	while read -r device offset; do
		put_hex "$device" $((offset + DIGEST)) "$zeros"
		fix_checksum "$device" "$offset"
	done <superblocks
	refused "tampered" export --key-file key --output out a b
}

test_encrypted_stores_of_an_older_release_open_and_say_what_they_read()
{
	old_records
	make_expected
	exports first --key-file key on-raw
	assert_match "$output" "without authentication, and it reads from /proc/self/cwd/base.raw;"
	exports first --key-file key --backing base.raw on-raw
	[[ $output != *authentication* ]] || fail "$output"

	vdiskctl export --key-file key --output union on-union
	write_text expected union 0
	debugfs -R "cat /file" union | cmp - expected
	vdiskctl check --key-file key on-union
}

test_not_even_an_unauthenticated_record_maps_a_file_that_is_no_file_system()
{
	local print

	old_records
	property_areas on-raw >areas
	truncate -s 4K secret
	echo "a file of the host" | dd of=secret conv=notrunc status=none
	print=$(head -c 1024 /dev/zero | xxhsum -H1)
	printf -v print %u "0x${print%% *}"
	forge_properties '{"backing": {"kind": "union", "source": "x", "head": 0, "parts": [{
		"backing": {"kind": "raw", "source": "'"$PWD"'/secret"},
		"offset": 0, "length": 4096, "print": '"$print"'}]}}' <areas
	assert_fails "secret: has changed since the union was made" \
		vdiskctl export --key-file key --output out on-raw
}

test_a_record_that_is_misread_is_read_again_and_never_replaced_by_an_empty_one()
{
	local call far

	noise 1M base
	vdiskctl create --backing base a
	far=$(property_areas a | sed -n '2s/.* //p')
	copy_blocks /dev/zero 0 a "$far"
	call=$(call_number preadv $BLOCK vdiskctl info a)
	assert_json '.backing != null' strace -o calls -P a \
		-e inject="preadv:error=EIO:when=$call..$((call + 1))" vdiskctl info --json a

	assert_status 4 strace -o calls -P a -e inject="preadv:error=EIO:when=$call..$((call + 2))" \
		vdiskctl check --repair a
	assert_match "$output" "no copy of the record of its backing can be read"
	assert_status 1 vdiskctl check --repair a
	exports base a
}

test_what_a_store_holds_is_salvaged_without_its_backing()
{
	local fate

	mkdir tree
	noise 100K tree/file
	mke2fs -q -t ext4 -b 4096 -d tree source 16M
	vdiskctl union --output a source
	for fate in "touch --date=yesterday source" "rm source"; do
		$fate
		refused "source: the backing (is missing|has changed)" export --output out a
		assert_status 0 vdiskctl export --salvage --output out a
		assert_match "$output" "going on without its backing"
		assert_match "$(debugfs -R "ls -l /" out)" "102400 .* file"
		rm out
	done
	vdiskctl export --salvage --json --output out a | jq -e '.lost | length > 0'
	refused "No such file" export --salvage --backing nowhere --output other a
}

test_a_recorded_path_depends_on_neither_the_directory_nor_the_process()
{
	local source here

	here=$(pwd -P)
	noise 1M base
	qemu-img convert -O qcow2 base image
	for source in base image; do
		mkdir short-lived
		env -C short-lived vdiskctl create --backing "../$source" ../a
		rmdir short-lived
		vdiskctl create --backing "/proc/self/cwd/$source" b
		assert_eq "$(recorded a) $(recorded b)" "$here/$source $here/$source"
		env -C / vdiskctl export --output "$here/out" "$here/a"
		cmp base out
		rm a b out
	done
	vdiskctl create --backing /dev/fd/7 a 7<base
	assert_eq "$(recorded a)" "$here/base"
	ln -s base current
	vdiskctl create --backing current b
	assert_eq "$(recorded b)" "$here/current" "a link that the user named"
}

test_a_copy_gets_a_uuid_of_its_own_and_keeps_its_data_and_keys()
{
	local before

	noise 2M data
	noise 32 key
	vdiskctl import --encrypt --key-file key --iter-time 0 data a b
	vdiskctl key backup --key-file key --output backup a b
	flip a 4000
	assert_status 1 vdiskctl check --repair --key-file key --anchor anchor a b
	cp a c
	cp b d
	before=$(uuid_of a b)
	assert_match "$(vdiskctl scan a b c d 2>&1)" "a and c: are copies of one store.*new-uuid"

	refused "missing" new-uuid --key-file key c
	assert_eq "$(vdiskctl new-uuid --key-file key c d)" "UUID=$(uuid_of c d)"
	[ "$(uuid_of c d)" != "$before" ] || fail "the UUID is still $before"
	assert_json 'length == 2 and all(.complete)' vdiskctl scan --json a b c d
	assert_eq "$(od -An -tu4 -j32 -N4 a | xargs) $(od -An -tu4 -j32 -N4 c | xargs)" "0 1" \
		"the incompat bits of the original and the copy"
	vdiskctl check --key-file key c d
	exports data --key-file key c d
	refused "different stores" check --key-file key a d
	refused "is not the store $before" check --key-file key --anchor anchor c d

	vdiskctl key add --key-file key --recovery c d >recovery
	opens --key-file recovery c d
	vdiskctl key restore --yes --key-file key --input backup c d
	vdiskctl new-uuid --key-file key c d
	exports data --key-file key c d
}

# The superblocks before and after the change are those of one run, a checkpoint apart.
test_a_change_of_uuid_that_reached_one_device_leaves_one_store()
{
	local offset sequence

	noise 2M data
	vdiskctl import data a b
	vdiskctl new-uuid a b
	vdiskctl layout --json a b >extents
	sequence=$(($(od -An -tu8 -j72 -N8 b) - 1))
	while read -r _ offset; do
		put_hex b $((offset + 32)) 00
		put_hex b $((offset + 72)) "$(printf %02x $sequence)"
		fix_checksum b "$offset"
	done < <(blocks_of superblock extents '.device == "b"')
	[ "$(uuid_of b)" != "$(uuid_of a)" ] || fail "b has the new UUID"
	exports data a b
	vdiskctl new-uuid a b
	assert_eq "$(uuid_of b)" "$(uuid_of a)"
}

run_tests "$@"
