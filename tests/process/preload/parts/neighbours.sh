# shellcheck shell=bash
# shellcheck disable=SC2154  # run_program sets `status`.
# The checks of the preload beside whatever else may share its process, or inherit it.

plan_neighbours() {
  plan_check check_beside libjemalloc.so.2
  plan_check check_beside libtcmalloc_minimal.so.4
  plan_check check_beside "/usr/lib/$(g++ -print-multiarch)/faketime/libfaketimeMT.so.1"
  plan_check check_beside_a_counter
  plan_check check_own_pthread_self
  plan_check check_sanitizer gcc address heap-use-after-free
  plan_check check_sanitizer gcc thread 'data race'
  plan_check check_sanitizer clang-19 address heap-use-after-free
  plan_check check_sanitizer clang-19 thread 'data race'
  plan_check check_valgrind
  plan_check check_musl_child
  plan_check check_musl_child_without_counter
}

# check_beside LIBRARY: which comes before the preload, and then after it.
check_beside() {
  local order
  # jemalloc's own thread waits on a condition.
  export MALLOC_CONF=background_thread:true
  [[ $(libraries_in_cat env "LD_PRELOAD=$1" "$RUN") == *"${1##*/}"* ]] || fail "$1 is not loaded"
  gcc -O2 "$SOURCES/programs/child.c" -o child
  for order in "$1:$PRELOAD" "$PRELOAD:$1"; do
    expect_silence env "LD_PRELOAD=$order" ./child
    # libfaketime changes what timed waits return, and makes system calls of its own.
    [[ $1 == *faketime* ]] || expect_tests_pass env "LD_PRELOAD=$order" "$TESTS/glibc_test"
  done
}

# A program with user-level threads may define pthread_self itself.
check_own_pthread_self() {
  echo 'unsigned long pthread_self(void) { return 8; }' >self.c
  gcc -O2 -rdynamic "$SOURCES/programs/child.c" self.c -o child
  expect_silence "$RUN" ./child
}

# Another library that wraps the same functions sees each of the program's calls, and no other.
check_beside_a_counter() {
  local order
  compile counter -shared -fPIC -o counter.so
  gcc -O2 "$SOURCES/programs/child.c" -o child
  timeout "$WATCHDOG_SECONDS" env LD_PRELOAD=./counter.so ./child >expected
  grep -qx 'pthread_mutex_lock 10000' expected || fail "the counter does not count" "$(<expected)"
  for order in "./counter.so:$PRELOAD" "$PRELOAD:./counter.so"; do
    expect_silence env "LD_PRELOAD=$order" ./child >output
    diff expected output || fail "the counter sees other calls in the order $order"
  done
  # The report works although the preload then only passes calls on.
  compile slow_lock -o slow_lock
  expect_success env "LD_PRELOAD=$PRELOAD:./counter.so" "$RUN" --report ./slow_lock >output
  expect_report stderr
}

# expect_verdicts FINDING COMMAND...: it is silent, unless child.c is told to have bugs.
expect_verdicts() {
  expect_silence "${@:2}"
  run_program "${@:2}" bugs
  grep -q "$1" stderr || fail "${*:2} bugs: there is no $1" "$(<stderr)"
}

# check_sanitizer COMPILER SANITIZER FINDING...: GCC's runtime is a library, which comes after the
# preload. Clang's is part of the program.
check_sanitizer() {
  local build=("$1" -O1 "-fsanitize=$2" "$SOURCES/programs/child.c") finding=${*:3}
  "${build[@]}" -o child
  expect_verdicts "$finding" "$RUN" ./child
  expect_verdicts "$finding" "$RUN" env ./child
  expect_success "$RUN" --report --listen ./child
  "${build[@]}" -DOWN_OPTIONS -o child
  expect_verdicts "$finding" "$RUN" ./child
  "${build[@]}" "$(linked_form)" -o child
  expect_verdicts "$finding" ./child
}

check_valgrind() {
  local tool
  gcc -O1 "$SOURCES/programs/child.c" -o child
  for tool in helgrind drd; do
    expect_silence "$RUN" valgrind --quiet "--tool=$tool" ./child
  done
}

# expect_runs_as_child COMMAND...: when a shell under parklot-run starts it.
expect_runs_as_child() {
  # shellcheck disable=SC2016  # The shell that it starts expands this.
  local shell=(sh -c '"$@" && :' -)
  expect_silence "$@"
  expect_silence "$RUN" "${shell[@]}" "$@"
  expect_silence "$RUN" --listen --profile /dev/null "${shell[@]}" "$@"
}

check_musl_child() {
  musl-gcc -O2 "$SOURCES/programs/child.c" -o child
  expect_runs_as_child ./child
  expect_silence "$BAZEL_BIN/tools/preload/parklot-run" env ./child
}

# A ban on the CPU's counter outlasts exec. musl's loader survives that, and glibc's does not.
check_musl_child_without_counter() {
  musl-gcc -O2 "$SOURCES/programs/no_counter.c" -o child
  expect_runs_as_child ./child again
}
