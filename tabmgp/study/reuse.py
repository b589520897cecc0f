"""Taking over the results that releases before format 7 stored under other keys.

Their keys ignored the names and labels of the data. A stored posterior holds its sample, so it can
be compared with today's, and is copied to today's key if the two are the same.
"""

import inspect
from collections.abc import Iterable

from tabmgp import plugins
from tabmgp.fingerprint.reading import Fingerprint
from tabmgp.store import older
from tabmgp.store.address import Address
from tabmgp.store.store import Store
from tabmgp.study.own_code import Named
from tabmgp.study.unit import Unit


def adopt_earlier(units: Iterable[Unit], store: Store) -> None:
    """Give each unit the result that an earlier release stored for it, if there is one."""
    for unit in units:
        earlier = stored_earlier(unit, store)
        if earlier is None:
            continue
        if earlier.rollouts != unit.address.rollouts:
            store.copy(earlier.rollouts, unit.address.rollouts)
        store.copy(earlier.result, unit.key)


def stored_earlier(unit: Unit, store: Store) -> Address | None:
    """Return the older address under which the unit's posterior is stored. It writes nothing."""
    if unit.acid or store.posterior_path(unit.key).exists():
        return None
    address = unit.address.before_format_7()
    if unit.fingerprints:
        # Formats 2 to 6 missed many edits of a user's code, so their results cannot be trusted.
        if not all(_is_known_by_its_text(*item) for item in unit.fingerprints.items()):
            return None
        address = older.format1_address(address, unit.config)
    result = store.read_only().posterior(address.result, whole=True)
    if result is None or result.sample is None:
        return None
    if result.about["config"]["setup"]["formula"] != unit.config.setup.formula:
        return None
    if result.sample.digest_of_labels != unit.sample.digest_of_labels:
        return None
    return address


def _is_known_by_its_text(named: Named, fingerprint: Fingerprint) -> bool:
    """Return whether it is a plain function that needs no other file and no global data."""
    if named.path is None or named.key not in ("method.rule", "functional.loss"):
        return False
    function = plugins.resolve(named.path, named.key)
    if not inspect.isfunction(function):
        return False
    if function.__closure__ or function.__defaults__ or function.__kwdefaults__ or vars(function):
        return False
    module, name = plugins.split(named.path)
    return set(fingerprint.parts) == {f"{module}.py", f"{name} in {module}.py"}
