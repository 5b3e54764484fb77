"""A pytest plugin that lets `make validate` run in lanes, and go on from where it stopped.

A check that passes is noted under a digest of the files that it depends on. It is not run again
while they stay as they are. Lanes take the checks in order, each the next one that is free.
"""

import fcntl
import hashlib
import os
import subprocess
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = ("hpcms", "cases", "meshes", "jobs", "setup.cfg", "Makefile", ":(glob)tests/*.py")
SHARED += (":(exclude)jobs/install.sh",)
# What only the checks of one file depend on.
OWN = {
    "test_manual.py": ("README.md", "docs/tutorial.md", "docs/python.md", "jobs/install.sh"),
    "test_installation.py": ("jobs/install.sh",),
}
_claims = {}


def pytest_addoption(parser):
    parser.addoption("--again", action="store_true", help="also run the checks that have passed")
    parser.addoption("--tally", action="store_true", help="only say which checks have passed")


@cache
def digest(*patterns):
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "-z", *patterns]
    names = subprocess.run(command, cwd=ROOT, capture_output=True, check=True, text=True).stdout
    files = [name for name in sorted(names.split("\0")) if (ROOT / name).is_file()]
    contents = [(name, hashlib.sha256((ROOT / name).read_bytes()).digest()) for name in files]
    return hashlib.sha256(repr(contents).encode()).hexdigest()


def entry(item):
    own = (str(item.path), *OWN.get(item.path.name, ()))
    name = hashlib.sha256(f"{digest(*SHARED)} {digest(*own)} {item.nodeid}".encode()).hexdigest()
    return Path(os.environ["HPCMS_HOME"], "validated", name[:32])


def has_passed(item):
    return entry(item).exists() and entry(item).read_text().startswith("passed")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    passed = [item for item in items if has_passed(item)]
    if config.option.tally:
        lines = [f"not passed: {item.nodeid}" for item in items if item not in passed]
        lines.append(f"{len(passed)} of {len(items)} checks have passed on these files")
        pytest.exit("\n".join(["", *lines]), returncode=0)
    # A long check that came last would leave the other lanes idle.
    items.sort(key=lambda item: not item.get_closest_marker("longest"))


def claim(path):
    """The lock lasts as long as the lane, so that no other repeats a check that has failed."""
    if path not in _claims:
        _claims[path] = path.open("a")
    try:
        fcntl.flock(_claims[path], fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        pytest.skip("another lane has it")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    entry(item).parent.mkdir(exist_ok=True)
    if marker := item.get_closest_marker("sharing"):
        claim(entry(item).with_name(f"{marker.args[0]}.lock"))
    claim(entry(item))
    if has_passed(item) and not item.config.option.again:
        pytest.skip("it has passed on these files")
    entry(item).write_text("")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.when == "call":
        is_known_miss = report.skipped and hasattr(report, "wasxfail")
        outcome = "passed" if is_known_miss else report.outcome
        headline = f"{outcome} {item.nodeid} in {report.duration:.0f} s"
        entry(item).write_text(f"{headline}\n{report.capstdout}{report.longreprtext}")
    return report
