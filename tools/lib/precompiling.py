"""Runs a compiler, and spares it the parsing of standard headers that it has parsed before.

usage: precompiling.py FOLDER COMPILER ARG...

Those headers take most of the time of a small source. So a set of them is precompiled into FOLDER,
once for each compiler and choice of flags, and given to each source that would include the whole
set anyway. No source sees a declaration that it did not ask for, and a forgotten #include still fails.
Which set a source gets depends only on its text and its command.
"""

import fcntl
import hashlib
import os
import re
import subprocess
import sys

# A source gets the first of these that it includes in full. Each further set costs some seconds for
# each choice of flags.
SETS = [
    ("array", "atomic", "functional", "gtest/gtest.h"),
    ("array", "atomic", "functional"),
    ("array", "atomic"),
]

# The order of includes cannot matter to these: `tools/check headers` compiles each of ours alone,
# and none defines a macro that a standard header reads.
SELF_CONTAINED = re.compile(r"(parklot/(platform|parking|primitives)|absl)/.*\.h")

COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
GUARD = re.compile(r"\A\s*(#ifndef (\w+)\s+#define \2\b|#pragma once)")
INCLUDE = re.compile(r'#\s*include\s*([<"])(.+)[>"]')

SEARCH_OPTION = re.compile(r"-(?:I|iquote|isystem)(.*)")
# These cannot change what a standard header declares.
UNRELATED = re.compile(r"-c|-S|-fsyntax-only|-MM?D|-frandom-seed=.*|-D(PARKLOT|parklot)_.*")
# With these the command has a prefix or a library of its own, or is not understood.
UNSUITED = re.compile(r"-(E|MM?|x.*|-?include.*|imacros.*|idirafter.*|nostdinc.*)?|[^-].*")


class Includes:
    """The system's headers that a source is sure to include before its own code begins."""

    def __init__(self, source: str, search_path: list[str]) -> None:
        self.search_path = search_path
        self.visited: set[str] = set()
        self.system: set[str] = set()
        self.read(source, self_contained=False)

    def read(self, path: str, self_contained: bool) -> bool:
        """Returns false on reaching a line that must not see the includes that follow it."""
        with open(path, errors="replace") as file:
            text = GUARD.sub("", COMMENT.sub("", file.read()))
        depth = 0
        for line in filter(None, map(str.strip, text.splitlines())):
            if include := INCLUDE.fullmatch(line):
                if depth == 0 and not self.follow(include[2], include[1] == "<", self_contained):
                    return False
            elif not self_contained:
                return False
            elif not line.startswith("#"):
                break
            elif condition := re.match(r"#\s*(if|endif)", line):
                depth += 1 if condition[1] == "if" else -1
        return True

    def follow(self, name: str, bracketed: bool, from_self_contained: bool) -> bool:
        if name in self.visited:
            return True
        self.visited.add(name)
        candidates = (os.path.join(folder, name) for folder in [*self.search_path, "/usr/include"])
        path = next(filter(os.path.isfile, candidates), None)
        # CMake's forwarding headers name ours by an absolute path.
        if path and (SELF_CONTAINED.fullmatch(name) or from_self_contained and os.path.isabs(name)):
            return self.read(path, self_contained=True)
        if os.path.realpath(path).startswith("/usr/include/") if path else bracketed:
            self.system.add(name)
            return True
        return from_self_contained or path is not None and self.read(path, self_contained=False)


def precompile(folder: str, compiler: str, flags: list[str], headers: tuple[str, ...]) -> list[str]:
    """The options that apply the headers. Whoever needs them first builds them, and others wait."""
    is_clang = "clang" in os.path.basename(compiler)
    command = [compiler, *flags, *(f"--include={name}" for name in headers), "-x", "c++-header"]
    # No file names the headers, because Bazel would take it for an undeclared input.
    command += ["-fpch-instantiate-templates", "-"] if is_clang else [os.devnull]
    stem = os.path.join(folder, hashlib.sha256(repr(command).encode()).hexdigest())
    with open(stem + ".lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not os.path.exists(stem + ".gch"):
            command += ["-o", stem + ".part"]
            if subprocess.run(command, input=b"", capture_output=True).returncode != 0:
                return []  # If the flags are at fault, the compile itself will say so.
            os.rename(stem + ".part", stem + ".gch")
    return ["-include-pch", stem + ".gch"] if is_clang else ["-include", stem]


def further_options(folder: str, compiler: str, arguments: list[str]) -> list[str]:
    sources, search_path, flags = [], [], []
    rest = iter(arguments)
    for argument in rest:
        if search := SEARCH_OPTION.fullmatch(argument):
            search_path.append(search[1] or next(rest, ""))
        elif argument in ("-o", "-MF", "-MT"):
            next(rest, "")
        elif argument.endswith(".cc"):
            sources.append(argument)
        elif UNSUITED.fullmatch(argument):
            return []
        elif not UNRELATED.fullmatch(argument):
            flags.append(argument)
    if len(sources) != 1 or {"-c", "-S", "-fsyntax-only"}.isdisjoint(arguments):
        return []
    included = Includes(sources[0], search_path).system
    headers = next(filter(included.issuperset, SETS), None)
    return precompile(folder, compiler, flags, headers) if headers else []


def main(folder: str, compiler: str, *arguments: str) -> None:
    try:
        options = further_options(folder, compiler, list(arguments))
    except OSError:  # A missing source is the compiler's to report, and a sandbox may hide FOLDER.
        options = []
    if options:
        result = subprocess.run([compiler, *options, *arguments], stderr=subprocess.PIPE)
        if result.returncode == 0 and not result.stderr:
            return
    # Any complaint must come from the command as it was given. GCC may forget the pragmas by which a
    # precompiled header turns false warnings off.
    os.execv(compiler, [compiler, *arguments])


if __name__ == "__main__":
    main(*sys.argv[1:])
