# shellcheck shell=bash
# Where copies cannot share a table, the later one says so in one line, and the program goes on.

# The last release whose copies found each other by a symbol.
readonly OLD_RELEASE=ac53c66
readonly OLD_CHECKOUT=$SCRATCH/old-checkout

plan_warnings() {
  plan_builds gcc-{plain,portable,test}
  plan_check other_layout
  plan_check checks_can_fail
  plan_check namespace_is_never_silent
  plan_check edited_notes

  if ! git -C "$PARKLOT_ROOT" cat-file -e "$OLD_RELEASE^{commit}" 2>/dev/null; then
    echo "Skipped the copies of release $OLD_RELEASE: git does not have that commit here"
    return
  fi
  unpack_commit "$OLD_RELEASE" "$OLD_CHECKOUT"
  stage_headers old "$OLD_CHECKOUT"
  plan_builds gcc-old
  plan_check old_release_first
  plan_check old_release_last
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

# A copy in another dlmopen namespace may have no way to the table. That is so on the pthreads back
# end, and can be when the program is started through the loader, which maps it among the libraries.
namespace_is_never_silent() {
  local mode loader
  for mode in plain portable; do
    link_host "gcc-$mode" bfd "$mode"
    link_plugin "gcc-$mode" bfd "$mode.so"
  done
  loader=$(loader_of plain)
  expect_sharing_or_warning ./portable share own namespace:./portable.so
  expect_sharing_or_warning "$loader" ./plain share own namespace:./plain.so
}

# Tools that edit a finished library may move its note, or remove it. The program is started through
# the loader, so that the copies cannot meet at the agreed address instead.
edited_notes() {
  local loader
  link_bare_host gcc-plain bfd bare
  link_plugin gcc-plain bfd a.so "-Wl,--version-script=$SOURCES/hide_all.map"
  loader=$(loader_of bare)
  cp a.so moved.so
  patchelf --set-rpath "$(printf '/long%.0s' {1..400})" moved.so
  expect_silence "$loader" ./bare share local:./{moved,a}.so
  objcopy --remove-section=.note.parklot a.so removed.so 2>/dev/null
  expect_sharing_or_warning "$loader" ./bare share local:./{removed,a}.so
}

# loader_of PROGRAM
loader_of() {
  readelf --segments "$1" | sed -n 's/.*program interpreter: \(.*\)]/\1/p'
}

# expect_sharing_or_warning COMMAND...: one run decides, since the addresses differ in the next.
expect_sharing_or_warning() {
  run_program "$@"
  # shellcheck disable=SC2154  # run_program sets them.
  ((status == 0 && ${#errors[@]} == 0)) ||
    [[ $status == [01] && $(grep -c '^parklot: .*cannot share' stderr) == 1 ]] || fail_run "$@"
}

old_release_first() {
  local flags
  link_plugin gcc-old bfd old.so
  link_plugin gcc-plain bfd new.so
  link_bare_host gcc-plain bfd bare
  for flags in local global deepbind; do
    expect_warning ./bare coexist "$flags":./{old,new}.so
  done
  link_bare_host gcc-plain bfd bare-linked "$AT_START" ./old.so
  expect_warning ./bare-linked coexist linked:./old.so local:./new.so
  link_host gcc-plain bfd new-linked "$AT_START" ./old.so
  expect_warning ./new-linked coexist own linked:./old.so
  # That release's builds gave every program this flag.
  link_host gcc-old bfd old-host -Wl,--export-dynamic-symbol=parklot_process_state_v1
  expect_warning ./old-host coexist own local:./new.so
}

# An old copy that comes last goes unnoticed, unless it binds to symbols that the new copy exports.
# Either way both must still work.
old_release_last() {
  link_plugin gcc-old bfd old.so
  link_plugin gcc-plain bfd new.so
  link_bare_host gcc-plain bfd bare
  link_host gcc-plain bfd rdynamic -rdynamic
  expect_success ./bare coexist local:./{new,old}.so
  expect_warning ./bare coexist global:./{new,old}.so
  expect_warning ./rdynamic coexist own local:./old.so
}
