#!/usr/bin/env bash
# launched_test.sh PARKLOT_RUN PROGRAM: runs the tests of a program under Bazel's parklot-run.
set -euo pipefail

"$1" "$2"

# The launcher finds its second library too.
report=$("$1" --report "$2" '--gtest_filter=Mutex.C11s*' 2>&1)
[[ $report == *'pthread_mutex_t at 0x'* ]] || {
  echo "The report names no mutex: $report"
  exit 1
}
