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

# Prints the first cell of each row that the changelog has under "What you must do", for the releases
# after the old one.
listed_breaks() {
  awk -v old="$OLD_VERSION" '
    /^## / && ($2 == old || $2 ".0" == old) { exit }
    /^#/ { in_section = $0 == "### What you must do" }
    !/^\|/ { in_rows = 0 }
    in_rows && split($0, cells, / ?\| ?/) { print cells[2] }
    in_section && /^\|---/ { in_rows = 1 }' "$PARKLOT_ROOT/CHANGELOG.md"
}

# The only edits that an old release gets are the patches in breaks/VERSION/. Each makes the change
# that one row of the changelog asks of users, and its first line quotes that row's first cell.
apply_breaks() {
  local patch line listed
  listed=$(listed_breaks | sed 's/^/Changelog: /')
  for patch in "$CONSUMERS/compat/breaks/$OLD_VERSION"/*; do
    [[ -e $patch ]] || continue
    read -r line <"$patch"
    if [[ -z $line ]] || ! grep -qxF -- "$line" <<<"$listed"; then
      die "${patch#"$PARKLOT_ROOT/"} must begin with 'Changelog: ' and the first cell of a row" \
        "that CHANGELOG.md has under 'What you must do' since $OLD_VERSION"
    fi
    quietly patch --directory="$OLD" --strip=1 --fuzz=0 --force --input="$patch"
    echo "Excepted by the changelog: ${line#Changelog: }"
  done
}

# open_release VERSION COMMIT: unpacks it into OLD. From here on, `snippet` gives the blocks of its
# docs/installing.md and `enter_project` its consumer, while the placeholders name today's library.
open_release() {
  OLD_VERSION=$1 OLD=$SCRATCH/release-$1
  echo "== release $1"
  unpack_commit "$2" "$OLD"
  grep -qF "project(parklot VERSION $1 " "$OLD/CMakeLists.txt" || die "$2 is not release $1"
  apply_breaks
  # shellcheck disable=SC2034  # stage.sh reads them.
  PAGE=$OLD/docs/installing.md PROJECT=$OLD/tests/consumers/monorepo
}

# found WHAT ITEM...: an empty list means that the release was misread, and would pass any check.
found() {
  (($# > 1)) || die "found no $1 in release $OLD_VERSION"
}

# uses_pthreads FILE: whether the parklot in the file sleeps on pthreads, and not on futexes.
uses_pthreads() {
  local symbols
  symbols=$(nm --undefined-only "$1") || die "cannot read $1"
  [[ $symbols == *pthread_cond_timedwait* ]]
}
