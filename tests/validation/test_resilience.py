"""Many ranks, and runs that are killed again and again."""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from xml.etree import ElementTree

import meshio
import pytest
from support import ODE, SMALL_FLOW, environment, launch, launcher, merged, run, table, write_case

import hpcms

pytestmark = [pytest.mark.validation, pytest.mark.timeout(3600)]


@pytest.mark.parametrize(("case", "ranks"), [(SMALL_FLOW, 32), (ODE, 64)], ids=["flow", "ode"])
def test_many_ranks_give_the_serial_answer(tmp_path, case, ranks):
    case = merged(case, macro={"step": case["macro"]["end"] / ranks})
    serial = run(tmp_path / "serial", case)
    results = launch(tmp_path, case, ranks, macro={"controller": "time-parallel"}, timeout=1500)
    print(results.summary["groups"], "groups:", abs(results.states - serial.states).max())
    assert results.states == pytest.approx(serial.states, abs=1e-6)


def processes(job):
    children = subprocess.run(["pgrep", "-P", str(job.pid)], capture_output=True, text=True).stdout
    return [*map(int, children.split()), job.pid]


def send(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def freeze(pids):
    send(pids, signal.SIGSTOP)
    states = ["ps", "-o", "state=", "-p", ",".join(map(str, pids))]
    while set(subprocess.check_output(states, text=True).split()) - {"T", "Z"}:
        time.sleep(0.01)


def partial_checkpoints(results):
    return set(results.glob(".run.h5.*.partial"))


def freeze_in_mid_write(job, results, leftovers):
    """A write is over too soon to aim a kill at, so stop the job and look again."""
    pids = None
    while job.poll() is None:
        if partial_checkpoints(results) - leftovers:
            pids = pids or processes(job)
            freeze(pids)
            if partial_checkpoints(results) - leftovers:
                return
            send(pids, signal.SIGCONT)


def test_twenty_kills_change_nothing(tmp_path):
    case = merged(SMALL_FLOW, macro={"step": 2500}, output={"fields_every": 5})
    whole = run(tmp_path / "whole", case, output={"fields_every": 0})
    results, chance, torn = tmp_path / "results", random.Random(7), 0
    for attempt in range(20):
        controller = chance.choice(["adams-bashforth", "time-parallel"])
        path = write_case(tmp_path, case, macro={"controller": controller})
        command = [*launcher(chance.randint(1, 3)), "-m", "hpcms", path, "--resume"]
        leftovers = partial_checkpoints(results)
        with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, text=True) as job:
            # Every fifth kill may come during start-up; the others come once it is stepping.
            if attempt % 5:
                assert any(line.startswith("step") for line in job.stdout)
            time.sleep(chance.uniform(0, 0.5 if attempt % 5 else 4))
            if attempt % 2:
                freeze_in_mid_write(job, results, leftovers)
            assert job.poll() is None
            send(processes(job), signal.SIGKILL)
        torn += bool(partial_checkpoints(results) - leftovers)
        time.sleep(0.3)

    stopped_at = hpcms.load_results(results).final_time
    final = launch(tmp_path, case, 2, ["--resume"])
    print(f"{torn} kills tore a file; at t = {stopped_at};", abs(final.states - whole.states).max())
    assert torn >= 10
    assert final.states == pytest.approx(whole.states, abs=1e-6)
    times = whole.history["time"].tolist()
    assert table(results / "history.csv")["time"].tolist() == times
    cells = dict.fromkeys(times[::5], 0)
    for piece in ElementTree.parse(results / "fields.pvd").iter("DataSet"):
        cells[float(piece.get("timestep"))] += len(
            meshio.read(results / piece.get("file")).cells[0]
        )
    assert set(cells.values()) == {64}
    assert len(list((results / "fields").iterdir())) == len(cells)
