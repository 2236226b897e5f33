"""Pickles of the public objects of one release, each with what it did under that release.

At a release, store them with ``python tests/release_pickles.py``, once in ``.venv`` and once in
``.venv-jax``. The tests then load every stored file, and expect the same behaviour of today's code.
Only public names are used here, so the script runs under each release that has them.
"""

import dataclasses
import gzip
import importlib.util
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
from continuation import continued, steps

import mtd_gym
from mtd_gym import agents, wrappers

FOLDER = Path(__file__).parent / "data/pickles"


def stored(path):
    """For each name: the pickle, and the `behaviour` of its object when it was stored."""
    return pickle.loads(gzip.decompress(path.read_bytes()))


def behaviour(thing):
    """What a user can see of an object, as plain data. Environments and defenders play on."""
    kind = type(thing).__name__
    if isinstance(thing, gym.Env | gym.vector.VectorEnv) or hasattr(thing, "agent_selection"):
        return continued(thing)
    if isinstance(thing, BaseException):
        return [str(thing), isinstance(thing, mtd_gym.InputError)]
    if isinstance(thing, mtd_gym.Scenario):
        return [thing.name, thing.migration_cost.tolist(), thing.exposure(2.0).tolist()]
    if isinstance(thing, mtd_gym.Policy):
        return [thing.transitions.tolist(), thing.periods.tolist()]
    if kind == "Values":
        return [thing.state.tolist(), thing.action(1, np.zeros(6)).item()]
    if kind == "Learner":
        return [thing.steps, thing.predict(np.eye(5, dtype=np.float32))[0].tolist()]
    if kind == "ModelBased":
        return [thing.steps, thing.observations.tolist()]
    if kind == "GapCallback":
        return [behaviour(thing.history), behaviour(thing.best)]
    if kind == "SB3VecEnv":
        return thing.step(np.zeros((thing.num_envs, 6), np.float32))[1].tolist()
    if dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        return {name: behaviour(getattr(thing, name)) for name in names}
    if isinstance(thing, list | tuple):
        return [behaviour(part) for part in thing]
    if callable(thing):  # an attacker
        seen = np.array([1, 0, 0, 0, 0, 2, 1], np.float32)
        return thing({"observation": seen, "action_mask": np.ones(5, np.int8)}).tolist()
    return thing


def jax_behaviour(env, params, state):
    import jax

    rewards = []
    for key in jax.random.split(jax.random.key(1), 5):
        _, state, reward, *_ = env.step(key, state, np.zeros(6, np.float32), params)
        rewards.append(float(reward))
    return rewards


def _results():
    uniform = agents.random_sampling("paper-5")
    yield "Scenario", mtd_gym.random_scenario("timing", n=4, seed=1)
    yield "Policy", uniform.policy
    yield "Solution", agents.solve("paper-5")
    yield "Evaluation", mtd_gym.evaluate("paper-5", uniform)
    yield "Estimate", mtd_gym.evaluate_sampling("paper-5", uniform, samples=40)
    yield "Gap", agents.split_gap("paper-5", uniform)
    yield "InputError", mtd_gym.InputError("n is negative")
    if hasattr(agents, "held_out"):
        yield "HeldOut", agents.held_out(lambda seen: np.zeros(4), n=3, count=2)
        yield "AttackerGap", agents.attacker_gap("paper-5", lambda seen: 0)
        yield "optimal_attacker", agents.optimal_attacker("paper-5")
    if hasattr(agents, "explain"):
        yield "Explanation", agents.explain("paper-5", uniform, "rate", 0.99)
        yield "Values", agents.values("paper-5", uniform, "advantage", 0.5)
        yield "Change", agents.Change(attack=1, faster=True, since=10, noticed=30)


def _learners():
    from stable_baselines3 import PPO

    from mtd_gym.agents import rl

    for name in ("ppo", "sac", "ppo-timing"):
        yield f"Learner {name}", rl.train("paper-5", name, steps=600, progress_bar=False)
    if hasattr(rl, "GapCallback"):
        callback = rl.GapCallback(every=32)
        PPO("MlpPolicy", gym.make("MTD-v0", scenario="paper-5"), n_steps=64).learn(64, callback)
        yield "GapCallback.history", callback.history
        yield "GapCallback", rl.GapCallback("paper-5")
    if hasattr(agents, "ModelBased"):
        env = gym.make("MTD-v0", scenario="paper-5", outcomes="sampled").unwrapped
        defender, config = agents.ModelBased(5), env.reset(seed=0)[1]["config"]
        for _ in range(60):
            p, tau = defender.decide(config)
            info = env.step(env.encode_action(p, tau))[4]
            defender.observe(config, p, tau, info)
            config = info["config"]
        yield "ModelBased", defender


def _environments():
    def single(**options):
        return gym.make("MTD-v0", scenario="paper-5", **options)

    def vector(**options):
        return gym.make_vec("MTD-v0", 2, scenario="paper-5", **options)

    yield "rendered", single(render_mode="ansi", outcomes="sampled", dynamics="uniformized")
    yield "vector", vector()
    for name in wrappers.__all__:
        yield name, getattr(wrappers, name)(vector() if name.startswith("Vector") else single())
    if hasattr(agents, "RecordRegret"):
        yield "RecordRegret", agents.RecordRegret(single())
        yield "vector RecordRegret", agents.RecordRegret(vector())
    if "MTDFamily-v0" in gym.registry:
        from mtd_gym import two_player

        yield "two players", two_player.env("paper-5")
        yield "family", gym.make("MTDFamily-v0", n=3)
        yield "hidden vector family", gym.make_vec("MTDFamily-v0", 2, n=3, observe="outcome")
        for attacker in ("quantal", "mistaken", "observer"):
            yield attacker, vector(attacker=attacker)
        yield "own attacker", single(attacker=agents.optimal_attacker("paper-5"))


def _objects():
    from mtd_gym.sb3 import SB3VecEnv

    yield from _results()
    yield from _learners()
    for name, env in _environments():
        env.reset(seed=0)
        steps(env, 6)
        yield name, env
    env = SB3VecEnv(gym.make_vec("MTD-v0", 2, scenario="paper-5"))
    env.seed(0)
    env.reset()
    yield "SB3VecEnv", env


def _jax_pickles():
    import jax

    from mtd_gym import jax_env

    for name, options in {
        "advantage": {"scenario": "paper-5", "reward": "advantage", "outcomes": "sampled"},
        "family": {"id": "MTDFamily-v0", "n": 5, "num_scenarios": 2, "reward": "relative"},
    }.items():
        env, params = jax_env.make(**options)
        _, state = env.reset(jax.random.key(0), params)
        yield name, (pickle.dumps((env, params, state)), jax_behaviour(env, params, state))


def _pickles():
    for name, thing in _objects():
        try:
            data = pickle.dumps(thing)
            loaded = pickle.loads(data)
        except Exception as error:  # what a release could not store, no later one has to read
            print(f"{name} is left out: {error!r}")
        else:
            yield name, (data, behaviour(loaded))


def main():
    has_jax = importlib.util.find_spec("gymnax") is not None
    path = FOLDER / f"{'jax-' if has_jax else ''}{mtd_gym.__version__}.pickle.gz"
    pickles = dict(_jax_pickles() if has_jax else _pickles())
    FOLDER.mkdir(exist_ok=True)
    path.write_bytes(gzip.compress(pickle.dumps(pickles), mtime=0))
    print(f"stored {len(pickles)} pickles in {path}")


if __name__ == "__main__":
    main()
