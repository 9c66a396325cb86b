# shellcheck shell=bash
# The routes through Bazel. Source stage.sh first.

# Gives the current folder a server of its own, which ends with the command.
own_server() {
  BAZEL=(bazel "--output_base=$SCRATCH/output-${PWD##*/}" --max_idle_secs=300)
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
  { snippet bazel-target && snippet bazel-extras; } >BUILD.bazel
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

check_bazel_extras() {
  quietly "${BAZEL[@]}" build //:server
  check_server bazel-bin/server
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

workspace_route() {
  local head
  enter_bazel_project workspace
  # Bazel 4 builds nothing offline without stand-ins, so the project has a copy of its own.
  cp "$PARKLOT_ROOT/tools/bazel/offline.bzl" third_party/stand_ins.bzl
  touch WORKSPACE third_party/BUILD.bazel
  if [[ $("${BAZEL[@]}" help build 2>/dev/null) == *enable_workspace* ]]; then
    echo 'common --enable_workspace --noenable_bzlmod' >>.bazelrc
  fi
  head='workspace(name = "monorepo")
load("//third_party:stand_ins.bzl", "offline_stand_ins")
offline_stand_ins()
local_repository(name = "com_google_absl", path = "third_party/abseil")'

  { echo "$head" && snippet workspace-archive; } >WORKSPACE
  check_bazel_without_cxx20
  snippet bazelrc >>.bazelrc
  check_bazel_core
  refused liburing "${BAZEL[@]}" build --nobuild //:server
  snippet workspace-liburing >>WORKSPACE
  check_rules_are_loaded
  check_bazel_extras
  check_bazel_gdb_script
  passed "WORKSPACE, from the archive"

  # The files are the same, so Bazel compiles nothing again.
  { echo "$head" && snippet workspace-git; } >WORKSPACE
  check_bazel_core
  passed "WORKSPACE, from git"

  {
    echo "${head/com_google_absl/abseil-cpp}"
    snippet workspace-archive | sed '$d'
    snippet workspace-mapping
    echo ')'
  } >WORKSPACE
  quietly "${BAZEL[@]}" build --nobuild //:app
  passed "WORKSPACE, with Abseil under another name (analysis only)"
  stop_server
}

# module_route BAZEL_VERSION
module_route() {
  local head
  enter_bazel_project module
  head='module(name = "monorepo")
bazel_dep(name = "rules_cc", version = "0.0.9")
bazel_dep(name = "abseil-cpp")
local_path_override(module_name = "abseil-cpp", path = "third_party/abseil")'

  { echo "$head" && snippet module-archive; } >MODULE.bazel
  check_bazel_without_cxx20
  snippet bazelrc >>.bazelrc
  check_bazel_core
  check_bazel_extras
  check_bazel_gdb_script
  passed "MODULE.bazel, from the archive"

  { echo "$head" && snippet module-git; } >MODULE.bazel
  check_bazel_core
  passed "MODULE.bazel, from git"

  if [[ $1 == 7.[0-3].* ]]; then
    echo "Skipped the project's own liburing: override_repo needs Bazel 7.4"
  else
    check_own_liburing
    passed "MODULE.bazel, with the project's own liburing"
  fi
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
