#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Sealing and migration, with a swtpm for each host.

# shellcheck source=../lib.sh
. "$(dirname "$0")/../lib.sh"
# shellcheck source=../keys.sh
. "$SELFTESTS/keys.sh"

readonly CUTS=${VDISK_POWER_CUTS:-6}

declare -A swtpm

# extend HOST PCR TEXT
extend()
{
	local digest

	digest=$(sha256sum <<<"$3")
	tpm2_pcrextend -T "swtpm:path=$1.tpm" "$2:sha256=${digest%% *}"
}

# boot HOST: cuts the power if it is on. Each host measures its own firmware.
boot()
{
	if [ "${swtpm[$1]:-}" ]; then
		kill -KILL "${swtpm[$1]}"
		wait "${swtpm[$1]}" 2>/dev/null || true
	fi
	mkdir -p "$1"
	rm -f "$1".tpm*
	background swtpm socket --tpm2 --tpmstate "dir=$1" --server "type=unixio,path=$1.tpm" \
		--ctrl "type=unixio,path=$1.tpm.ctrl" --flags not-need-init,startup-clear
	swtpm[$1]=$!
	wait_until 60 test -S "$1.tpm" -a -S "$1.tpm.ctrl"
	extend "$1" 0 "firmware of $1"
	extend "$1" 7 "certificates of $1"
}

# on HOST COMMAND...
on()
{
	"${@:2}" --tpm "swtpm:path=$1.tpm"
}

# tpm_property HOST NAME
tpm_property()
{
	tpm2_getcap -T "swtpm:path=$1.tpm" properties-variable | sed -n "s/^ *$2: *//p"
}

test_a_sealed_disk_opens_until_a_pcr_changes_and_is_sealed_again()
{
	boot host
	new_store --size 4M a b
	on host vdiskctl key seal --pcrs 0,7 --key-file key a b >recovery
	assert_eq "$(slot_kinds a)" "key-file tpm recovery"
	boot host
	on host opens a b

	extend host 4 "a PCR that was not chosen"
	on host opens a b
	extend host 7 "another certificate"
	assert_fails '^vdiskctl: a: PCR 7 changed .*recovery key.*key seal.$' on host opens a b
	extend host 0 "other firmware"
	assert_fails 'PCR 0,7 changed' on host opens a b
	opens --key-file recovery a b

	assert_status 0 on host vdiskctl key seal --key-file recovery a b
	assert_eq "$output" ""
	on host opens a b
	assert_eq "$(vdiskctl key list --json a | jq -c 'map(.pcrs)')" '[[],[0,7],[]]'
	boot host
	assert_fails 'PCR 0,7 changed' on host opens a b
	assert_eq "$(tpm2_getcap -T swtpm:path=host.tpm handles-transient)" "" "what stays loaded"
}

# Rewrites the token of slot 1 in every copy, as someone who has only the devices can.
edit_token()
{
	local device offset

	vdiskctl key backup --key-file key --output header a
	cryptsetup token export --token-id 1 header >exported
	jq "$1" exported >edited
	cryptsetup token import --token-replace --token-id 1 --json-file edited header
	key_areas a >areas
	while read -r device offset; do
		copy_blocks header 0 "$device" $((offset + BLOCK)) $((ENVELOPE_BLOCKS - 1))
		fix_checksum "$device" "$offset" $ENVELOPE_BLOCKS
	done <areas
}

test_the_tpm_itself_enforces_the_pcrs()
{
	boot host
	new_store --size 4M a
	on host vdiskctl key seal --key-file key a >recovery
	extend host 7 "another certificate"
	edit_token '.pcrs = [{pcr: 16, sha256: ("0" * 64)}]'
	assert_fails 'cannot release the key.*policy check failed' on host opens a
	assert_fails 'cannot be trusted; name them with --pcrs' \
		on host vdiskctl key seal --key-file recovery a
}

test_a_migrated_disk_opens_on_the_new_host_alone()
{
	boot old
	boot new
	boot third
	new_store --size 4M a
	on old vdiskctl key seal --key-file key a >recovery
	on new vdiskctl key migrate --request request --pcrs 0+7
	assert_fails "own TPM" on new vdiskctl key migrate --to request a
	assert_fails "not a migration request" on old vdiskctl key migrate --to key a

	cp a shared
	on old vdiskctl key migrate --to request a
	boot new
	on new opens a
	assert_fails 'sealed to another TPM' on old opens a
	assert_fails 'sealed to another TPM' on third opens a
	opens --key-file recovery a

	sed 's/$/\r/; 1s/^/\xef\xbb\xbf/' request >mailed
	on old vdiskctl key migrate --keep --to mailed shared
	on old opens shared
	on new opens shared
	extend new 0 "other firmware"
	assert_fails 'PCR 0 changed' on new opens shared

	on third vdiskctl key migrate --request third.request
	edit_token ".parent = $(jq -c .parent third.request) | .pcrs = $(jq -c .pcrs third.request)"
	assert_fails 'cannot import the migrated key' on third opens a
}

readonly STORAGE_KEY='fixedtpm|fixedparent|sensitivedataorigin|noda|restricted|decrypt'

# tpm2 HOST TOOL ARGUMENT...: there is no resource manager to unload objects.
tpm2()
{
	tpm2_flushcontext -T "swtpm:path=$1.tpm" --transient-object
	"tpm2_$2" -T "swtpm:path=$1.tpm" "${@:3}"
}

# save_duplicate STORE KEY-FILE: the parts of the migrated object, for tpm2-tools.
save_duplicate()
{
	local part hex

	vdiskctl key backup --key-file "$2" --output "$1.header" "$1"
	for part in public private seed; do
		hex=$(cryptsetup token export --token-id 1 "$1.header" | jq -r .$part)
		[ $part = public ] || printf -v hex %04x%s $((${#hex} / 2)) "$hex"
		rm -f $part
		put_hex $part 0 "$hex"
	done
}

# decrypts HOST AUTHORIZATION CREATEPRIMARY-OPTION...: whether that parent takes the
# duplicate. TPM2_Rewrap, which gives out the secret, needs the same authorization.
decrypts()
{
	tpm2 "$1" createprimary -G ecc256:aes128cfb -c parent "${@:3}" >/dev/null
	tpm2 "$1" import -C parent -P "$2" -u public -i private -s seed -r imported
}

test_the_new_tpm_decrypts_a_migrated_key_only_in_the_sealed_state()
{
	local guard=(-a "$STORAGE_KEY|adminwithpolicy" -L policy)

	boot old
	boot new
	new_store --size 4M a
	on new vdiskctl key migrate --request request --pcrs 7
	on old vdiskctl key migrate --key-file key --to request a >recovery
	assert_status 0 on new opens a
	assert_eq "$output" ""
	assert_eq "$(vdiskctl key list --json a | jq -c 'map(.weak)')" '[null,false,null]'
	assert_eq "$(tpm2_getcap -T swtpm:path=new.tpm handles-transient)" "" "what stays loaded"

	save_duplicate a key
	tpm2 new createpolicy --policy-pcr -l sha256:7 -L policy
	decrypts new pcr:sha256:7 "${guard[@]}"
	assert_fails 'authValue or authPolicy is not available' decrypts new "" "${guard[@]}"
	assert_fails 'integrity check failed' decrypts new "" -a "$STORAGE_KEY|userwithauth"
	assert_fails 'integrity check failed' \
		decrypts new "" -a "$STORAGE_KEY|adminwithpolicy|userwithauth" -L policy
	extend new 7 "another system"
	assert_fails 'policy check failed' decrypts new pcr:sha256:7 "${guard[@]}"
}

test_a_slot_that_an_older_release_migrated_opens_and_is_called_weak()
{
	old_records
	boot tpm
	assert_status 0 on tpm opens migrated
	assert_match "$output" "slot 1 is weak.*key seal"
	assert_eq "$(vdiskctl key list --json migrated | jq -c 'map(.weak)')" '[true,null]'
	save_duplicate migrated recovery
	decrypts tpm "" -a "$STORAGE_KEY|userwithauth"

	on tpm vdiskctl key seal migrated
	assert_status 0 on tpm opens migrated
	assert_eq "$output" ""
	assert_eq "$(vdiskctl key list --json migrated | jq -c 'map([.weak, .pcrs])')" \
		'[[false,[7]],[null,[]]]'
}

test_a_request_from_an_older_release_is_served_with_a_warning()
{
	boot old
	boot new
	new_store --size 4M a
	on new vdiskctl key migrate --request request
	jq '.guard.x = "no number"' request >damaged
	assert_fails "not a migration request" on old vdiskctl key migrate --to damaged a
	jq 'del(.guard)' request >older
	assert_status 0 on old vdiskctl key migrate --key-file key --to older a
	assert_match "$output" "older: .*the new slot is weak"
	on new opens a
}

# A repair is the one write that needs no kernel.
write_and_anchor()
{
	flip a 4000
	assert_status 1 on host vdiskctl check --repair --anchor tpm a
}

test_an_anchor_in_the_tpm_refuses_an_old_image()
{
	boot host
	new_store --size 4M a
	new_store --size 4M other
	on host vdiskctl key seal --key-file key a >recovery
	cp a old
	write_and_anchor
	write_and_anchor
	boot host
	on host opens --anchor tpm a
	assert_fails 'rolled back' on host opens --anchor tpm old
	assert_fails 'is not the store' on host opens --key-file key --anchor tpm:0 other
	on host opens --key-file key --anchor tpm:1 other

	# A TPM may lose the index that it is writing when the power fails.
	tpm2_nvundefine -T swtpm:path=host.tpm 0x1b66400
	assert_fails 'rolled back' on host opens --anchor tpm old
	write_and_anchor
}

test_power_cuts_do_not_count_as_wrong_guesses()
{
	local cut

	boot host
	new_store --size 4M a
	on host vdiskctl key seal --key-file key a >recovery
	tpm2_dictionarylockout -T swtpm:path=host.tpm --setup-parameters --max-tries 3 \
		--recovery-time 86400 --lockout-recovery-time 86400
	for ((cut = 0; cut < CUTS; cut++)); do
		write_and_anchor
		boot host
	done
	assert_eq "$(nv_writes -T swtpm:path=host.tpm)" "$CUTS" "the number of anchors written"
	assert_eq "$(tpm_property host TPM2_PT_LOCKOUT_COUNTER)" 0x0

	# Another user of the TPM mistypes a password.
	tpm2_nvdefine -T swtpm:path=host.tpm -s 1 -a 'authread|authwrite' -p right 1
	for _ in 1 2 3; do
		assert_fails . tpm2_nvwrite -T swtpm:path=host.tpm -P wrong -i- 1 < <(printf x)
	done
	assert_eq "$(tpm_property host inLockout)" 1
	on host opens --anchor tpm a
}

test_without_a_tpm_the_error_is_clear_and_the_other_keys_work()
{
	boot host
	new_store --size 4M a
	assert_fails 'no TPM to use at ./none.*nothing was changed' \
		vdiskctl key seal --tpm ./none --key-file key a
	assert_status 2 on host vdiskctl key seal --pcrs 24 --key-file key a
	assert_status 0 on host vdiskctl key seal --pcrs 15 --key-file key a
	assert_match "$output" 'nothing has been measured'
	extend host 16 "a measurement that TPM2_PCR_Reset removes"
	assert_status 0 on host vdiskctl key seal --pcrs 16 --key-file key a
	assert_match "$output" 'any program can reset them'

	assert_fails '^vdiskctl: a: there is no TPM to use.*recovery key' opens --tpm ./none a
	assert_fails 'no TPM to use' on gone opens a
	assert_fails 'tpm:0: there is no TPM' opens --tpm ./none --key-file key --anchor tpm a
	opens --tpm ./none --key-file key a

	tpm2_changeauth -T swtpm:path=host.tpm -c owner secret
	assert_fails 'has an owner password' on host opens a
}

test_the_tpm_cannot_become_the_only_way_in()
{
	boot host
	new_store --size 4M a
	on host vdiskctl key seal --key-file key a >recovery
	on host vdiskctl key remove --slot 0 a
	assert_fails 'last key that needs no TPM' on host vdiskctl key remove --slot 2 a
}

run_tests "$@"
