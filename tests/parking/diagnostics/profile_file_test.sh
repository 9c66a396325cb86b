#!/usr/bin/env bash
# What the PARKLOT_PROFILE variables do to a program. Arguments: the case, and the program that it needs.
set -euo pipefail

program=$(realpath "$2")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

fail() {
  echo "expected $*" >&2
  tail -n 20 ./* >&2
  exit 1
}

# run FILE [MODE]
run() {
  PARKLOT_PROFILE=$1 "$program" "${@:2}" >out 2>err || fail "the program to succeed"
}

# has PATTERN FILE
has() {
  grep -qxE "$1" "$2" || fail "a line '$1' in $2"
}

if [[ $1 == heap ]]; then
  run profile
  # In an unoptimised build the guard has a frame.
  has '.*;malloc(;std::lock_guard<>::lock_guard)? [0-9]+' profile
  exit
fi

run profile
has 'main;update_ledger [0-9]+' profile
has '.*before_main [0-9]+' profile
has '.*after_main [0-9]+' profile
(($(wc -l <profile) == 3)) || fail "the idle wait to be left out"
[[ ! -s err ]] || fail "silence"
rm profile

PARKLOT_PROFILE_HOLDERS=holders run '' release
has 'main;release_ledger [0-9]+' holders
PARKLOT_PROFILE_LOCKS=locks run '' release
has 'Mutex at 0x[0-9a-f]+ <held>: [0-9.]+ ms of waiting in [0-9]+ waits, [0-9.]+ ms at worst' locks
has '  holders 100% +[0-9.]+ ms  release_ledger < main' locks
has '.* ms  update_ledger < main' locks
PARKLOT_PROFILE_HOLDERS=./holders run holders release
has 'parklot: two profiles cannot share the file .*' err
has 'main;update_ledger [0-9]+' holders
rm holders locks

run ''
[[ $(echo *) == 'err out' && ! -s err ]] || fail "an empty setting to mean no profile"

run relative chdir
has 'main;update_ledger [0-9]+' relative

run forked fork
[[ -e forked && ! -s forked ]] || fail "a child to leave the file alone"

# A file that takes the program's own output loses none of it.
run /dev/stdout
has finished out
has 'main;update_ledger [0-9]+' out
echo earlier >log
PARKLOT_PROFILE=/dev/stderr "$program" >out 2>>log || fail "the program to succeed"
has earlier log
has 'main;update_ledger [0-9]+' log

# The first cannot be opened, and the second cannot be written to.
for file in missing/profile /dev/full; do
  run "$file"
  has finished out
  has "parklot: cannot write the profile to .*$file: .+" err
  (($(wc -l <err) == 1)) || fail "one line about $file"
done

# 5,000 stacks wait 1,000 us each, and every one is either kept or counted as dropped.
run full overflow
has 'parklot: the profile had no room for [0-9]+ records of [0-9]+ us in all' err
has '\[dropped\] [0-9]+' full
read -r records dropped < <(grep -oE '[0-9]+' err | xargs)
has "\[dropped\] $dropped" full
kept=$(awk '/branch/ { sum += $NF } END { print sum / 1000 }' full)
# The wait after main may have found no room either.
late=$((1 - $(grep -c after_main full || true)))
((kept > 3900 && kept <= 4096 && kept + records - late == 5000)) ||
  fail "5000 records in all, not $kept kept and $records dropped"
