"""Helpers that every other package may use. None of them knows the rules of the game.

- ``errors.py``: the exceptions and warnings that users read, and the helpers that word them.
- ``fields.py``: checks of one argument or one field of a file, which raise those errors.
- ``limits.py`` and ``memory.py``: refusals of input that is too large, before any work begins.
- ``jit.py``: compilation of inner loops with Numba.
- ``caching.py``: a cache for what is computed from an immutable object, such as a scenario.
- ``pictures.py``: the Matplotlib style of all figures, and how they are saved.
- ``checkout.py``: imports of ``agents/`` and ``experiments/`` in a clone without symbolic links.
- ``legacy.py``: the migration of pickles that earlier releases stored, and how to move a class.
"""
