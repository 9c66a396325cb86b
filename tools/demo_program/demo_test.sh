#!/usr/bin/env bash
# Tests both builds of the demo and their comparison. Bazel runs it from the root of the runfiles.
set -euo pipefail
export LC_ALL=C

here=$PWD/tools/demo_program
compare=("$here/compare.sh" "$here/with_std" "$here/with_parklot")
cd "$TEST_TMPDIR"

# expect WHAT EXPECTED ACTUAL
expect() {
  [[ $3 != "$2" ]] || return 0
  printf 'FAILED: %s\nexpected: %s\nactual:   %s\n' "$1" "$2" "$3" >&2
  exit 1
}

# expect_error MESSAGE COMMAND...: the command fails, and prints that line and nothing else.
expect_error() {
  local output outcome=succeeds
  output=$("${@:2}" 2>&1) || outcome=fails
  expect "${*:2}" "fails: $1" "$outcome: $output"
}

mkdir -p 'some text/nested' empty closed holds_closed_file
printf 'lock park, lock\nun_park2' >'some text/a'
printf '\0lock\377Park' >'some text/nested/binary'
touch 'some text/blank'
ln -s .. 'some text/nested/cycle'
# More files than the queue holds, each longer than a block, and all after the same two buckets.
long_text=$(printf 'spin waiter %.0s' {1..1500})
for i in {1..300}; do echo "$long_text" >"some text/nested/$i"; done
index=$'450000 spin\n450000 waiter\n3 lock\n1 Park\n1 park\n1 un_park2'

# More words than the cache holds.
mkdir many_words one_word
seq 3000 >many_words/numbers
echo a >one_word/a

touch holds_closed_file/secret
chmod 000 closed holds_closed_file/secret
trap 'chmod 700 closed' EXIT
# Root reads everything until it gives up these two capabilities.
unprivileged=(env)
if [[ -r closed ]]; then
  capabilities=-dac_override,-dac_read_search
  unprivileged=(setpriv "--bounding-set=$capabilities" "--inh-caps=$capabilities")
fi

# result PROGRAM ARGUMENT...: the output without its line of measurements.
result() { "$@" | tail -n +2; }

# The checksum of the stream "a a a": the FNV-1a hash of "a", with weights of 1, 3 and 5.
checksum=$(printf %u $((9 * 0xaf63dc4c8601ec8c)))
usage="usage: PROGRAM index|cache|pipeline|table FOLDER THREADS SIZE   (1 to 1024 threads)"

for program in "$here"/with_{std,parklot}; do
  for threads in 1 8; do
    output=$("$program" index 'some text' "$threads" 1)
    read -r _ files _ <<<"$output"
    expect "$program counts files" 303 "$files"
    expect "$program counts words on $threads threads" "$index" "${output#*$'\n'}"
  done
  expect "$program makes three passes" "3 a" "$(result "$program" index one_word 8 3)"

  expect "$program's cache" "3 lookups, 1 entries, checksum $checksum" \
    "$(result "$program" cache one_word 8 3)"
  expect "$program's pipeline" "3 delivered, checksum $checksum" \
    "$(result "$program" pipeline one_word 8 3)"
  expect "$program's table" "0 writes, checksum $checksum" \
    "$(result "$program" table one_word 8 3)"

  for start in 'cache:20000 lookups, 1024 entries' 'pipeline:20000 delivered' 'table:200 writes'; do
    part=${start%:*}
    expected=$(result "$here/with_std" "$part" many_words 1 20000)
    expect "the counts of the $part" "${start#*:}" "${expected%, checksum*}"
    for threads in 2 7 32; do
      expect "$program's $part on $threads threads" "$expected" \
        "$(result "$program" "$part" many_words "$threads" 20000)"
    done
    output=$(result "$program" "$part" empty 4 100)
    expect "$program's $part with no words" "checksum 0" "${output##*, }"
  done

  for part in index cache; do
    expect_error "demo: cannot read missing: No such file or directory" \
      "$program" "$part" missing 2 1
    expect_error "demo: cannot read some text/a: Not a directory" \
      "$program" "$part" 'some text/a' 2 1
    expect_error "demo: cannot read closed: Permission denied" \
      "${unprivileged[@]}" "$program" "$part" closed 2 1
    expect_error "demo: cannot read holds_closed_file/secret: Permission denied" \
      "${unprivileged[@]}" "$program" "$part" holds_closed_file 2 1
  done
  for threads in 0 -1 2x 1025 ''; do
    expect_error "$usage" "$program" index empty "$threads" 1
  done
  expect_error "$usage" "$program" cache empty 2 0
  expect_error "$usage" "$program" no_such_part empty 2 1
done

rm 'some text'/nested/[0-9]*
report=$("${compare[@]}" 'some text' 4 1)
expect "the summary" "Both builds agree on every count: 6 words, 4 distinct." \
  "$(sed -n 2p <<<"$report")"
expect "the rows" "index cache pipeline table " "$(awk '/ ms / { printf "%s ", $1 }' <<<"$report")"
expect "parklot's lock memory" "64 KiB with parklot::." "${report##* and }"
expect "an empty folder" "Both builds agree on every count: 0 words, 0 distinct.
There are no words, so there is nothing to time." "$("${compare[@]}" empty 4 | tail -n +2)"
expect_error "demo: cannot read missing: No such file or directory" "${compare[@]}" missing 4

# Stand-ins whose times are known: the cache takes 3 us a word in one and 1 us in the other. Its
# 10,000 words grow tenfold, to where the faster takes 100 ms.
for cost in 1 3; do
  cat >"costs_$cost" <<END
#!/bin/sh
if [ "\$1" = cache ]; then echo \$(($cost * \$4)); else echo 2000000 1 1 1; fi
echo 1 word
END
  chmod +x "costs_$cost"
done
expect "the cache's row" "300 ms 100 ms 3.00x 3" \
  "$("$here/compare.sh" ./costs_3 ./costs_1 empty 4 | grep ^cache | tr -s ' ' | cut -d ' ' -f 8-)"

for part in index cache pipeline table; do
  cat >wrong_result <<END
#!/bin/sh
if [ "\$1" = $part ]; then "$here/with_std" "\$@" | sed '2s/^/1/'; else "$here/with_std" "\$@"; fi
END
  chmod +x wrong_result
  outcome=succeeds
  output=$("$here/compare.sh" "$here/with_std" ./wrong_result 'some text' 4 1 2>&1 >/dev/null) ||
    outcome=fails
  expect "a wrong result from the $part" \
    "fails: demo: $part: the parklot build disagrees with the first run on some text" \
    "$outcome: $output"
done
