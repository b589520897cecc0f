"""`only.setup` and `only.method`, which keep some of a sweep's cells and change none.

They are no keys of a cell's config, so a kept cell is the very one that the whole sweep has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from omegaconf import OmegaConf

from tabmgp.cli.hydra import overrides
from tabmgp.cli.hydra.composer import Composer
from tabmgp.cli.hydra.overrides import Grid, Point
from tabmgp.errors import TabMGPError, unknown

PREFIX = "only."
_KEYS = ("only.setup", "only.method")


@dataclass
class Selection:
    """A selection says which cells are kept. By default it keeps all."""

    composer: Composer
    names: dict[str, list[str]] = field(default_factory=dict)  # those to keep, by their group

    @classmethod
    def read(cls, composer: Composer, typed: Grid) -> "Selection":
        """Return the selection that the typed `only` keys ask for."""
        names = {}
        for key, texts in typed.items():
            if key not in _KEYS:
                raise unknown("key", key, _KEYS)
            if texts not in ([None], ["null"]):  # either unsets the key
                names[key.removeprefix(PREFIX)] = _listed_names(key, texts)
        return cls(composer, names)

    def keeps(self, point: Point) -> bool:
        """Return whether the point's cell is kept."""
        return all(self._name(point, group) in names for group, names in self.names.items())

    def check(self, points: Sequence[Point]) -> None:
        """Raise if a name keeps none of these points, which are those of the whole sweep."""
        for group, names in self.names.items():
            known = dict.fromkeys(self._name(point, group) for point in points)
            for name in names:
                if name not in known:
                    fault = unknown(group, name, known)
                    raise TabMGPError(f"only.{group}: among the cells of this sweep {fault}")

        kept = [point for point in points if self.keeps(point)]
        for group, names in self.names.items():
            kept_names = {self._name(point, group) for point in kept}
            for name in names:
                if name not in kept_names:
                    raise self._never_paired(group, name, points)

    def _never_paired(self, group: str, name: str, points: Sequence[Point]) -> TabMGPError:
        """Return the error for a name whose cells are all left out by the other key."""
        (other,) = self.names.keys() - {group}
        its_points = [point for point in points if self._name(point, group) == name]
        partners = dict.fromkeys(self._name(point, other) for point in its_points)
        return TabMGPError(
            f"only.{group}: no cell of {name!r} has a {other} that only.{other} keeps; take it "
            f"out, or add to only.{other} one of {', '.join(partners)}"
        )

    def _name(self, point: Point, group: str) -> str:
        """Return the cell's setup or method, as tables name it. Composing the cell is slower."""
        name_key = f"{group}.name"
        if name_key in point:
            return str(self._overridden_name(point, name_key))
        if point.get(group):
            return str(point[group])
        merged = self.composer.files(point)
        name = OmegaConf.select(merged.tree, name_key)
        if name == merged.names.get(group):  # a copied file goes by its own name
            return str(merged.choices[group])
        return str(name)

    def _overridden_name(self, point: Point, key: str) -> object:
        text = point[key]
        if text is None or "${" in text:
            return self.composer.config(point).get(key)
        return overrides.value_of(key, text, bool)


def _listed_names(key: str, texts: list[str | None]) -> list[str]:
    """Return the names in a key's value, which may be `[a,b]`, `a,b` or `a`."""
    names = []
    for text in texts:
        value = overrides.value_of(key, str(text), bool)
        if isinstance(value, list):
            names += [str(item) for item in value]
        else:
            names.append(str(value))
    if not names:
        raise TabMGPError(f"{key} is empty, and would keep no cell; name some, or remove it")
    return names
