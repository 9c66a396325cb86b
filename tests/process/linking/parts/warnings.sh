# shellcheck shell=bash
# Where copies cannot share a table, the later one says so in one line, and the program goes on.

plan_warnings() {
  plan_builds gcc-{plain,portable,test}
  plan_check other_layout
  plan_check other_layout_linked
  plan_check checks_can_fail
  plan_check namespace_is_never_silent
  plan_check edited_notes
}

# The table of the pthreads back end has another layout than that of the futex back end.
other_layout() {
  local mode flags
  for mode in plain portable; do
    link_host "gcc-$mode" bfd "$mode"
    link_plugin "gcc-$mode" bfd "$mode.so"
  done
  link_bare_host gcc-plain bfd bare
  for flags in local global deepbind; do
    expect_warning ./bare coexist "$flags":./{plain,portable}.so
    expect_warning ./bare coexist "$flags":./{portable,plain}.so
    expect_warning ./plain coexist own "$flags:./portable.so"
    expect_warning ./portable coexist own "$flags:./plain.so"
  done
  # Copies of that layout do share with each other.
  expect_silence ./portable share own local:./portable.so
}

# The same where the other copy is loaded at start-up, or binds to the program's functions.
other_layout_linked() {
  link_plugin gcc-plain bfd plain.so
  link_plugin gcc-portable bfd portable.so
  link_bare_host gcc-plain bfd bare-linked "$AT_START" ./portable.so
  expect_warning ./bare-linked coexist linked:./portable.so local:./plain.so
  link_host gcc-plain bfd rdynamic -rdynamic
  expect_warning ./rdynamic coexist own local:./portable.so

  # Copies that are loaded together see each other, so each prints its line.
  link_host gcc-plain bfd linked "$AT_START" ./portable.so
  run_program ./linked coexist own linked:./portable.so
  # shellcheck disable=SC2154  # run_program sets them.
  [[ $status == 0 && ${#errors[@]} == 2 && $(grep -c '^parklot: .*cannot share' stderr) == 2 ]] ||
    fail_run ./linked coexist own linked:./portable.so
}

# Copies that really have two tables must fail both checks of sharing, or those prove nothing.
checks_can_fail() {
  local mode
  for mode in plain portable; do
    link_plugin "gcc-$mode" bfd "$mode.so" "-Wl,--version-script=$SOURCES/hide_all.map"
  done
  link_bare_host gcc-plain bfd bare
  run_program ./bare share local:./{plain,portable}.so
  if ! grep -q 'cannot wake' stderr || ! grep -q 'writer entered' stderr; then
    fail "two tables went unnoticed" "$(cat stderr)"
  fi
}

# link_without_agreed_address BUILD OUTPUT: a plugin that cannot put a table where others look.
link_without_agreed_address() {
  link_plugin "$1" bfd "$2" "-Wl,--version-script=$SOURCES/hide_all.map" -Wl,--wrap=mmap \
    "$BUILDS/gcc-test/no_wishes.o"
}

# A copy in another dlmopen namespace finds the table at an agreed address, with either back end and
# however the program was started. Where there is no such address, it says that it cannot share.
namespace_is_never_silent() {
  local mode
  link_bare_host gcc-plain bfd bare
  for mode in plain portable; do
    link_host "gcc-$mode" bfd "$mode"
    link_plugin "gcc-$mode" bfd "$mode.so"
    expect_silence "./$mode" share own "namespace:./$mode.so"
    expect_silence "$(loader_of "$mode")" "./$mode" share own "namespace:./$mode.so"
    expect_silence ./bare share {local,namespace}":./$mode.so"
    expect_silence "$(loader_of bare)" ./bare share {local,namespace}":./$mode.so"
  done
  link_without_agreed_address gcc-plain astray.so
  expect_warning ./bare coexist {local,namespace}:./astray.so
}

# Tools that edit a finished library may move its note, or remove it. These copies cannot meet at an
# agreed address instead.
edited_notes() {
  link_bare_host gcc-plain bfd bare
  link_without_agreed_address gcc-plain a.so
  cp a.so moved.so
  patchelf --set-rpath "$(printf '/long%.0s' {1..400})" moved.so
  expect_silence ./bare share local:./{moved,a}.so
  objcopy --remove-section=.note.parklot a.so removed.so 2>/dev/null
  expect_sharing_or_warning ./bare share local:./{removed,a}.so
}

# expect_sharing_or_warning COMMAND...: one run decides, since the addresses differ in the next.
expect_sharing_or_warning() {
  run_program "$@"
  # shellcheck disable=SC2154  # run_program sets them.
  ((status == 0 && ${#errors[@]} == 0)) ||
    [[ $status == [01] && $(grep -c '^parklot: .*cannot share' stderr) == 1 ]] || fail_run "$@"
}
