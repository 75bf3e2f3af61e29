#!/usr/bin/python3
"""Runs `meson test`, lists every skip, and counts the test cases:  scripts/suites.py BUILD_DIR [ARGUMENT...]

With UNILOG_STRICT_SKIPS=1, a skip that skip_rules.py does not accept is a failure.

The cases are read from the output of doctest (see tests/support/skip.cpp) and of `unittest -v`. Any other
program is one case. If it exits with 77 it is skipped, and its last line is the reason.
"""
import ast
import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

sys.dont_write_bytecode = True
import skip_rules  # noqa: E402

NO_REASON = "it gives no reason"


@dataclass
class Cases:
    passed: int = 0
    failed: int = 0
    skips: list[tuple[str, str]] = field(default_factory=list)  # the case, and the reason


def doctest_cases(output: str) -> Cases | None:
    counts = re.findall(r"(?m)^\[cases\] (\d+) passed, (\d+) failed", output)
    skips = re.findall(r"(?m)^\[skipped\] (.*?)\t(.*)", output)
    if not counts and not skips:
        return None
    return Cases(sum(int(count[0]) for count in counts), sum(int(count[1]) for count in counts), skips)


def unittest_cases(output: str) -> Cases | None:
    runs = re.findall(r"^Ran (\d+) tests? in .*\n\n(?:.*skipped=(\d+))?", output, re.MULTILINE)
    if not runs:
        return None
    skips = []
    name = ""
    for line in output.splitlines():
        if start := re.match(r"\s*(\w+ \([\w.]+\))", line):
            name = start[1]
        if skip := re.search(r"""(?:^|\.\.\. )skipped ('.*'|".*")$""", line):
            skips.append((name, ast.literal_eval(skip[1])))
    unnamed = [("a case", NO_REASON)] * (sum(int(run[1] or 0) for run in runs) - len(skips))
    failed = set(re.findall(r"^(?:FAIL|ERROR|UNEXPECTED SUCCESS): (\w+ \([\w.]+\))", output, re.MULTILINE))
    # A fixture of a class or a module is reported as a case is, but is not among those that ran.
    others = {name for name in failed | dict(skips).keys() if not re.match("setUp|tearDown", name)}
    return Cases(sum(int(run[0]) for run in runs) - len(others) - len(unnamed), len(failed), skips + unnamed)


def cases_of(result: str, output: str) -> Cases:
    succeeded = result in ("OK", "EXPECTEDFAIL")
    cases = doctest_cases(output) or unittest_cases(output) or Cases(passed=int(succeeded))
    if result == "SKIP" and not cases.skips:
        cases.skips.append(("the whole program", (output.strip().splitlines() or [NO_REASON])[-1]))
    # A program may fail outside its cases, as with a leak, or find none to run.
    if not (succeeded or result == "SKIP") or cases == Cases():
        cases.failed = max(cases.failed, 1)
    return cases


def sanitized(build: Path) -> bool:
    options = json.loads((build / "meson-info/intro-buildoptions.json").read_text())
    return any(option["name"] == "b_sanitize" and option["value"] not in ("none", []) for option in options)


def report(log: Path, under_sanitizer: bool, strict: bool) -> bool:
    """Returns whether all is well."""
    passed = failed = skipped = 0
    for line in log.read_text().splitlines():
        test = json.loads(line)
        cases = cases_of(test["result"], test.get("stderr", "") + "\n" + test.get("stdout", ""))
        passed += cases.passed
        failed += cases.failed
        if cases.failed:
            print(f"FAILED   {test['name']}{': it ran no case' if test['result'] == 'OK' else ''}")
        for name, reason in cases.skips:
            accepted, why = skip_rules.judge(reason, under_sanitizer)
            refused = strict and not accepted
            failed += refused
            skipped += not refused
            print(f"{'FAILED ' if refused else 'skipped'}  {test['name']}: {name}")
            print(f"           {reason} ({why})")
    print(f"{passed} passed, {failed} failed, {skipped} skipped")
    return failed == 0


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    build = Path(sys.argv[1])
    logs = "meson-logs/*.json"  # the name depends on the arguments
    for old in build.glob(logs):
        old.unlink()
    status = subprocess.call(["meson", "test", "-C", build, "--print-errorlogs", *sys.argv[2:]])
    strict = os.environ.get("UNILOG_STRICT_SKIPS") == "1"
    sound = [report(log, sanitized(build), strict) for log in build.glob(logs)]
    if not sound and "--list" not in sys.argv:
        sys.exit("suites: no test ran; --list shows their names")
    return 0 if status == 0 and all(sound) else 1


if __name__ == "__main__":
    sys.exit(main())
