"""Runs a command with an awkward standard output and error, and prints what it writes there.

    awkward_output.py socket COMMAND...  A socket, as under systemd. /dev/stdout cannot open that.
    awkward_output.py full COMMAND...    A pipe that is non-blocking and full, with a late reader.
"""

import contextlib
import os
import socket
import subprocess
import sys

kind, *command = sys.argv[1:]
if kind == "socket":
    reader, writer = (end.detach() for end in socket.socketpair())
else:
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(writer, b"\n" * 4096)

with subprocess.Popen(command, stdout=writer, stderr=writer) as process:
    os.close(writer)
    # A command that gives up on the full pipe ends meanwhile.
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(0.5)
    with open(reader, encoding="utf-8") as output:
        print(output.read().lstrip())
sys.exit(process.returncode)
