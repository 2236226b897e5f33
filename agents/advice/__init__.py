"""Advice for defenders: the likely cost, hedging, what to fix first, and attack times from logs."""
