"""Plants each fault of the .toml files in a copy of the library, and runs the case that must fail."""

import argparse
import dataclasses
import fnmatch
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("platform", "parking", "primitives", "tests/model", "tests/support")
JOBS = len(os.sched_getaffinity(0))
CASE_SECONDS = 600


class Broken(Exception):
    """The list or the build is at fault, so nothing was learned about the tests."""


@dataclasses.dataclass(frozen=True)
class Mutant:
    name: str
    file: str
    old: str
    new: str
    case: str

    @property
    def program(self) -> str:
        return "bin/" + self.case.partition(".")[0]

    def planted_in(self, checkout: Path) -> str:
        """The file's text with the fault. Layout is ignored, so that reformatting breaks nothing."""
        text = (checkout / self.file).read_text()
        pattern = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", self.old)))
        changed, count = re.subn(pattern, lambda _: self.new, text)
        if count != 1:
            raise Broken(f"{self.name}: `{self.old}` occurs {count} times in {self.file}, not once")
        return changed


def read_list() -> list[Mutant]:
    return [
        Mutant(name=name, **fields)
        for path in sorted(Path(__file__).parent.glob("*.toml"))
        for name, fields in tomllib.loads(path.read_text()).items()
    ]


def build(folder: Path, programs: set[str], jobs: int) -> None:
    command = ["make", "-s", f"-j{jobs}", "-f", "parklot/tests/model/Makefile"]
    command += ["PRECOMPILED=../precompiled", *sorted(programs)]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode != 0:
        raise Broken(f"{folder.name} does not build:\n{result.stderr}")


def failure_of(folder: Path, case: str) -> str | None:
    """How the case fails, or None if it passes."""
    file, _, name = case.partition(".")
    result = subprocess.run(
        [f"bin/{file}", name], cwd=folder, capture_output=True, text=True, timeout=CASE_SECONDS
    )
    if result.returncode == 0:
        return None
    reason = re.search(r"^failure: (.*)", result.stdout, re.MULTILINE)
    if result.returncode != 1 or reason is None:
        raise Broken(f"{folder.name}: {case} ended with status {result.returncode} {result.stderr}")
    return reason[1].lower()


def is_caught(mutant: Mutant, original: Path) -> bool:
    # The copy keeps the objects and their times, so only what the fault touches is rebuilt.
    folder = original.with_name(mutant.name)
    shutil.copytree(original, folder, ignore=shutil.ignore_patterns("bin"))
    (folder / "parklot" / mutant.file).write_text(mutant.planted_in(original / "parklot"))
    try:
        build(folder, {mutant.program}, jobs=1)
        failure = failure_of(folder, mutant.case)
        verdict = "caught  " if failure else "SURVIVED"
        line = f"{verdict} {mutant.name}: {mutant.case}, {failure or 'which passed'}"
    except (Broken, subprocess.TimeoutExpired) as error:
        failure, line = None, f"BROKEN   {error}"
    print(line + "\n", end="", flush=True)
    shutil.rmtree(folder)
    return failure is not None


def count_caught(mutants: list[Mutant], original: Path) -> int:
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, original / "parklot" / folder)
    build(original, {mutant.program for mutant in mutants}, JOBS)
    with ThreadPoolExecutor(JOBS) as pool:
        cases = sorted({mutant.case for mutant in mutants})
        for case, failure in zip(cases, pool.map(lambda c: failure_of(original, c), cases)):
            if failure:
                raise Broken(f"{case} fails without any mutant: {failure}")
        return sum(pool.map(lambda mutant: is_caught(mutant, original), mutants))


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/check mutants", description=__doc__)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", help="a name, or a glob: 'heat-*'")
    parser.add_argument("--list", action="store_true", help="only check that they apply, and list")
    arguments = parser.parse_args()
    start = time.monotonic()
    mutants = read_list()
    names = [mutant.name for mutant in mutants]
    chosen: set[str] = set()
    for pattern in arguments.patterns or ["*"]:
        matches = fnmatch.filter(names, pattern)
        if not matches:
            raise Broken(f"no mutant is named {pattern}; --list shows them")
        chosen.update(matches)
    mutants = [mutant for mutant in mutants if mutant.name in chosen]
    for mutant in mutants:
        mutant.planted_in(ROOT)
    if arguments.list:
        print("\n".join(f"{mutant.name}: {mutant.case}" for mutant in mutants))
        return 0
    with tempfile.TemporaryDirectory() as scratch:
        caught = count_caught(mutants, Path(scratch, "original"))
    print(f"mutants: {caught} of {len(mutants)} caught in {time.monotonic() - start:.0f} s")
    return 0 if caught == len(mutants) else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Broken, OSError, subprocess.TimeoutExpired) as error:
        sys.exit(f"mutants: {error}")
