# shellcheck shell=bash
# shellcheck disable=SC2154  # run_program sets `status`.
# The checks of libparklot-preload.so, and of the form that is linked into a program.

plan_library() {
  plan_check check_behaviour
  plan_check check_dependencies
  plan_check check_program early
  plan_check check_program old_versions
  plan_check check_program collector -lgc
  plan_check check_direct_calls
  plan_check check_bare_library
  plan_check check_linked_in
}

# expect_tests_pass COMMAND...: for a program of GoogleTest's, which reports on standard output.
expect_tests_pass() {
  expect_silence "$@" --gtest_brief=1 >output
  [[ ! -f failed ]] || cat output
}

check_behaviour() {
  expect_tests_pass "$RUN" "$TESTS/launched_program"
  # Through an exec, and with two copies of the preload.
  expect_tests_pass "$RUN" env "$TESTS/linked_test"
  # A profile takes other paths through the preload.
  expect_tests_pass "$RUN" --profile-locks /dev/null "$TESTS/glibc_test" '--gtest_filter=-Sandbox.*'
  run_program "$TESTS/launched_program" --gtest_filter=Polling.IsForC11sMutexes >output
  ((status == 1)) || fail "launched_program does not notice that it runs on glibc"
}

libraries_in_cat() {
  "$@" cat /proc/self/maps | grep -o '[^/]*\.so[.0-9]*$' | sort -u
}

check_dependencies() {
  [[ $(comm -13 <(libraries_in_cat) <(libraries_in_cat "$RUN") | xargs) == \
    'libdl.so.2 libparklot-preload.so libpthread.so.0' ]] ||
    fail "it brings other libraries than glibc's into a C program" "$(libraries_in_cat "$RUN")"
  local library
  for library in "$PRELOAD" "$BAZEL_BIN/tools/preload/libparklot-preload.so"; do
    ! nm --dynamic --undefined-only "$library" | grep @ || fail "$library asks for symbol versions"
    ! nm --dynamic --defined-only --extern-only "$library" | grep ' _Z' || fail "$library exports C++ names"
  done
}

# check_program NAME [OPTION...]: one of programs/, which must pass on glibc too.
check_program() {
  compile "$@" -o program
  expect_silence ./program
  expect_silence "$RUN" ./program
}

check_direct_calls() {
  local how
  compile plugin -shared -fPIC -o plugin.so
  compile plugin_host -o host
  for how in plain deep handle; do expect_silence "$RUN" ./host "$how"; done
  compile plugin_host -DC11 -o host
  expect_silence "$RUN" ./host
}

linked_form() {
  echo "-Wl,--whole-archive,$BAZEL_BIN/tools/preload/libpreload.lo,--no-whole-archive"
}

check_bare_library() {
  compile bare_library -fPIC -fno-exceptions -fno-stack-protector -c -o bare.o
  ld -shared bare.o -o libbare.so
  g++ "$PWD/libbare.so" -o program
  g++ "$PWD/libbare.so" "$(linked_form)" -o linked
  expect_silence ./program
  expect_silence "$RUN" ./program
  expect_silence ./linked
}

# The program must export the preload's names to its libraries, whichever linker made it.
check_linked_in() {
  local linker
  compile plugin -shared -fPIC -o plugin.so
  compile plugin_host -c -o host.o
  for linker in bfd gold lld mold; do
    g++ "-fuse-ld=$linker" -Wl,--gc-sections host.o "$(linked_form)" -o host
    expect_silence ./host plain
  done
  expect_silence ./host deep
  g++ -Wl,--exclude-libs,ALL host.o "$(linked_form)" -o host
  expect_one_line 134 'hides its names' ./host plain
}
