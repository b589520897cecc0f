"""A `revision` stands for an object's code: its user promises to change it with each edit."""

import hashlib
import inspect
from typing import Any

from tabmgp.fingerprint import values
from tabmgp.fingerprint.reading import Fingerprint

_PART = "the revision of {}"  # this is hashed: never reword it


def fingerprint(path: str, target: Any, in_config: str | None) -> Fingerprint | None:
    """Return the fingerprint of the object at that import path, if it has a revision."""
    revisions = [in_config, _attribute(target)]
    if revisions == [None, None]:
        return None
    found = stated(path, revisions)
    if isinstance(target, type):  # its arguments are the config's keys
        return found
    try:
        arguments = values.digest_of_arguments(target)
    except Exception:  # an object may hold anything, and its user has vouched for it
        return found
    return Fingerprint(found.parts | {f"an argument of {path}": arguments})


def stated(path: str, revisions: list[str | None]) -> Fingerprint:
    """Return the fingerprint that those revisions give the object at that import path."""
    digest = hashlib.sha256(ascii(revisions).encode()).hexdigest()[:16]
    return Fingerprint({_PART.format(path): digest})


def is_stated(found: Fingerprint, path: str) -> bool:
    """Return whether a revision gave the object at that import path its fingerprint."""
    return _PART.format(path) in found.parts


def set_by_constructor(instance: Any) -> str | None:
    """Return the revision that an instance has apart from its class."""
    return as_text(getattr(instance, "__dict__", {}).get("revision"))


def as_text(revision: Any) -> str | None:
    """Return a revision as it is hashed, or None if it is none."""
    if revision is None or callable(revision) or inspect.isdatadescriptor(revision):
        return None
    return repr(revision)


def _attribute(target: Any) -> str | None:
    """A base class's revision does not count, since it does not vouch for a subclass's code."""
    if isinstance(target, type):
        return as_text(vars(target).get("revision"))
    if "revision" in vars(type(target)):
        return as_text(getattr(target, "revision", None))
    return set_by_constructor(target)
