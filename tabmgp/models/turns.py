"""Threads take turns inside tabpfn and tabicl.

Both libraries, and scikit-learn beneath them, save the process's warning filters, change them and
put them back. If two threads overlap in that, the second puts back the first one's changes, and
they stay for good: the caller may then never see a warning again.
"""

import threading

# Hold it around every call into either library.
IN_LIBRARY = threading.RLock()
