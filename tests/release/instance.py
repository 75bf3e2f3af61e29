"""A private instance, which the daemon, the tool and the library of either build can use."""
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from builds import FROZEN

PATIENCE = 250


class Instance:
    """Leaving its `with` block removes the objects and stops the daemon."""

    def __init__(self, build):
        self.build = build  # whose daemon and tool it uses
        self.daemon = None
        self._scratch = tempfile.TemporaryDirectory(prefix="unilog-test-")
        self.scratch = Path(self._scratch.name)
        self.dir = self.scratch / "instance"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._scratch:
            try:
                for name in self.names():
                    if self.daemon is None:
                        self.start()
                    self.cli("rm", "--force", name)
            finally:
                self.stop()

    def names(self):
        return sorted(path.name for path in self.dir.glob("objects/[!.]*"))

    def environment(self, library=None, tool=None):
        """Every symbol is bound at the start, so that one which is missing shows even if it is not called."""
        tool = tool or self.build
        return {**os.environ, "UNILOG_DIR": str(self.dir), "LD_BIND_NOW": "1",
                "LD_LIBRARY_PATH": str((library or self.build).library_dir),
                "PATH": f"{tool.tool.parent}:{self.build.daemon.parent}:{os.environ['PATH']}"}

    def start(self, *options, plugin=None):
        self.daemon = subprocess.Popen(
            [self.build.daemon, "--log-level", "error", "--plugin", plugin or self.build.plugin, *options],
            env=self.environment())
        self.cli("ping", "--wait", "60")

    def stop(self, how=signal.SIGTERM):
        if self.daemon is not None:
            self.daemon.send_signal(how)
            self.daemon.wait()
            self.daemon = None

    def run(self, *command, status=0, input="", environment=None):
        """Returns the standard output, or the standard error of a command that is meant to fail."""
        done = subprocess.run(command, input=input, capture_output=True, text=True, timeout=PATIENCE,
                              cwd=self.scratch, env=environment or self.environment())
        if done.returncode != status:
            words = " ".join(map(str, command))
            raise AssertionError(f"'{words}' ended with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout if status == 0 else done.stderr

    def cli(self, *arguments, **options):
        return self.run(self.build.tool, *arguments, **options)

    def call(self, name, lines):
        return self.cli("call", name, "-", input="".join(line + "\n" for line in lines)).splitlines()

    def stat(self, name):
        return json.loads(self.cli("stat", "--json", name))

    def dump(self, name, first):
        lines = self.cli("dump", "--json", "--from", str(first), name).splitlines()
        return [json.loads(line) for line in lines]


def run_program(language, *, program, library, daemon, plugin):
    """Runs a frozen program in an instance of its own. Each keyword names the build that gives that part."""
    command = {
        "cpp": [program.programs / "cpp_program"],
        "c": [program.programs / "c_program"],
        "python": [sys.executable, FROZEN / "program.py"],
        "shell": [FROZEN / "program.sh"],
    }[language]
    with Instance(daemon) as instance:
        instance.start(plugin=plugin.plugin)
        environment = instance.environment(library, tool=program if language == "shell" else daemon)
        return instance.run(*command, environment={**environment, "PYTHONPATH": str(program.python_path)})
