# shellcheck shell=bash
# shellcheck disable=SC2154  # run_program sets `status`.
# The checks of libparklot-preload.so, and of the form that is linked into a program.

plan_library() {
  plan_check check_behaviour
  plan_check check_under_allocator libjemalloc.so.2
  plan_check check_under_allocator libtcmalloc_minimal.so.4
  plan_check check_symbols
  plan_check check_program early
  plan_check check_program old_versions
  plan_check check_plugin
  plan_check check_linked_in
}

# expect_tests_pass COMMAND...: for a program of GoogleTest's, which reports on standard output.
expect_tests_pass() {
  expect_silence "$@" --gtest_brief=1 >output
  [[ ! -f failed ]] || cat output
}

check_behaviour() {
  expect_tests_pass "$RUN" "$TESTS/glibc_test"
  expect_tests_pass "$RUN" "$TESTS/takeover_program"
  # Through an exec, and with two copies of the preload.
  expect_tests_pass "$RUN" env "$TESTS/takeover_program"
  expect_tests_pass "$RUN" "$TESTS/linked_test"
  run_program "$TESTS/takeover_program" >output
  ((status == 1)) || fail "takeover_program does not notice that it runs on glibc"
}

# check_under_allocator LIBRARY: which comes before the preload, and then after it.
check_under_allocator() {
  # jemalloc's own thread waits on a condition.
  export MALLOC_CONF=background_thread:true
  [[ $(libraries_in_cat env "LD_PRELOAD=$1" "$RUN") == *"$1"* ]] || fail "$1 is not loaded"
  expect_tests_pass env "LD_PRELOAD=$1" "$RUN" "$TESTS/glibc_test"
  expect_tests_pass env "LD_PRELOAD=$PRELOAD:$1" "$TESTS/takeover_program"
}

# functions_of LIBRARY: those that it exports, as NAME@VERSION.
functions_of() {
  nm --dynamic --defined-only "$1" | awk '$2 != "A" { sub(/@@/, "@", $3); print $3 }' | sort
}

libraries_in_cat() {
  "$@" cat /proc/self/maps | grep -o '[^/]*\.so[.0-9]*$' | sort -u
}

check_symbols() {
  local names='^(__)?pthread_(mutex_((try|timed|clock|un)?lock|destroy)|cond_(signal|broadcast|.*wait))@'
  functions_of "$(g++ -print-file-name=libc.so.6)" | grep -E "$names" >glibcs
  diff glibcs <(functions_of "$PRELOAD") || fail "it exports other names or versions than glibc"
  [[ $(comm -13 <(libraries_in_cat) <(libraries_in_cat "$RUN")) == libparklot-preload.so ]] ||
    fail "it brings other libraries into a C program" "$(libraries_in_cat "$RUN")"
}

# check_program NAME: one of programs/, which must pass on glibc too.
check_program() {
  compile "$1" -o program
  expect_silence ./program
  expect_silence "$RUN" ./program
}

check_plugin() {
  compile plugin -shared -fPIC -o plugin.so
  compile plugin_host -Wl,--no-as-needed -o host
  expect_silence "$RUN" ./host ./plugin.so
  expect_silence "$RUN" ./host ./plugin.so deep
}

# The program must export the preload's names to its libraries, whichever linker made it.
check_linked_in() {
  local linker archives
  archives=("-Wl,--whole-archive" "$BAZEL_BIN/tools/preload/libpreload.lo" "-Wl,--no-whole-archive"
    "$PREFIX/lib/libparklot.a")
  compile plugin -shared -fPIC -o plugin.so
  compile plugin_host -c -o host.o
  for linker in bfd gold lld mold; do
    g++ "-fuse-ld=$linker" -Wl,--gc-sections host.o "${archives[@]}" -o host
    expect_silence ./host ./plugin.so
  done
  g++ -Wl,--exclude-libs,ALL host.o "${archives[@]}" -o host
  expect_one_line 134 'hides its names' ./host ./plugin.so
}
