# shellcheck shell=bash
# What `tools/check preload` and `tools/bench --programs` share. Source common.sh first.

# install_preload FOLDER [CMAKE_OPTION...]: builds parklot in FOLDER/build, as a user would, and
# installs it in FOLDER/prefix.
install_preload() {
  need_packages cmake make g++ libabsl-dev
  need_commands cmake g++
  mkdir -p "$1"
  {
    cmake -S "$PARKLOT_ROOT" -B "$1/build" -DBUILD_TESTING=OFF -DCMAKE_INSTALL_LIBDIR=lib "${@:2}" &&
      cmake --build "$1/build" --parallel "$(nproc)" &&
      cmake --install "$1/build" --prefix "$1/prefix"
  } >"$1/log" 2>&1 || {
    cat "$1/log" >&2
    die "could not build and install parklot"
  }
  [[ -x $1/prefix/bin/parklot-run ]] ||
    die "parklot-run needs Linux with glibc 2.34 or later, on x86-64 or AArch64"
}

# build_loads FOLDER: provides the real programs, and builds the loads of our own in FOLDER.
build_loads() {
  need_packages python3 rocksdb-tools libleveldb-dev memcached tokyocabinet-bin zstd
  need_commands python3 db_bench cache_bench memcached tchmttest zstd
  local sources=$PARKLOT_ROOT/tools/benchmarks/programs
  local compile=(g++ -std=c++20 -O2 -Wall -Wextra -Werror -pthread "-I$PARKLOT_ROOT")
  "${compile[@]}" -c "$sources/leveldb_load.cc" -o "$1/leveldb_load.o"
  "${compile[@]}" "$1/leveldb_load.o" -lleveldb -o "$1/leveldb_load"
  # It never calls dlopen, but it could, and so its condition waits do not poll.
  "${compile[@]}" "$1/leveldb_load.o" -lleveldb -Wl,--undefined=dlopen -o "$1/leveldb_with_dlopen"
  "${compile[@]}" "$sources/yielding_holders.cc" -o "$1/yielding_holders"
}
