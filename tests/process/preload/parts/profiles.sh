# shellcheck shell=bash
# shellcheck disable=SC2016  # The shells that it starts expand these.
# The checks of parklot-run's profiles.

plan_profiles() {
  plan_check check_profiles
  plan_check check_report_of_a_real_rwlock
  plan_check check_pprof
  plan_check check_forks_during_answers
  plan_check check_profile_to_output
  plan_check check_profile_beside_output
  plan_check check_awkward_output socket --profile-locks /dev/stdout
  plan_check check_awkward_output full --report
  plan_check check_failure_to_write
  plan_check check_replaced_library
  plan_check check_library_without_a_name
  plan_check check_unloaded_plugins
  plan_check check_replaced_program
}

# expect_lines COUNT PATTERN FILE
expect_lines() {
  [[ $(grep -cE "$2" "$3") == "$1" ]] || fail "expected $1 of '$2' in $3" "$(<"$3")"
}

# expect_stacks COUNT FUNCTION FILE: so many lines of the profile end in that function.
expect_stacks() {
  expect_lines "$1" "(^|;)$2 [0-9]+\$" "$3"
}

# expect_report FILE
expect_report() {
  expect_lines 1 '^pthread_mutex_t at 0x[0-9a-f]+ <ledger>: [0-9.]+ ms of waiting in 1 wait, .* at worst$' "$1"
  expect_lines 1 '^  holders 100% .* ms  hold_ledger < ' "$1"
  expect_lines 1 '^  waiters 100% .* ms  wait_for_ledger' "$1"
}

check_profile_files() {
  expect_silence "$RUN" --profile waits.txt ./slow_lock
  expect_stacks 1 wait_for_ledger waits.txt
  expect_silence "$RUN" --profile-locks locks.txt ./slow_lock
  expect_report locks.txt
  # Every process adds its own waits, wherever it runs, and a child does not repeat its parent's.
  expect_silence "$RUN" --profile=waits.txt --profile-holders=holders.txt \
    bash -c 'cd / && "$0" && "$0" fork && :' "$PWD/slow_lock"
  expect_stacks 2 wait_for_ledger waits.txt
  expect_stacks 1 wait_in_child waits.txt
  expect_stacks 3 hold_ledger holders.txt
  mkfifo fifo
  cat fifo >piped.txt &
  expect_silence "$RUN" --profile fifo ./slow_lock
  wait $!
  expect_stacks 1 wait_for_ledger piped.txt
  # A pipe whose reader has gone.
  expect_one_line 0 'cannot write the profile to' bash -c \
    'exec 3> >(:) && wait $! && exec "$0" --profile /dev/fd/3 ./slow_lock' "$RUN"
}

check_report() {
  local mode address
  for mode in plain close; do
    expect_success "$RUN" --report --listen ./slow_lock "$mode"
    expect_lines 1 '^parklot-run: The worst locks of process [0-9]+ \(slow_lock\):$' stderr
    expect_report stderr
  done
  expect_lines 1 '^Not seen: .* futex' stderr
  expect_silence "$RUN" --profile-holders holders.txt ./slow_lock idle
  expect_stacks 1 hold_then_idle holders.txt
  expect_one_line 0 'waited for a lock that parklot can see. Not seen: ' "$RUN" --report bash -c '/bin/true && /bin/true && :'
  expect_success "$RUN" --report ./slow_lock reuse
  expect_report stderr
  [[ ! -s data ]] || fail "the report went into the program's own file"
  # A pipe that nobody reads.
  mkfifo pipe
  expect_success bash -c 'exec 3<>pipe 4>pipe 3<&-; "$0" --report ./slow_lock 2>&4' "$RUN"

  # Without symbols, it gives addresses that the unstripped file can name.
  strip -o stripped slow_lock
  expect_success "$RUN" --report ./stripped
  address=$(sed -nE 's/^  holders.* ms  stripped\+(0x[0-9a-f]+).*/\1/p' stderr)
  [[ $(addr2line -Cfe slow_lock "$address") == hold_ledger* ]] ||
    fail "the holder in a stripped program is not hold_ledger" "$(<stderr)"
}

check_report_of_a_real_rwlock() {
  expect_success "$RUN" --report tchmttest wicked db 4 2000 >output
  grep -A 1 '^pthread_rwlock_t at ' stderr | grep -q '^  holders' ||
    fail "the report names no read-write lock with its holder" "$(<stderr)"
}

# The names do not depend on how the program was linked or started.
check_names() {
  local linker flag mode loader
  for linker in lld mold; do
    compile slow_lock "-fuse-ld=$linker" -o "by_$linker"
    expect_silence "$RUN" --profile-locks locks.txt "./by_$linker"
    expect_report locks.txt
  done
  # In a library that is found by a relative path, each call goes through a stub or a table.
  for flag in -fplt -fno-plt; do
    compile slow_lock "$flag" -fuse-ld=mold -fPIC -shared -o libslow.so
    g++ -L. -lslow -o from_library
    for mode in move french; do
      expect_silence env LD_LIBRARY_PATH=. "$RUN" --profile-locks locks.txt ./from_library "$mode"
      expect_report locks.txt
    done
  done
  loader=$(readelf -l slow_lock | sed -nE 's/.*interpreter: (.*)\]/\1/p')
  expect_silence "$RUN" --profile-locks locks.txt "$loader" ./slow_lock
  expect_report locks.txt
}

# start_server ARGUMENT...: of parklot-run --listen. It sets `server` to its process id.
start_server() {
  timeout --kill-after=5 "$WATCHDOG_SECONDS" "$RUN" --listen "$@" &
  starter=$!
  until [[ -s ready ]]; do
    kill -0 "$starter"
    sleep 0.01
  done
  server=$(<ready)
}

stop_server() {
  rm ready
  wait "$starter" || fail "the server failed, or did not end"
}

check_asking() {
  local starter server
  expect_silence "$RUN" --listen ls /proc/self/task >threads
  expect_lines 1 . threads

  start_server ./slow_lock leave
  expect_silence "$RUN" --ask "$server" >report.txt
  expect_report report.txt
  stop_server

  start_server ./slow_lock serve
  expect_silence "$RUN" --ask "$server" >report.txt
  expect_report report.txt
  expect_silence "$RUN" --ask="$server" --profile waits.txt --profile-holders holders.txt
  expect_stacks 1 wait_for_ledger waits.txt
  expect_stacks 1 hold_ledger holders.txt
  expect_one_line 125 'is not listening' "$RUN" --ask $$
  expect_one_line 125 'absent/waits.txt: No such file' "$RUN" --ask "$server" --profile absent/waits.txt
  stop_server
}

# Children come and go while their parent's records are read.
check_forks_during_answers() {
  local starter server
  # A library with a relative path is looked up from another folder.
  compile slow_lock -fPIC -shared -o libslow.so
  g++ -L. -lslow -o from_library
  LD_LIBRARY_PATH=. start_server --profile-locks /dev/null ./from_library breed
  for _ in {1..20}; do expect_silence env -C / "$RUN" --ask "$server" >report.txt; done
  expect_report report.txt
  stop_server
}

# expect_pprof PATTERN ARGUMENT...: of the real pprof, whose output has a line like that.
expect_pprof() {
  expect_success go tool pprof "${@:2}" >listing
  grep -qE "$1" listing || fail "pprof ${*:2} shows no '$1'" "$(<listing)"
}

check_pprof() {
  local starter server program delay='[0-9.]+[mu]?s'
  compile slow_lock -g -o slow_lock
  # The stacks of several processes add up, wherever each has loaded the program.
  expect_silence "$RUN" --pprof holders.pprof bash -c './slow_lock && ./slow_lock fork && :'
  expect_pprof "^ +$delay +100% .* hold_ledger\$" -top holders.pprof
  expect_pprof '^ +3 +100% .* hold_ledger$' -top -sample_index=contentions holders.pprof
  expect_pprof "^ +$delay +$delay +[0-9]+: +const std::lock_guard lock\(ledger\);" \
    -list=hold_ledger slow_lock holders.pprof

  # lld starts the code in the middle of a page.
  compile slow_lock -g -fuse-ld=lld -no-pie -o by_lld
  for program in slow_lock by_lld; do
    strip -o stripped "$program"
    expect_silence "$RUN" --pprof holders.pprof ./stripped
    expect_pprof "^ +$delay +100% .* hold_ledger\$" -top "$program" holders.pprof
    expect_pprof "^ +$delay +$delay +[0-9]+:.*lock" -list=hold_ledger "$program" holders.pprof
  done

  start_server ./slow_lock serve
  expect_silence "$RUN" --ask "$server" --pprof asked.pprof
  expect_pprof "^ +$delay +100% .* hold_ledger\$" -top asked.pprof
  stop_server

  expect_silence "$RUN" --pprof empty.pprof true
  expect_pprof 'Type: delay' -top empty.pprof
}

# /dev/stdout means the launcher's output, also to a process whose own goes elsewhere.
check_profile_to_output() {
  compile slow_lock -o slow_lock
  expect_silence "$RUN" --profile /dev/stdout bash -c './slow_lock >data' >waits.txt
  expect_stacks 1 wait_for_ledger waits.txt
  expect_lines 0 . data
  expect_silence bash -c \
    '"$0" --profile /dev/stdout bash -c "./slow_lock >data && ./slow_lock" | cat >waits.txt' "$RUN"
  expect_stacks 2 wait_for_ledger waits.txt
  expect_lines 0 . data
}

# A file that takes both the program's output and a profile loses neither.
check_profile_beside_output() {
  compile slow_lock -o slow_lock
  expect_silence "$RUN" --profile /dev/stdout bash -c './slow_lock >/dev/null && echo later' >output
  expect_stacks 1 wait_for_ledger output
  expect_lines 1 '^later$' output
  expect_silence bash -c '"$0" --profile /dev/stderr ./slow_lock 2>>output' "$RUN"
  expect_stacks 2 wait_for_ledger output
  expect_lines 1 '^later$' output
}

# check_awkward_output KIND OPTION...: the kinds are those of awkward_output.py.
check_awkward_output() {
  expect_success python3 -B "$SOURCES/programs/awkward_output.py" "$1" \
    "$RUN" "${@:2}" "$MORTAL" return >output
  expect_ledger output
}

# The message that a profile cannot be written does the program no harm.
check_failure_to_write() {
  compile slow_lock -o slow_lock
  expect_one_line 0 'cannot write the profile to /dev/full' "$RUN" --profile /dev/full ./slow_lock reuse
  expect_lines 0 . data
  # A pipe that nobody reads.
  mkfifo pipe
  expect_success bash -c 'exec 3<>pipe 4>pipe 3<&-; "$0" --profile /dev/full ./slow_lock 2>&4' "$RUN"
}

# The new file's names say nothing of the code that is running.
check_replaced_library() {
  compile slow_lock -fPIC -shared -o libslow.so
  g++ -L. -lslow -o from_library
  compile slow_lock -Dledger=impostor -fPIC -shared -o upgrade.so
  expect_silence env "LD_LIBRARY_PATH=$PWD" "$RUN" --profile-locks locks.txt ./from_library upgrade
  # The collector has the old file's names only if it has opened that in time.
  expect_lines 1 '^pthread_mutex_t at 0x[0-9a-f]+ <(ledger|libslow.so\+0x[0-9a-f]+)>: ' locks.txt
}

# It is reached only through a descriptor, like one that is unpacked into a memfd.
check_library_without_a_name() {
  compile slow_lock -fPIC -shared -Wl,-soname,/proc/self/fd/9 -o libslow.so
  g++ -L. -lslow -o from_library
  expect_silence bash -c 'exec 9<libslow.so && rm libslow.so && exec "$@"' - \
    "$RUN" --profile-locks locks.txt ./from_library
  expect_lines 1 '^pthread_mutex_t at 0x[0-9a-f]+ <ledger>: ' locks.txt
  expect_lines 1 '^  waiters 100% .* ms  wait_for_ledger' locks.txt
}

# Each is loaded where the one before it was, and all are gone when the process ends.
check_unloaded_plugins() {
  local plugin=(slow_lock -fPIC -shared -fno-gnu-unique -Dmain=run_plugin)
  compile "${plugin[@]}" -o first.so
  compile "${plugin[@]}" -Dhold_ledger=hold_second -Dledger=second -o second.so
  # A C++ library that came with a plugin would keep it loaded.
  compile plugins_in_turn -Wl,--no-as-needed -o host
  expect_silence "$RUN" --profile-holders holders.txt ./host ./first.so ./second.so
  expect_stacks 1 hold_ledger holders.txt
  expect_stacks 1 hold_second holders.txt
}

# As when a new release is installed under a running server.
check_replaced_program() {
  local starter server
  compile slow_lock -o server
  start_server --profile /dev/null ./server stay
  cp /bin/true new && mv new server
  expect_silence "$RUN" --ask "$server" >report.txt
  expect_report report.txt
  # The launcher's id stands for the program's.
  expect_silence "$RUN" --ask "$(awk '/^PPid/ { print $2 }' "/proc/$server/status")" >report.txt
  expect_report report.txt
  stop_server
}

check_profiles() {
  compile slow_lock -o slow_lock
  check_profile_files
  check_report
  check_names
  check_asking
}
