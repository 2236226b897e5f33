"""The JAX form. Its rules.py is the only second copy of the rules, and a test holds it equal."""
