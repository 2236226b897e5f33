"""Everything that mtd-gym assumes about other libraries and about users' objects.

If a new release of Gymnasium, stable-baselines3 (SB3), PyTorch or Numba breaks something, look here
first. These modules import nothing of ours but ``utils`` and each other, so any package may use
them. None imports an optional library that the user has not imported already.

- ``libraries.py`` recognises models, wrappers and vector environments by their type.
- ``calling.py`` asks an agent for actions, in whichever form the agent accepts.
- ``wrapper_copies.py`` copies a wrapper, so that a scorer can play without changing the original.
- ``normalisers.py`` finds out whether an SB3 model has lost its ``VecNormalize``.
- ``model_files.py`` keeps a note of ours in the file of an SB3 model.
- ``generators.py`` seeds, saves and restores the user's random generators.
- ``networks.py`` puts an agent's networks into evaluation mode, and restores them.
- ``reachable.py`` finds those generators and networks inside the user's objects.
- ``numpy_seeding.py`` makes NumPy's generators for many seeds at once.
- ``private.py`` and ``numba_cache.py`` hold every use of another library's private attributes.

Most wrappers of a further library need no code here. If a wrapper extends a wrapper class of
Gymnasium or SB3, a scorer copies it and plays through the copy. Code is needed in these cases:

- It is a normaliser, whose statistics must not change during scoring. Add it to
  ``_freeze_normaliser`` in ``wrapper_copies.py``. (``normalisers.py`` is only about SB3's models.)
- It writes logs or videos. Add it to ``_silence_recorder`` in ``wrapper_copies.py``.
- It extends none of those classes. Tell `libraries.wrapped_envs` where it keeps its environment.
"""
