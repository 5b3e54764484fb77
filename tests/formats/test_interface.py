"""What a release offered to programs and cases is still there."""

from pathlib import Path

import pytest
from interface import interface


@pytest.mark.parametrize("listed", sorted(Path(__file__).parent.glob("*/interface.txt")))
def test_released_names_arguments_flags_keys_and_defaults_remain(listed):
    released = set(listed.read_text().splitlines())
    assert len(released) > 300 and released - set(interface()) == set()
