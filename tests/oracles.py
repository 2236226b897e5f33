"""Answers that owe nothing to the code under test, and scenarios to ask about."""

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog

from mtd_gym import Scenario

# From a separate occupancy-measure LP. The continuous optimum is on a grid of step 1e-4.
FIGURES = ("grid", "continuous", "random", "proportional", "single_period", "best_mean_reward")
REFERENCE = {
    name: dict(zip(FIGURES, values, strict=True))
    for name, values in {
        "paper-5": (0.272852942, 0.27282625, 0.294109527, 0.283494155, 0.280497309, 0.288651494),
        "paper-10": (0.214641404, 0.21463314, 0.243836817, 0.236464263, 0.220984011, 0.216237045),
        "paper-30": (0.141200631, 0.14120063, 0.18194292, 0.178615812, 0.141200631, 0.141200631),
        "timing-8": (0.057206343, 0.05716801, 0.087430386, 0.076358561, 0.058899273, 0.065047072),
        "webapp-4": (1.010040893, 1.00936474, 1.10439589, 1.010565177, 1.010565177, 1.016522146),
    }.items()
}

# Each attack time beside the same law in SciPy.
ATTACK_TIMES = {
    "exponential": ({"mean": 1.7}, stats.expon(scale=1.7)),
    "gamma": ({"shape": 2.5, "scale": 0.6}, stats.gamma(2.5, scale=0.6)),
    "weibull": ({"shape": 0.7, "scale": 2.0}, stats.weibull_min(0.7, scale=2.0)),
    "lognormal": ({"mu": 0.2, "sigma": 0.8}, stats.lognorm(0.8, scale=np.exp(0.2))),
    "uniform": ({"low": 0.55, "high": 2.05}, stats.uniform(0.55, 1.5)),
    "deterministic": ({"value": 1.234}, stats.rv_discrete(values=([1.234], [1.0]))),
    "empirical": (
        {"samples": [2.5, 0.3, 0.3, 1.1]},
        stats.rv_discrete(values=([0.3, 1.1, 2.5], [0.5, 0.25, 0.25])),
    ),
}
TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def attack_time(family):
    return {"distribution": family, **ATTACK_TIMES[family][0]}


def document(attack_times, migration_cost, **keys):
    configurations = [{"attack_time": entry} for entry in attack_times]
    return {"configurations": configurations, "migration_cost": migration_cost, **keys}


def mixed_document(seed, time=1.0, money=1.0):
    """A small scenario that mixes all seven distributions, in the given units."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7))

    def draw():
        a, b = rng.uniform(0.2, 3, 2)
        return [
            {"distribution": "exponential", "mean": a * time},
            {"distribution": "gamma", "shape": b**2, "scale": a * time / 2},
            {"distribution": "weibull", "shape": b**2, "scale": a * time},
            {"distribution": "lognormal", "mu": np.log(a * time), "sigma": b / 3},
            {"distribution": "uniform", "low": a * time, "high": (a + b) * time},
            {"distribution": "deterministic", "value": a * time},
            {"distribution": "empirical", "samples": rng.uniform(0, 4, 5) * time},
        ][rng.integers(7)]

    return {
        "period": {"min": 0.1 * time, "max": 5 * time, "step": 0.3 * time},
        "min_probability": rng.choice([1e-4, 0.01, 0.5 / n, 1 / n]),
        "configurations": [
            {"attack_time": draw(), "loss_rate": rng.uniform(0.2, 4) * money / time}
            for _ in range(n)
        ],
        "migration_cost": rng.uniform(0, 1, (n, n)) * 10 ** rng.uniform(-2, 0.5) * money,
    }


def mixed_scenario(seed, **units):
    return Scenario.load(mixed_document(seed, **units))


def shared_document(seed, time=1.0, money=1.0):
    """Like mixed_document, but attacks hit several configurations and attackers differ."""
    plain, rng = mixed_document(seed, time, money), np.random.default_rng([seed, 1])
    n, count = len(plain["configurations"]), int(rng.integers(1, 4))
    pool = [c for k in range(8) for c in mixed_document([seed, k], time, money)["configurations"]]
    plain["configurations"] = [{"name": f"c{j}"} for j in range(n)]
    plain["attackers"] = [{"share": s, "attacks": []} for s in rng.dirichlet(np.ones(count))]
    for k, attack in enumerate(pool[:8]):
        affects = [f"c{j}" for j in rng.choice(n, rng.integers(1, n // 2 + 2), replace=False)]
        plain["attackers"][k % count]["attacks"].append(
            attack | {"name": f"k{k}", "affects": affects}
        )
    return plain


def shared_scenario(seed, **units):
    return Scenario.load(shared_document(seed, **units))


def random_policy(scenario, rng):
    n, alpha = scenario.n, scenario.min_probability
    transitions = alpha + max(1 - n * alpha, 0) * rng.dirichlet(np.ones(n), n)
    return transitions, rng.uniform(scenario.min_period, scenario.max_period, n)


def minmax_lp(w, theta, alpha):
    """min z + θ·p subject to w_j p_j ≤ z."""
    n = len(w)
    return linprog(
        np.r_[theta, 1],
        A_ub=np.c_[np.diag(w), -np.ones(n)],
        b_ub=np.zeros(n),
        A_eq=[np.r_[np.ones(n), 0]],
        b_eq=[1],
        bounds=[(alpha, None)] * n + [(0, None)],
        options=TIGHT,
    ).fun


def occupancy_lp(scenario, periods=None, options=TIGHT):
    """The least time-average cost when state i may use periods[i], by default the grid.

    For each state and period, x is how often it is chosen per unit time, y_j = x p_j and each
    attacker's z = x max_k w_k Σ_j A_kj p_j.
    """
    attacks = scenario.attacks
    n, alpha = scenario.n, scenario.min_probability
    periods = np.tile(scenario.period_grid, (n, 1)) if periods is None else np.asarray(periods)
    count, per_state = periods.size, periods.shape[1]
    spread = sparse.kron(sparse.eye(count), np.ones((n, 1)))  # from a choice to its n moves
    leaving = sparse.kron(sparse.eye(n), np.ones((1, per_state)))
    entering = sparse.kron(np.ones((1, count)), sparse.eye(n))
    no_z = sparse.csr_matrix((count, count * len(attacks.shares)))
    hits = sparse.kron(sparse.eye(count), sparse.csr_matrix(attacks.reach, dtype=float))
    owners = sparse.kron(
        sparse.eye(count), sparse.eye(len(attacks.shares), format="csr")[attacks.owners]
    )
    equalities = sparse.bmat(
        [
            [-sparse.eye(count), spread.T, no_z],
            [leaving, -entering, None],
            [sparse.csr_matrix(periods.reshape(1, -1)), None, None],
        ]
    )
    inequalities = sparse.bmat(
        [
            [alpha * spread, -sparse.eye(count * n), None],
            [None, sparse.diags(attacks.exposure(periods).ravel()) @ hits, -owners],
        ]
    )
    migration = np.repeat(scenario.migration_cost, per_state, axis=0).ravel()
    result = linprog(
        np.r_[np.zeros(count), migration, np.tile(attacks.shares, count)],
        A_ub=inequalities,
        b_ub=np.zeros(inequalities.shape[0]),
        A_eq=equalities,
        b_eq=np.r_[np.zeros(count + n), 1],
        method="highs",
        options=options,
    )
    assert result.success, result.message
    return result.fun


class Follower:
    """Attacks what it last saw running, if it has such an attack, and else its first."""

    last = 0

    def __call__(self, seen):
        mask = seen["action_mask"]
        return self.last if self.last < len(mask) and mask[self.last] else mask.argmax()

    def observe(self, state, config):
        self.last = config


def own_family(seed):
    """All seven distributions, in games of three configurations."""
    documents = (mixed_document([seed, k]) for k in range(99))
    return next(d for d in documents if len(d["configurations"]) == 3) | {"min_probability": 0.01}
