# shellcheck shell=bash
# The routes through CMake and pkg-config. Source stage.sh first.

declare -A SHARED_LIBS=([static]=OFF [shared]=ON)
# One translation unit for each target, as some projects ask for. It is also several times quicker.
UNITY=(-DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0)

# write_lists LINE...: the project's CMakeLists.txt. It never asks for C++20, and it has tests of
# its own switched on, which must not switch parklot's on.
write_lists() {
  printf '%s\n' 'cmake_minimum_required(VERSION 3.20)' 'project(monorepo LANGUAGES CXX)' \
    'option(BUILD_TESTING "" ON)' 'enable_testing()' "$@" \
    'add_subdirectory(platform)' 'add_subdirectory(tests)' >CMakeLists.txt
}

# build_project static|shared CMAKE_OPTION...
build_project() {
  quietly cmake -S . -B out "${@:2}"
  quietly cmake --build out
  check_app out/app "$1"
  quietly ctest --test-dir out --output-on-failure --no-tests=error
  grep -q 'failed out of 1$' "$SCRATCH/log" || die "parklot added tests to the project's"
}

# copy_liburing PREFIX: the system's liburing, where another distribution might keep it.
copy_liburing() {
  local library
  mkdir -p "$1"/{include,lib}
  cp -RL "$(pkg-config --variable=includedir liburing)"/liburing{,.h} "$1/include"
  library=$("${CXX:-c++}" -print-file-name=liburing.so)
  cp -L "$library" "$1/lib"
}

# run_with_pkg_config NAME FILE: links a source or an object with that package alone, and runs it.
run_with_pkg_config() {
  local flags
  read -ra flags <<<"$(pkg-config --cflags --libs "$1")"
  quietly "${CXX:-c++}" -std=c++20 "$2" -o linked "${flags[@]}"
  quietly timeout 60 ./linked
}

# installed_route static|shared: find_package and pkg-config. A subshell, for the variables' sake.
installed_route() (
  local kind=$1 find extras pc path liburing=$SCRATCH/liburing-$1
  mkdir "$SCRATCH/install-$kind"
  cd "$SCRATCH/install-$kind" || exit
  cp "${RELEASE[archive]}" .
  copy_liburing liburing
  export PREFIX=$PWD/staged CMAKE_PREFIX_PATH=$ABSEIL:$PWD/liburing
  run_snippet cmake-install "s/-DBUILD_SHARED_LIBS=OFF/-DBUILD_SHARED_LIBS=${SHARED_LIBS[$kind]} \
    -DCMAKE_DISABLE_FIND_PACKAGE_GTest=ON/"
  grep -qF "=$PWD/liburing/lib/" build/CMakeCache.txt || die "parklot was built with another liburing"
  # The installation must stand alone, and may be moved to a machine that keeps liburing elsewhere.
  mv staged "$SCRATCH/prefix-$kind"
  mv liburing "$liburing"
  rm -r ./*
  PREFIX=$SCRATCH/prefix-$kind
  CMAKE_PREFIX_PATH=$ABSEIL:$liburing:$PREFIX
  check_gdb_script "$PREFIX/share/parklot/parklot_gdb.py"

  enter_project "found-$kind"
  find=$(snippet cmake-find)
  extras=$(snippet cmake-extras)
  # An empty root hides every liburing.
  mkdir empty
  cp "$PARKLOT_ROOT/docs/examples/epoll_loop.cc" .
  write_lists "$find" 'add_executable(polls epoll_loop.cc)' \
    'target_link_libraries(polls PRIVATE parklot::async)' \
    "add_executable(preloaded $CONSUMERS/preloaded.cc)" \
    'target_link_libraries(preloaded PRIVATE parklot::preload)'
  build_project "$kind" "-DCMAKE_FIND_ROOT_PATH=$PWD/empty" \
    -DCMAKE_FIND_ROOT_PATH_MODE_{INCLUDE,LIBRARY}=ONLY
  quietly timeout 60 out/polls
  quietly timeout 60 out/preloaded
  write_lists 'find_package(parklot REQUIRED COMPONENTS uring)'
  refused 'parklot::uring needs liburing' cmake out
  passed "find_package, $kind, without liburing"

  write_lists "$find" "$extras" 'find_package(parklot REQUIRED COMPONENTS diagnostics uring)'
  build_project "$kind" -UCMAKE_FIND_ROOT_PATH'*'
  check_server out/server
  for path in "$liburing"/{include,lib/liburing.so}; do
    grep -rqF --exclude=CMakeCache.txt "$path" out || die "the project was not built with $path"
  done
  write_lists 'find_package(parklot REQUIRED COMPONENTS absent)'
  refused 'has no parklot::absent' cmake out
  passed "find_package, $kind"

  pc=$(find "$PREFIX" -name pkgconfig)
  export PKG_CONFIG_PATH=$pc:$ABSEIL/lib/pkgconfig${PKG_CONFIG_PATH:+:$PKG_CONFIG_PATH}
  export LD_LIBRARY_PATH=${pc%/*}${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
  # The core needs none of the system's packages.
  PKG_CONFIG_LIBDIR=$pc run_snippet pkg-config
  check_app ./app "$kind"
  run_snippet pkg-config-extras
  check_server ./server
  run_with_pkg_config parklot-preload "$CONSUMERS/preloaded.cc"
  run_with_pkg_config parklot-async epoll_loop.cc
  # The manual of 0.2 has a program that polls ask for the core alone.
  run_with_pkg_config parklot epoll_loop.cc
  passed "pkg-config, $kind"
)

# fetch_route static|shared [extras]
fetch_route() {
  local kind=$1 fetch extras
  enter_project "fetched-$kind"
  cp -R "$ABSEIL" abseil
  fetch=$(snippet cmake-fetch)
  write_lists 'add_subdirectory(abseil)' "$fetch" 'install(TARGETS app)'
  # An empty root hides the system's Abseil, GoogleTest and liburing.
  mkdir empty
  build_project "$kind" "-DBUILD_SHARED_LIBS=${SHARED_LIBS[$kind]}" \
    "-DCMAKE_FIND_ROOT_PATH=$PWD/empty" -DCMAKE_FIND_ROOT_PATH_MODE_{INCLUDE,LIBRARY,PACKAGE}=ONLY
  [[ -z $(find out -name 'libparklot-*') ]] || die "parklot built a target that nobody asked for"
  quietly cmake --install out --prefix "$PWD/prefix"
  [[ $(find prefix -type f) == prefix/bin/app ]] || die "parklot added to the installation"
  passed "FetchContent, $kind"

  [[ ${2:-} == extras ]] || return 0
  extras=$(snippet cmake-extras)
  write_lists 'add_subdirectory(abseil)' "$fetch" "$extras"
  build_project "$kind" -UCMAKE_FIND_ROOT_PATH'*'
  check_server out/server
  passed "FetchContent, $kind, with the opt-in targets"
}

# The project has no Abseil of its own, so parklot finds the system's, in a folder whose imported
# targets the project cannot see.
system_abseil_route() {
  local fetch extras
  enter_project system-abseil
  fetch=$(snippet cmake-fetch)
  extras=$(snippet cmake-extras)
  write_lists "$fetch" "$extras"
  quietly cmake -S . -B out "${UNITY[@]}"
  # Not the app, which insists on the project's own Abseil.
  quietly cmake --build out --target server
  check_server out/server
  passed "FetchContent, with the system's Abseil and the opt-in targets, as a unity build"
}
