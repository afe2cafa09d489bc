# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Completion for bash. vdiskctl itself knows what may come next.

# Adds the lines of its input that begin with $1.
_vdiskctl_offer()
{
	local word

	while IFS= read -r word; do
		[[ $word != "$1"* ]] || COMPREPLY+=("$(printf %q "$word")")
	done
}

_vdiskctl()
{
	local typed=${COMP_WORDS[COMP_CWORD]} word words=()

	# Bash makes three words of --option=value.
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		[ "$word" = = ] || words+=("$word")
	done
	[ "$typed" != = ] || typed=

	COMPREPLY=()
	while IFS= read -r word; do
		case $word in
		FILE)
			compopt -o filenames 2>/dev/null || true
			mapfile -t -O ${#COMPREPLY[@]} COMPREPLY < <(compgen -f -- "$typed")
			;;
		NAME)
			_vdiskctl_offer "$typed" < <("$1" status --names 2>/dev/null)
			;;
		DISK)
			_vdiskctl_offer "$typed" < <("$1" --complete-disks 2>/dev/null | sort -u)
			;;
		"$typed"*)
			COMPREPLY+=("$word")
			;;
		esac
	done < <("$1" --complete "${words[@]}" "$typed" 2>/dev/null | sort -u)
}

complete -F _vdiskctl vdiskctl
