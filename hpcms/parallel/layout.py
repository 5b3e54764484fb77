"""How many groups a run uses, and how many ranks each gets."""

from dataclasses import dataclass

from hpcms.case import Problem
from hpcms.core.registry import PROBES, controllers_that
from hpcms.errors import InputError
from hpcms.mesh.measures import count_unknowns
from hpcms.solvers.sizing import size_up

# With fewer unknowns than this a rank spends more time on messages than it saves.
UNKNOWNS_PER_RANK = 5_000
# Above this, a rank's share of the solver outgrows the 2 to 4 GB that a core usually has.
MOST_UNKNOWNS_PER_RANK = 150_000


@dataclass(frozen=True)
class Layout:
    """Equal groups of ranks, and advice if they waste cores."""

    groups: int
    ranks_per_group: int
    advice: str = ""

    def __str__(self) -> str:
        return f"{_count(self.groups, 'group')} of {_count(self.ranks_per_group, 'rank')}"


def choose_layout(problem: Problem, ranks: int, *, single_solve: bool = False) -> Layout:
    case = problem.case
    unknowns = count_unknowns(problem.vessel) if problem.vessel else 1
    useful_ranks = max(1, unknowns // UNKNOWNS_PER_RANK)
    serial = single_solve or case.controller.groups is None
    divisors = [n for n in range(1, ranks + 1) if ranks % n == 0]

    if single_solve:
        groups = 1
    elif case.parallel.groups != "auto":
        groups = case.parallel.groups
        if groups not in divisors:
            raise InputError(_uneven(groups, ranks, divisors))
    elif serial and not case.accuracy:
        groups = 1
    else:
        fitting = [n for n in divisors if unknowns * n <= MOST_UNKNOWNS_PER_RANK * ranks] or [1]
        tasks = case.controller.groups(case.macro) if case.controller.groups else PROBES
        # Ranks go to time first, where they scale almost perfectly, and then to space.
        groups = max(fitting, key=lambda n: (min(n, tasks) * min(ranks // n, useful_ranks), n))

    per_group = ranks // groups
    if problem.vessel and per_group > (cells := len(problem.vessel.cells)):
        raise InputError(
            f"{per_group} ranks cannot share a mesh of {cells} cells. Use at most "
            f"{cells * groups} ranks, or more parallel.groups with macro.controller: time-parallel"
        )
    advice = ""
    if serial and per_group > 3 * useful_ranks:
        advice = f"{_count(unknowns, 'unknown')} keep about {_count(useful_ranks, 'rank')} busy"
        advice += f", not {per_group}."
        if not single_solve:
            is_scalar = case.growth.law == "scalar"
            better = controllers_that(lambda other: other.groups and (other.fields or is_scalar))
            advice += f" To run cycles side by side, set macro.controller to {better}."
    return Layout(groups, per_group, advice)


def describe_resources(problem: Problem, ranks: int) -> dict[str, str | int]:
    if ranks < 1:
        raise InputError(f"a run needs at least 1 rank, not {ranks}")
    # A case that asks for groups is valid, whatever number of ranks checks it.
    if ranks == 1 and problem.case.parallel.groups != "auto":
        ranks = problem.case.parallel.groups
    layout = choose_layout(problem, ranks)
    sizing = size_up(problem, layout.ranks_per_group)
    resources: dict[str, str | int] = {"layout": f"{layout}. {layout.advice}".strip(". ")}
    if problem.vessel:
        resources["linear_solver"] = "iterative" if sizing.is_iterative else "direct"
    return resources | {"predicted_megabytes_per_rank": int(round(sizing.megabytes_per_rank, -1))}


def _uneven(groups: int, ranks: int, divisors: list[int]) -> str:
    below = ranks // groups * groups
    rank_counts = " or ".join(str(n) for n in (below, below + groups) if n)
    nearest = " or ".join(map(str, sorted(sorted(divisors, key=lambda n: abs(n - groups))[:2])))
    return (
        f"parallel.groups is {groups}, which does not divide {_count(ranks, 'rank')}. "
        f"Use {rank_counts} ranks, or set parallel.groups to {nearest} or to auto"
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
