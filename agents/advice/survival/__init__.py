"""Bayesian survival analysis: the distributions of attack times that some observations allow.

An observation says how long an attack was watched, and whether it finished then. One that did not
finish is right-censored. No parametric distribution is assumed. The model is for the *hazard*: the
rate at which an attack finishes at time t, given that it has not finished before.

- hazards.py defines the model. It splits time into cells, counts the observations in each, and
  describes each attack's log hazard by a smooth curve with parameters θ and a Gaussian prior.
- posterior.py finds the most probable θ for those counts, and draws others around it.
- shapes.py adds what a smooth curve cannot express: an earliest finishing time, and lumps.
- logs.py combines the three, to draw whole distributions for the logs of a scenario.

Here "a log" is a list of observations. In "log time", "log hazard", "log odds" and names that begin
with `log_`, the word means the logarithm.

The live defender in agents/online/ uses the first three files on what it observes as it plays.
"""
