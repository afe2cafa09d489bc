# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Shared by the build scripts: where things are, messages, and the cache.

set -euo pipefail
shopt -s inherit_errexit

top=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")
cache=$(realpath -m "${VDISK_CACHE:-$top/build/cache}")
PATH=$PATH:/usr/sbin:/sbin

# The kernel's build system must not inherit the variables of our own make.
unset MAKEFLAGS MFLAGS MAKELEVEL

say()
{
	echo "${0##*/}: $*" >&2
}

die()
{
	say "$@"
	exit 1
}

as_root()
{
	if [ "$(id -u)" = 0 ]; then
		"$@"
	else
		command -v sudo >/dev/null ||
			die "this needs root and there is no sudo; run as root: $*"
		sudo "$@"
	fi
}

apt_get()
{
	as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600 "$@"
}

apt_update()
{
	apt_get update || say "apt-get update failed; trying the package lists as they are"
}

# Prints the lines of group $1 of packages.txt.
group_lines()
{
	awk -v group="[$1]" '/^\[/ { on = $1 == group; next } on && /^[a-z0-9]/' \
		"$top/scripts/packages.txt" | grep . || die "packages.txt has no group '$1'"
}

packages_of()
{
	group_lines "$1" | awk '{ print $1 }'
}

# cached NAME COMMAND...
#
# Makes sure that $cache/NAME is complete. If it is not, COMMAND fills it,
# running inside it. Of two runs that race, one works and the other waits; what
# an interrupted run left is thrown away.
cached()
{
	local dir=$cache/$1

	shift
	[ -e "$dir/.complete" ] && return
	mkdir -p "$cache"
	(
		flock 9
		[ -e "$dir/.complete" ] && exit
		rm -rf "$dir"
		mkdir "$dir"
		cd "$dir"
		"$@" >&2
		touch .complete
	) 9>"$dir.lock"
}

# Prints a short digest of the given files, to name what is cached from them.
digest()
{
	cat "$@" | sha256sum | cut -c1-8
}
