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
from tabmgp.study.acid_spec import AcidSpec
from tabmgp.study.own_code import Named
from tabmgp.study.spec import PosteriorSpec


def adopt_earlier(specs: Iterable[PosteriorSpec], store: Store) -> None:
    """Give each spec the result that an earlier release stored for it, if there is one."""
    for spec in specs:
        earlier = stored_earlier(spec, store)
        if earlier is None:
            continue
        if earlier.rollouts != spec.address.rollouts:
            store.copy(earlier.rollouts, spec.address.rollouts)
        store.copy(earlier.result, spec.key)


def stored_earlier(spec: PosteriorSpec, store: Store) -> Address | None:
    """Return the older address under which the spec's posterior is stored. It writes nothing."""
    if isinstance(spec, AcidSpec):  # a.c.i.d. terms hold no sample to compare
        return None
    if spec.path_in(store).exists():
        return None
    address = spec.address.before_format_7()
    if spec.fingerprints:
        # Formats 2 to 6 missed many edits of a user's code, so their results cannot be trusted.
        if not all(_is_known_by_its_text(*item) for item in spec.fingerprints.items()):
            return None
        address = older.format1_address(address, spec.config)
    result = store.ignoring_damage().posterior(address.result, whole=True)
    if result is None or result.sample is None:
        return None
    if result.about["config"]["setup"]["formula"] != spec.config.setup.formula:
        return None
    if result.sample.digest_of_labels != spec.sample.digest_of_labels:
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
