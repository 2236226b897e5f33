"""The rules, once: actions, the attacker's choice, the payoff, the move and Markov chains."""
