"""What the run cost, and what it saved."""

import numpy as np

from hpcms.report.drawing import BLUE, GREY, TEAL, Chart, label_plainly, new_figure
from hpcms.report.labels import with_unit
from hpcms.report.run import Run


def cycles(run: Run) -> Chart | None:
    controller, history = run.case.controller, run.history
    nodes = table.get("cycles") if (table := run.record.plan.get("table")) else None
    if controller.moving_mesh or not (nodes or history["cycles"].any()):
        return None
    figure = new_figure(2.4)
    axes = figure.subplots()
    if nodes:
        u, counts = np.transpose(nodes)
        axes.vlines(u, 0, counts, color=BLUE, linewidth=6)
        axes.set_xlabel(with_unit("u", run.labels.u))
        caption = "At the nodes of the rate table that this run solved, without tangent cycles."
    else:
        solved = history["cycles"] > 0
        plain, tangent = history["cycles"][solved], history["tangent_cycles"][solved]
        edges = np.arange(len(plain) + 1) - 0.5
        axes.stairs(plain + tangent, edges, fill=True, color=TEAL, label="tangent")
        axes.stairs(plain, edges, fill=True, color=BLUE, label="nonlinear")
        axes.set_xlabel("macro step")
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        if tangent.any():
            figure.legend(loc="outside upper center", ncols=2)
        caption = f"Solver: {run.case.micro.solver}."
        caption += " Each step's cycles are summed over the sweeps." * controller.sweeps
    axes.set(ylabel="cycles", ylim=(0, None))
    axes.locator_params(axis="y", integer=True, nbins=6)
    return Chart("Cycles per periodic solve", caption, figure)


def phases(run: Run) -> Chart | None:
    timed = {name: seconds for name, seconds in run.record.phase_seconds.items() if seconds > 0}
    if not timed:
        return None
    total = max(run.record.facts.get("wall_seconds", 0.0), sum(timed.values()))
    seconds = {"other": total - sum(timed.values())}
    seconds |= dict(sorted(timed.items(), key=lambda item: item[1]))
    figure = new_figure(0.22 * len(seconds) + 0.8)
    axes = figure.subplots()
    bars = axes.barh(list(seconds), list(seconds.values()), color=[GREY] + [BLUE] * len(timed))
    axes.bar_label(bars, [f"{part / total:.0%}" for part in seconds.values()], padding=4)
    axes.set_xlabel("wall-clock time [s]")
    axes.grid(False, axis="y")
    return Chart("Time by phase", "On rank 0, summed over the jobs that the run took.", figure)


def _count_steps(run: Run) -> tuple[int, int]:
    """The micro steps taken, and those that a resolved run needs to get as far."""
    record = run.record
    per_cycle = record.facts.get("chosen", {}).get("steps", run.case.micro.steps)
    heartbeats = record.steps[-1].time / run.case.inflow.period
    return record.work["micro_steps"], round(heartbeats * per_cycle)


def savings(run: Run) -> Chart | None:
    taken, resolved = _count_steps(run)
    if run.case.controller.moving_mesh or not (taken and resolved):
        return None
    figure = new_figure(1.3)
    axes = figure.subplots()
    bars = axes.barh(["this run", "resolved"], [taken, resolved], color=[BLUE, GREY], log=True)
    axes.bar_label(bars, [f"{taken:,}", f"{resolved:,}"], padding=4)
    axes.set(xlabel="micro steps", xlim=(1, 10 * max(taken, resolved)))
    axes.grid(False, axis="y")
    axes.xaxis.minorticks_off()
    label_plainly(axes.xaxis)
    ratio = f"{resolved / taken:,.0f}" if resolved > 10 * taken else f"{resolved / taken:.2g}"
    caption = (
        f"A resolved run with the same micro step would take {ratio} times as many steps. "
        "This counts steps, tangent ones included; it is not a timing."
    )
    return Chart("Steps saved", caption, figure)
