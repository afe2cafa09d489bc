#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# run: when named
#
# A clone reads the snapshot that it was made from, or does not open.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"
# shellcheck source=../stored/content.sh
. "$SELFTESTS/stored/content.sh"

holds_of()
{
	vdiskctl snapshot list --quick --json "$1" | jq '.[0].holds'
}

# The open disks one and two: copies of a store, whose snapshots "gold" differ in a
# block that no sample covers. The files one.data and two.data have their content.
twins()
{
	local twin

	noise 8M one.data
	lookalike one.data two.data
	vdiskctl import --capacity 32M one.data one
	cp one two
	for twin in one two; do
		open_disk $twin $twin
		put $twin.data $twin bs=4k skip=17 seek=17 count=1
		vdiskctl snapshot create $twin gold
	done
}

test_a_clone_never_reads_a_copy_of_its_parent()
{
	twins
	vdiskctl create --backing two@gold c
	vdiskctl snapshot hold one gold
	vdiskctl close two
	mv two moved
	refused "two: the store of the backing two@gold is missing" open c c
	refused "one@gold: is not the snapshot.*same UUID" open --backing one@gold c c

	open_disk two moved
	open_disk c c
	holds c two.data
	vdiskctl close c
	vdiskctl close two
	vdiskctl close one
	vdiskctl export --output out c
	cmp two.data out

	mv moved two
	mv one moved
	refused "is not the snapshot that the clone was made from" open c c
	refused "is not the snapshot that the clone was made from" export --force --output out c
	assert_eq "$(dmsetup ls)" "No devices found"

	mv two moved
	vdiskctl new-uuid moved
	open_disk c c
	holds c two.data
}

test_a_later_snapshot_of_the_same_name_is_not_the_parent()
{
	twins
	vdiskctl create --backing one@gold c
	vdiskctl snapshot release one gold
	vdiskctl snapshot delete --wait one gold
	put two.data one bs=4k skip=17 seek=17 count=1
	vdiskctl snapshot create one gold
	refused "a later one of the same name" open c c
}

test_a_clone_of_an_older_release_opens_and_learns_its_parents_identity()
{
	mkdir /run/stored
	defer rm -r /run/stored
	cd /run/stored || return
	old_records
	make_expected
	cp parent twin
	mv parent moved
	open_disk parent moved
	open_disk twin twin
	refused "parent and twin are both copies|twin and parent are both copies" open c clone
	vdiskctl snapshot release twin first
	vdiskctl close parent
	refused "is missing" open c clone

	mv moved parent
	open_disk c clone
	holds c first
	assert_eq "$(properties_of clone | jq -r .backing.id)" \
		"$(message twin snapshot list | sed -E 's/.* id=([^ ]*).*/\1/')"
}

# The open, anchored disk p, with the snapshot gold whose content is in the file data.
encrypted_parent()
{
	noise 1M data
	new_store --size 1M p
	open_disk p --key-file key --anchor anchor p
	put data p
	vdiskctl snapshot create p gold
}

test_a_clone_finds_the_keys_of_its_closed_parents()
{
	encrypted_parent
	new_store --backing p@gold same
	noise 32 other-key
	open_disk same --key-file key same
	vdiskctl snapshot create same silver
	vdiskctl create --encrypt --key-file other-key --iter-time 0 --backing same@silver other
	vdiskctl close same
	vdiskctl close p

	vdiskctl export --key-file - --output out same <key
	cmp data out
	refused "same: is the encrypted parent of a clone.*--parent-key-file" \
		open --key-file other-key other other
	open_disk other --key-file other-key --parent-key-file key other
	holds other data
	# The parent's snapshot is open now, and needs no key.
	open_disk again --read-only --key-file key same 2>/dev/null
	holds again data
}

test_a_plain_clone_of_an_encrypted_disk_is_warned_of()
{
	encrypted_parent
	assert_status 0 vdiskctl create --backing p@gold plain
	assert_match "$output" "p@gold: is encrypted, but the new store is not.*--encrypt"
	# As an older release recorded it.
	property_areas plain >areas
	forge_properties "$(properties_of plain | jq -c 'del(.backing.id)')" <areas
	assert_status 0 open_disk plain plain
	assert_match "$output" "plain: is not encrypted, though its backing is"
	vdiskctl snapshot create plain silver
	assert_status 0 vdiskctl create --backing plain@silver grandchild
	assert_match "$output" "in the clear"
	assert_status 0 new_store --backing p@gold encrypted
	assert_eq "$output" ""
}

test_an_open_clone_neither_locks_out_its_parent_nor_hides_a_rollback()
{
	encrypted_parent
	new_store --backing p@gold c
	vdiskctl close p
	cp p old
	open_disk c --key-file key c
	open_disk p --key-file key --anchor anchor p
	put data p
	vdiskctl close p
	open_disk p --key-file key --anchor anchor p
	vdiskctl close p
	vdiskctl close c

	cp old p
	open_disk c --key-file key c
	holds c data
	refused "rolled back" open --key-file key --anchor anchor p p
	assert_fails . dmsetup create by-hand --table \
		"$(table 1 "$(losetup -nO NAME -j p)" -- anchor "$(<anchor)")"
	assert_match "$(kernel_log)" "by-hand: the store has been rolled back"
	open_disk p --key-file key --anchor anchor --policy report p
	assert_has_status p rolled_back=1
}

test_streaming_an_encrypted_clone_drops_its_hold()
{
	encrypted_parent
	new_store --backing p@gold c
	open_disk c --key-file key c
	assert_eq "$(holds_of p)" 1
	vdiskctl stream --wait c
	assert_eq "$(holds_of p)" 0
	vdiskctl close c
	vdiskctl check --key-file key c
	assert_json '.backing == null' vdiskctl info --json c
}

run_tests "$@"
