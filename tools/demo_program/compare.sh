#!/usr/bin/env bash
# Times each part of the demo in both builds, checks that their results are the same, and reports.
#   compare.sh STD_PROGRAM PARKLOT_PROGRAM FOLDER THREADS [MILLISECONDS]
# MILLISECONDS is how long one run should last (default: 100).
set -euo pipefail
export LC_ALL=C

declare -A programs=([std]=$1 [parklot]=$2)
folder=$3 threads=$4

# Times are in microseconds. A round is one run of each build.
readonly TARGET=$((${5:-100} * 1000))
readonly LONG_RUN=$((4 * TARGET))     # The work stops growing once either build takes this long.
readonly PART_BUDGET=$((12 * TARGET)) # No more rounds are added to a part after this long.
readonly MAX_ROUNDS=7

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# run BUILD PART SIZE: adds the run's first line to the file BUILD, and fails unless its result is
# that of the first run of the same part and size.
run() {
  local expected=$scratch/$2.$3
  "${programs[$1]}" "$2" "$folder" "$threads" "$3" >"$scratch/output"
  head -n 1 "$scratch/output" >>"$scratch/$1"
  tail -n +2 "$scratch/output" >"$scratch/result"
  [[ -e $expected ]] || cp "$scratch/result" "$expected"
  if ! cmp -s "$expected" "$scratch/result"; then
    echo "demo: $2: the $1 build disagrees with the first run on $folder" >&2
    exit 1
  fi
}

# first_round PART SIZE: forgets all earlier times.
first_round() {
  rm -f "$scratch"/{std,parklot}
  run std "$@"
  run parklot "$@"
}

# median BUILD: at least 1, so that one can divide by it.
median() {
  sort -n "$scratch/$1" | awk '{ times[NR] = $1 > 0 ? $1 : 1 } END { print times[(NR + 1) / 2] }'
}

total_time() { awk '{ sum += $1 } END { printf "%.0f\n", sum }' "$scratch"/{std,parklot}; }

# measure PART SIZE DESCRIPTION: prints the part's row. Call it after a first_round of that size.
measure() {
  local part=$1 size=$2 std parklot faster slower percent rounds build

  # Both builds always do the same work. It grows until the faster one takes TARGET.
  while true; do
    std=$(median std) parklot=$(median parklot)
    faster=$((std < parklot ? std : parklot)) slower=$((std + parklot - faster))
    ((faster < TARGET && slower < LONG_RUN)) || break
    # Aims a quarter too high, so as not to fall just short. A short run predicts a long one
    # badly, because its threads hardly meet, so the work grows tenfold at most.
    percent=$((125 * TARGET / faster))
    percent=$((percent < 125 * LONG_RUN / slower ? percent : 125 * LONG_RUN / slower))
    size=$(((size * (percent < 1000 ? percent : 1000) + 99) / 100))
    first_round "$part" "$size"
  done

  # The builds take turns to go first, so that a drift in the machine's speed falls on both alike.
  # Adding two rounds at a time leaves a middle one.
  for ((rounds = 1; rounds < MAX_ROUNDS && $(total_time) < PART_BUDGET; rounds += 2)); do
    for build in parklot std std parklot; do run "$build" "$part" "$size"; done
  done

  awk -v part="$part" -v description="$3" -v std="$(median std)" -v parklot="$(median parklot)" \
    -v rounds="$rounds" 'BEGIN {
      printf "%-9s %-33s %6.0f ms %6.0f ms %8.2fx %5d\n", part, description, std / 1000,
        parklot / 1000, std / parklot, rounds
    }'
}

first_round index 1
read -r _ files locks std_bytes <"$scratch/std"
read -r _ _ _ parklot_bytes <"$scratch/parklot"
echo "Read $files files under $folder with $threads threads."
awk '
  { words += $1 }
  NR <= 5 { top = top (NR > 1 ? ", " : "") $2 " (" $1 ")" }
  END {
    printf "Both builds agree on every count: %.0f words, %d distinct.\n", words, NR
    if (NR) print "Most frequent: " top
  }' "$scratch/index.1"
if [[ ! -s $scratch/index.1 ]]; then
  echo "There are no words, so there is nothing to time."
  exit
fi

printf '\n%-43s %9s %9s %9s %5s\n' '' std:: parklot:: speed-up runs
measure index 1 "a mutex in every hash bucket"
first_round cache 10000
measure cache 10000 "an LRU cache behind one mutex"
first_round pipeline 10000
measure pipeline 10000 "three stages, two bounded queues"
first_round table 10000
measure table 10000 "one shared_mutex, 1% writes"

std_kib=$((std_bytes / 1024)) parklot_kib=$((parklot_bytes / 1024))
cat <<END

Both builds ran the same source on the same work, and every result agreed.
Times are medians of interleaved runs. The work is sized to this machine, so compare within a row.
The index's $locks mutexes take $std_kib KiB with std:: and $parklot_kib KiB with parklot::.
END
