"""How any agent is scored: loop.py plays it, table.py checks it, and guards.py vouches for it."""
