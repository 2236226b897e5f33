"""A defender that learns from few migrations, by estimating the game and solving its estimate."""
