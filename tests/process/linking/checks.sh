# shellcheck shell=bash
# Plans and runs the checks of the lanes `linking` and `preload`.
#
# A check is a shell function. It links what it needs in an empty folder, and runs programs with the
# expect_ functions. Each file in parts/ has some checks, and a function plan_PART that lists them.

readonly WATCHDOG_SECONDS=30
planned_builds=() planned_checks=()

# ---- For the parts

# plan_builds BUILD...: the builds that the part's checks link. See build.sh.
plan_builds() {
  local name
  for name in "$@"; do
    [[ " ${planned_builds[*]} " == *" build $name "* ]] || planned_builds+=("build $name")
  done
}

# plan_check FUNCTION [WORD...]
plan_check() {
  planned_checks+=("$*")
}

# fail WHAT [DETAIL...]: fails the check, but lets it go on to find what else is wrong.
fail() {
  echo "FAILED: $1" >&2
  (($# == 1)) || printf '%s\n' "${@:2}" | sed 's/^/    /' >&2
  touch failed
}

# run_program COMMAND...: runs it under the watchdog, and sets `status` and the array `errors`, the
# lines of its stderr.
run_program() {
  status=0
  echo "$*" >>runs
  # The outer redirection drops the shell's own notice of a crash.
  { timeout --kill-after=5 "$WATCHDOG_SECONDS" "$@" 2>stderr || status=$?; } 2>/dev/null
  mapfile -t errors <stderr
}

fail_run() {
  if ((status == 124)); then
    fail "${*:1:8} (still running after $WATCHDOG_SECONDS s)" "${errors[@]}"
    # The check's other runs would probably take as long.
    exit 1
  fi
  fail "${*:1:8} (exit status $status)" "${errors[@]}"
}

# expect_success COMMAND...
expect_success() {
  run_program "$@"
  ((status == 0)) || fail_run "$@"
}

# expect_silence COMMAND...: it succeeds, and prints nothing on stderr.
expect_silence() {
  run_program "$@"
  ((status == 0 && ${#errors[@]} == 0)) || fail_run "$@"
}

# expect_warning COMMAND...: it succeeds, and parklot says once that its copies cannot share.
expect_warning() {
  run_program "$@"
  if ((status != 0)); then
    fail_run "$@"
  elif ((${#errors[@]} != 1)) || [[ ${errors[0]} != 'parklot: '*'cannot share'* ]]; then
    fail "$* (expected one line with 'cannot share', got ${#errors[@]} lines)" "${errors[@]}"
  fi
}

# expect_one_line STATUS TEXT COMMAND...: it ends with that status, and prints one line on stderr,
# which has that text in it.
expect_one_line() {
  run_program "${@:3}"
  if ((status != $1 || ${#errors[@]} != 1)) || [[ ${errors[0]} != *"$2"* ]]; then
    fail "${*:3} (expected status $1 and one line with '$2', got status $status)" "${errors[@]}"
  fi
}

# ---- For the lane

# run_job FUNCTION [WORD...]: runs a build or a check in a folder of its own. Its output is held
# back, so that parallel jobs do not interleave.
run_job() {
  local folder result
  folder=$(mktemp -d "$SCRATCH/job.XXXXXX")
  cd "$folder" || exit
  # Not in a condition, where the shell would ignore `set -e` in the whole job.
  set +e
  (
    set -e
    "$@"
  ) >log 2>&1
  result=$?
  set -e
  [[ ! -f runs ]] || cat runs >>"$SCRATCH/runs"
  if ((result != 0)) || [[ -f failed ]]; then
    printf '== %s\n%s\n' "$*" "$(head -n 30 log)"
  else
    echo "$*" >>"$SCRATCH/passes"
    cat log
  fi
  rm -rf "$folder"
}

# run_jobs JOB...: runs them on all CPUs, and ends the lane unless every one has passed.
run_jobs() {
  local job words cpus started=0 failures=()
  cpus=$(nproc)
  : >"$SCRATCH/passes"
  for job in "$@"; do
    if ((started++ >= cpus)); then wait -n || true; fi
    read -ra words <<<"$job"
    run_job "${words[@]}" </dev/null &
  done
  wait
  for job in "$@"; do
    grep -qxF "$job" "$SCRATCH/passes" || failures+=("$job")
  done
  ((${#failures[@]})) || return 0
  printf 'FAILED: %s\n' "${failures[@]}"
  die "${#failures[@]} of $# failed"
}
