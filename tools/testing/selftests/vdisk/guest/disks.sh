#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Many disks in one store: their tables, messages, status, backings and fault rules.
#
# run: when named

# shellcheck source=../disks-lib.sh
. "$(dirname "$0")/../disks-lib.sh"
# shellcheck source=../keys.sh
. "$(dirname "$0")/../keys.sh"

size=$((DISK_MIB << 20))

# names NAME MESSAGE...: the names in a list.
names()
{
	message "$@" | sed 's/^name=\([^ ]*\) .*/\1/' | xargs
}

reads_as_zeros()
{
	dd if="/dev/mapper/$1" bs=1M iflag=direct status=none |
		cmp -n "$(blockdev --getsize64 "/dev/mapper/$1")" - /dev/zero
}

test_each_disk_has_its_own_data_size_and_status()
{
	make_store "$(scratch_device 96M)"
	dm_create d "$(table $DISK_MIB "${devices[@]}")"
	assert_has_status d disk=main family=0 disks=1 many_disks=0
	message d disk create small $((4 << 20)) sector_size 4096 quota $((8 << 20))
	line_refused 'must be 8192' "$(line small)"
	dm_create small "$(table 4 "${devices[@]}" -- disk small)"
	assert_eq "$(blockdev --getss /dev/mapper/small)" 4096

	noise 1M one
	noise 1M two
	put one d
	put two small
	holds d one
	holds small two
	message small snapshot create s
	assert_has_status small disk=small size=$((4 << 20)) quota=$((8 << 20)) snapshots=1 \
		disks=2 many_disks=1 "instance=$(status_of d instance)"
	assert_has_status d size=$size quota=0 snapshots=0
	assert_ge "$(status_of small disk_used)" $((1 << 20))
	assert_eq "$(names d disk list)" "main small"
	assert_match "$(message d disk list small)" \
		"^name=small .* size=4194304 sector_size=4096 .* open_as=$(number_of /dev/mapper/small) "

	reload small "$(table 8 "${devices[@]}" -- disk small)"
	assert_has_status small size=$((8 << 20))
	assert_has_status d size=$size
	dmsetup remove small d
	vdiskctl check "${devices[@]}"
}

test_a_store_table_manages_disks_that_are_not_open()
{
	make_store "$(scratch_device 96M)"
	dm_create keeper "$(store_line)"
	assert_has_status keeper store=1 size=4096 disks=1
	reads_as_zeros keeper
	noise 4K data
	assert_fails 'Input/output error' put data keeper

	message keeper snapshot create first
	message keeper disk create $'voil\xc3\\\xa0' 1048576 unfinished
	message keeper disk resize $'voil\xc3\\\xa0' $size
	line_refused 'did not finish' "$(line $'voil\xc3''\xa0')"
	dm_create new "$(line $'voil\xc3''\xa0' allow_unfinished)"
	assert_has_status new disk=voilà
	put data new
	message keeper disk finish $'voil\xc3\\\xa0'
	dmsetup remove new
	message keeper disk rename $'voil\xc3\\\xa0' other
	message keeper disk delete main
	wait_until 120 has_status keeper job=none disks=1 snapshots=0

	# The only disk is the default, and a reload stays with it when it no longer is.
	dm_create d "$(table $DISK_MIB "${devices[@]}")"
	message keeper disk create main $size
	reload d "$(dmsetup table d)"
	holds d data
	assert_eq "$(names keeper disk list)" "other main"
}

test_clones_and_reverts_keep_what_they_should()
{
	two_disks "$(scratch_device 96M)"
	noise 1M old
	noise 1M new
	put old main
	put new other
	message main snapshot create s other
	put new main
	put old other
	message main snapshot create t
	assert_eq "$(names main on other snapshot list)" s
	assert_match "$(message main snapshot list)" 'name=t .* parent=main@s( |$)'

	message other disk clone main s copy
	assert_match "$(message main disk list copy)" 'open_as=none .*parent=main@s origin=main@s( |$)'
	attach copy
	holds copy old
	dm_create view "$(line other snapshot s)" --readonly
	assert_has_status view disk=other snapshot=s
	holds view new
	assert_match "$(message view disk usage other)" '^bytes=[1-9][0-9]* next=end$'

	explained '16 .*suspend it' other on main snapshot revert s keep
	dmsetup suspend main
	message other on main snapshot revert s keep
	dmsetup resume main
	holds main old
	assert_eq "$(names main snapshot list)" "s t"

	dmsetup remove main
	message other disk delete main
	wait_until 120 has_status other job=none disks=2
	holds copy old
	dmsetup remove view copy other
	vdiskctl check "${devices[@]}"
}

test_wrong_tables_and_messages_are_refused_with_the_cause()
{
	local words reason before

	two_disks "$(scratch_device 96M)"
	message main snapshot create s
	before=$(message main disk list)
	line_refused "'other' is already open as dm-" "$(line other)"
	line_refused absent "$(line absent)"
	line_refused 'disk does not apply to a store' "$(store_line disk main)"
	line_refused 'must be 8$' "$(table 1 "${devices[@]}" -- store)"
	line_refused "'s'" "$(line other snapshot s)" --readonly
	assert_status 1 dmsetup load main --table "$(store_line)"
	assert_match "$(kernel_log)" 'cannot change which disk'

	while IFS=: read -r reason words; do
		# shellcheck disable=SC2086 # a list of words
		explained "$reason" main $words
	done <<-EOF
		17 :disk create other 4096
		22 :disk create a@b 4096
		22 :disk create new 1000
		22 the size is big:disk create new big
		22 :disk create new 4096 sector_size 1024
		22 quota needs a value:disk create new 4096 quota
		22 quota is given twice:disk create new 4096 quota 0 quota 0
		22 unknown option unfinished:disk clone main s new unfinished
		22 backing takes:disk create new 4096 backing /dev/null
		6 cannot open:disk create new 4096 backing 4000:1
		22 .*store's own:disk create new $size backing $(number_of "${devices[0]}")
		22 .*in this store:disk create new $size backing $(number_of /dev/mapper/other)
		2 :disk clone other s new
		16 :disk delete other
		16 :disk rename other new
		16 .*reload its table:disk resize other $((2 * size))
		2 :on absent snapshot list
		22 expected on:on other
		22 scrub is not a message for one disk:on other scrub
		22 .*given twice:snapshot create t other main
		17 :on other snapshot create s main
		22 unknown option all:snapshot revert s all
	EOF
	dm_create viewer "$(store_line)" --readonly
	explained '30 ' viewer disk create new 4096
	assert_eq "$(message viewer disk list)" "$before"
}

test_a_disk_at_its_quota_is_full_and_the_others_are_not()
{
	local writer before

	two_disks "$(scratch_device 96M)"
	message main disk quota other $((4 << 20))
	reload main "$(line main no_space_timeout 3600)"
	# A table that does not give the timeout leaves it as it is.
	reload other "$(line other)"
	before=$(events main)
	noise 6M data
	background put data other
	writer=$!
	wait_until 120 has_status other space=full
	put data main
	assert_has_status main space=ok
	assert_ge "$(events main)" $((before + 1)) "the count of events"

	# Neither disk's suspend ends the write that waits.
	reload main "$(line main)" --noflush
	reload other "$(line other)" --noflush
	message main disk quota other $((8 << 20))
	wait $writer
	holds other data

	reload main "$(line main no_space_timeout 0)"
	assert_fails 'No space left' put data other seek=8
	holds other data
}

test_each_family_has_its_own_backing()
{
	local name number

	make_store "$(scratch_device 96M)"
	attach main
	for name in red blue; do
		noise 1M $name
		ln -s "$(losetup --find --show --read-only $name)" $name.device
		defer losetup --detach "$(readlink $name.device)"
		number=$(number_of $name.device)
		message main disk create $name $size backing "$number"
		line_refused 'give backing' "$(line $name)"
		attach $name backing "$number"
		assert_has_status $name backing="$number" needs_backing=1
	done
	assert_has_status main backing=none needs_backing=0
	holds red red

	message blue snapshot create s
	message blue disk clone blue s copy
	line_refused 'has changed' "$(line copy backing "$(number_of red.device)")"
	attach copy backing "$number"
	dmsetup remove copy
	holds blue blue
	assert_match "$(message main disk list copy)" " backing=$number "

	message main on blue stream speed 1
	assert_has_status red job=stream job_disk=blue
	message main job pace none
	wait_until 120 has_status blue job=none needs_backing=0
	holds blue blue
	assert_has_status red needs_backing=1
}

test_damage_is_reported_by_disk()
{
	two_disks "$(scratch_device 96M)"
	dm_create keeper "$(store_line allow_faults)"
	noise 4K data
	put data main
	message keeper fault add effect=invert,op=write,kind=data
	put data other
	message keeper fault clear
	assert_fails . holds other data
	assert_has_status other health=damaged lost=1
	assert_has_status main health=ok lost=0
	assert_eq "$(message main lost)" ""
	assert_eq "$(message keeper lost)" "offset=0 length=4096 snapshot=0 disk=other"
	assert_eq "$(message main on other lost)" "$(message other lost)"
}

test_fault_rules_belong_to_the_device_that_added_them()
{
	local many=()

	two_disks "$(scratch_device 96M)"
	noise 4K data
	put data main
	put data other
	reload main "$(line main allow_faults fault layer=guest,effect=error,op=read)"
	explained '1 .*allow_faults' other fault list
	reload other "$(line other allow_faults)"
	assert_fails . holds main data
	holds other data
	assert_eq "$(message other fault list)" ""
	message other fault clear

	message other fault add effect=error,op=discard,offset=0,length=1
	assert_eq "$(message main fault list | wc -l)" 2
	while [ ${#many[@]} != 128 ]; do
		many+=(fault "effect=lose,probability=0")
	done
	assert_status 1 dmsetup load other --table "$(line other allow_faults "${many[@]}")"
	assert_match "$(kernel_log)" 'other tables have 1;'
	dmsetup remove other
	assert_match "$(message main fault list)" '^id=1 .*op=read$'
	assert_fails . holds main data
}

test_a_message_that_is_sent_again_changes_nothing_twice()
{
	need_programs
	make_store "$(scratch_device 96M)"
	attach main allow_faults
	# The reply to this one would fit, but a refusal would not.
	assert_match "$(tight-message main 'explain disk create new 4096')" '^tries=[2-9]$'
	assert_match "$(tight-message main 'fault add effect=error,op=discard')" \
		$'^tries=[2-9]\nid=1$'
	assert_eq "$(tight-message main 'disk list' | tail -n +2)" "$(message main disk list)"
	assert_eq "$(names main disk list)" "main new"
}

test_a_later_table_needs_no_key_but_its_anchor_is_checked()
{
	local anchor wrong

	devices=("$(scratch_device 96M)")
	new_store --size ${DISK_MIB}M "${devices[@]}"
	open_disk main --key-file key "${devices[@]}"
	message main disk create other $size
	anchor=$(message main anchor)
	anchor=${anchor#anchor=}
	wrong=${anchor%?}$(tr 0-9a-f 1-9a-f0 <<<"${anchor: -1}")
	line_refused 'anchor is for another store' "$(line other anchor "$wrong")"
	line_refused 'anchor is for another store' "$(store_line anchor "$wrong")"
	attach other anchor "$anchor"
	reads_as_zeros other
}

run_tests "$@"
