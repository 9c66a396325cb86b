# shellcheck shell=bash
# The checks that a launcher which stays passes signals, stops and statuses on. They use the helpers
# of harmless.sh and endings.sh.

plan_signals() {
  plan_check check_handled_signals
  plan_check check_stop stop
  plan_check check_stop suspend
  plan_check check_stops_from_outside
  plan_check check_job_control
  plan_check check_own_group_on_a_terminal
  plan_check check_process_ids
  plan_check check_signal_to_child_and_group
  plan_check check_bursts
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

# await_both STATES: for the program and its launcher.
await_both() {
  await is_in_state "$(<ready)" "$1"
  await is_in_state "$job" "$1"
}

check_stops_from_outside() {
  local job watcher program target
  start_job "$RUN" --report "$MORTAL" linger
  await test -s ready
  program=$(<ready)
  # The launcher alone, the whole group, and the program alone.
  for target in "$job" "-$job" "$program"; do
    kill -s STOP -- "$target"
    await_both T
    kill -s CONT "${target#-}"
    await_both RS
  done
  touch release
  wait "$watcher" || fail "the job did not end"
  [[ $(tail -n 1 events) == 'exited with 0' ]] || fail "the job ended badly" "$(<events)"
  expect_ledger stderr
}

check_job_control() {
  local job watcher
  start_job "$RUN" --profile /dev/null "$MORTAL" serve
  await test -s ready
  for _ in {1..10}; do
    # Ctrl-Z and `bg`, after which the job reads the terminal at once. Then `fg`.
    send TSTP group
    await_both T
    kill -s CONT -- "-$job" && kill -s TTIN -- "-$job"
    await_both T
    send CONT group
    await_both RS
    # The group's stops must not make the launcher's own look like one of them.
    send TSTP group
    await_both T
    kill -s CONT -- "-$job" && kill -s TSTP -- "-$job"
    await_both T
    send CONT launcher
    await_both RS
    send TSTP launcher
    await_both T
    send CONT group
    await_both RS
  done
  touch release
  wait "$watcher" || fail "the job did not end"
}

# timeout(1) makes a process group, which changes nothing if it leads the terminal's already.
check_own_group_on_a_terminal() {
  expect_silence script --quiet --return /dev/null <<<'typed' >output --command \
    "bash -mc '\"\$0\" --profile /dev/null timeout 20 sed \"s/typed/read/; q\"; exit' ${RUN@Q}"
  expect_lines 1 '^read' output
}

# shellcheck disable=SC2016  # The shells that it starts expand these.
check_process_ids() {
  local job watcher child
  # With nothing to write, the launcher becomes the program.
  expect_silence bash -c 'exec "$0" --listen bash -c "test \$\$ = $$"' "$RUN"
  # systemd's sockets are for the process with that id.
  expect_silence bash -c 'LISTEN_PID=$$ exec "$0" --profile /dev/null bash -c "test \$\$ = \$LISTEN_PID"' "$RUN"
  # A search by name must find no helper, whose signals would be taken for the group's.
  cp "$MORTAL" "only_$BASHPID"
  start_job "$RUN" --report "$PWD/only_$BASHPID" serve
  await test -s ready
  await has_command_lines 4 "$PWD/onl[y]_$BASHPID"
  for child in $(grep -sl "^PPid:.$job\$" /proc/[0-9]*/status || true); do
    expect_lines 0 '^Name:.*parklot' "$child"
  done
  touch release
  expect_events 'exited with 0'
}

# timeout(1) signals its child and then its own group, which the program has left here.
# shellcheck disable=SC2016  # The shell that it starts expands these.
check_signal_to_child_and_group() {
  local job watcher
  for _ in {1..10}; do
    start_job bash -c 'trap : TERM; "$0" --profile /dev/null setsid "$1" serve &
      until test -s ready; do sleep 0.01; done
      kill $! 0; until wait; do :; done' "$RUN" "$MORTAL"
    expect_events 'exited with 0'
  done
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

# has_command_lines COUNT PATTERN. The watchdog and the job's parent have the job's too.
has_command_lines() {
  [[ $(grep -sla "$2" /proc/[0-9]*/cmdline | wc -l) == "$1" ]]
}
