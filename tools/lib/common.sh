# shellcheck shell=bash
# What the commands in tools/ and tools/lanes/ share. Sourcing it does not change the directory.

PARKLOT_ROOT=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/../.." && pwd)

# die MESSAGE: ends the command with one line on stderr.
die() {
  echo "${0##*/}: $*" >&2
  exit 1
}

# usage SYNOPSIS: ends a command that was called wrongly.
usage() {
  echo "usage: $*" >&2
  exit 2
}

on_debian_12() {
  grep -qsx 'ID=debian' /etc/os-release && grep -qsx 'VERSION_ID="12"' /etc/os-release
}

# need_packages PKG...: on Debian 12, names the missing packages and installs them. Package names
# mean nothing on other systems, where the user provides the tools.
need_packages() {
  on_debian_12 || return 0
  local package missing=() as_root=()
  for package in "$@"; do
    if [[ $(dpkg-query -W -f='${db:Status-Status}\n' "$package" 2>/dev/null) != installed* ]]; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]})) || return 0

  echo "Installing missing Debian packages: ${missing[*]}" >&2
  if ((EUID != 0)); then
    command -v sudo >/dev/null || die "run this as root first: apt-get install ${missing[*]}"
    as_root=(sudo)
  fi
  # One at a time, since lanes may run side by side. Any file will do for the lock.
  local apt=(flock "$PARKLOT_ROOT/tools/check" "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  # One unreachable source fails the update, although the others may well have the packages.
  "${apt[@]}" update >&2 || echo "apt-get update failed; trying the lists at hand" >&2
  "${apt[@]}" install -y --no-install-recommends "${missing[@]}" </dev/null >&2 ||
    die "could not install: ${missing[*]}"
}

# need_commands COMMAND...: fails in one line where need_packages could not provide a tool.
need_commands() {
  local name
  for name in "$@"; do
    command -v "$name" >/dev/null || die "$name is not on PATH; install it and try again"
  done
}

# need_bazel [PKG...]: provides Bazel, what the library and its tests need, and any further
# packages. A Bazel that is already on PATH is kept.
# shellcheck disable=SC2120  # The arguments are optional.
need_bazel() {
  local packages=(g++ pkgconf libabsl-dev libgtest-dev libgmock-dev liburing-dev libdw-dev "$@")
  command -v bazel >/dev/null || packages+=(bazel-bootstrap)
  need_packages "${packages[@]}"
  need_commands bazel pkg-config
}

# make_scratch: sets SCRATCH to a new folder that is removed when the command ends.
make_scratch() {
  SCRATCH=$(mktemp -d)
  trap 'rm -rf "$SCRATCH"' EXIT
}

# project_files FIND_TEST...: the matching files, committed or not, relative to the root.
project_files() {
  (cd "$PARKLOT_ROOT" &&
    find . \( -name .git -o -path ./build \) -prune -o -type f \( "$@" \) -print | cut -c3- | sort)
}

# unpack_commit COMMIT FOLDER: writes the project's files, as they were then, into that folder.
unpack_commit() {
  mkdir -p "$2"
  git -C "$PARKLOT_ROOT" archive "$1" | tar -xf - -C "$2"
}

# integrity_of SHA256: the same checksum in the form that Bazel modules use, which is base 64.
integrity_of() {
  local i bytes=
  for ((i = 0; i < ${#1}; i += 2)); do bytes+="\\x${1:i:2}"; done
  echo "sha256-$(printf %b "$bytes" | base64)"
}

# core_sources FOLDER...: the folders' source files, but for those of the opt-in libraries.
core_sources() {
  (cd "$PARKLOT_ROOT" &&
    find "$@" \( -name async -o -name records -o -name reports -o -name calls \
      -o -path platform/internal/diagnostics \) -prune -o \
      -name '*.cc' -print | sort)
}

# site_bytes OBJECT FUNCTION: the bytes that one lock and unlock add to that function of
# tools/benchmarks/probes/footprint.cc.
site_bytes() {
  nm --print-size --radix=d "$1" |
    awk -v name="$2" '$4 ~ "^" name { bytes += $2 } $4 == "bare_site" { bytes -= $2 } END { print bytes }'
}

# library_headers: every header of the library, public or not, relative to the root.
library_headers() {
  (cd "$PARKLOT_ROOT" && find platform parking primitives -name '*.h' | sort)
}
