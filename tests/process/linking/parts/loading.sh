# shellcheck shell=bash
# A plugin with parklot loads wherever it would without, and shares from its first instruction.

plan_loading() {
  local compiler check
  for compiler in "${COMPILERS[@]}"; do
    plan_builds "$compiler"-{plain,test}
    for check in large_tls many_plugins early_use loading_at_once fence_at_load namespaces; do
      plan_check "$check" "$compiler"
    done
  done
}

# link_pair COMPILER [ARG...]: the programs `host` and `bare`, and the plugins a.so and b.so, which
# bind none of parklot's symbols to another module.
link_pair() {
  link_host "$1-plain" bfd host
  link_bare_host "$1-plain" bfd bare
  link_plugin "$1-plain" bfd a.so -Wl,--exclude-libs,ALL "${@:2}"
  cp a.so b.so
}

large_tls() {
  link_pair "$1" "$BUILDS/$1-test/large_tls.o"
  expect_silence ./host share own local:./a.so
  expect_silence ./bare share local:./{a,b}.so
}

many_plugins() {
  local i
  link_pair "$1"
  for i in {1..40}; do cp a.so "$i.so"; done
  expect_silence ./host share own local:./{1..40}.so
  expect_silence ./bare share local:./{1..40}.so
}

# The early user is a plugin, a library loaded at start-up or the program, and comes first or last.
early_use() {
  local early=$BUILDS/$1-test/early_use.o
  link_pair "$1"
  link_plugin "$1-plain" bfd early.so -Wl,--exclude-libs,ALL "$early" "$BUILDS/$1-test/sharing.o"
  link_host "$1-plain" bfd early-host "$early"
  link_host "$1-plain" bfd linked "$AT_START" ./early.so
  link_host "$1-plain" bfd early-linked "$early" "$AT_START" ./a.so
  export FIRST_USE
  for FIRST_USE in unlock read wait; do
    expect_silence ./host early own local:./early.so
    expect_silence ./bare early local:./{early,a}.so
    expect_silence ./bare early local:./{a,early}.so
    expect_silence ./early-host early own local:./a.so
    expect_silence ./linked early own linked:./early.so
    expect_silence ./early-linked early own linked:./a.so
  done
}

loading_at_once() {
  link_pair "$1"
  for _ in {1..50}; do expect_silence ./bare at_once local:./{a,b}.so; done
}

fence_at_load() {
  link_pair "$1"
  expect_silence ./bare fence local:./{a,b}.so
}

namespaces() {
  link_pair "$1"
  link_host "$1-plain" bfd no-pie -no-pie
  expect_silence ./host share own namespace:./a.so
  expect_silence ./no-pie share own namespace:./a.so
  expect_silence ./bare share local:./a.so namespace:./b.so
  expect_silence ./bare share namespace:./a.so local:./b.so
  expect_silence ./bare share namespace:./{a,b}.so
}
