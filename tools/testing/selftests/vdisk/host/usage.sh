#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# What vdiskctl says about itself, and how it reads its arguments.

# shellcheck source=../ctl-lib.sh
. "$(dirname "$0")/../ctl-lib.sh"

all_commands()
{
	vdiskctl --help | sed -n 's/^  \([a-z]\+\( [a-z]\+\)\?\)  .*/\1/p'
}

# completions WORD...: what bash offers for the last word.
completions()
{
	local COMP_WORDS=(vdiskctl "$@") COMP_CWORD=$# COMPREPLY

	# shellcheck source=/dev/null
	. "$TOP/tools/vdiskctl/vdiskctl.bash"
	_vdiskctl vdiskctl
	echo "${COMPREPLY[*]}"
}

test_every_command_has_help_with_an_example_and_is_in_the_man_page()
{
	local command words help option count=0

	while read -r command; do
		read -ra words <<<"$command"
		help=$(vdiskctl "${words[@]}" --help)
		assert_match "$help" "Example:.*vdiskctl $command"
		assert_eq "$(vdiskctl help "${words[@]}")" "$help"
		assert_le "$(wc -L <<<"$help")" 100 "the width of the help for $command"
		grep -qF ".SS \&$command " "$TOP/tools/vdiskctl/vdiskctl.8"
		for option in $(sed -n "/^Example/,\$s/.*vdiskctl $command//p" <<<"$help" |
				{ grep -o -- ' --[a-z-]\+' || true; }); do
			assert_match "$help" "  ${option}[[:space:]]"
		done
		count=$((count + 1))
	done < <(all_commands)
	assert_ge $count 30 "the number of commands"
}

test_the_man_page_formats_without_a_warning()
{
	assert_eq "$(groff -man -ww -z "$TOP/tools/vdiskctl/vdiskctl.8" 2>&1)" ""
}

test_a_mistyped_word_gets_a_suggestion()
{
	refused "did you mean 'status'" stauts
	refused "did you mean 'snapshot'" snap list d
	refused "did you mean 'revert'" snapshot revret d s
	refused "did you mean '--size'" create --szie 1G a
	refused "'frobnicate' is not a command; see" frobnicate
	refused "needs one of: add, replace" device
}

test_wrong_usage_exits_with_2_and_creates_nothing()
{
	local line

	for line in "" create "create a --size" "create --force=yes a" "create --copies 3 a" \
		"create --size 1000 a" "create --size 0 a" "create --size 1G --checksum md5 a" \
		"open d" "open /dev/sdb /dev/sdc" "close a b" "status --json --prometheus" \
		"stream --threshold 0 d" "stream --pause-time 1s d" "scrub --speed fast d" \
		"stream --pace none --threshold 0.3 d" "info UUID=nonsense"; do
		# shellcheck disable=SC2086 # the words of a command
		assert_status 2 vdiskctl $line
		assert_match "$output" "^vdiskctl: .*--help'$"
	done
	assert_eq "$(ls)" ""
}

test_sizes_read_as_people_type_them()
{
	local pair size

	for pair in 10G=10737418240 10g=10737418240 10GiB=10737418240 "10 gib=10737418240" \
		1.5T=1649267441664 10GB=10000000000 .5M=524288 4096=4096 512B=512; do
		vdiskctl create --force --size "${pair%=*}" --capacity 64M a
		assert_json ".size == ${pair#*=}" vdiskctl info --json a
		rm a
	done
	for size in "" G -1G 1,5G 1.5 10X 10GBs 1e9 1..5G 16E 99999999999999999999; do
		refused "is not a size" create --size "$size" a
	done
}

test_bash_completes_commands_options_values_and_files()
{
	touch alpha.vdisk
	assert_eq "$(completions sna)" snapshot
	assert_eq "$(completions snapshot re)" "release revert"
	assert_eq "$(completions create --sec)" --sector-size
	assert_eq "$(completions create --checksum '')" "crc32c sha256 xxhash64"
	assert_eq "$(completions create --checksum = s)" sha256
	assert_eq "$(completions open --snapshot s name first al)" alpha.vdisk
	assert_eq "$(completions create --size '')" ""
}

test_a_report_that_cannot_be_written_is_a_failure()
{
	vdiskctl create --size 1M a
	assert_fails "standard output" bash -c 'vdiskctl info a >/dev/full'
}

run_tests "$@"
