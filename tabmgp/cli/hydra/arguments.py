"""Hydra's flags, read by Hydra's own parser."""

import argparse
from pathlib import Path
from typing import NoReturn

from tabmgp.cli import entry
from tabmgp.cli.hydra.insides import flag_parser
from tabmgp.errors import TabMGPError

# What a flag means when no value follows it. Hydra would take the next override for its value.
_BARE = {"--cfg": "job", "-c": "job", "--info": "all", "-i": "all"}


def read(arguments: list[str]) -> argparse.Namespace:
    """The flags under Hydra's names, `overrides`, and `folders`: the user's config folders."""
    words, bare = [], False
    for word, following in zip(arguments, [*arguments[1:], "-"], strict=False):
        words.append(word)
        if word in _BARE and (following.startswith(("-", "~")) or "=" in following):
            words.append(_BARE[word])
            bare = True
    parser = flag_parser()
    parser.error = _refuse  # type: ignore[method-assign]
    parser.usage = argparse.SUPPRESS
    try:
        flags = parser.parse_intermixed_args(words)
    except SystemExit:  # as argparse does after --version
        raise entry.Answered from None
    if flags.experimental_rerun:
        _refuse("--experimental-rerun is not needed, since the same command goes on from the store")
    if (flags.resolve or flags.package) and not flags.cfg:
        _refuse("--resolve and --package go with --cfg")
    if bool(flags.cfg) + bool(flags.info) + flags.shell_completion > 1:
        _refuse("give only one of --cfg, --info and --shell-completion")
    if sum(word.partition("=")[0] in ("--config-dir", "-cd") for word in words) > 1:
        _refuse("give one --config-dir, and further folders as 'hydra.searchpath=[A,B]'")
    flags.resolve |= bare
    flags.folders = [_folder(path) for path in (flags.config_path, flags.config_dir) if path]
    return flags


def _folder(text: str) -> Path:
    path = Path(text).expanduser().resolve()
    if not path.is_dir():
        raise TabMGPError(f"there is no folder {text!r}; give --config-dir a folder of YAML files")
    return path


def _refuse(message: str) -> NoReturn:
    raise TabMGPError(f"{message}; see --help")
