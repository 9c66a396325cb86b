# shellcheck shell=bash
# shellcheck disable=SC2016  # The shells that it starts expand these.
# The checks that a profile never changes what its program does.

plan_harmless() {
  local stack
  for stack in pattern random stale guarded nested; do plan_check check_fibers "$stack"; done
  plan_check check_registered_frames
  plan_check check_loaders_lock
  plan_check check_forbidden_counter
  plan_check check_sandbox
  plan_check check_nothing_brought_in
  plan_check check_closed_output
  plan_check check_daemon
}

# Builds the programs of this part and of endings.sh, once for all their checks.
build_profiled_programs() {
  AWKWARD=$SCRATCH/awkward MORTAL=$SCRATCH/mortal
  compile awkward -o "$AWKWARD"
  gcc -O2 -Wall -Wextra -Werror "$SOURCES/programs/mortal.c" -o "$MORTAL"
}

# await COMMAND...: returns when it succeeds, or ends the check.
await() {
  local limit=$((SECONDS + WATCHDOG_SECONDS))
  until "$@"; do
    if ((SECONDS > limit)); then
      fail "$* (still not so after $WATCHDOG_SECONDS s)"
      exit 1
    fi
    sleep 0.005
  done
}

# lock_line NAME WAITS: the pattern of a lock's first line in a report.
lock_line() {
  local waits="$2 waits"
  (($2 != 1)) || waits='1 wait'
  echo "^pthread_mutex_t at 0x[0-9a-f]+ <$1>:" \
    "[0-9.]+ ms of waiting in $waits, [0-9.]+ ms at worst\$"
}

# expect_ledger FILE [WAITS [WAITER]]: the report has that lock once, with its innermost functions.
expect_ledger() {
  expect_lines 1 "$(lock_line ledger "${2:-1}")" "$1"
  awk '/^[^ ]/ { is_ledger = /<ledger>/ } is_ledger' "$1" >"$1.ledger"
  expect_lines 1 '^  holders +[0-9]+% .* ms  hold_ledger( <|$)' "$1.ledger"
  expect_lines 1 "^  waiters +[0-9]+% .* ms  ${3:-wait_for_ledger}( <|\$)" "$1.ledger"
}

# expect_unharmed WAITS WAITER ARGUMENT...: awkward.cc runs alike with and without a report.
expect_unharmed() {
  expect_silence "$AWKWARD" "${@:3}" >output
  expect_lines 1 "^$1\$" output
  expect_success "$RUN" --report "$AWKWARD" "${@:3}" >output
  expect_lines 1 "^$1\$" output
  expect_ledger stderr "$1" "$2"
}

# check_fibers STACK
check_fibers() {
  expect_unharmed 32 wait_for_ledger fibers "$1"
}

check_registered_frames() {
  expect_unharmed 8 malloc jit
}

check_loaders_lock() {
  expect_unharmed 2 wait_for_ledger loader
}

check_forbidden_counter() {
  expect_silence "$AWKWARD" counter >output
  if [[ $(<output) == 0 ]]; then
    echo "Skipped a report without the CPU's counter: this system has no PR_SET_TSC"
    return
  fi
  expect_unharmed 1 wait_for_ledger counter
}

check_sandbox() {
  expect_unharmed 1 wait_for_ledger sandbox
}

# expect_same_process COMMAND...: what the command starts is no different under a profile.
expect_same_process() {
  # The preload's own libraries, and the two empty ones of glibc that it names.
  local ours='/lib(parklot-[^/]*|dl|pthread)\.so[.0-9]*$'
  expect_silence "$@" "$MORTAL" describe >seen
  expect_lines 1 '^Threads:\s+1$' seen
  expect_lines 1 '/libc\.so' seen
  grep -vE "$ours|\[vdso]" seen | sort >expected
  expect_success "$@" "$RUN" --report --listen "$MORTAL" describe >seen
  expect_ledger stderr
  expect_lines 0 '/lib(stdc\+\+|gcc_s|absl|dw)[^/]*$' seen
  grep -vE "$ours|\[vdso]" seen | sort | diff expected - >difference ||
    fail "a profile changes a process that is started by $*" "$(<difference)"
}

check_nothing_brought_in() {
  expect_same_process env --default-signal
  expect_same_process env --ignore-signal=CHLD,INT,PIPE --block-signal=USR1,TERM
  expect_same_process bash -c 'exec "$@" <&- 7</dev/null' -
}

# The program ends only after its reader has.
check_closed_output() {
  expect_success bash -o pipefail -c '"$0" --report "$1" hush | { cat >output && touch release; }' \
    "$RUN" "$MORTAL"
  expect_lines 1 '^last words$' output
  expect_ledger stderr
}

# has_ended PID: nobody need have reaped it.
has_ended() {
  ! grep -qsE '^State:\s+[^ZX]\s' "/proc/$1/status"
}

# The daemon ends only after the shell has read all of the output.
check_daemon() {
  expect_silence bash -c 'text=$("$0" --report "$1" detach 2>&1) && echo "$text"' \
    "$RUN" "$MORTAL" >output
  expect_ledger output
  await test -s ready
  ! has_ended "$(<ready)" || fail "the daemon ended with the launcher"
  touch release
  await has_ended "$(<ready)"
}
