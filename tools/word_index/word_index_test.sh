#!/usr/bin/env bash
# Tests both builds of the demo and their comparison. Bazel runs it from the root of the runfiles.
set -euo pipefail
export LC_ALL=C

here=$PWD/tools/word_index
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
for i in {1..100}; do echo "$long_text" >"some text/nested/$i"; done
index=$'150000 spin\n150000 waiter\n3 lock\n1 Park\n1 park\n1 un_park2'

touch holds_closed_file/secret
chmod 000 closed holds_closed_file/secret
trap 'chmod 700 closed' EXIT
# Root reads everything until it gives up these two capabilities.
unprivileged=(env)
if [[ -r closed ]]; then
  capabilities=-dac_override,-dac_read_search
  unprivileged=(setpriv "--bounding-set=$capabilities" "--inh-caps=$capabilities")
fi

for program in "$here"/with_{std,parklot}; do
  for threads in 1 8; do
    output=$("$program" 'some text' "$threads")
    expect "$program counts files" 103 "${output%% *}"
    expect "$program counts words on $threads threads" "$index" "${output#*$'\n'}"
  done
  expect_error "word_index: cannot read missing: No such file or directory" "$program" missing 2
  expect_error "word_index: cannot read some text/a: Not a directory" "$program" 'some text/a' 2
  expect_error "word_index: cannot read closed: Permission denied" \
    "${unprivileged[@]}" "$program" closed 2
  expect_error "word_index: cannot read holds_closed_file/secret: Permission denied" \
    "${unprivileged[@]}" "$program" holds_closed_file 2
  for threads in 0 -1 2x 1025 ''; do
    expect_error "usage: word_index FOLDER THREADS   (1 to 1024 threads)" \
      "$program" empty "$threads"
  done
done

rm 'some text'/nested/[0-9]*
report=$("${compare[@]}" 'some text' 4)
expect "the summary" "Both builds agree on every count: 6 words, 4 distinct." \
  "$(sed -n 2p <<<"$report")"
expect "parklot's lock and lock memory" "1 B 64 KiB" \
  "$(awk '$1 == "parklot::" { print $4, $5, $6, $7 }' <<<"$report")"
expect "an empty folder" "Both builds agree on every count: 0 words, 0 distinct." \
  "$("${compare[@]}" empty 4 | sed -n 2p)"
expect_error "word_index: cannot read missing: No such file or directory" "${compare[@]}" missing 4

cat >loses_a_count <<END
#!/bin/sh
"$here/with_std" "\$@" | sed 's/^3 lock/2 lock/'
END
chmod +x loses_a_count
expect_error "word_index: the parklot build disagrees with the first run on some text" \
  "$here/compare.sh" "$here/with_std" ./loses_a_count 'some text' 4
