"""The rules, once. To follow an action to its reward, read actions.py and then step.py."""
