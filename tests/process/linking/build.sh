# shellcheck shell=bash
# Compiles and links for the lane `linking`.
#
# A build is named COMPILER-MODE, and is a folder in $BUILDS. It holds parklot as a static archive,
# and copy.o, which is compiled in the same way. The rest of the test does not use parklot, so it is
# compiled once for each compiler, in the build COMPILER-test.

readonly SOURCES=$PARKLOT_ROOT/tests/process/linking
# shellcheck disable=SC2034  # The parts use them.
readonly COMPILERS=(gcc clang) LINKERS=(bfd gold lld mold)

# driver COMPILER ARG...: runs the compiler, which is gcc, clang or musl.
driver() {
  case $1 in
    gcc) g++-12 "${@:2}" ;;
    clang) clang++-19 "${@:2}" ;;
    musl) REALGCC=gcc-12 musl-gcc "${@:2}" ;;
  esac
}

# ---- Compiling

# Makes $SCRATCH/include the folder in which "parklot/..." is found.
stage_headers() {
  mkdir "$SCRATCH/include"
  ln -s "$PARKLOT_ROOT" "$SCRATCH/include/parklot"
}

# compile BUILD SOURCE OBJECT [FLAG...]
compile() {
  local compiler=${1%%-*} mode=${1#*-} flags=(-O2 -DNDEBUG) machine
  case $mode in
    plain) ;;
    test) flags+=(-fvisibility=hidden -Wall -Wextra -Werror) ;;
    sections) flags+=(-ffunction-sections -fdata-sections) ;;
    lto) flags+=(-flto -ffunction-sections -fdata-sections) ;;
    debug) flags=(-O0) ;;
    checked) flags+=(-DPARKLOT_CHECKED) ;;
    checked-debug) flags=(-O0 -DPARKLOT_CHECKED) ;;
    portable) flags+=(-DPARKLOT_PORTABLE) ;;
    *) die "no such build: $1" ;;
  esac
  if [[ $compiler == musl ]]; then
    # See plan_musl for the last path.
    machine=$(gcc-12 -print-multiarch)
    flags+=(-fno-exceptions -include "$SOURCES/musl/prelude.h" -isystem /usr/include/c++/12
      -isystem "/usr/include/$machine/c++/12" -idirafter "$SCRATCH/musl-extras")
  fi
  driver "$compiler" -std=c++20 -fPIC "-I$SCRATCH/include" "${flags[@]}" "${@:4}" -c "$2" -o "$3"
}

# build_library BUILD
build_library() {
  local out=$BUILDS/$1 folder source member archiver=gcc-ar-12
  [[ $1 != clang-* ]] || archiver=llvm-ar-19
  mkdir -p "$out/members"
  for folder in platform parking primitives; do
    # Parsing the standard headers is most of the work, so a folder is one member of the archive.
    # But a linker takes only the members that something refers to, and large ones could hide a
    # missing reference. So one build has a member for each file, as a user's has.
    for source in $(core_sources "$folder"); do
      [[ $1 == gcc-plain ]] && member=${source//\//-} || member=$folder.cc
      echo "#include \"parklot/$source\"" >>"$out/members/$member"
    done
  done
  for source in "$out"/members/*.cc; do
    compile "$1" "$source" "${source%.cc}.o"
  done
  "$archiver" rcs "$out/libparklot.a" "$out"/members/*.o
  compile "$1" "$SOURCES/copy.cc" "$out/copy.o"
}

# build_test COMPILER-test
build_test() {
  local out=$BUILDS/$1 name
  mkdir -p "$out"
  for name in host module sharing static_host early_use large_tls no_wishes; do
    compile "$1" "$SOURCES/$name.cc" "$out/$name.o"
  done
  [[ $1 != musl-* ]] || compile "$1" "$SOURCES/musl/runtime.cc" "$out/runtime.o"
}

# build BUILD
build() {
  [[ ! -f $BUILDS/$1/complete ]] || return 0
  rm -rf "${BUILDS:?}/$1"
  if [[ $1 == *-test ]]; then build_test "$1"; else build_library "$1"; fi
  touch "$BUILDS/$1/complete"
}

# ---- Linking, in the current folder. None of it passes a flag for parklot's sake.

# link BUILD LINKER OUTPUT ARG...
link() {
  local flags=("-fuse-ld=$2" -pthread)
  [[ $1 != *-lto ]] || flags+=(-flto -O2)
  [[ $1 != musl-* ]] || flags+=("$BUILDS/musl-test/runtime.o")
  driver "${1%%-*}" "${flags[@]}" -o "$3" "${@:4}"
}

# link_with_copy BUILD LINKER OUTPUT [ARG...]: a module with a static copy of parklot.
link_with_copy() {
  link "${@:1:3}" "$BUILDS/$1"/{copy.o,libparklot.a} "${@:4}"
}

# link_plugin BUILD LINKER OUTPUT [ARG...]
link_plugin() {
  link_with_copy "${@:1:3}" -shared "${@:4}"
}

# link_bare_host BUILD LINKER OUTPUT [ARG...]: the program, without a copy of parklot.
link_bare_host() {
  link "${@:1:3}" "$BUILDS/${1%%-*}-test"/{host,module,sharing}.o "${@:4}"
}

# link_host BUILD LINKER OUTPUT [ARG...]: the program, with a static copy.
link_host() {
  link_with_copy "${@:1:3}" "$BUILDS/${1%%-*}-test"/{host,module,sharing}.o "${@:4}"
}

# loader_of PROGRAM
loader_of() {
  readelf --segments "$1" | sed -n 's/.*program interpreter: \(.*\)]/\1/p'
}

# For a library that the program is to load at start-up although it refers to nothing in it.
# shellcheck disable=SC2034  # The parts use it.
readonly AT_START=-Wl,--no-as-needed
