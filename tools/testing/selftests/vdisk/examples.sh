# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Follows a page of the manual through the lines of its literal and code blocks,
# in order. A line can only be run, taken or passed over, so a test that reaches
# end_of_page has accounted for every one. On top of lib.sh.

# example_lines FILE: without their indentation, and with continued lines joined.
example_lines()
{
	awk '!NF { next }
	     { depth = match($0, /[^ ]/) }
	     opened && depth > opened {
		if (sub(/\\$/, "")) {
			start = start substr($0, depth)
		} else {
			print start substr($0, depth)
			start = ""
		}
		next
	     }
	     { opened = /^ *\.\. / ? /code-block::/ * depth : /::$/ * depth }' "$1"
}

# start_page FILE
start_page()
{
	mapfile -t _lines < <(example_lines "$1")
}

end_of_page()
{
	assert_eq "${_lines[*]}" "" "what is left of the page"
}

# take_to TEXT: fills $taken with the next lines, up to the first that has TEXT.
take_to()
{
	taken=()
	until [[ ${#taken[@]} != 0 && ${taken[-1]} = *"$1"* ]]; do
		[ ${#_lines[@]} != 0 ] || fail "no further example has '$1'"
		taken+=("${_lines[0]}")
		_lines=("${_lines[@]:1}")
	done
}

# run_to TEXT: runs those lines in this shell, each without its prompt.
run_to()
{
	local line

	take_to "$1"
	for line in "${taken[@]}"; do
		echo "+ $line" >&2
		[[ ! $line =~ ^[a-z]*[#$]\ (.*) ]] || line=${BASH_REMATCH[1]}
		eval "$line"
	done
}

# pass_over COUNT TEXT: the next COUNT lines, of which the last has TEXT, are not run.
pass_over()
{
	take_to "$2"
	assert_eq ${#taken[@]} "$1" "the number of lines in '${taken[*]}'"
}

# substitute OLD NEW: in the rest of the page, for what differs on this machine.
substitute()
{
	_lines=("${_lines[@]//"$1"/"$2"}")
}

# Leaves of its input what does not depend on sizes, counts and indentation.
_wording()
{
	sed -E 's/[0-9.]+( ([KMG]i)?B)?/N/g; s/ +/ /g; s/^ //'
}

# shown_to TEXT FILE: those lines are the output in FILE, but for the figures.
shown_to()
{
	take_to "$1"
	diff <(printf '%s\n' "${taken[@]}" | _wording) <(_wording <"$2")
}
