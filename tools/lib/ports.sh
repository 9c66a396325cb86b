# shellcheck shell=bash
# What the lanes for other platforms share. They build tests/platform/ports/, in a scratch folder or,
# to rebuild only what has changed, in the folder that PARKLOT_PORTS_DIR names.

# shellcheck source=tools/lib/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

# start_port PKG...: provides the tools and the further packages, and sets PORTS to the folder.
start_port() {
  need_packages cmake ninja-build libabsl-dev googletest "$@"
  need_commands cmake ninja
  make_scratch
  PORTS=$(realpath -m "${PARKLOT_PORTS_DIR:-$SCRATCH}")
}

# build_port NAME TARGET CMAKE_OPTION...: builds in $PORTS/NAME, silently unless it fails.
build_port() {
  local log=$SCRATCH/$1.log start=$SECONDS
  if ! { cmake -G Ninja -S "$PARKLOT_ROOT/tests/platform/ports" -B "$PORTS/$1" "${@:3}" &&
    ninja -C "$PORTS/$1" -j "$(nproc)" -k 0 --quiet "$2"; } >"$log" 2>&1; then
    cat "$log" >&2
    die "$1 does not build"
  fi
  echo "$1: built in $((SECONDS - start)) s"
}

# run_suite NAME COMMAND...: runs the GoogleTest program in shards, and names the skipped tests.
run_suite() {
  local name=$1 shards=2 shard pids=() failed=0 start=$SECONDS log
  for ((shard = 0; shard < shards; ++shard)); do
    GTEST_TOTAL_SHARDS=$shards GTEST_SHARD_INDEX=$shard timeout 1200 "${@:2}" \
      </dev/null >"$SCRATCH/shard$shard.log" 2>&1 &
    pids+=($!)
  done
  for shard in "${!pids[@]}"; do
    log=$SCRATCH/shard$shard.log
    wait "${pids[shard]}" && grep -aqE '^\[  PASSED  \] [1-9]' "$log" && continue
    failed=1
    # All but the tests that went well.
    awk '/^\[ RUN/ { held = $0; next }
      /^\[ +(OK|SKIPPED) \]/ { held = ""; next }
      /^\[-|^\r?$/ { next }
      /^\[  FAILED/ { if (held != "") print held; held = ""; print; next }
      { if (held != "") held = held "\n" $0; else print }
      END { if (held != "") print held }' "$log" >&2
  done
  ((!failed)) || die "$name: the tests failed"
  cat "$SCRATCH"/shard*.log | tr -d '\r' | awk -v name="$name" -v seconds=$((SECONDS - start)) '
    /^\[       OK \]/ { ++passed }
    /^\[  SKIPPED \].* ms\)$/ { ++skipped; ++reasons[reason] }
    NF { reason = $0 }
    END {
      for (reason in reasons) print "  " reasons[reason] " skipped: " reason
      print name ": " passed " passed and " skipped + 0 " skipped in " seconds " s"
    }'
}

# emulated_port NAME TRIPLET EMULATOR [COMPILER_FLAGS]: the suite for another Linux, under QEMU.
emulated_port() {
  need_commands "$2-g++" "$3"
  build_port "$1" suite -DCMAKE_SYSTEM_NAME=Linux "-DCMAKE_CXX_COMPILER=$2-g++" \
    "-DCMAKE_CXX_FLAGS=-DPARKLOT_TEST_WATCHDOG_SECONDS=300 ${4:-}" \
    -DCMAKE_EXE_LINKER_FLAGS=-static
  # A death test executes argv[0], and the kernel need not know that this takes an emulator.
  # shellcheck disable=SC2016  # The script expands them.
  printf '#!/usr/bin/env bash\nexec %q -0 "$0" %q "$@"\n' "$3" "$PORTS/$1/suite" >"$SCRATCH/suite"
  chmod +x "$SCRATCH/suite"
  run_suite "$1" "$SCRATCH/suite" --gtest_death_test_use_fork
}
