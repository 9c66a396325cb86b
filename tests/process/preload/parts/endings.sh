# shellcheck shell=bash
# The checks that no profile is lost however its program ends, and that the launcher passes signals
# and statuses on. They use the helpers of harmless.sh.

plan_endings() {
  local ending
  for ending in return _exit exec abort fault; do plan_check check_own_ending "$ending"; done
  plan_check check_ending_by_signal INT group
  plan_check check_ending_by_signal TERM launcher
  plan_check check_killed launcher
  plan_check check_killed group
  plan_check check_handled_signals
  plan_check check_stop stop
  plan_check check_stop suspend
  plan_check check_stops_from_outside
  plan_check check_own_group_on_a_terminal
  plan_check check_process_ids
  plan_check check_bursts
  plan_check check_first_of_a_container
  plan_check check_sandboxed_daemon
  plan_check check_profile_of_its_own
  plan_check check_survivor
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

start_counting() {
  start_job "$RUN" --report "$MORTAL" count
  await test -s ready
}

# expect_counted SIGNALS SUM WHAT
expect_counted() {
  # It has the highest number and goes through the launcher, so any second copy arrives before it.
  send RTMIN+2 launcher
  expect_events 'exited with 42'
  [[ $(<output) == "$1 $2" ]] || fail "$3: expected the count and sum '$1 $2', not '$(<output)'"
  expect_ledger stderr
}

check_handled_signals() {
  local job watcher signal target
  for signal in RTMIN+1 INT TERM; do
    for target in group launcher; do
      start_counting
      send "$signal" "$target"
      expect_counted 1 0 "$signal to the $target"
    done
  done

  start_counting
  for target in group launcher launcher group group launcher; do send RTMIN+1 "$target"; done
  expect_counted 6 0 "signals to both"

  start_counting
  "$MORTAL" queue "$job" 1200
  "$MORTAL" queue "$job" 34
  expect_counted 2 1234 sigqueue
}

# check_stop MODE
check_stop() {
  local job watcher
  start_job "$RUN" --report "$MORTAL" "$1"
  await test -s events
  expect_lines 0 . output
  send CONT launcher
  expect_events stopped 'exited with 0'
  expect_lines 1 '^resumed$' output
  expect_ledger stderr
}

# is_in_state PID STATE: by a thread that has not ended.
is_in_state() {
  grep -sq "^State:.[$2]" /proc/"$1"/task/*/status
}

check_stops_from_outside() {
  local job watcher program target
  start_job "$RUN" --report "$MORTAL" linger
  await test -s ready
  program=$(<ready)
  # The launcher alone, the whole group, and the program alone.
  for target in "$job" "-$job" "$program"; do
    kill -s STOP -- "$target"
    await is_in_state "$program" T
    await is_in_state "$job" T
    kill -s CONT "${target#-}"
    await is_in_state "$program" RS
    await is_in_state "$job" RS
  done
  touch release
  wait "$watcher" || fail "the job did not end"
  [[ $(tail -n 1 events) == 'exited with 0' ]] || fail "the job ended badly" "$(<events)"
  expect_ledger stderr
}

# timeout(1) makes a process group, which changes nothing if it leads the terminal's already.
check_own_group_on_a_terminal() {
  expect_silence script --quiet --return /dev/null <<<'typed' >output --command \
    "bash -mc '\"\$0\" --profile /dev/null timeout 20 sed \"s/typed/read/; q\"; exit' ${RUN@Q}"
  expect_lines 1 '^read' output
}

# shellcheck disable=SC2016  # The shells that it starts expand these.
check_process_ids() {
  local job watcher
  # With nothing to write, the launcher becomes the program.
  expect_silence bash -c 'exec "$0" --listen bash -c "test \$\$ = $$"' "$RUN"
  # systemd's sockets are for the process with that id.
  expect_silence bash -c 'LISTEN_PID=$$ exec "$0" --profile /dev/null bash -c "test \$\$ = \$LISTEN_PID"' "$RUN"
  # A search by name must find no helper, whose signals would be taken for the group's.
  cp "$MORTAL" "only_$BASHPID"
  start_job "$RUN" --report "$PWD/only_$BASHPID" serve
  await test -s ready
  await has_command_lines 4 "$PWD/onl[y]_$BASHPID"
  touch release
  expect_events 'exited with 0'
}

# A script that signals its own group twice in a row, as `trap 'kill 0' TERM EXIT` does.
# shellcheck disable=SC2016  # The shell that it starts expands this.
check_bursts() {
  local job watcher
  start_job "$RUN" --profile /dev/null bash -c \
    'trap : TERM; for _ in {1..100}; do kill 0; kill 0; sleep 0.001; done; exit 7'
  # The job's parent would end it at a SIGTERM of its own.
  expect_events 'exited with 7'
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

# has_command_lines COUNT PATTERN. The watchdog and the job's parent have the job's too.
has_command_lines() {
  [[ $(grep -sla "$2" /proc/[0-9]*/cmdline | wc -l) == "$1" ]]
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
