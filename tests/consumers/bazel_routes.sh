# shellcheck shell=bash
# The routes through Bazel. Source stage.sh first.

# Gives the current folder a server of its own, which ends with the command.
own_server() {
  # .bazelrc has the reason for the last option.
  BAZEL=(bazel "--output_base=$SCRATCH/output-${PWD##*/}" --max_idle_secs=300
    --host_jvm_args=-XX:TieredStopAtLevel=1)
  BAZEL_FOLDER=$PWD
  trap 'stop_server; chmod -R u+w "$SCRATCH"; rm -rf "$SCRATCH"' EXIT
}

stop_server() {
  [[ -n $BAZEL_FOLDER ]] || return 0
  (cd "$BAZEL_FOLDER" && "${BAZEL[@]}" shutdown >/dev/null 2>&1) || echo "Bazel did not stop" >&2
  BAZEL_FOLDER=
}

enter_bazel_project() {
  enter_project "$1"
  own_server
  mkdir third_party
  cp -R "$ABSEIL" third_party/abseil
  echo third_party/abseil >.bazelignore
  # The cache would answer for a checksum without looking at the archive.
  printf 'build %s\n' --nosandbox_debug --repository_cache= >.bazelrc
  # Each project has a server of its own. With this cache, they compile the library only once.
  echo "build --disk_cache=${PARKLOT_BAZEL_CACHE:-$SCRATCH/bazel-cache}" >>.bazelrc
  { snippet bazel-target && snippet bazel-extras; } >BUILD.bazel
}

# enter_workspace NAME: enters a project that uses WORKSPACE.
enter_workspace() {
  enter_bazel_project "$1"
  # Bazel 4 builds nothing offline without stand-ins, so the project has a copy of its own.
  cp "$PARKLOT_ROOT/tools/bazel/offline.bzl" third_party/stand_ins.bzl
  touch WORKSPACE third_party/BUILD.bazel
  if [[ $("${BAZEL[@]}" help build 2>/dev/null) == *enable_workspace* ]]; then
    echo 'common --enable_workspace --noenable_bzlmod' >>.bazelrc
  fi
}

# write_workspace TEXT...
write_workspace() {
  printf '%s\n' 'workspace(name = "monorepo")' \
    'load("//third_party:stand_ins.bzl", "offline_stand_ins")' 'offline_stand_ins()' "$@" >WORKSPACE
}

# write_module TEXT...
write_module() {
  printf '%s\n' 'module(name = "monorepo")' 'bazel_dep(name = "rules_cc", version = "0.0.9")' "$@" \
    >MODULE.bazel
}

# Stands in for a download: packs the project's Abseil as upstream packs a release, and fills in the
# page's placeholders for it. No real release has this version.
pack_abseil() {
  local version=99990101.0 archive=$SCRATCH/abseil.tar.gz sha256
  cp -R "$ABSEIL" "$SCRATCH/abseil-cpp-$version"
  tar -czf "$archive" -C "$SCRATCH" "abseil-cpp-$version"
  read -r sha256 _ < <(sha256sum "$archive")
  RELEASE["Abseil version"]=$version
  RELEASE["Abseil URL"]=file://$archive
  RELEASE["Abseil sha256"]=$sha256
}

# write_registry FOLDER: a registry that has the packed Abseil. It also lists the version that
# parklot asks for, but without its source, so a build works only if the project's version wins.
write_registry() {
  local chosen=${RELEASE["Abseil version"]} oldest version modules=$1/modules/abseil-cpp
  oldest=$(sed -nE 's/^bazel_dep\(name = "abseil-cpp", version = "([^"]*)".*/\1/p' \
    "$SOURCE/MODULE.bazel")
  for version in "$oldest" "$chosen"; do
    mkdir -p "$modules/$version"
    sed "/^module(/s/)$/, version = \"$version\")/" "$ABSEIL/MODULE.bazel" \
      >"$modules/$version/MODULE.bazel"
  done
  echo '{}' >"$1/bazel_registry.json"
  printf '{"versions": ["%s", "%s"]}\n' "$oldest" "$chosen" >"$modules/metadata.json"
  printf '{"url": "%s", "strip_prefix": "abseil-cpp-%s", "integrity": "%s"}\n' \
    "${RELEASE["Abseil URL"]}" "$chosen" "$(integrity_of "${RELEASE["Abseil sha256"]}")" \
    >"$modules/$chosen/source.json"
}

# The project declares no GoogleTest, benchmark or liburing, and parklot must not bring them.
check_dependencies() {
  local labels packages repositories='googletest|benchmark|liburing|system'
  packages=$(printf ' + @parklot//%s:all' platform parking primitives)
  labels=$("${BAZEL[@]}" cquery 'deps(//:app + //tests:all)' 2>"$SCRATCH/log" &&
    "${BAZEL[@]}" query "loadfiles(@parklot//:all$packages)" 2>"$SCRATCH/log") ||
    die "the query failed: $(<"$SCRATCH/log")"
  grep -q absl/functional:function_ref <<<"$labels" || die "the query does not show Abseil"
  grep -q tools/bazel:defs.bzl <<<"$labels" || die "the query does not show what parklot loads"
  if grep -v tools/bazel:defs.bzl <<<"$labels" |
    grep -E "^@[^/]*(($repositories)[^/]*//|parklot[^/]*//(tests|tools))"; then
    die "the core brings those into the consumer's build"
  fi
}

check_bazel_core() {
  local program
  quietly "${BAZEL[@]}" test --test_output=errors --nocache_test_results //:app //tests:all
  check_app bazel-bin/app static
  for program in bazel-bin/tests/one_table_{test,binary}; do
    links "$program" 'parklot.*parking' || die "$program does not link parklot dynamically"
  done
  quietly bazel-bin/tests/one_table_binary
  check_dependencies
}

# The project has no liburing yet.
check_bazel_polling() {
  mkdir polls
  cp "$PARKLOT_ROOT/docs/examples/epoll_loop.cc" polls
  echo 'load("@rules_cc//cc:defs.bzl", "cc_test")
cc_test(name = "polls", srcs = ["epoll_loop.cc"], deps = ["@parklot//:async"])' >polls/BUILD.bazel
  quietly "${BAZEL[@]}" test --test_output=errors //polls
}

check_bazel_extras() {
  quietly "${BAZEL[@]}" build //:server
  check_server bazel-bin/server
}

# A cc_test links its libraries dynamically, which is the harder case.
check_bazel_preload() {
  mkdir preloaded
  cp "$CONSUMERS/preloaded.cc" preloaded/main.cc
  echo 'load("@rules_cc//cc:defs.bzl", "cc_test")
cc_test(name = "preloaded", srcs = ["main.cc"], deps = ["@parklot//:preload"])' >preloaded/BUILD.bazel
  quietly "${BAZEL[@]}" test --test_output=errors //preloaded
}

check_bazel_launcher() {
  quietly "${BAZEL[@]}" run @parklot//:parklot-run -- --report grep -q preload-profile /proc/self/maps
}

check_bazel_gdb_script() {
  snippet bazel-gdb >>BUILD.bazel
  quietly "${BAZEL[@]}" build //:parklot_gdb
  check_gdb_script bazel-bin/parklot_gdb.py
}

# Bazel 9 has no built-in C++ or shell rules. This covers what buildifier cannot see: the page's
# blocks, and the BUILD file that parklot writes for liburing. What rules_cc offers are macros, so a
# target that no macro made has used the built-in rule.
check_rules_are_loaded() {
  local targets built_in
  targets="//:all + @liburing//:all$(printf ' + @parklot//%s:all' '' platform parking primitives)"
  built_in=$("${BAZEL[@]}" query "let rules = kind('^(cc|sh)_', $targets) in
    \$rules - attr(generator_function, '.', \$rules)" 2>"$SCRATCH/log") ||
    die "the query failed: $(<"$SCRATCH/log")"
  [[ -z $built_in ]] || die "these use a rule without loading it: ${built_in//$'\n'/ }"
}

# Before the project turns C++20 on. With one job, only one compiler gets to complain.
check_bazel_without_cxx20() {
  refused 'parklot needs C++20' "${BAZEL[@]}" build --jobs=1 --cxxopt=-std=c++17 //:app
  [[ $(grep -c ' error: ' "$SCRATCH/log") == 1 ]] || die "more than one error: $(<"$SCRATCH/log")"
}

# Builds the server, and not the app, which insists on the project's own Abseil.
check_bazel_system_abseil() {
  check_bazel_extras
  [[ $(nm bazel-bin/server) != *MonorepoFunctionRef* ]] || die "parklot used the project's Abseil"
}

workspace_route() {
  local archive git copy
  enter_workspace workspace
  archive=$(snippet workspace-archive)
  git=$(snippet workspace-git)
  copy=$(snippet workspace-abseil-copy)

  write_workspace "$archive" "$copy"
  check_bazel_without_cxx20
  snippet bazelrc >>.bazelrc
  check_bazel_core
  refused liburing "${BAZEL[@]}" build --nobuild //:server
  check_bazel_polling
  snippet workspace-liburing >>WORKSPACE
  check_rules_are_loaded
  check_bazel_extras
  check_bazel_preload
  check_bazel_launcher
  check_bazel_gdb_script
  passed "WORKSPACE, from the archive, with a copy of Abseil"

  # The files are the same, so Bazel compiles nothing again.
  write_workspace "$git" "$copy"
  check_bazel_core
  passed "WORKSPACE, from git"

  pack_abseil
  write_workspace "$archive"
  snippet workspace-abseil-archive >>WORKSPACE
  check_bazel_core
  passed "WORKSPACE, with Abseil from a local archive"

  write_workspace "${copy/com_google_absl/abseil-cpp}" "${archive%)}"
  { snippet workspace-mapping && echo ')'; } >>WORKSPACE
  quietly "${BAZEL[@]}" build --nobuild //:app
  passed "WORKSPACE, with Abseil under another name (analysis only)"

  write_workspace "$archive"
  { snippet workspace-abseil-system && snippet workspace-liburing; } >>WORKSPACE
  check_bazel_system_abseil
  passed "WORKSPACE, with the system's Abseil"
  stop_server
}

# module_route BAZEL_VERSION
module_route() {
  local archive git copy
  enter_bazel_project module
  archive=$(snippet module-archive)
  git=$(snippet module-git)
  copy=$(snippet module-abseil-copy)

  write_module "$archive" "$copy"
  check_bazel_without_cxx20
  snippet bazelrc >>.bazelrc
  check_bazel_core
  check_bazel_extras
  check_bazel_preload
  check_bazel_launcher
  check_bazel_gdb_script
  passed "MODULE.bazel, from the archive, with a copy of Abseil"

  write_module "$git" "$copy"
  check_bazel_core
  passed "MODULE.bazel, from git"

  if [[ $1 == 7.[0-3].* ]]; then
    echo "Skipped the project's own liburing: override_repo needs Bazel 7.4"
  else
    check_own_liburing
    passed "MODULE.bazel, with the project's own liburing"
  fi

  pack_abseil
  write_registry "$SCRATCH/registry"
  # Only Abseil comes from that registry. Every other module comes from where it did before.
  write_module "$archive" \
    "single_version_override(module_name = \"abseil-cpp\", registry = \"file://$SCRATCH/registry\")"
  snippet module-abseil-registry >>MODULE.bazel
  check_bazel_core
  passed "MODULE.bazel, with Abseil from a local registry"

  write_module "$archive"
  snippet module-abseil-system >>MODULE.bazel
  check_bazel_system_abseil
  passed "MODULE.bazel, with the system's Abseil"
  stop_server
}

check_own_liburing() {
  local folder=third_party/liburing
  mkdir "$folder"
  printf 'module(name = "liburing")\nbazel_dep(name = "rules_cc", version = "0.0.9")\n' \
    >"$folder/MODULE.bazel"
  cat >"$folder/BUILD.bazel" <<'END'
load("@rules_cc//cc:defs.bzl", "cc_library")
cc_library(name = "liburing", linkopts = ["-luring", "-Wl,--defsym=monorepo_liburing=0"],
           visibility = ["//visibility:public"])
END
  {
    echo 'bazel_dep(name = "liburing")'
    echo "local_path_override(module_name = \"liburing\", path = \"$folder\")"
    snippet module-liburing
  } >>MODULE.bazel
  check_bazel_extras
  [[ $(nm bazel-bin/server) == *monorepo_liburing* ]] || die "parklot used another liburing"
}
