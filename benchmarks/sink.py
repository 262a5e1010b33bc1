"""Postfix's smtp-sink, which accepts mail as fast as it comes and counts it."""

import os
import re
import subprocess
import tempfile

from tests.support.environment import require_program
from tests.support.waiting import free_port, is_listening, wait_for


class Sink:
    def __init__(self):
        self.port = free_port()
        self.url = f"smtp://127.0.0.1:{self.port}"

    def __enter__(self):
        self._counters = tempfile.NamedTemporaryFile()
        user = ["-u", "nobody"] if os.geteuid() == 0 else []
        program = require_program("smtp-sink", package="postfix")
        command = [program, *user, "-c", f"127.0.0.1:{self.port}", "256"]
        self._process = subprocess.Popen(command, stdout=self._counters)
        wait_for(lambda: is_listening(self.port))
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._counters.close()

    @property
    def received(self):
        log = self._counters.fileno()
        tail = os.pread(log, 200, max(os.fstat(log).st_size - 200, 0))
        counts = re.findall(rb"mesg=(\d+)\r", tail)
        return int(counts[-1]) if counts else 0
