#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Key slots: changing them, damaging them, and getting them back.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

# add_key FILE DEVICE...
add_key()
{
	head -c 32 /dev/urandom >"$1"
	vdiskctl key add --key-file key --new-key-file "$1" --iter-time 0 "${@:2}"
}

# typing LINES COMMAND...: at a terminal, each line once its prompt is there.
typing()
{
	/usr/bin/python3 -c '
import os, pty, re, sys
lines, seen = sys.argv[1].split("\n"), bytearray()
def read(fd):
    data = os.read(fd, 1024)
    seen.extend(data)
    if re.search(rb"(for [^:\n]*:|y/N]) \Z", seen):
        os.write(fd, os.fsencode(lines.pop(0)) + b"\n")
    return data
sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[2:], read)))' "$@"
}

# answering TEXT COMMAND...: through VDISK_ASKPASS.
answering()
{
	printf '#!/bin/sh\ncat answer\n' >askpass
	chmod +x askpass
	printf '%s\n' "$1" >answer
	VDISK_ASKPASS=./askpass "${@:2}"
}

test_a_wrong_or_missing_key_is_a_clear_error()
{
	new_store --size 4M a
	opens --key-file key a
	opens --key-file - a <key
	echo wrong >wrong
	: >empty
	assert_fails '^vdiskctl: a: wrong key: wrong opens no key slot; [^:]*$' opens --key-file wrong a
	assert_fails 'a: is encrypted.*--key-file' opens a
	assert_fails 'empty: the file is empty' opens --key-file empty a
	assert_fails 'nowhere: No such file' opens --key-file nowhere a
	assert_fails 'limit of 8 MiB' opens --key-file /dev/zero a
}

test_a_key_is_never_silently_ignored()
{
	echo secret >key
	assert_status 2 vdiskctl create --size 4M --key-file key a
	assert_status 2 vdiskctl create --size 4M --cipher chacha20-poly1305 a
	assert_status 2 vdiskctl create --size 4M --scratch --key-file key a
	assert_fails 'no terminal.*--key-file' vdiskctl create --size 4M --encrypt a
	test ! -e a

	vdiskctl create --size 4M a
	assert_fails 'a: is not encrypted, yet --key-file' opens --key-file key a
	assert_fails 'a: is not encrypted, yet --anchor' opens --anchor anchor a
	assert_fails 'a: is not encrypted' vdiskctl key list a
}

test_a_passphrase_is_stretched_hidden_and_asked_for_again()
{
	local create=(vdiskctl create --encrypt --iter-time 1 --pbkdf-memory 32 --size 4M a)

	assert_fails 'passphrases differ' typing $'one\ntwo' "${create[@]}"
	test ! -e a
	assert_status 0 typing $'grüne Tür\ngrüne Tür' "${create[@]}"
	[[ $output != *Tür* ]] || fail "the passphrase was shown: $output"
	assert_eq "$(vdiskctl key list --json a | jq -c .)" \
		'[{"slot":0,"kind":"passphrase","pbkdf":"argon2id","pcrs":[]}]'

	assert_status 0 typing $'wrong\ngrüne Tür' vdiskctl layout a
	assert_fails 'wrong passphrase; try the recovery key' answering wrong opens a
	answering 'grüne Tür' opens a
	printf 'grüne Tür' | opens --key-file - a
	printf 'grüne Tür\r\n' | opens --key-file - a
}

test_the_rest_of_an_overlong_passphrase_does_not_reach_the_shell()
{
	new_store --size 4M a
	assert_status 1 typing "$(printf %0600d 0)" bash -c 'vdiskctl layout a; read -r -t 0'
	assert_match "$output" 'longer than 512 bytes'
}

test_a_recovery_key_survives_being_copied_from_paper()
{
	new_store --size 4M a
	vdiskctl key add --recovery --key-file key a >recovery
	assert_match "$(<recovery)" '^([0-9A-Z]{5}-){7}[0-9A-Z]{5}$'
	opens --key-file recovery a
	tr 'A-Z-' 'a-z ' <recovery | tr 01 Ol | sed 's/^/\xef\xbb\xbf  /; s/$/\r/' >copied
	opens --key-file copied a
	sed 's/.$//' recovery >short
	assert_fails 'wrong key' opens --key-file short a

	assert_fails 'nothing was changed' \
		bash -c 'vdiskctl key add --recovery --key-file key a >/dev/full'
	assert_eq "$(slot_kinds a)" "key-file recovery"
}

test_keys_come_and_go_but_the_last_one_stays()
{
	local i

	new_store --size 4M a b
	for i in 1 2 3 4 5 6 7; do
		add_key key$i a b
	done
	opens --key-file key7 a b
	assert_fails 'all 8 key slots are in use' add_key key8 a b

	vdiskctl key remove --key-file key7 a b
	assert_fails 'wrong key' opens --key-file key7 a b
	assert_fails 'slot 7 is not in use' vdiskctl key remove --slot 7 --key-file key a b
	assert_fails 'a device is missing' vdiskctl key remove --slot 6 --key-file key a
	for i in 1 2 3 4 5 6; do
		vdiskctl key remove --slot $i --key-file key a b
	done
	assert_fails 'last key' vdiskctl key remove --key-file key a b
	opens --key-file key a b
}

test_removing_a_key_empties_every_slot_that_it_opens()
{
	local add=(vdiskctl key add --key-file key --iter-time 0)

	new_store --size 4M a b
	echo leaked >leaked
	"${add[@]}" --new-key-file leaked a b
	answering leaked "${add[@]}" a b
	"${add[@]}" --new-key-file leaked a b
	assert_status 0 vdiskctl key remove --slot 1 --key-file leaked a b
	assert_match "$output" "slot 1 is empty, but its key still opens slot 2"
	assert_status 0 vdiskctl key remove --key-file - a b <leaked
	assert_eq "$output" ""
	assert_eq "$(slot_kinds a)" key-file
	assert_fails 'wrong key' opens --key-file leaked a b

	"${add[@]}" --new-key-file key a b
	assert_fails 'last key' vdiskctl key remove --key-file key a b
	assert_eq "$(slot_kinds a)" "key-file key-file"

	"${add[@]}" --new-key-file leaked a b
	assert_status 0 vdiskctl key remove --degraded --key-file leaked a
	assert_match "$output" "still opens the missing devices"
}

test_the_prompt_of_systemd_is_told_to_wait_without_limit()
{
	echo passphrase >key
	new_store --size 4M a
	answering passphrase vdiskctl key add --key-file key --iter-time 0 a
	printf '#!/bin/sh\necho "$@" >arguments; cat key\n' >systemd-ask-password
	chmod +x systemd-ask-password
	PATH=$PWD:$PATH VDISK_ASKPASS=systemd-ask-password opens a
	assert_eq "$(<arguments)" "--timeout=0 Passphrase or recovery key for a:"
}

test_a_removed_key_stays_out_when_an_old_copy_returns()
{
	new_store --size 4M a b
	add_key leaked a b
	vdiskctl key remove --degraded --key-file leaked a
	assert_fails 'wrong key' opens --key-file leaked b a

	assert_status 1 vdiskctl check --repair --key-file key a b
	assert_eq "$(slot_kinds b)" key-file
}

test_an_anchor_that_lags_raises_no_alarm()
{
	new_store --size 4M a
	cp a old
	flip a 4000
	assert_status 1 vdiskctl check --repair --key-file key --anchor lagging a
	# More opens than a superblock remembers, each cut off before the anchor could move.
	for _ in {1..10}; do
		cp lagging anchor
		flip a 4000
		assert_status 1 vdiskctl check --repair --key-file key --anchor anchor a
	done
	sed 's/$/\r/' lagging >edited
	opens --key-file key --anchor edited a
	assert_fails 'rolled back' opens --key-file key --anchor edited old
	cp key other
	assert_fails 'other: is not an anchor' opens --key-file key --anchor other a
}

test_a_missing_anchor_is_not_passed_over_in_silence()
{
	new_store --size 4M a
	assert_status 0 vdiskctl export --key-file key --anchor mistyped --output out a
	assert_match "$output" 'mistyped: holds no anchor, so nothing is checked'
}

test_blkid_finds_no_signature()
{
	new_store --size 4M a
	assert_status 2 blkid --probe a
	assert_eq "$(wipefs a)" ""
}

test_one_good_copy_of_the_slots_is_enough()
{
	local device offset spared

	new_store --size 4M a b
	key_areas a b >areas
	assert_eq "$(wc -l <areas)" 4
	for spared in 1 2 3 4; do
		while read -r device offset; do
			copy_blocks /dev/urandom 0 "$device" "$offset" $ENVELOPE_BLOCKS
		done < <(sed ${spared}d areas)
		assert_status 0 opens --key-file key a b
		assert_eq "$output" ""
		assert_status 4 vdiskctl check --key-file key a b
		assert_status 1 vdiskctl check --repair --key-file key a b
		vdiskctl check --key-file key a b
	done
}

# claim_to_be_newest DEVICE: raises the sequence number of its near copy.
claim_to_be_newest()
{
	put_hex "$1" $((KEYS_OFFSET + 55)) 7f
	fix_checksum "$1" $KEYS_OFFSET $ENVELOPE_BLOCKS
}

# foreign_backup DEVICE: "backup" has its UUID and opens with "key", but is another store's.
foreign_backup()
{
	local uuid

	new_store --size 4M other
	uuid=$(vdiskctl info --json "$1" | jq -r .uuid)
	vdiskctl key backup --key-file key --output backup other
	cryptsetup luksUUID --batch-mode --uuid "$uuid" backup
	put_hex backup $(((ENVELOPE_BLOCKS - 1) * BLOCK + 56)) "${uuid//-/}"
}

test_a_copy_with_another_key_inside_does_not_displace_the_rest()
{
	new_store --size 4M a
	foreign_backup a
	copy_blocks backup $(((ENVELOPE_BLOCKS - 1) * BLOCK)) a $KEYS_OFFSET
	copy_blocks backup 0 a $((KEYS_OFFSET + BLOCK)) $((ENVELOPE_BLOCKS - 1))
	claim_to_be_newest a
	opens --key-file key a
	add_key second a
	vdiskctl check --key-file second a
}

test_an_altered_copy_does_not_pass_for_the_newest()
{
	new_store --size 4M a
	add_key removed a
	cp a old
	vdiskctl key remove --key-file removed a
	cp a good

	copy_blocks old $KEYS_OFFSET a $KEYS_OFFSET $ENVELOPE_BLOCKS
	claim_to_be_newest a
	assert_eq "$(slot_kinds a)" "key-file key-file" "what the forgery claims"
	assert_fails 'wrong key' opens --key-file removed a
	assert_status 1 vdiskctl check --repair --key-file key a
	cmp -i $KEYS_OFFSET -n $((ENVELOPE_BLOCKS * BLOCK)) a good
}

test_damage_to_every_copy_spares_the_slots_that_it_misses()
{
	local device offset

	new_store --size 4M a
	key_areas a >areas
	while read -r device offset; do
		copy_blocks /dev/zero 0 "$device" "$offset" 2
	done <areas
	assert_status 0 opens --key-file key a
	assert_match "$output" 'this key still works, but every copy'
	assert_fails 'only one that is not damaged' vdiskctl key remove --key-file key a
	add_key second a
	vdiskctl check --key-file second a
}

# interrupt_everywhere CHECK COMMAND...: kills the command at each of its writes to a and b.
interrupt_everywhere()
{
	local write=0

	cp a a.before
	cp b b.before
	until strace -o /dev/null -P a -P b -e trace=pwritev \
		-e inject=pwritev:signal=KILL:when=$((++write)) "${@:2}"; do
		$1
		cp a.before a
		cp b.before b
		assert_le $write 100 "the number of writes"
	done
	assert_ge $write 12 "the number of writes"
}

test_an_interrupted_key_change_locks_nobody_out()
{
	# shellcheck disable=SC2317 # called by name
	still_opens()
	{
		assert_status 0 opens --key-file key a b
		assert_eq "$output" ""
	}

	new_store --size 4M a b
	head -c 32 /dev/urandom >new
	# With the first copy as the only good one, the order of the writes matters.
	key_areas a b | sed 1d | while read -r device offset; do
		copy_blocks /dev/zero 0 "$device" "$offset" $ENVELOPE_BLOCKS
	done
	interrupt_everywhere still_opens \
		vdiskctl key add --key-file key --new-key-file new --iter-time 0 a b
	opens --key-file new a b
	interrupt_everywhere still_opens vdiskctl key remove --key-file new a b
	assert_fails 'wrong key' opens --key-file new a b
}

test_the_only_good_copy_of_the_slots_is_read_again()
{
	local call

	new_store --size 4M a
	key_areas a | sed 1d | while read -r device offset; do
		copy_blocks /dev/zero 0 "$device" "$offset" $ENVELOPE_BLOCKS
	done
	call=$(call_number preadv $KEYS_OFFSET vdiskctl layout --key-file key a)
	strace -o calls -P a -e inject="preadv:error=EIO:when=$call..$((call + 1))" \
		vdiskctl layout --key-file key a
	assert_eq "$(grep -c INJECTED calls)" 2 "the number of failed reads"
}

test_a_write_of_the_slots_that_is_dropped_leaves_no_removed_key_behind()
{
	local remove=(vdiskctl key remove --key-file leaked a) far

	new_store --size 4M a
	head -c 32 /dev/urandom >leaked
	vdiskctl key add --key-file key --new-key-file leaked --iter-time 0 a
	far=$(key_areas a | sed -n '2s/.* //p')
	cp a before
	strace -o calls -P a -e inject=pwritev:retval=$((128 * BLOCK)):when=1 "${remove[@]}"
	grep -q INJECTED calls
	cmp -n $((ENVELOPE_BLOCKS * BLOCK)) -i "$KEYS_OFFSET:$far" a a

	cp before a
	assert_fails "cannot write the key slots" \
		strace -o calls -P a -e inject=pwritev:retval=$BLOCK "${remove[@]}"
	assert_fails "cannot erase the key slots" \
		strace -o calls -P a -e inject=pwritev:retval=$BLOCK vdiskctl key erase --yes a
}

test_the_one_damaged_copy_that_opens_is_replaced_last()
{
	# shellcheck disable=SC2317 # called by name
	whole_somewhere()
	{
		cmp -s -i "$KEYS_OFFSET" -n $((ENVELOPE_BLOCKS * BLOCK)) a a.before ||
			opens --key-file new a b
	}

	new_store --size 4M a b
	head -c 32 /dev/urandom >new
	key_areas a b | sed 1d | while read -r device offset; do
		copy_blocks /dev/zero 0 "$device" "$offset" $ENVELOPE_BLOCKS
	done
	flip a $((KEYS_OFFSET + 8))
	interrupt_everywhere whole_somewhere \
		vdiskctl key add --key-file key --new-key-file new --iter-time 0 a b
}

test_restored_slots_outrank_those_of_a_device_that_was_away()
{
	new_store --size 4M a b
	vdiskctl key backup --key-file key --output backup a b
	add_key leaked a b
	head -c 32 /dev/urandom >new
	vdiskctl key erase --yes --degraded a
	vdiskctl key restore --degraded --key-file key --input backup --new-key-file new \
		--iter-time 0 a
	opens --key-file new b a
	assert_fails 'wrong key' opens --key-file leaked b a
}

test_a_backup_brings_back_slots_that_are_gone()
{
	local device offset

	new_store --size 4M a
	new_store --size 4M other
	vdiskctl key backup --key-file key --output backup a
	assert_eq "$(stat -c %a backup)" 600
	assert_fails 'backup: File exists' vdiskctl key backup --key-file key --output backup a
	cryptsetup open --test-passphrase --key-file key backup

	assert_fails 'work again; .*--yes' vdiskctl key restore --key-file key --input backup a
	assert_fails 'holds the keys of store' vdiskctl key restore --key-file key --input backup other
	assert_fails 'not a key backup' vdiskctl key restore --key-file key --input key a

	key_areas a >areas
	while read -r device offset; do
		copy_blocks /dev/urandom 0 "$device" "$offset" $ENVELOPE_BLOCKS
	done <areas
	assert_fails "damaged beyond use.*key restore" opens --key-file key a
	vdiskctl key restore --key-file key --input backup a
	vdiskctl check --key-file key a
}

test_a_backup_with_another_key_inside_is_refused()
{
	new_store --size 4M a
	foreign_backup a
	assert_fails 'its key does not open a' \
		vdiskctl key restore --yes --key-file key --input backup a
	opens --key-file key a
}

test_a_third_party_can_give_back_a_lost_key()
{
	local party

	openssl genpkey -quiet -algorithm RSA -out rsa
	openssl genpkey -algorithm EC -pkeyopt group:P-256 -out ec
	openssl pkey -pubout -in rsa -out rsa.public
	openssl req -new -x509 -subj /CN=notary -key ec -out ec.public
	new_store --size 4M a

	for party in rsa ec; do
		vdiskctl key backup --key-file key --escrow $party.public --output $party.cms a
		openssl cms -decrypt -binary -inform PEM -inkey $party -in $party.cms -out /dev/null
		vdiskctl key erase --yes a
		vdiskctl key restore --private-key $party --input $party.cms a >recovery
		opens --key-file recovery a
		opens --key-file key a
	done
	assert_fails 'is in escrow' vdiskctl key restore --input rsa.cms a
	assert_fails 'not encrypted to ec' vdiskctl key restore --private-key ec --input rsa.cms a
	assert_fails 'not a public key' vdiskctl key backup --key-file key --escrow key --output x a
	test ! -e x
}

test_erasing_asks_first_and_leaves_nothing()
{
	local device offset

	new_store --size 4M a b
	key_areas a b >areas
	assert_fails 'lost for good; .*--yes' vdiskctl key erase a b
	assert_fails 'not confirmed' typing n vdiskctl key erase a b
	assert_fails 'a device is missing' vdiskctl key erase --yes a
	opens --key-file key a b

	typing y vdiskctl key erase a b
	assert_fails 'its keys were erased' opens --key-file key a b
	while read -r device offset; do
		cmp -i $((offset + 8)):0 -n $((ENVELOPE_BLOCKS * BLOCK - 8)) "$device" /dev/zero
	done <areas
}

run_tests "$@"
