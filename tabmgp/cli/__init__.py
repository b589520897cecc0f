"""The commands: `run/`, `check/`, `report.py`, `fetch.py` and `store.py`, each with its `main`.

All start and end through `entry.py`, and print through `terminal.py`; `results.py` chooses what is
printed of a report. `hydra/` turns arguments into a sweep's configs, and `launch/` runs its jobs.
A command imports its heavy work only once the arguments are read, so that --help and a typing error
are answered at once.
"""
