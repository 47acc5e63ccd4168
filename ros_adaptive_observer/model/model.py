"""A model: what its file says, and the plant that follows from that."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from .plant import Plant
from .schema import keys_of
from .spec import Spec, Wired


@dataclass(frozen=True, kw_only=True, eq=False)
class Model(Spec):
    """A checked model file."""

    @cached_property
    def plant(self) -> Plant:
        return Plant(self)

    # A robot's model overrides the following, so that other code need not ask which kind it has.

    @property
    def state_is_measured(self) -> bool:
        """Whether the outputs are the state itself, so that there is no observer and no certificate."""
        return False

    @property
    def has_equations(self) -> bool:
        """Whether there is a `plant`, with expressions for the dynamics and the derived quantities."""
        return True

    @property
    def other_files(self) -> tuple[Path, ...]:
        """Those that were read for it, apart from its own."""
        return ()

    @property
    def term_names(self) -> list[str]:
        """The names of all that a simulation can give a true value, learned or not."""
        return list(self.parameters)

    @property
    def contact_flag(self) -> str | None:
        """The derived quantity that is 1 while something touches the plant."""
        return None

    @property
    def naming_remedy(self) -> str:
        """What to do about a signal that the data lacks, where the model does not choose its name."""
        return ""

    @property
    def remedy_for_no_values(self) -> str:
        """What to do about a signal that the data names, but gives no finite value."""
        return "Check its wiring."

    @property
    def wiring_examples(self) -> list[str]:
        """Lines that a user might add to its params file."""
        output = next(iter(self.outputs))
        return [
            f"outputs.{output}.topic: joint_states",
            f'outputs.{output}.field: "position[shoulder]"',
            f"outputs.{output}.scale: 1.0",
            f"states.{next(iter(self.states))}.unit: rad",
        ]

    @property
    def overview(self) -> list[str]:
        """Lines that say what was read from other files, for the user to check."""
        return []

    def changes_for_a_copy_in(self, folder: Path) -> dict[str, object]:
        """By dotted key, what a copy of its file must say in that folder."""
        return {}

    def changes_to_add_a_parameter(
        self, name: str, span: tuple[float, float], value: float
    ) -> dict[str, object]:
        """By dotted key. A simulation needs a true value for each parameter, and gets that `value`."""
        changes: dict[str, object] = {f"parameters.{name}": {"range": list(span), "initial": value}}
        if self.simulation:
            changes[f"simulation.parameters.{name}"] = value
        return changes

    def changes_to_drop_the_wiring(self) -> dict[str, object]:
        """By dotted key, what puts each signal back on its default topic, with no scale or delay."""
        changes: dict[str, object] = {}
        for section, signals in (("inputs", self.inputs), ("outputs", self.outputs)):
            for name, signal in signals.items():
                for key, field in keys_of(Wired).items():
                    if key != "unit" and getattr(signal, key) != field.default:
                        changes[f"{section}.{name}.{key}"] = None
        return changes
