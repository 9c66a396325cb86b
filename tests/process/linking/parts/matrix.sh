# shellcheck shell=bash
# Copies share one table under every linker, compiler, link option and flag of dlopen.

plan_matrix() {
  local compiler linker option
  for compiler in "${COMPILERS[@]}"; do
    plan_builds "$compiler"-{plain,sections,lto,debug,test}
    for linker in "${LINKERS[@]}"; do
      for option in none exclude-libs symbolic symbolic-functions hide-all gc-sections stripped \
        icf lto lto-hidden unoptimized; do
        # bfd does not fold identical code, and lld cannot read GCC's intermediate code.
        case $compiler-$linker-$option in
          *-bfd-icf | gcc-lld-lto*) ;;
          *) plan_check plugin_option "$compiler" "$linker" "$option" ;;
        esac
      done
    done
    plan_check optimized_program "$compiler"
  done
  plan_check mixed_toolchains
}

# link_plugin_with COMPILER LINKER OPTION OUTPUT
link_plugin_with() {
  local mode=plain flags=()
  case $3 in
    none) ;;
    exclude-libs) flags=('-Wl,--exclude-libs,ALL') ;;
    symbolic) flags=('-Wl,-Bsymbolic') ;;
    symbolic-functions) flags=('-Wl,-Bsymbolic-functions') ;;
    hide-all) flags=("-Wl,--version-script=$SOURCES/hide_all.map") ;;
    # The linker keeps whatever is exported, so these two hide parklot to give it the most to drop.
    gc-sections) mode=sections flags=('-Wl,--gc-sections,--exclude-libs,ALL') ;;
    icf) mode=sections flags=('-Wl,--gc-sections,--exclude-libs,ALL,--icf=all') ;;
    stripped) flags=(-s) ;;
    lto) mode=lto ;;
    lto-hidden) mode=lto flags=("-Wl,--gc-sections,--version-script=$SOURCES/hide_all.map") ;;
    unoptimized) mode=debug ;;
  esac
  link_plugin "$1-$mode" "$2" "$4" "${flags[@]}"
  [[ $3 != stripped ]] || strip --strip-all --remove-section=.comment "$4"
}

# plugin_option COMPILER LINKER OPTION: one kind of plugin, in every kind of program.
plugin_option() {
  local build=$1-plain linker=$2 flags program
  link_plugin_with "$@" a.so
  cp a.so b.so

  link_host "$build" "$linker" pie -pie
  link_host "$build" "$linker" no-pie -no-pie
  link_host "$build" "$linker" rdynamic -rdynamic
  link_bare_host "$build" "$linker" bare
  for flags in {local,global,deepbind}{,\,lazy}; do
    for program in pie no-pie rdynamic; do
      expect_silence "./$program" share own "$flags:./a.so"
    done
    expect_silence ./bare share "$flags:./a.so" "$flags:./b.so"
  done

  link_host "$build" "$linker" linked "$AT_START" ./a.so
  expect_silence ./linked share own linked:./a.so local:./b.so
  link_bare_host "$build" "$linker" bare-linked "$AT_START" ./a.so ./b.so
  expect_silence ./bare-linked share linked:./a.so linked:./b.so
}

# optimized_program COMPILER: a program exports nothing, so there the tools may drop the most.
optimized_program() {
  local linker
  link_plugin_with "$1" bfd hide-all a.so
  for linker in "${LINKERS[@]}"; do
    link_host "$1-sections" "$linker" "gc-$linker" -Wl,--gc-sections -s
    expect_silence "./gc-$linker" share own local:./a.so
  done
  [[ $1 == gcc ]] && linker=bfd || linker=lld
  link_host "$1-lto" "$linker" lto -Wl,--gc-sections
  expect_silence ./lto share own local:./a.so
}

# Plugins from every compiler and linker, in one process.
mixed_toolchains() {
  local compiler linker option plugins=()
  for option in hide-all unoptimized; do
    for linker in "${LINKERS[@]}"; do
      for compiler in "${COMPILERS[@]}"; do
        plugins+=("./$compiler-$linker-$option.so")
        link_plugin_with "$compiler" "$linker" "$option" "${plugins[-1]}"
      done
    done
  done
  link_bare_host gcc-plain bfd bare
  expect_silence ./bare share "${plugins[@]/#/local:}"
  expect_silence ./bare share "${plugins[@]/#/global:}"
}
