# shellcheck shell=bash
# The same under musl, whose loader keeps no thread-local storage in reserve, knows no unique
# symbols, and runs the constructors of different plugins at once. It never unloads anything.

plan_musl() {
  local linker
  # What the build needs of the system's headers, without glibc's among them.
  mkdir "$SCRATCH/musl-extras"
  ln -s /usr/include/{absl,linux,asm-generic} "/usr/include/$(gcc-12 -print-multiarch)/asm" \
    "$SCRATCH/musl-extras"
  plan_builds musl-{plain,test}
  for linker in "${LINKERS[@]}"; do plan_check musl_sharing "$linker"; done
  plan_check musl_loading_at_once
  plan_check musl_static_program
  # These are from loading.sh. Its fence_at_load cannot run here, because musl registers for
  # membarrier itself when it starts the first thread.
  plan_check large_tls musl
  plan_check many_plugins musl
  plan_check early_use musl
}

# musl_sharing LINKER
musl_sharing() {
  local option flags
  link_host musl-plain "$1" host
  link_host musl-plain "$1" rdynamic -rdynamic
  link_bare_host musl-plain "$1" bare
  readelf --segments bare >elf
  grep -q ld-musl elf || fail "the program does not use musl's loader"
  for option in none exclude-libs symbolic symbolic-functions hide-all stripped; do
    link_plugin_with musl "$1" "$option" "$option-a.so"
    cp "$option"-{a,b}.so
    for flags in {local,global}{,\,lazy}; do
      expect_silence ./host share own "$flags:./$option-a.so"
      expect_silence ./rdynamic share own "$flags:./$option-a.so"
      expect_silence ./bare share "$flags:./$option"-{a,b}.so
    done
    link_host musl-plain "$1" linked "$AT_START" "./$option-a.so"
    expect_silence ./linked share own "linked:./$option-a.so" "local:./$option-b.so"
  done
}

musl_loading_at_once() {
  compile musl-plain "$SOURCES/musl/meeting.cc" meeting.o
  compile musl-plain "$SOURCES/musl/meeting_place.cc" meeting_place.o
  link musl-plain bfd meeting_place.so -shared meeting_place.o
  link_pair musl meeting.o ./meeting_place.so
  # The program loads the meeting place, so that neither dlopen waits for the other to set it up.
  link_bare_host musl-plain bfd bare "$AT_START" ./meeting_place.so
  for _ in {1..200}; do expect_silence ./bare at_once local:./{a,b}.so; done
}

musl_static_program() {
  link_with_copy musl-plain bfd static -static "$BUILDS"/musl-test/{static_host,sharing}.o
  expect_silence ./static
}
