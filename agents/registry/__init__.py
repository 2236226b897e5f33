"""The table of agents that a suite can name, their settings, and users' own agents."""
