"""Importing the growth law that a case names, which the user has to allow."""

import sys
from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name

from mpi4py import MPI

from hpcms.case import Case
from hpcms.case.sources import Source
from hpcms.errors import InputError
from hpcms.growth.models.reactions import Reaction
from hpcms.parallel.agreement import all_or_none


def reaction_of(
    case: Case, source: Source, comm: MPI.Intracomm, allow_code: bool
) -> Reaction | None:
    """The user's own, if the case names one."""
    name = case.growth.reaction
    if name is None or ":" not in name:
        return None
    if not allow_code:
        raise InputError(
            f"growth.reaction: `{name}` would run the code of that module. If you trust it, add "
            "--allow-code, or allow_code=True in Python"
        )
    with all_or_none(comm):
        return _imported(name, module_folder(case, source))


def module_folder(case: Case, source: Source) -> Path:
    home = Path.cwd() if isinstance(source, Mapping) else Path(source).absolute().parent
    return case.growth.reaction_path or home


def _imported(name: str, home: Path) -> Reaction:
    sys.path.insert(0, str(home))
    try:
        function = resolve_name(name)
    except (Exception, SystemExit) as error:
        message = f"`{name}` cannot be imported from {home} or Python's path: {error!r}"
        raise InputError(f"growth.reaction: {message}") from None
    finally:
        sys.path.remove(str(home))
    if not callable(function):
        raise InputError(f"growth.reaction: `{name}` is not a function")
    return function
