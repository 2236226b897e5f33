"""Many attack times as arrays, so that a step can evaluate all of them in a few NumPy calls."""

from collections.abc import Sequence

import numpy as np

from mtd_gym.scenario.attack_times import AttackTime, ParametricTime
from mtd_gym.scenario.distributions import DISTRIBUTIONS

# A parametric distribution's code is its index in `DISTRIBUTIONS`.
_CODES = {name: code for code, name in enumerate(DISTRIBUTIONS)}
_CLOSED_FORMS = list(DISTRIBUTIONS.values())
_EXPONENTIAL = _CODES["exponential"]
_OTHER = -1  # the code of every attack time that is not `ParametricTime`
_MAX_PARAMETERS = 2


class TimeArrays:
    """The attack times of one scenario, or of the scenario in each sub-environment of a batch.

    Overshoots and quantiles are exact, and take one call for each parametric distribution that
    occurs. If the arrays hold one scenario, it serves every row of a batch. Otherwise row i of a
    batch uses scenario i.

    Args:
        scenarios: The number of scenarios to make room for.
        attacks: The number of attacks in each. All start as exponential, with a mean of 1.

    Attributes:
        laws: The code of each attack's distribution, with shape (scenarios, attacks). A code is an
            index in `DISTRIBUTIONS`, or −1 for an attack time in `others`.
        parameters: The parameters of each, with shape (2, scenarios, attacks). Unused ones are 1.
        others: The `AttackTime` objects that are not parametric, such as logs and SciPy's
            distributions, with shape (scenarios, attacks). It has None elsewhere.
    """

    def __init__(self, scenarios: int, attacks: int) -> None:
        self.laws: np.ndarray = np.full((scenarios, attacks), _EXPONENTIAL)
        self.parameters: np.ndarray = np.ones((_MAX_PARAMETERS, scenarios, attacks))
        self.others: np.ndarray = np.full((scenarios, attacks), None)
        self._places: dict[int, tuple[np.ndarray, ...]] | None = None  # see `_places_by_code`

    @classmethod
    def of(cls, times: Sequence[AttackTime]) -> "TimeArrays":
        """The arrays for one scenario with these attack times."""
        arrays = cls(1, len(times))
        arrays.put(0, times)
        return arrays

    def put(self, index: int, times: Sequence[AttackTime]) -> None:
        """Replace the attack times of the scenario at `index`. Spare room is left exponential."""
        self.laws[index] = _EXPONENTIAL
        self.parameters[:, index] = 1.0
        self.others[index] = None
        for k, time in enumerate(times):
            if isinstance(time, ParametricTime):
                self.laws[index, k] = _CODES[time.distribution]
                self.parameters[: len(time.parameters), index, k] = time.parameters
            else:
                self.laws[index, k] = _OTHER
                self.others[index, k] = time
        self._places = None

    def select(self, indices: np.ndarray) -> "TimeArrays":
        """A copy that holds only the scenarios at these indices."""
        part = TimeArrays(0, 0)
        part.laws = self.laws[indices]
        part.parameters = self.parameters[:, indices]
        part.others = self.others[indices]
        return part

    def overshoot(self, tau: np.ndarray) -> np.ndarray:
        """The overshoot E[(τ − a_k)⁺] for each row's period τ and the time a_k of each attack.

        Args:
            tau: The periods, with shape (rows,).

        Returns:
            A new array with shape (rows, attacks).
        """
        places = self._places_by_code()
        if len(places) == 1 and _OTHER not in places:
            (only_code,) = places
            return _overshoot(only_code, tau[:, None], self.parameters)

        is_one_scenario = len(self.laws) == 1
        table = np.empty((len(tau), self.laws.shape[1]))
        for code, (scenarios, attacks) in places.items():
            if code == _OTHER:
                for index, k in zip(scenarios.tolist(), attacks.tolist(), strict=True):
                    rows = slice(None) if is_one_scenario else slice(index, index + 1)
                    table[rows, k] = self.others[index, k].overshoot(tau[rows])
                continue
            parameters = self.parameters[:, scenarios, attacks]
            if is_one_scenario:
                table[:, attacks] = _overshoot(code, tau[:, None], parameters)
            else:
                table[scenarios, attacks] = _overshoot(code, tau[scenarios], parameters)
        return table

    def quantile(self, rows: np.ndarray, attacks: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The time that one attack takes in each of some rows. All arrays have one shape, (count,).

        Args:
            rows: The rows of the batch.
            attacks: The attack in each of those rows.
            u: The probability at which each quantile is taken. Uniform draws give attack times.
        """
        places = self._places_by_code()
        scenarios = 0 if len(self.laws) == 1 else rows
        flat_places = scenarios * self.laws.shape[1] + attacks  # quicker than two index arrays
        parameters = self.parameters.reshape(_MAX_PARAMETERS, -1).take(flat_places, axis=1)
        if len(places) == 1 and _OTHER not in places:
            (only_code,) = places
            return _quantile(only_code, u, parameters)

        codes = self.laws[scenarios, attacks]
        others = self.others[scenarios, attacks]
        times = np.empty(len(u))
        for code in set(codes.tolist()) - {_OTHER}:
            matches = codes == code
            times[matches] = _quantile(code, u[matches], parameters[:, matches])
        for attack_time in set(others[codes == _OTHER].tolist()):
            matches = others == attack_time
            times[matches] = attack_time.quantile(u[matches])
        return times

    def _places_by_code(self) -> dict[int, tuple[np.ndarray, ...]]:
        """For each code that occurs in `laws`, the scenarios and the attacks at which it does."""
        if self._places is None:
            counts = np.bincount(self.laws.ravel() - _OTHER)  # shifted, to start at 0
            codes = np.flatnonzero(counts) + _OTHER
            self._places = {code: np.nonzero(self.laws == code) for code in codes.tolist()}
        return self._places


# In the next two functions, the first axis of `parameters` runs over a distribution's parameters.
# Indexing it is quicker than unpacking the array.


def _overshoot(code: int, tau: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    forms = _CLOSED_FORMS[code]
    used = [parameters[k] for k in range(len(forms.parameter_checks))]
    return forms.overshoot(tau, *used)


def _quantile(code: int, u: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    forms = _CLOSED_FORMS[code]
    used = [parameters[k] for k in range(len(forms.parameter_checks))]
    return forms.quantile(u, *used)
