# shellcheck shell=bash
# The checks that need large downloads: other releases of glibc, and Chromium.

plan_downloads() {
  if [[ $(uname -m) == x86_64 ]]; then
    plan_check check_glibc conda 2.34
    plan_check check_glibc conda 2.39
    plan_check check_glibc debian trixie
    plan_check check_glibc debian sid
    plan_check check_old_glibc_child 2.17
    plan_check check_old_glibc_child 2.28
  else
    echo "Skipped the other releases of glibc: they are fetched only for x86-64"
  fi
  plan_check check_chromium
}

# Each of these two unpacks a glibc in the check's folder, and sets `libraries` to its folder.

fetch_from_conda() {
  # One at a time, since they share a cache.
  flock "$SCRATCH" micromamba create --yes --quiet --no-deps --prefix "$PWD/conda" \
    --channel conda-forge "sysroot_linux-64=$1" >/dev/null
  libraries=$PWD/conda/x86_64-conda-linux-gnu/sysroot/lib64
}

# It uses lists of its own, and so changes nothing in the system's.
fetch_from_debian() {
  local package apt=(apt-get -qq -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$PWD/parts"
    -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD" -o APT::Sandbox::User=root)
  mkdir -p parts lists/partial
  sed "/^\$/q; s/^Suites: .*/Suites: $1/" /etc/apt/sources.list.d/debian.sources >parts/own.sources
  "${apt[@]}" update
  "${apt[@]}" download libc6
  for package in *.deb; do dpkg-deb --extract "$package" debian; done
  libraries=$PWD/debian/usr/lib/x86_64-linux-gnu
}

# check_glibc SOURCE RELEASE: the tests of behaviour, polling and seats, on that glibc.
check_glibc() {
  local libraries loader runtime version
  "fetch_from_$1" "$2"
  loader=("$libraries/ld-linux-x86-64.so.2")
  version=$("${loader[0]}" --version | grep -om 1 'version [0-9]*\.[0-9]*')
  # The system's C++ libraries need a later glibc than 2.34.
  runtime=
  if [[ $version == *2.34 ]]; then
    flock "$SCRATCH" micromamba create --yes --quiet --no-deps --prefix "$PWD/runtime" \
      --channel conda-forge libgcc libstdcxx >/dev/null
    runtime=$PWD/runtime/lib:
  fi
  loader+=(--library-path "$libraries:$runtime/usr/lib/x86_64-linux-gnu")
  expect_tests_pass "${loader[@]}" "$TESTS/glibc_test"
  expect_tests_pass "${loader[@]}" --preload "$PRELOAD" "$TESTS/launched_program"
  compile bare_library -fPIC -fno-exceptions -fno-stack-protector -c -o bare.o
  ld -shared bare.o -o libbare.so
  g++ "$PWD/libbare.so" -o program
  expect_silence "${loader[@]}" --preload "$PRELOAD" ./program
  echo "Ran the tests on glibc ${version#* }"
}

check_old_glibc_child() {
  local libraries build
  fetch_from_conda "$1"
  build=(gcc -O2 "--sysroot=${libraries%/*}" "-B${libraries%/*}/usr/lib64" "-L${libraries%/*}/usr/lib64"
    "-Wl,--dynamic-linker=$libraries/ld-linux-x86-64.so.2,--disable-new-dtags,-rpath=$libraries")
  "${build[@]}" -pthread "$SOURCES/programs/child.c" -o child
  expect_runs_as_child ./child
  "${build[@]}" -pthread "$SOURCES/programs/child.c" -DOWN_CALLOC -o child
  expect_runs_as_child ./child
  # Only its plugin links the thread library.
  "${build[@]}" -pthread "$SOURCES/programs/child.c" -fPIC -shared -o plugin.so
  "${build[@]}" -x c - -ldl -o child <<<'#include <dlfcn.h>
    int main(int argc, char** argv) {
      return ((int (*)(int, char**))dlsym(dlopen("./plugin.so", RTLD_NOW), "main"))(argc, argv);
    }'
  expect_runs_as_child ./child
}

# With its sandbox on, which it refuses to root. It may not leave the machine.
check_chromium() {
  local browse=()
  reachable=$(mktemp -d)
  trap 'rm -r "$reachable"' EXIT
  cp -R "$PREFIX" "$reachable"
  echo '<p id=sum></p><script>sum.textContent = "sum: " + 6 * 7</script>' >"$reachable/page.html"
  chmod -R a+rwX "$reachable"
  ((EUID != 0)) || browse=(setpriv --reuid=nobody --regid=nogroup --clear-groups)
  browse+=(env "HOME=$reachable")
  local page=(chromium --headless --disable-gpu --disable-quic --no-first-run --disable-sync
    --disable-background-networking --disable-component-update '--host-resolver-rules=MAP * ~NOTFOUND'
    --dump-dom "file://$reachable/page.html")
  run_program "${browse[@]}" "${page[@]}" >output
  if ! grep -q 'sum: 42' output; then
    fail "Chromium loads no page even without parklot-run" "$(<stderr)"
    return
  fi
  expect_success "${browse[@]}" "$reachable/prefix/bin/parklot-run" "${page[@]}" >output
  grep -q 'sum: 42' output || fail "Chromium has loaded no page" "$(<stderr)"
  expect_success "${browse[@]}" "$reachable/prefix/bin/parklot-run" --report "${page[@]}" >output
  grep -q 'sum: 42' output || fail "Chromium has loaded no page under --report" "$(<stderr)"
}
