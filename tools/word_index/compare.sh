#!/usr/bin/env bash
# Runs the two builds of word_index.cc, checks that their indexes are the same, and reports.
#   compare.sh STD_PROGRAM PARKLOT_PROGRAM FOLDER THREADS
set -euo pipefail
export LC_ALL=C

readonly ROUNDS=7
std_program=$1 parklot_program=$2 folder=$3 threads=$4
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# run NAME PROGRAM: adds a line of measurements to NAME, and holds the index against the first.
run() {
  "$2" "$folder" "$threads" >"$scratch/output"
  head -n 1 "$scratch/output" >>"$scratch/$1"
  tail -n +2 "$scratch/output" >"$scratch/index"
  [[ -e $scratch/expected ]] || cp "$scratch/index" "$scratch/expected"
  if ! cmp -s "$scratch/expected" "$scratch/index"; then
    echo "word_index: the $1 build disagrees with the first run on $folder" >&2
    exit 1
  fi
}

median() { sort -n -k 2 "$scratch/$1" | sed -n "$(((ROUNDS + 1) / 2))p"; }

# Interleaved, so that a drift in the machine's speed falls on both alike.
for ((round = 0; round < ROUNDS; round++)); do
  run std "$std_program"
  run parklot "$parklot_program"
done

read -r files _ locks _ < <(median std)
echo "Indexed $files files under $folder with $threads threads and $locks bucket locks."
awk '
  { words += $1 }
  NR <= 5 { top = top (NR > 1 ? ", " : "") $2 " (" $1 ")" }
  END {
    printf "Both builds agree on every count: %.0f words, %d distinct.\n", words, NR
    if (NR) print "Most frequent: " top
  }' "$scratch/expected"

printf '\n%-10s %11s %10s %13s %13s\n' '' "time" "one lock" "lock memory" "bucket array"
for name in std parklot; do
  median "$name" | awk -v name="$name::" '{
    printf "%-10s %8.1f ms %8d B %9d KiB %9d KiB\n", name, $2 / 1000, $4 / $3, $4 / 1024, $5 / 1024
  }'
done
printf '\nTimes are medians of %d interleaved runs, and include reading the files.\n' "$ROUNDS"
