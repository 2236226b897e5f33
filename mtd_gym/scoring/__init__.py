"""Other people's agents: how to call them, and what lay between them and the game."""
