"""Advice for someone who defends a real system, whose attack times are known only roughly.

The solver is exact for a scenario as it is written. This package answers the questions around
that, for `likely_cost`, `hedge` and the commands `mtd-gym solve` and `mtd-gym evaluate`.

What will a policy really cost, and which policy is best on average? The data flows like this:

1. survival/ turns each log (a list of observed attack times) into draws of the distribution behind
   the log. A draw is a whole distribution, and not one time.
2. plausible_times.py adds draws for the attack times that were guessed, and packs the draws into
   scenarios that the solver and the cost functions can work on.
3. hedging.py scores a policy on those draws (`likely_cost`), or plans on them (`hedge`).

Two files stand alone. patching.py ranks the attacks by what removing each would save. habits.py
scores the policy that is run today, even if it breaks the scenario's rules.

docs/uncertainty.md describes the method, and how well it is calibrated.
"""
