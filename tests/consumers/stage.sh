# shellcheck shell=bash
# What every route shares: a release of the working tree, the blocks of docs/installing.md, and the
# checks on a built program. Source tools/lib/common.sh first.

CONSUMERS=$PARKLOT_ROOT/tests/consumers
PAGE=$PARKLOT_ROOT/docs/installing.md
PROJECT=$CONSUMERS/monorepo

# Shows a command's output only if it fails.
quietly() {
  "$@" >"$SCRATCH/log" 2>&1 && return
  cat "$SCRATCH/log" >&2
  die "failed: $*"
}

# refused TEXT COMMAND...: the command must fail, and say TEXT.
refused() {
  if "${@:2}" >"$SCRATCH/log" 2>&1 || ! grep -qF -- "$1" "$SCRATCH/log"; then
    cat "$SCRATCH/log" >&2
    die "should have failed with '$1': ${*:2}"
  fi
}

passed() {
  echo "ok (at $SECONDS s): $*"
}

# commit_all FOLDER: needs no identity, hook or key of the user's.
commit_all() {
  git -C "$1" add --all
  git -C "$1" -c user.name=parklot -c user.email= -c commit.gpgSign=false \
    -c core.hooksPath=/dev/null commit --quiet --message "The working tree"
}

# snapshot FOLDER: a new repository of the working tree, so that uncommitted changes are checked.
snapshot() {
  git -c init.defaultBranch=main init --quiet "$1"
  project_files -true | tar -cf - -C "$PARKLOT_ROOT" -T - | tar -xf - -C "$1"
  commit_all "$1"
}

# snippet NAME: prints that block of the page, with its placeholders filled in.
snippet() {
  local text key
  text=$(awk -v marker="<!-- snippet: $1 -->" '
    $0 == marker { found = 1 }
    found && /^```/ { if (inside) exit; inside = 1; next }
    inside' "$PAGE")
  [[ -n $text ]] || die "$PAGE has no snippet '$1'"
  for key in "${!RELEASE[@]}"; do
    text=${text//"<$key>"/"${RELEASE[$key]}"}
  done
  echo "$text"
}

# run_snippet NAME [SED_SCRIPT]: runs a block of shell commands in the current folder.
run_snippet() {
  local commands
  commands=$(snippet "$1" | sed "${2:-}")
  quietly sh -ec "$commands"
}

# Sets SOURCE to a snapshot, ABSEIL to the consumer's Abseil, and RELEASE to what tools/release
# printed and the page's other placeholders.
stage() {
  local key value
  SOURCE=$SCRATCH/source ABSEIL=$SCRATCH/abseil
  declare -gA RELEASE=()
  snapshot "$SOURCE"
  (cd "$SOURCE" && FOLDER=$SCRATCH/release run_snippet release)
  while read -r key value; do RELEASE[$key]=$value; done <"$SCRATCH/log"
  RELEASE["archive URL"]=file://${RELEASE[archive]}
  RELEASE["git URL"]=file://$SOURCE
  "$CONSUMERS/own_abseil.sh" "$ABSEIL"
}

# enter_project NAME: changes to a new copy of the consumer.
enter_project() {
  cp -R "$PROJECT" "$SCRATCH/$1"
  cd "$SCRATCH/$1" || exit
}

# links PROGRAM PATTERN: whether the program names such a shared library.
links() {
  local section
  section=$(readelf --dynamic "$1") || die "cannot read $1"
  grep -qE "NEEDED.*$2" <<<"$section"
}

# check_app PROGRAM static|shared
check_app() {
  local output version symbols kind=static
  output=$(timeout 60 "$1") || die "$1 failed: $output"
  version=${output#parklot }
  [[ ${RELEASE[archive]} == */${output/ /-}.tar.gz ]] || die "$1 has the wrong version: $output"
  if links "$1" parklot; then kind=shared; fi
  [[ $kind == "$2" ]] || die "$1 links a $kind parklot, not a $2 one"
  if links "$1" 'libparklot\.so' && ! links "$1" "libparklot\.so\.${version%.*}]"; then
    die "$1 links a parklot whose soname does not end in ${version%.*}"
  fi
  if links "$1" uring; then die "$1 links liburing without asking for it"; fi
  # Copies of parklot find each other's table without the linker's help, so no route passes a flag.
  symbols=$(nm --dynamic --defined-only "$1") || die "cannot read $1"
  if [[ $kind == static && $symbols == *parklot* ]]; then
    die "$1 exports symbols of parklot"
  fi
}

# check_server PROGRAM: it never names the profiler, which the linker must keep all the same.
check_server() {
  rm -f "$SCRATCH/profile"
  quietly env "PARKLOT_PROFILE=$SCRATCH/profile" timeout 60 "$1"
  [[ -e $SCRATCH/profile ]] || die "$1 ignores PARKLOT_PROFILE"
}

# check_gdb_script FILE
check_gdb_script() {
  cmp -s "$1" "$SOURCE/tools/gdb/parklot_gdb.py" || die "the gdb script is not at $1"
}
