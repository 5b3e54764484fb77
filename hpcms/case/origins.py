"""Where each key was given, so that a message can point there."""

from dataclasses import dataclass, field

from hpcms.errors import Fault, InputError, Key


@dataclass
class Origins:
    """The place of each key that was given."""

    source: str
    """The case file's name, for keys that were left at their defaults."""
    places: dict[Key, str] = field(default_factory=dict)
    """A line of the file, or an override."""

    def absorb(self, later: "Origins") -> None:
        """A later value replaces an earlier one, but a section stays where it was opened."""
        sections = {key[:-1] for key in later.places}
        for key, place in later.places.items():
            if key not in sections or key not in self.places:
                self.places[key] = place

    def explain(self, fault: Fault) -> InputError:
        name = ".".join(fault.keys[0])
        parts = (self._place(fault.keys), name, str(fault))
        return InputError(": ".join(part for part in parts if part))

    def _place(self, keys: list[Key]) -> str:
        """Where the keys were given or, failing that, the nearest section around them."""
        while keys:
            if places := [self.places[key] for key in keys if key in self.places]:
                return " and ".join(dict.fromkeys(places))
            keys = [key[:-1] for key in keys if key]
        return self.source
