"""Hydra's flags, read by Hydra's own parser."""

import argparse
from pathlib import Path
from typing import NoReturn

from tabmgp.cli import entry
from tabmgp.cli.hydra.insides import flag_parser
from tabmgp.errors import TabMGPError

# What a flag means when no value follows it. Hydra would take the next override for its value.
_IMPLIED_VALUES = {"--cfg": "job", "-c": "job", "--info": "all", "-i": "all"}


def read(arguments: list[str]) -> argparse.Namespace:
    """Return the flags under Hydra's names, with `overrides` and the user's config `folders`."""
    words = _with_implied_values(arguments)
    parser = flag_parser()
    parser.error = _refuse  # type: ignore[method-assign]
    parser.usage = argparse.SUPPRESS
    try:
        flags = parser.parse_intermixed_args(words)
    except SystemExit:  # as argparse does after --version
        raise entry.Answered from None
    _refuse_conflicts(flags, words)
    if words != arguments:  # a bare --cfg prints values, and not their interpolations
        flags.resolve = True
    flags.folders = [_folder(path) for path in (flags.config_path, flags.config_dir) if path]
    return flags


def _with_implied_values(arguments: list[str]) -> list[str]:
    words = []
    for position, word in enumerate(arguments):
        words.append(word)
        if word in _IMPLIED_VALUES and not _begins_with_a_value(arguments[position + 1 :]):
            words.append(_IMPLIED_VALUES[word])
    return words


def _begins_with_a_value(words: list[str]) -> bool:
    """Return whether there is a first word, and it is neither a flag nor an override."""
    if not words:
        return False
    return not words[0].startswith(("-", "~")) and "=" not in words[0]


def _refuse_conflicts(flags: argparse.Namespace, words: list[str]) -> None:
    if flags.experimental_rerun:
        _refuse("--experimental-rerun is not needed, since the same command goes on from the store")
    if (flags.resolve or flags.package) and not flags.cfg:
        _refuse("--resolve and --package go with --cfg")
    modes = [mode for mode in (flags.cfg, flags.info, flags.shell_completion) if mode]
    if len(modes) > 1:
        _refuse("give only one of --cfg, --info and --shell-completion")
    folder_flags = [word for word in words if word.partition("=")[0] in ("--config-dir", "-cd")]
    if len(folder_flags) > 1:
        _refuse("give one --config-dir, and further folders as 'hydra.searchpath=[A,B]'")


def _folder(text: str) -> Path:
    path = Path(text).expanduser().resolve()
    if not path.is_dir():
        raise TabMGPError(f"there is no folder {text!r}; give --config-dir a folder of YAML files")
    return path


def _refuse(message: str) -> NoReturn:
    raise TabMGPError(f"{message}; see --help")
