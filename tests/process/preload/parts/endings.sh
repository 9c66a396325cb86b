# shellcheck shell=bash
# The checks that no profile is lost however its program ends. They use the helpers of harmless.sh.

plan_endings() {
  local ending
  for ending in return _exit exec abort fault; do plan_check check_own_ending "$ending"; done
  plan_check check_ending_by_signal INT group
  plan_check check_ending_by_signal TERM launcher
  plan_check check_killed launcher
  plan_check check_killed group
  plan_check check_killed_behind_a_slow_reader
  plan_check check_first_of_a_container
  plan_check check_sandboxed_daemon
  plan_check check_profile_of_its_own
  plan_check check_straggler
  plan_check check_survivor
  plan_check check_survivor_of_an_earlier_run
  plan_check check_other_user
  plan_check check_many_processes
  plan_check check_backlog
  plan_check check_nested
}

readonly EVERY_PROFILE=(--report --profile waits.txt --profile-holders holders.txt
  --profile-locks locks.txt --pprof holders.pprof)

# start_job COMMAND...: as a terminal would. It sets `job` to the id of the process and its group.
start_job() {
  rm -f job ready events
  echo "$*" >>runs
  timeout --kill-after=5 "$WATCHDOG_SECONDS" "$MORTAL" watch "$@" >output 2>stderr &
  watcher=$!
  await test -s job
  job=$(<job)
}

# expect_events EVENT...: the job ends, and these are all that its parent has seen.
expect_events() {
  wait "$watcher" || fail "the job did not end" "$(<stderr)"
  [[ $(<events) == "$(printf '%s\n' "$@")" ]] || fail "expected '$*', not '$(<events)'" "$(<stderr)"
}

# send SIGNAL group|launcher
send() {
  if [[ $2 == group ]]; then kill -s "$1" -- "-$job"; else kill -s "$1" "$job"; fi
}

# pprof_names_holder FILE
pprof_names_holder() {
  grep -qa hold_ledger "$1"
}

expect_every_file() {
  expect_stacks 1 wait_for_ledger waits.txt
  expect_stacks 1 hold_ledger holders.txt
  expect_ledger locks.txt
  pprof_names_holder holders.pprof || fail "the file for pprof does not name hold_ledger"
}

# Looks at copies, so that nothing counts that is written a little after the launcher's end.
expect_all_written() {
  mkdir at_end
  cp stderr waits.txt holders.txt locks.txt holders.pprof at_end
  (cd at_end && expect_ledger stderr && expect_every_file)
  [[ ! -e at_end/failed ]] || fail "the profiles were not complete when the launcher ended"
  rm -r at_end
}

# check_own_ending MODE
check_own_ending() {
  local job watcher
  local -A events=([return]='exited with 0' [_exit]='exited with 3' [exec]='exited with 4'
    [abort]='killed by ABRT' [fault]='killed by SEGV')
  start_job "$MORTAL" "$1"
  expect_events "${events[$1]}"
  start_job "$RUN" "${EVERY_PROFILE[@]}" "$MORTAL" "$1"
  expect_events "${events[$1]}"
  expect_all_written
}

# check_ending_by_signal SIGNAL group|launcher
check_ending_by_signal() {
  local job watcher
  start_job "$RUN" "${EVERY_PROFILE[@]}" "$MORTAL" serve
  await test -s ready
  send "$1" "$2"
  expect_events "killed by $1"
  expect_all_written
  has_ended "$(<ready)" || fail "the program outlived the launcher"
}

has_every_file() {
  grep -q wait_for_ledger waits.txt && grep -q hold_ledger holders.txt &&
    grep -q wait_for_ledger locks.txt && pprof_names_holder holders.pprof
}

# check_killed launcher|group
check_killed() {
  local job watcher
  start_job "$RUN" "${EVERY_PROFILE[@]}" "$MORTAL" serve
  await test -s ready
  send KILL "$1"
  expect_events 'killed by KILL'
  await has_ended "$(<ready)"
  await has_every_file
  expect_every_file
}

# shellcheck disable=SC2016  # The shell that it starts expands this.
check_killed_behind_a_slow_reader() {
  local job watcher
  mkfifo pipe
  exec 7<>pipe
  # It ends with an error, when the pipe is full.
  dd if=/dev/zero of=pipe oflag=nonblock 2>/dev/null || true
  start_job "$RUN" --profile waits.txt --profile-locks pipe \
    bash -c '"$0" return && exec "$0" serve' "$MORTAL" 7<&-
  await test -s ready -a -s waits.txt
  send KILL launcher
  expect_events 'killed by KILL'
  await has_ended "$(<ready)"
}

# Its orphans are its own children, and the collector must not be one of those.
check_first_of_a_container() {
  local contained=(unshare --user --map-root-user --pid --fork --mount-proc)
  if ! "${contained[@]}" true 2>/dev/null; then
    echo "Skipped a container's first process: this system allows no namespaces"
    return
  fi
  expect_success "${contained[@]}" "$RUN" --listen "$MORTAL" describe >output
  expect_lines 1 '^Children: none' output
  # Whatever is still running ends with it.
  expect_silence "${contained[@]}" "$RUN" --profile-locks locks.txt \
    bash -c "${MORTAL@Q} serve & until test -s ready; do sleep 0.01; done"
  expect_ledger locks.txt
}

# It may make no system call after a fork, so its records go with its parent's.
check_sandboxed_daemon() {
  expect_silence "$RUN" --profile-locks locks.txt "$MORTAL" confine
  touch release
  await grep -q '^Not seen' locks.txt
  expect_lines 1 "$(lock_line journal 1)" locks.txt
  expect_ledger locks.txt
}

# These tests link the diagnostics, and start and stop profiles.
check_profile_of_its_own() {
  expect_success "$RUN" --profile-holders holders.txt "$TESTS/profile_test" >output
  grep -q TestBody holders.txt || fail "the program's own profile hid its holders from parklot-run's"
}

# A server ends just after the script that started it, as when one signal ends both.
# shellcheck disable=SC2016  # The shell that it starts expands this.
check_straggler() {
  expect_success "$RUN" "${EVERY_PROFILE[@]}" bash -c '"$0" serve &
    until test -s ready; do sleep 0.01; done
    { while kill -0 $$ 2>/dev/null; do sleep 0.01; done; sleep 0.02; touch release; } &' "$MORTAL"
  expect_all_written
  # When the script ends, its child may be in the middle of an exec, and have no records yet.
  for _ in {1..20}; do
    expect_silence "$RUN" --profile waits.txt bash -c '"$0" return &' "$MORTAL"
    expect_stacks 1 wait_for_ledger waits.txt
  done
}

check_survivor_of_an_earlier_run() {
  expect_success "$RUN" --pprof holders.pprof "$MORTAL" detach
  mv stderr earlier
  expect_silence "$RUN" --pprof holders.pprof true
  touch release
  await grep -qa 'adds no more to holders.pprof\|hold_ledger' earlier holders.pprof
  ! pprof_names_holder holders.pprof || fail "an earlier run's daemon replaced the file for pprof"
}

# The survivor waits for its lock only after the launcher has ended.
check_survivor() {
  expect_silence "$RUN" --profile-locks locks.txt "$MORTAL" detach
  expect_ledger locks.txt
  expect_lines 0 '<journal>' locks.txt
  touch release
  await awk '/<journal>/ { lock = 1 } lock && /^  waiters/ { whole = 1 } END { exit !whole }' \
    locks.txt
  expect_lines 1 "$(lock_line journal 1)" locks.txt
  expect_ledger locks.txt
}

check_other_user() {
  local public as_nobody=(setpriv --reuid=65534 --regid=65534 --clear-groups)
  if ((EUID != 0)) || ! command -v setpriv >/dev/null; then
    echo "Skipped a program that changes its user: it needs root and setpriv"
    return
  fi
  # Only its owner may enter the scratch folder.
  public=$(mktemp -d)
  # shellcheck disable=SC2064  # The variable is gone by then.
  trap "rm -rf ${public@Q}" EXIT
  cp -R "$PREFIX"/{bin,lib} "$MORTAL" "$public"
  chmod -R a+rX "$public"
  if ! "${as_nobody[@]}" test -x "$public/mortal"; then
    echo "Skipped a program that changes its user: user 65534 cannot run a program in $public"
    return
  fi
  expect_success "$public/bin/parklot-run" --report "${as_nobody[@]}" "$public/mortal" return
  expect_ledger stderr
}

check_many_processes() {
  printf 'return\n%.0s' {1..300} >modes
  expect_silence "$RUN" --profile waits.txt --profile-locks locks.txt \
    xargs --arg-file=modes -n 1 -P 16 "$MORTAL"
  expect_stacks 300 wait_for_ledger waits.txt
  expect_lines 300 "$(lock_line ledger 1)" locks.txt
}

# Reading a process's records fills its 7 MB. The collector must not keep those of a whole backlog.
# shellcheck disable=SC2016  # The shell that it starts expands these.
check_backlog() {
  expect_silence "$RUN" --profile waits.txt --profile-locks locks.txt bash -ec '
    collector=${PARKLOT_RUN_STORE#*/proc/} && collector=${collector%%/*}
    kill -s STOP "$collector"
    trap "kill -s CONT $collector" EXIT
    for _ in {1..100}; do "$0" return; done
    kill -s CONT "$collector"
    until [[ $(wc -l <waits.txt) == 100 ]]; do sleep 0.01; done
    awk "/^VmHWM:/ { print \$2 }" "/proc/$collector/status"' "$MORTAL" >kilobytes
  (($(<kilobytes) < 100000)) || fail "the collector took $(<kilobytes) kB for 100 processes"
}

# As when the program is a script that calls parklot-run itself.
check_nested() {
  local file
  expect_silence "$RUN" --profile-locks outer.txt "$RUN" --profile-locks middle.txt \
    "$RUN" --profile-locks inner.txt "$MORTAL" return
  for file in {outer,middle,inner}.txt; do expect_ledger "$file"; done

  expect_silence "$RUN" --listen "$RUN" --profile-locks locks.txt "$MORTAL" return
  expect_ledger locks.txt

  local job watcher
  start_job "$RUN" "${EVERY_PROFILE[@]}" "$RUN" --listen "$MORTAL" serve
  await test -s ready
  expect_silence "$RUN" --ask "$(<ready)" --profile-locks asked.txt
  expect_ledger asked.txt
  touch release
  expect_events 'exited with 0'
  expect_every_file
}
