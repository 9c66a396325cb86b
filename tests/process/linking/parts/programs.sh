# shellcheck shell=bash
# The other shapes that a program takes: fully static, or with parklot as a shared library.

plan_programs() {
  local compiler linker
  for compiler in "${COMPILERS[@]}"; do
    plan_builds "$compiler"-{plain,test}
    for linker in "${LINKERS[@]}"; do
      plan_check static_program "$compiler" "$linker"
      plan_check shared_parklot "$compiler" "$linker"
    done
  done
}

# static_program COMPILER LINKER
static_program() {
  local objects=$BUILDS/$1-test kind
  for kind in static static-pie; do
    # gold cannot make one.
    [[ $2-$kind != gold-static-pie ]] || continue
    link_with_copy "$1-plain" "$2" "$kind" "-$kind" "$objects"/{static_host,sharing}.o
    expect_silence "./$kind"
    link_with_copy "$1-plain" "$2" "early-$kind" "-$kind" \
      "$objects"/{static_host,sharing,early_use}.o
    FIRST_USE='read' expect_silence "./early-$kind"
  done
}

# shared_parklot COMPILER LINKER: libparklot.so beside static copies.
shared_parklot() {
  local build=$1-plain linker=$2 flags
  local copy=$BUILDS/$build/copy.o
  link "$build" "$linker" libparklot.so -shared \
    -Wl,--whole-archive "$BUILDS/$build/libparklot.a" -Wl,--no-whole-archive
  link "$build" "$linker" uses-shared.so -shared "$copy" ./libparklot.so
  link_plugin "$build" "$linker" static.so
  link_plugin "$build" "$linker" hidden.so -Wl,--exclude-libs,ALL
  link_host "$build" "$linker" has-static
  link_bare_host "$build" "$linker" uses-shared "$copy" ./libparklot.so
  link_bare_host "$build" "$linker" uses-shared-no-pie -no-pie "$copy" ./libparklot.so
  link_bare_host "$build" "$linker" bare
  for flags in local global deepbind; do
    expect_silence ./has-static share own "$flags:./uses-shared.so"
    expect_silence ./uses-shared share own "$flags":./{static,hidden,uses-shared}.so
    expect_silence ./uses-shared-no-pie share own "$flags":./{static,hidden,uses-shared}.so
    expect_silence ./bare share "$flags":./{uses-shared,static,hidden}.so
    expect_silence ./bare share "$flags":./{hidden,static,uses-shared}.so
  done
}
