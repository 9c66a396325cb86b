# shellcheck shell=bash
# Opens an earlier release, and checks what the two builds have in common. Source stage.sh first.
#
# In this folder, "old" is that release and "today" is the working tree.

# Sets RELEASES to a "VERSION COMMIT" for each release. A commit that is missing is a failure,
# because skipping it would leave the promise unchecked without anyone noticing.
read_releases() {
  local version commit list=tests/consumers/compat/releases.txt
  [[ -e $PARKLOT_ROOT/.git ]] ||
    die "this reads earlier releases from git, so it needs a clone of parklot, not an archive"
  RELEASES=()
  while read -r version commit; do
    git -C "$PARKLOT_ROOT" cat-file -e "$commit^{commit}" 2>/dev/null ||
      die "this clone lacks release $version (commit $commit in $list);" \
        "if it is shallow, run: git fetch --unshallow"
    RELEASES+=("$version $commit")
  done < <(grep -vE '^(#|$)' "$PARKLOT_ROOT/$list")
  ((${#RELEASES[@]})) || die "$list names no release"
}

# open_release VERSION COMMIT: unpacks it into OLD. From here on, `snippet` gives the blocks of its
# docs/installing.md and `enter_project` its consumer, while the placeholders name today's library.
open_release() {
  OLD_VERSION=$1 OLD=$SCRATCH/release-$1
  echo "== release $1"
  unpack_commit "$2" "$OLD"
  grep -qF "project(parklot VERSION $1 " "$OLD/CMakeLists.txt" || die "$2 is not release $1"
  # shellcheck disable=SC2034  # stage.sh reads them.
  PAGE=$OLD/docs/installing.md PROJECT=$OLD/tests/consumers/monorepo
}

# found WHAT ITEM...: an empty list means that the release was misread, and would pass any check.
found() {
  (($# > 1)) || die "found no $1 in release $OLD_VERSION"
}

# The old example of a deadlock ends only if the checked build reports it.
# check_reports_deadlock PROGRAM SETTING
check_reports_deadlock() {
  local report
  report=$(timeout 60 "$1" 2>&1) || true
  [[ $report == *'deadlock of 2 threads'* ]] || die "$2 no longer gives deadlock reports: $report"
}

# uses_pthreads FILE: whether the parklot in the file sleeps on pthreads, and not on futexes.
uses_pthreads() {
  local symbols
  symbols=$(nm --undefined-only "$1") || die "cannot read $1"
  [[ $symbols == *pthread_cond_timedwait* ]]
}
