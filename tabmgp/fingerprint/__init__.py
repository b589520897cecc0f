"""How a user's code is known in an address: by its source, and by the data that it holds.

`reading.py` has the whole procedure. It uses `modules.py` to find the user's files, `syntax.py`
to hash their text and `values.py` to hash their data.
"""

from tabmgp.fingerprint.modules import is_library

__all__ = ["is_library"]
