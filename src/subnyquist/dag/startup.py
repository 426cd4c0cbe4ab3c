"""Imported first by every job. Most jobs compute for less time than they take to start."""

import atexit
import gc

# Importing makes some 300,000 objects that last. Do not search them for garbage, now or on exit.
gc.set_threshold(100_000)
atexit.register(gc.freeze)
