import copy
import json
import pickle

import numpy as np
import pytest
import yaml
from oracles import REFERENCE, attack_time, document, mixed_scenario

from mtd_gym import InputError, Scenario, random_scenario
from mtd_gym.utils import limits

TEXT = """\
version: 1
period: {min: 0.1, max: 5, step: 0.1}
min_probability: 1e-3
configurations:
  - {name: no, attack_time: {distribution: exponential, mean: 1.5}}
  - {name: 3.10, attack_time: {distribution: empirical, samples: [1.0, 2.0]}}
migration_cost:
  - [0.1, 0.2]
  - [0.3, 0.4]
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, name="s.yaml"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Scenario.load(tmp_path / name)

    return write_and_load


def test_yaml_scalars_are_read_by_their_field(load):
    scenario = load(TEXT)
    assert (scenario.name, scenario.names, scenario.min_probability) == ("s", ("no", "3.10"), 0.001)


@pytest.mark.parametrize("source", [*REFERENCE, *range(6)])
def test_every_form_gives_the_same_scenario(source, load):
    scenario = Scenario.load(source) if source in REFERENCE else mixed_scenario(source)
    plain = scenario.to_dict()
    assert Scenario.load(scenario) is scenario
    assert load(json.dumps(plain), "s.json") == load(yaml.safe_dump(plain)) == scenario
    assert Scenario.load(plain) == pickle.loads(pickle.dumps(scenario)) == scenario


def test_a_scenario_cannot_change():
    costs = np.ones((1, 1))
    original = Scenario.load(document([attack_time("gamma")], costs))
    costs[0, 0] = 9
    for scenario in (original, copy.deepcopy(original), pickle.loads(pickle.dumps(original))):
        assert scenario.migration_cost[0, 0] == 1
        with pytest.raises(AttributeError):
            scenario.min_period = 1
        with pytest.raises(ValueError, match="read-only"):
            scenario.migration_cost[0, 0] = 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_windows_encodings(load, encoding):
    text = TEXT.replace("name: no", "name: café")
    assert load(text.replace("\n", "\r\n").encode(encoding)) == load(text)


def test_a_guessed_code_page_is_announced(load):
    with pytest.warns(UserWarning, match="cp1252"):
        assert load(TEXT.replace("name: no", "name: café").encode("cp1252")).names[0] == "café"


def test_anchors_and_merges(load):
    scenario = load(
        "configurations:\n"
        "  - &web {name: a, loss_rate: 2, attack_time: {distribution: Exponential, mean: 1}}\n"
        "  - {<<: *web, name: b}\n"
        "migration_cost: [&row [1, 2], *row]\n"
    )
    assert scenario.names == ("a", "b")
    assert scenario.loss_rates.tolist() == [2, 2]
    assert scenario.migration_cost.tolist() == [[1, 2], [1, 2]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("min_probability", "min_probabilty", "did you mean 'min_probability'"),
        ("mean: 1.5", "maen: 1.5", r"configurations\[0\].*did you mean 'mean'"),
        ("exponential", "exponental", "did you mean 'exponential'"),
        ("version: 1", "version: 4\nfuture: 1", "newer.*upgrade"),
        ("version: 1", "period: {}", "line 2: duplicate key 'period'"),
        ("name: 3.10", "name: NO", "duplicate name"),
        ("name: no", 'name: "a\\e[2J"', "control character"),
        ("1e-3", "0.6", "min_probability.*at most 1/2"),
        ("1e-3", "0", "min_probability.*positive"),
        ("min: 0.1", "min: 6", r"period: min \(6\) is above max"),
        ("step: 0.1", "step: 1e-9", "grid.*limit"),
        ("mean: 1.5", "mean: -1", "mean.*positive"),
        ("mean: 1.5", "mean: yes", "mean is 'yes'"),
        ("mean: 1.5", "mean: 1:30", "mean is '1:30'"),
        ("mean: 1.5", "mean: 1e999", "finite"),
        ("[1.0, 2.0]", "[]", "samples is empty"),
        ("[1.0, 2.0]", "[1,5, 2,5]", "decimal comma"),
        ("[0.3, 0.4]", "[0.3]", "migration_cost has the wrong shape"),
        ("0.4]", "-0.4]", r"migration_cost\[1\]\[1\] is negative"),
        ("0.4]", ".nan]", r"migration_cost\[1\]\[1\] is '.nan'"),
        ("0.4]", "'']", r"migration_cost\[1\]\[1\] is empty"),
        ("0.4]", "0.4", "not valid YAML"),
        ("0.4]\n", "0.4]\n---\na: 1\n", "second document"),
        ("1e-3", "!!python/object/apply:os.getcwd []", "tag.*not allowed"),
        ("1e-3", "&a [*a]", "alias"),
    ],
)
def test_errors_name_the_file_the_field_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=r"s\.yaml: .*" + message):
        load(TEXT.replace(old, new))


@pytest.mark.parametrize(
    "junk", [None, True, "x", float("nan"), -1, [], {"?": 1}, [[None]], 10**400]
)
def test_junk_in_any_field_is_an_input_error(junk):
    def places(node):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if key not in ("name", "description", "mu"):
                yield node, key
            if isinstance(child, dict | list):
                yield from places(child)

    families = ["gamma", "empirical", "uniform"]
    plain = Scenario.load(document(map(attack_time, families), np.ones((3, 3)))).to_dict()
    for node, key in list(places(plain)):
        node[key], original = junk, node[key]
        with pytest.raises(InputError):
            Scenario.load(plain)
        node[key] = original


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("s.yaml", lambda: BOMB, "aliases expanded"),
        ("s.yaml", lambda: "a: &a 1\nb: [" + "*a, " * 20_000 + "]", "10,000 aliases"),
        ("s.yaml", lambda: "[" * 100_000, "nesting"),
        ("s.json", lambda: "[" * 100_000, "nesting"),
        ("s.json", lambda: "[" * 30 + "]" * 30, "nesting"),
        ("s.json", lambda: "[" + "0," * 6_000_000 + "0]", "values"),
        ("s.json", lambda: '{"a": 1, "a": 2}', "duplicate key"),
        ("s.json", lambda: "3", "expected keys"),
        ("s.yaml", lambda: " " * (limits.FILE_BYTES + 1), "32 MiB"),
        ("s.yaml", lambda: "# nothing", "empty"),
        ("s.json", lambda: json.dumps(document([{}] * 2001, [])), "limit of 2,000"),
    ],
)
def test_limits(load, name, make, message):
    with pytest.raises(InputError, match=message):
        load(make(), name)


def test_missing_sources():
    with pytest.raises(InputError, match="did you mean 'paper-10'"):
        Scenario.load("paper10")
    with pytest.raises(InputError, match=r"nowhere\.yaml: cannot read"):
        Scenario.load("nowhere.yaml")


@pytest.mark.parametrize(("n", "alpha"), [(1, 0.01), (30, 0.01), (300, 0.001)])
def test_defaults_are_feasible(n, alpha):
    scenario = Scenario.load(document([attack_time("gamma")] * n, np.ones((n, n))))
    assert scenario.min_probability == pytest.approx(alpha)
    assert scenario.period_grid.tolist() == [k / 10 for k in range(1, 51)]


def test_the_grid_ends_at_max_whatever_the_step():
    def grid(**period):
        return Scenario.load(document([attack_time("gamma")], [[1]], period=period)).period_grid

    assert grid(min=1, max=2, step=0.4).tolist() == [1, 1.4, 1.8, 2]
    assert grid(min=1, max=2, step=9).tolist() == [1, 2]
    assert grid(min=2, max=2).tolist() == [2]


@pytest.mark.parametrize(
    ("family", "options", "means", "costs"),
    [
        ("paper-a", {}, (1, 2), (0, 1.5)),
        ("paper-b", {"nu": 2.5}, (2, 3), (0.5, 1)),
        ("paper-c", {"spread": 0.5}, (0.5, 1.5), (1, 2)),
    ],
)
def test_random_scenarios_fill_the_papers_ranges(family, options, means, costs):
    scenario = random_scenario(family, seed=1, n=200, **options)
    drawn = [entry["attack_time"]["mean"] for entry in scenario.to_dict()["configurations"]]
    assert (min(drawn), max(drawn)) == pytest.approx(means, abs=0.03)
    assert np.quantile(scenario.migration_cost, [0, 1]) == pytest.approx(costs, abs=0.01)
    assert scenario == random_scenario(family, seed=1, n=200, **options)
    other = random_scenario(family, seed=2, n=200, **options)
    assert not np.array_equal(scenario.migration_cost, other.migration_cost)
