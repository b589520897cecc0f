"""Speed and scale. Every ratio compares two things that were timed in this one run."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

import addresses
import cases
import ends
import gpu
import methods
import network
import preprocessing
import release
import scale
import stopping

SECTIONS = {
    "network": network.run,
    "gpu": gpu.run,
    "methods": methods.run,
    "scale": scale.run,
    "parts": network.run_parts,
    "preprocessing": preprocessing.run,
    "ends": ends.run,
    "release": release.run,
    "addresses": addresses.run,
    "stopping": stopping.run,
    "cases": cases.run,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--device", default="auto")
    options = parser.parse_args()
    if strange := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {strange.pop()!r}; choose from {', '.join(SECTIONS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.sections or SECTIONS:
            SECTIONS[name](Path(scratch), options.device)
