# shellcheck shell=bash
# What `tools/bench` and `tools/check simulate` share to draw charts. Source common.sh first.

# need_python [PKG...]: provides Python and those packages, and sets PYTHON to the interpreter.
# Debian's packages serve Debian's own, which need not be the first on PATH.
need_python() {
  need_packages python3 "$@"
  PYTHON=python3
  if on_debian_12; then PYTHON=/usr/bin/python3; fi
  need_commands "$PYTHON"
}

# take_chart_option ARGUMENT...: sets CHART to the file of --chart=FILE, if that is among them, and
# ARGUMENTS to the others. Only a command that draws needs matplotlib.
take_chart_option() {
  local argument
  CHART='' ARGUMENTS=()
  for argument; do
    if [[ $argument != --chart && $argument != --chart=* ]]; then
      ARGUMENTS+=("$argument")
      continue
    fi
    CHART=${argument#--chart=}
    [[ $argument == --chart=?* && ! -d $CHART && -w $(dirname -- "$CHART")/. ]] ||
      usage "--chart=FILE.svg, in a folder that you can write to; not $argument"
    need_python python3-matplotlib
  done
}

# run_and_draw_curves PROGRAM ARGUMENT...: runs a program that has the option --curves, and draws
# those in CHART if that is set, even after a missed goal. It needs SCRATCH.
run_and_draw_curves() {
  local curves=$SCRATCH/curves.json status=0
  "$@" ${CHART:+"--curves=$curves"} || status=$?
  if [[ -s $curves ]]; then
    "$PYTHON" -B "$PARKLOT_ROOT/tools/benchmarks/report/charts.py" "$curves" "$CHART" || return 2
    echo "The chart is in $CHART"
  fi
  return "$status"
}
