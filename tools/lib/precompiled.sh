# shellcheck shell=bash
# Precompiled headers, since compilers otherwise spend much of their time parsing the standard library
# and GoogleTest. No header of parklot's is ever precompiled. Source common.sh first.

# precompiling_compiler FOLDER COMPILER: prints the path of a program in FOLDER that stands in for the
# compiler, and accepts and rejects the same sources in less time. See precompiling.py.
precompiling_compiler() {
  local program=$1/${2##*/} compiler python
  compiler=$(command -v "$2") || die "$2 is not on PATH; install it and try again"
  # The interpreter itself, since a version manager's script in front of it is slow.
  python=$(python3 -c 'import sys; print(sys.executable)') || die "python3 does not run"
  mkdir -p "$1"
  printf '#!/usr/bin/env bash\nexec %q -I -S %q %q %q "$@"\n' \
    "$python" "$PARKLOT_ROOT/tools/lib/precompiling.py" "$1" "$compiler" >"$program"
  chmod +x "$program"
  echo "$program"
}

# The rest serves the sanitizer and lint lanes, and gives every source the same headers, whether it
# includes them or not. An #include that a source forgets is still found by tools/test.

# precompile OUTPUT standard|gtest COMPILER FLAG...: the flags must be those of the later compiles.
precompile() {
  local headers=(algorithm array atomic chrono functional memory mutex optional string thread)
  [[ $2 == standard ]] || headers+=(gtest/gtest.h)
  # No file of ours names the headers, because Bazel would take it for an undeclared input.
  local input=(/dev/null)
  [[ ${3##*/} != clang* ]] || input=(-fpch-instantiate-templates -)
  "${@:3}" "${headers[@]/#/--include=}" -x c++-header "${input[@]}" -o "$1" </dev/null ||
    die "could not precompile the $2 headers"
}

# precompiled_option standard|gtest TARGETS BAZEL_OPTION...: precompiles with the command that Bazel
# has for those targets, and prints the option that applies the result to their sources. A source
# that any target compiles with options of its own is left out, as the result would not fit it.
precompiled_option() {
  local quiet=(--noshow_progress '--ui_event_filters=-info') command sources header use
  local special="attr(copts, '-', //...)"
  sources=$(bazel query "${quiet[@]}" "filter('[.]cc$', labels(srcs, $2) - labels(srcs, $special))" |
    sed 's|^//|^|; s|:|/|')
  # The first action's arguments, without its file names and without parklot's own macros.
  mapfile -t command < <(
    bazel aquery "${quiet[@]}" "${@:3}" --output=textproto "mnemonic(CppCompile, ($2) - $special)" |
      sed -nE '/^ *arguments: "-c"/,$d; s/^ *arguments: "(.*)"$/\1/p' |
      sed -E 's/\\(.)/\1/g; /^-MF$/,+1d; /^-(MD$|frandom-seed=|DPARKLOT_)/d'
  )
  [[ -n $sources && -n ${command[*]} ]] || die "Bazel named nothing to compile in $2"
  header=$(bazel info output_base)/precompiled-$1-$(cksum <<<"${command[*]}" | tr -d ' ')
  precompile "$header.gch" "$1" "${command[@]}"
  use=-include,$header
  [[ ${command[0]##*/} != clang* ]] || use=-include-pch,$header.gch
  echo "--per_file_copt=${sources//$'\n'/,}@$use"
}
