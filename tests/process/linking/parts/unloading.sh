# shellcheck shell=bash
# A plugin with parklot unloads as it would without, and leaves nothing behind but the one table.

plan_unloading() {
  local build check linker
  for build in {gcc,clang}-{plain,debug,checked,checked-debug}; do
    plan_builds "$build" "${build%%-*}-test"
    for check in leaves_no_trace unloads reloads; do plan_check "$check" "$build"; done
  done
  plan_builds gcc-portable
  for linker in "${LINKERS[@]}"; do plan_check reloads_in_any_program "$linker"; done
  plan_check reloads_beside_another_layout
  plan_check headers_leave_no_trace
  plan_check unloads_during_forks
}

# leaves_no_trace BUILD: thread-local storage can make the loader refuse a plugin, and one unique
# symbol makes it keep the plugin for good. This takes every member of the archive.
leaves_no_trace() {
  local found
  link "$1" bfd whole.so -shared "$BUILDS/$1/copy.o" \
    -Wl,--whole-archive "$BUILDS/$1/libparklot.a" -Wl,--no-whole-archive
  readelf --wide --segments --dynamic --symbols --demangle whole.so >elf
  if found=$(grep -E '\b(TLS|STATIC_TLS)\b' elf); then fail "thread-local storage" "$found"; fi
  if found=$(grep -w UNIQUE elf); then fail "unique symbols" "$found"; fi
  if found=$(grep -w NODELETE elf); then fail "marked as never to be unloaded" "$found"; fi
}

# The same for the code that parklot's templates put in a user's own objects. Only GCC makes unique
# symbols, and those of the standard library's templates are not parklot's doing.
headers_leave_no_trace() {
  local linker found
  compile gcc-checked-debug "$PARKLOT_ROOT/tests/consumers/headers/instantiate.cc" templates.o
  # What counts is the linked plugin, where a hidden symbol is no longer unique.
  for linker in "${LINKERS[@]}"; do
    link_plugin gcc-checked-debug "$linker" templates.so templates.o
    readelf --wide --symbols --demangle templates.so >elf
    if found=$(grep -E '\b(TLS|UNIQUE)\b.*parklot' elf); then
      fail "thread-local or unique symbols under $linker" "$found"
    fi
  done
}

# unloads BUILD
unloads() {
  local name
  link_host "$1" bfd host
  link_bare_host "$1" bfd bare
  link_plugin "$1" bfd exported-a.so
  link_plugin "$1" bfd hidden-a.so "-Wl,--version-script=$SOURCES/hide_all.map"
  for name in exported hidden; do
    cp "$name-a.so" "$name-b.so"
    cp "$name-a.so" "$name-c.so"
    expect_silence ./bare unload_each "local:./$name"-{a,b,c}.so
    expect_silence ./host unload_each own "local:./$name"-{a,b}.so
  done
}

# reloads BUILD
reloads() {
  link_bare_host "$1" bfd bare
  link_bare_host "$1" bfd no-pie -no-pie
  link_plugin "$1" bfd a.so
  expect_silence ./bare reload local:./a.so
  expect_silence ./no-pie reload local:./a.so
}

# reloads_in_any_program LINKER: the table's place follows from the program's. lld and mold put a
# program that is not position-independent at 2 MiB, and some targets put it at 64 KiB.
reloads_in_any_program() {
  local program mode lowest=-Wl,-Ttext-segment=0x10000
  [[ $1 != lld && $1 != mold ]] || lowest=-Wl,--image-base=0x10000
  link_bare_host gcc-plain "$1" pie
  link_bare_host gcc-plain "$1" no-pie -no-pie
  link_bare_host gcc-plain "$1" lowest -no-pie "$lowest"
  for mode in plain portable; do
    link_plugin "gcc-$mode" "$1" a.so
    for program in pie no-pie lowest; do
      expect_silence "./$program" reload local:./a.so
      expect_silence "$(loader_of "$program")" "./$program" reload local:./a.so
    done
  done
}

# The other back end's table has taken the first agreed address.
reloads_beside_another_layout() {
  link_plugin gcc-portable bfd other.so "-Wl,--version-script=$SOURCES/hide_all.map"
  link_plugin gcc-plain bfd a.so "-Wl,--version-script=$SOURCES/hide_all.map"
  link_bare_host gcc-plain lld no-pie -no-pie "$AT_START" ./other.so
  expect_warning ./no-pie reload local:./a.so
}

unloads_during_forks() {
  link_bare_host gcc-plain bfd bare
  link_host gcc-plain bfd host
  link_plugin gcc-plain bfd a.so
  expect_silence ./bare unload_during_forks local:./a.so
  expect_silence ./host unload_during_forks local:./a.so
}
