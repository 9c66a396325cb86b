"""Has Prometheus's own parser, and the real pprof, read docs/examples/metrics_server.cc."""

import importlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path
from typing import Any

# It has no type stubs.
parser: Any = importlib.import_module("prometheus_client.parser")
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
ORDERS = 3


def expect(pattern: str, text: str) -> None:
    if not re.search(pattern, text, re.MULTILINE):
        sys.exit(f"{text}\nexpected a line that matches {pattern}")


def get(url: str) -> bytes:
    with direct.open(url) as response:
        return bytes(response.read())


def pprof(folder: Path, *arguments: str) -> str:
    environment = {**os.environ, "PPROF_TMPDIR": str(folder), "NO_PROXY": "127.0.0.1"}
    return subprocess.check_output(["go", "tool", "pprof", *arguments], text=True, env=environment)


def scrape(url: str) -> dict[str, float]:
    families = parser.text_string_to_metric_families(get(url + "/metrics").decode())
    return {
        sample.name: sample.value
        for family in families
        for sample in family.samples
        if family.type == "counter" and sample.labels == {"kind": "Mutex", "lock": "ledger_mutex"}
    }


def serve(program: str, folder: Path) -> str:
    """Checks the metrics, and returns what pprof makes of the server. It leaves at_exit.pprof."""
    environment = {**os.environ, "PARKLOT_PROFILE_PPROF": str(folder / "at_exit.pprof")}
    server = subprocess.Popen([program], stdout=subprocess.PIPE, text=True, env=environment)
    try:
        assert server.stdout is not None
        url = f"http://127.0.0.1:{int(server.stdout.readline())}"
        for order in range(1, ORDERS + 1):
            get(url + "/order")
            metrics = scrape(url)
            if program.endswith("stripped"):
                continue  # Its lock has no name.
            seconds = metrics.get("lock_wait_seconds_total", 0)
            if metrics.get("lock_waits_total") != order or not 0.002 * order <= seconds < 120:
                sys.exit(f"the metrics after {order} orders are {metrics}")
        counts = pprof(folder, "-top", "-sample_index=contentions", url + "/debug/pprof/mutex")
        served = get(url + "/debug/pprof/mutex")
        get(url + "/quit")
        if server.wait() != 0 or served != (folder / "at_exit.pprof").read_bytes():
            sys.exit("the server failed, or its file differs from what the call returned")
        return counts
    finally:
        server.kill()


def main(program: str) -> None:
    signal.signal(signal.SIGALRM, lambda *_: sys.exit("the test has hung"))
    signal.alarm(120)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        profile = str(folder / "at_exit.pprof")
        expect(rf"^ +{ORDERS} +100% .* take_order$", serve(program, folder))
        expect(r"^ +[\d.]+m?s +100% .* take_order$", pprof(folder, "-top", profile))
        # The guard ends at the function's closing brace.
        listing = pprof(folder, "-list=take_order", program, profile)
        expect(r"sleep_for.*\n +[\d.]+m?s +[\d.]+m?s +\d+:}$", listing)

        stripped = str(folder / "stripped")
        subprocess.check_call(["strip", "-o", stripped, program])
        expect(r"stripped\+0x", serve(stripped, folder))
        expect(r"m?s +100% +take_order$", pprof(folder, "-top", program, profile))
        listing = pprof(folder, "-list=take_order", program, profile)
        expect(r"^ROUTINE =+ take_order in .*\n.* 100% of Total$", listing)
    print("Prometheus's parser and pprof read the example's metrics and profile")


if __name__ == "__main__":
    main(sys.argv[1])
