"""What the person waiting sees of a periodic solve."""

import re

import pytest
from support import NO_PICTURES, SMALL_FLOW, merged

import hpcms
from hpcms.driver import console

pytestmark = pytest.mark.flow


@pytest.fixture
def output(tmp_path, monkeypatch, capsys):
    def output(*, is_terminal):
        monkeypatch.setattr(console, "_is_terminal", lambda: is_terminal)
        monkeypatch.setattr(console, "SECONDS_BETWEEN_LINES", 0)
        monkeypatch.setattr(console, "SECONDS_BETWEEN_REDRAWS", 0)
        case = merged(SMALL_FLOW, NO_PICTURES, macro={"end": 1}, output={"directory": tmp_path})
        return hpcms.run(case), capsys.readouterr().out

    return output


def test_a_log_gets_a_line_for_each_cycle(output):
    results, text = output(is_terminal=False)
    cycles = re.findall(r"cycle (\d+)  step 10/10", text)
    assert list(map(int, cycles)) == [
        n + 1 for row in results.history["cycles"] for n in range(row)
    ]
    assert re.search(r"cycle 3  step 10/10  error \S+ of \S+  0:00:\d\d left\n", text)
    assert "\r" not in text


def test_a_terminal_gets_one_bar_that_fills(output):
    results, text = output(is_terminal=True)
    bars = re.findall(r"\r\033\[K *\d+% \[(#*) *\] cycle", text)
    assert [len(bar) for bar in bars] == [*range(1, 11)] * results.summary["cycles"]
