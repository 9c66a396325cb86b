# shellcheck shell=bash
# What a CMake or pkg-config user of an earlier release relies on. Source cmake_routes.sh and
# release.sh first, and set HEADERS.

# Installs today's library in PREFIX, once for all releases. It is built without GoogleTest and
# parklot-run, and with a liburing that only the two variables lead to.
install_today() {
  INSTALL_BUILD=$SCRATCH/install-build PREFIX=$SCRATCH/prefix LIBURING=$SCRATCH/liburing
  [[ ! -e $PREFIX ]] || return 0
  copy_liburing "$LIBURING"
  quietly cmake -S "$SOURCE" -B "$INSTALL_BUILD" "-DCMAKE_PREFIX_PATH=$ABSEIL" "${UNITY[@]}" \
    -DBUILD_TESTING=OFF -DCMAKE_DISABLE_FIND_PACKAGE_GTest=ON -DCMAKE_EXPORT_COMPILE_COMMANDS=ON \
    -DPARKLOT_PRELOAD=OFF \
    "-DPARKLOT_LIBURING=$LIBURING/lib/liburing.so" "-DPARKLOT_LIBURING_INCLUDE=$LIBURING/include"
  quietly cmake --build "$INSTALL_BUILD"
  quietly cmake --install "$INSTALL_BUILD" --prefix "$PREFIX"
}

# settings_of BUILD_FOLDER: parklot's options and cache variables, as NAME:TYPE=VALUE.
settings_of() {
  cmake -N -LA "$1" | grep -E '^(PARKLOT_|BUILD_TESTING:)'
}

# Configures the release, and sets CMAKE_TARGETS, PC_NAMES and SETTINGS to what it offered.
list_cmake_interface() {
  local build=$OLD-configured
  quietly cmake -S "$OLD" -B "$build"
  mapfile -t CMAKE_TARGETS < <(
    find "$build/CMakeFiles/Export" -name '*.cmake' \
      -exec sed -nE 's/^add_library\((parklot::[^ ]+) .*/\1/p' {} + | sort
  )
  mapfile -t PC_NAMES < <(find "$build" -name '*.pc' -exec basename {} .pc \; | sort)
  mapfile -t SETTINGS < <(settings_of "$build")
  found "CMake target" "${CMAKE_TARGETS[@]}"
  found "pkg-config file" "${PC_NAMES[@]}"
  found "CMake option" "${SETTINGS[@]}"
}

# find_version VERSION PREFIX: configures a project that asks for that version in that prefix only.
find_version() {
  local folder
  folder=$(mktemp -d -p "$SCRATCH")
  printf '%s\n' 'cmake_minimum_required(VERSION 3.20)' 'project(asks LANGUAGES CXX)' \
    "find_package(parklot $1 REQUIRED PATHS \"$2\" NO_DEFAULT_PATH)" >"$folder/CMakeLists.txt"
  cmake -S "$folder" -B "$folder/out"
}

check_versions() {
  local major minor next=$SCRATCH/next-major-$OLD_VERSION
  quietly find_version "${OLD_VERSION%.*}" "$PREFIX"
  IFS=. read -r major minor _ <<<"${RELEASE[archive]##*/parklot-}"
  refused 'compatible with requested version' find_version "$major.$((minor + 1))" "$PREFIX"

  # The same installation, with the version file that the next major release would write.
  mkdir "$next"
  cp -R "$SOURCE" "$PREFIX" "$next"
  sed -i -E "s/^(project\(parklot VERSION )[^ ]+/\1$((major + 1)).0.0/" \
    "$next/source/CMakeLists.txt"
  quietly cmake -S "$next/source" -B "$next/out" -DBUILD_TESTING=OFF -DPARKLOT_PRELOAD=OFF
  cp "$next/out/parklot-config-version.cmake" "$(find "$next/prefix" -path '*/cmake/parklot')"
  quietly find_version "$((major + 1)).0" "$next/prefix"
  quietly find_version "${OLD_VERSION%.*}" "$next/prefix"
  passed "find_package(parklot ${OLD_VERSION%.*}) accepts $major.$minor and $((major + 1)).0," \
    "and a request for a newer version fails"
}

# check_targets has compiled each header alone. The installed ones are the same files, so one
# compilation shows whether all that they include is installed too.
check_installed_headers() {
  local header templates compile=("${CXX:-c++}" -std=c++20 -fsyntax-only "-I$PREFIX/include")
  for header in "${HEADERS[@]}"; do
    [[ -f $SOURCE/$header ]] || die "the public header $header is gone"
    cmp -s {"$SOURCE","$PREFIX/include/parklot"}/"$header" || die "CMake does not install $header"
  done
  quietly "${compile[@]}" "${HEADERS[@]/#/--include=parklot/}" -x c++ /dev/null
  passed "each of ${#HEADERS[@]} headers is installed, with all that it includes"

  templates=$(find "$OLD/tests" -name instantiate.cc)
  [[ -f $templates ]] || die "found no instantiate.cc in release $OLD_VERSION"
  quietly "${compile[@]}" "$templates"
  passed "the release's uses of every template compile"
}

# Each target is also a component of the package. A subshell, for the variables' sake.
check_installed_consumer() (
  local find extras pc target lines=()
  enter_project "found-$OLD_VERSION"
  find=$(snippet cmake-find)
  extras=$(snippet cmake-extras)
  lines=("find_package(parklot REQUIRED COMPONENTS ${CMAKE_TARGETS[*]#parklot::})")
  for target in "${CMAKE_TARGETS[@]}"; do lines+=("get_target_property(type $target TYPE)"); done
  write_lists "$find" "$extras" "${lines[@]}"
  build_project static
  check_server out/server
  passed "the consumer, with find_package; the targets and components of ${CMAKE_TARGETS[*]}"

  pc=$(find "$PREFIX" -name pkgconfig)
  export PKG_CONFIG_PATH=$pc:$ABSEIL/lib/pkgconfig${PKG_CONFIG_PATH:+:$PKG_CONFIG_PATH}
  for target in "${PC_NAMES[@]}"; do
    [[ -f $pc/$target.pc ]] || die "CMake does not install $target.pc"
    quietly pkg-config --print-errors "--atleast-version=$OLD_VERSION" "$target"
  done
  run_snippet pkg-config
  check_app ./app static
  run_snippet pkg-config-extras
  check_server ./server
  passed "the consumer, with pkg-config; the names ${PC_NAMES[*]}"
)

# The old example of a deadlock ends only if the checked build reports it. Bazel's check_defines
# relies on this being the work of the macro PARKLOT_CHECKED.
check_reports_deadlock() {
  local report
  report=$(timeout 60 out/deadlock 2>&1) || true
  [[ $report == *'deadlock of 2 threads'* ]] || die "the checked build reports no deadlock: $report"
  grep -qw -- -DPARKLOT_CHECKED out/compile_commands.json
}

# Each setting must still exist with the same default, and do what it did. One FetchContent build
# has all of parklot's own options on, to save time.
check_settings() {
  local setting name fetch library options=() defaults=$SCRATCH/defaults-$OLD_VERSION
  quietly cmake -S "$SOURCE" -B "$defaults"
  settings_of "$defaults" >"$defaults/settings"
  for setting in "${SETTINGS[@]}"; do
    grep -qxF "$setting" "$defaults/settings" || die "CMake no longer has the setting $setting"
    [[ $setting != PARKLOT_*:BOOL=* ]] || options+=("-D${setting%%:*}=ON")
  done

  enter_project "fetched-$OLD_VERSION"
  fetch=$(snippet cmake-fetch)
  # PARKLOT_INSTALL needs an Abseil that is installed.
  write_lists 'find_package(absl CONFIG REQUIRED)' "$fetch" \
    "add_executable(deadlock \"$OLD/docs/examples/deadlock.cc\")" \
    'target_link_libraries(deadlock PRIVATE parklot::diagnostics)' \
    "$(printf 'get_target_property(type %s TYPE)\n' "${CMAKE_TARGETS[@]}")"
  build_project shared -DBUILD_SHARED_LIBS=ON "${UNITY[@]}" "${options[@]}" \
    -DCMAKE_EXPORT_COMPILE_COMMANDS=ON "-DPARKLOT_LIBURING=$LIBURING/lib/liburing.so"
  passed "the consumer, with FetchContent and shared libraries"

  for setting in "${SETTINGS[@]}"; do
    name=${setting%%:*}
    case $name in
      BUILD_TESTING)
        [[ $(cd "$defaults" && ctest -N) == *'Test '*'#1:'* &&
          $(cd "$INSTALL_BUILD" && ctest -N 2>&1) != *'#1:'* ]]
        ;;
      PARKLOT_CHECKED) check_reports_deadlock ;;
      PARKLOT_INSTALL)
        quietly cmake --install out --prefix "$PWD/prefix"
        quietly find_version "$OLD_VERSION" "$PWD/prefix"
        ;;
      PARKLOT_LIBURING) grep -rqF --exclude=CMakeCache.txt "$LIBURING/lib" out ;;
      PARKLOT_LIBURING_INCLUDE)
        grep -qF "$LIBURING/include" "$INSTALL_BUILD/compile_commands.json"
        ;;
      PARKLOT_PORTABLE)
        library=$(find out -name libparklot.so)
        uses_pthreads "$library" && ! uses_pthreads "$INSTALL_BUILD/libparklot.a"
        ;;
      PARKLOT_PRELOAD)
        [[ -n $(find out -type f -name parklot-run) && -z $(find "$PREFIX" -name parklot-run) ]]
        ;;
      *) die "add a check of what $name does to ${BASH_SOURCE[0]}" ;;
    esac || die "$name has no effect"
  done
  passed "each CMake setting takes effect: ${SETTINGS[*]%%:*}"
}

check_old_cmake() {
  install_today
  list_cmake_interface
  local -x CMAKE_PREFIX_PATH=$ABSEIL
  check_versions
  check_installed_headers
  CMAKE_PREFIX_PATH=$ABSEIL:$PREFIX check_installed_consumer
  check_settings
}
