# shellcheck shell=bash
# The checks that build no project. Source stage.sh first.

check_release() {
  local clone=$SCRATCH/clone file
  (cd "$SCRATCH/release" && quietly sha256sum --check ./*.sha256)

  # Another place, umask and time zone, other git settings, and a file that is not committed.
  (
    umask 077
    git clone --quiet "$SOURCE" "$clone"
    git -C "$clone" config tar.umask user
    git -C "$clone" config core.autocrlf true
    touch "$clone/stray"
    TZ=XXX-9 quietly "$clone/tools/release" "$SCRATCH/again"
  )
  quietly diff -r "$SCRATCH/release" "$SCRATCH/again"
  git -C "$clone" config core.autocrlf false

  for file in platform/version.h CMakeLists.txt MODULE.bazel; do
    sed -i -E 's/(define PARKLOT_VERSION_MAJOR |parklot VERSION |^    version = ")/&9/' \
      "$clone/$file"
    commit_all "$clone"
    refused 'platform/version.h says' "$clone/tools/release" "$SCRATCH/refused"
    git -C "$clone" reset --quiet --hard HEAD^
  done
  refused 'no such commit' "$clone/tools/release" "$SCRATCH/refused" absent
  [[ ! -e $SCRATCH/refused ]] || die "tools/release wrote an archive although it refused"
  passed "the archive is reproducible, and its versions agree"
}

# No block may be on the page without a route that runs it.
check_page() {
  local names name
  mapfile -t names < <(sed -nE 's/^<!-- snippet: (.*) -->$/\1/p' "$PAGE")
  (($(grep -c '^ *```' "$PAGE") == 2 * ${#names[@]})) || die "the page has an unnamed block"
  for name in "${names[@]}"; do
    grep -qE "snippet $name([^-a-z]|$)" "$CONSUMERS"/*.sh || die "nothing runs the snippet '$name'"
  done
  passed "each of the page's ${#names[@]} blocks has a route"
}

# one_error STANDARD HEADER
one_error() {
  local output
  output=$(LC_ALL=C "${CXX:-c++}" "-std=$1" "-I$SCRATCH/include" -fsyntax-only -x c++ - 2>&1 \
    <<<"#include \"parklot/$2\"" | grep -E '(error|warning): ')
  [[ $output == *'parklot needs C++20'* && $output != *$'\n'* ]] && return
  printf '%s under %s gives:\n%s\n' "$2" "$1" "$output" >&2
  return 1
}

# check_without_cxx20 STANDARD...
check_without_cxx20() {
  local standard headers
  mkdir "$SCRATCH/include"
  ln -s "$SOURCE" "$SCRATCH/include/parklot"
  mapfile -t headers < <(library_headers)
  export SCRATCH
  export -f one_error
  for standard in "$@"; do
    # shellcheck disable=SC2016  # The inner shell expands it.
    printf '%s\n' "${headers[@]}" |
      xargs -n 1 -P "$(nproc)" bash -c 'one_error "$@"' one_error "$standard" ||
      die "each header must reach platform/internal/config.h before anything that needs C++20"
  done
  passed "one error from each of ${#headers[@]} headers under $*"
}
