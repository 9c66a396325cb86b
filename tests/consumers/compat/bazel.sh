# shellcheck shell=bash
# What a Bazel user of an earlier release relies on. Source bazel_routes.sh and release.sh first.
#
# All of it is checked from the old consumer's workspace, which has three copies of parklot:
#   @parklot   today's library;
#   @old       the release, which is only queried;
#   @examples  the release's examples and tests, with its library taken out.

query() {
  "${BAZEL[@]}" query "$@" 2>"$SCRATCH/log" || die "the query failed: $(<"$SCRATCH/log")"
}

# Declares parklot and liburing as the release's own manual says to.
enter_old_workspace() {
  local parklot liburing gtest
  enter_workspace "bazel-$OLD_VERSION"
  snippet bazelrc >>.bazelrc

  gtest=$SCRATCH/googletest
  mkdir -p "$gtest"
  touch "$gtest/WORKSPACE"
  cat >"$gtest/BUILD.bazel" <<END
load("@rules_cc//cc:defs.bzl", "cc_library")
[cc_library(name = name, linkopts = [flag for flag in libs.split(" ") if flag],
            visibility = ["//visibility:public"])
 for name, libs in [("gtest", "$(pkg-config --libs gmock)"),
                    ("gtest_main", "$(pkg-config --libs gmock_main)")]]
END

  parklot=$(snippet workspace-git)
  liburing=$(snippet workspace-liburing)
  write_workspace "$parklot" "$liburing" \
    'local_repository(name = "com_google_absl", path = "third_party/abseil")' \
    "local_repository(name = \"com_google_googletest\", path = \"$gtest\")" \
    "local_repository(name = \"old\", path = \"$OLD\")" \
    "local_repository(name = \"examples\", path = \"$OLD-examples\")"
}

# public_headers_of TARGETS: the paths of the public headers that those targets of @old list.
public_headers_of() {
  query "labels(hdrs, $1)" | sed 's|^@old//||; s|:|/|; \|/internal/|d' | sort -u
}

# Sets TARGETS to the labels, and HEADERS to the paths, of what the release let any workspace use.
list_public_interface() {
  local targets headers
  # Bazel 4 calls every config_setting public, even one that its package declares private.
  targets=$(query 'kind(rule, visible(//:app, @old//...)) - kind(config_setting, @old//...)' | sort)
  headers=$(public_headers_of "set($targets)")
  targets=${targets//@old/}
  read -ra TARGETS <<<"${targets//$'\n'/ }"
  read -ra HEADERS <<<"${headers//$'\n'/ }"
  found "public target" "${TARGETS[@]}"
  found "public header" "${HEADERS[@]}"
}

# For each target, builds a program that depends on it alone and includes its header. A target that
# lists none, such as //:parklot, stands for the public headers of all that it depends on.
check_targets() {
  local target name header headers libraries public
  public="set(${TARGETS[*]/#/@old})"
  libraries=$(query "kind(cc_library, $public)")
  mkdir targets
  echo 'load("@rules_cc//cc:defs.bzl", "cc_binary")' >targets/BUILD.bazel
  for target in "${TARGETS[@]}"; do
    name=${target#//}
    name=uses_${name//[:\/]/_}
    if ! grep -qxF "@old$target" <<<"$libraries"; then
      echo "filegroup(name = \"$name\", srcs = [\"@parklot$target\"])" >>targets/BUILD.bazel
      continue
    fi
    headers=$(public_headers_of "@old$target")
    [[ $headers != *$'\n'* ]] || die "$target has several headers, and each must compile alone"
    [[ -n $headers ]] || headers=$(public_headers_of "deps(@old$target) ^ $public")
    [[ -n $headers || -z $(query "labels(deps, @old$target)") ]] ||
      die "found no header of $target in release $OLD_VERSION"
    for header in $headers; do echo "#include \"parklot/$header\""; done >"targets/$name.cc"
    echo 'int main() {}' >>"targets/$name.cc"
    echo "cc_binary(name = \"$name\", srcs = [\"$name.cc\"], deps = [\"@parklot$target\"])" \
      >>targets/BUILD.bazel
  done
  quietly "${BAZEL[@]}" build --keep_going //targets:all
  passed "each of ${#TARGETS[@]} Bazel targets is visible, and gives its headers alone"
}

# The symbols that the release's docs/installing.md takes from parklot's .bzl files.
check_bzl_symbols() {
  local uses use how file symbol level='^ *compatibility_level = '
  mapfile -t uses < <(
    sed -nE 's/.*(load|use_extension)\("@parklot(\/\/[^"]*)", "([^"]*)"\).*/\1 \2 \3/p' "$PAGE"
  )
  found ".bzl symbol" "${uses[@]}"
  mkdir symbols
  for use in "${uses[@]}"; do
    read -r how file symbol <<<"$use"
    if [[ $how == load ]]; then
      echo "load(\"@parklot$file\", \"$symbol\")" >symbols/BUILD.bazel
      query 'buildfiles(//symbols:BUILD.bazel)' >/dev/null
    else
      # Bazel 4 cannot load a module extension. `tools/check bazel7` runs it.
      grep -qs "^$symbol = module_extension(" "$SOURCE/${file/://}" ||
        die "$file no longer has the module extension $symbol"
    fi
  done
  # Bazel refuses to give a module a version whose level differs from the one that it asked for.
  [[ $(grep "$level" "$SOURCE/MODULE.bazel") == "$(grep "$level" "$OLD/MODULE.bazel")" ]] ||
    die "MODULE.bazel has another compatibility_level than release $OLD_VERSION"
  passed "the ${#uses[@]} symbols of .bzl files exist, and the compatibility level is the same"
}

check_old_consumer() {
  check_bazel_core
  check_bazel_extras
  passed "the consumer, with Bazel"
}

# Makes @examples. The examples' BUILD files name targets such as //:parklot, and their tests use
# the release's own helpers in tests/support. So the release is kept as it is, except that its
# library is deleted and each public target becomes an alias of today's.
write_examples() {
  local target package folder=$OLD-examples
  cp -R "$OLD" "$folder"
  rm -r "${folder:?}"/{BUILD.bazel,platform,parking,primitives}
  for target in "${TARGETS[@]}"; do
    package=$folder/${target%:*}
    mkdir -p "$package"
    echo "alias(name = \"${target#*:}\", actual = \"@parklot$target\"," \
      'visibility = ["//visibility:public"])' >>"$package/BUILD.bazel"
  done
}

# Runs the examples that are tests, and the release's tests that start an example, such as a server.
check_examples() {
  local drivers
  drivers=$(query 'attr(data, "//docs/examples:", tests(@old//tests/...))')
  # shellcheck disable=SC2086  # One argument for each label.
  quietly "${BAZEL[@]}" test --test_output=errors --nocache_test_results \
    @examples//docs/examples:all ${drivers//@old/@examples}
  passed "the examples:" \
    "$(sed -nE 's/^@[^ ]*:([^ ]+) +PASSED.*/\1/p' "$SCRATCH/log" | paste -sd ' ')"
}

# compiles_with MACRO TARGET BAZEL_OPTION...: prints "N of M", where M is the number of sources that
# the target and its libraries compile, and N is how many of those get the macro.
compiles_with() {
  local actions
  actions=$("${BAZEL[@]}" aquery --output=textproto "${@:3}" "mnemonic(CppCompile, deps($2))" \
    2>"$SCRATCH/log") || die "the query failed: $(<"$SCRATCH/log")"
  echo "$(grep -c "arguments: \"-D$1\"" <<<"$actions") of $(grep -c '^actions {' <<<"$actions")"
}

# Each --define that the release's manual names.
check_defines() {
  local defines define count deadlock=@examples//docs/examples:deadlock
  mapfile -t defines < <(
    sed -nE 's/.*--define[= ]([a-z_]+=[a-z_]+).*/\1/p' "$OLD"/docs/*.md | sort -u
  )
  found "--define" "${defines[@]}"
  for define in "${defines[@]}"; do
    case $define in
      parklot=checked)
        # To build this would compile the whole library again. So we see that every source gets the
        # macro, and check_settings runs the same example on a library that was built with it.
        count=$(compiles_with PARKLOT_CHECKED "$deadlock")
        [[ $count == '0 of '* ]] || die "the default build is the checked one in $count sources"
        count=$(compiles_with PARKLOT_CHECKED "$deadlock" "--define=$define")
        [[ $count != 0* && ${count% of *} == "${count#* of }" ]] ||
          die "--define $define reaches $count sources"
        ;;
      parklot_os=portable)
        if uses_pthreads bazel-bin/app; then die "the default build sleeps on pthreads"; fi
        quietly "${BAZEL[@]}" build "--define=$define" //:app
        uses_pthreads bazel-bin/app || die "--define $define has no effect"
        check_app bazel-bin/app static
        ;;
      *) die "add a check of what --define $define does to ${BASH_SOURCE[0]}" ;;
    esac
  done
  passed "each --define takes effect: ${defines[*]}"
}

check_old_bazel() {
  write_examples
  check_bzl_symbols
  check_targets
  check_old_consumer
  check_examples
  check_defines
}
