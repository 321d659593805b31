"""Random compartmental models, bracketed at random, against matrices that are filled in as the flows are drawn."""

import random
from collections import defaultdict

import numpy as np
import pytest

from calib import Model
from calib.models.next_generation import effective
from calib.models.values import values_of

pytestmark = pytest.mark.filterwarnings("error")


class Drawn:
    """Groups with births, a leaky vaccine and infected stages. A flow is a list of factors; "/x" divides."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.literal = rng.random() < 0.2  # rates are written as plain numbers
        self.parameters, self.define, self.initial, self.free = {}, {}, {}, {}
        self.terms = defaultdict(list)
        self.groups = [[f"I{g}{n}" for n in range(rng.randint(1, 3))] for g in range(rng.randint(1, 3))]
        self.infected = [state for stages in self.groups for state in stages]
        self.V = np.zeros((len(self.infected),) * 2)
        self.F_for_each = defaultdict(lambda: np.zeros_like(self.V))  # susceptible, by state
        self.sizes = [float(rng.randint(200, 5000)) for _ in self.groups]
        for g, stages in enumerate(self.groups):
            self.add_group(g, stages)
        for g, stages in enumerate(self.groups):
            self.add_infection(g, stages)

    def rate(self, low, high):
        value = self.rng.uniform(low, high)
        if self.literal:
            return repr(value), value
        self.parameters[name := f"k{len(self.parameters)}"] = value
        return name, value

    def flow(self, source, target, *factors):
        for state, sign in ((source, -1), (target, 1)):
            if state:
                self.terms[state].append((sign, list(factors)))

    def add_group(self, g, stages):
        rng, size = self.rng, self.sizes[g]
        S, P, R = f"S{g}", f"P{g}", f"R{g}"
        (mu, death), (nu, vaccination) = self.rate(0.001, 0.02), self.rate(0.0001, 0.02)
        self.parameters |= {f"size{g}": size, f"seed{g}": rng.uniform(0, 100)}
        self.define[f"N{g}"] = rng.choice([f"size{g}", " + ".join([S, P, *stages, R])])
        self.initial |= {S: f"size{g} - 2 * seed{g}", stages[0]: f"seed{g} * 2"}
        self.free |= {
            S: size * death / (death + vaccination),
            P: size * vaccination / (death + vaccination),
            R: 0,
        }
        self.flow(None, S, mu, f"N{g}")
        self.flow(S, P, nu, S)
        self.flow(R, S, self.rate(0.001, 0.1)[0], R)
        for state in (S, P, *stages, R):
            self.flow(state, None, mu, state)
        for n, state in enumerate(stages):
            here = self.infected.index(state)
            self.V[here, here] += death
            for target in ([*stages, R][n + 1], *rng.sample([*stages[:n], R], rng.randint(0, 1))):
                rate = self.add_move(state, target, g)
                self.V[here, here] += rate
                if target != R:
                    self.V[self.infected.index(target), here] -= rate

    def add_move(self, source, target, g):
        """Returns its rate for each individual while the infected are few."""
        (k, rate), (cap, _) = self.rate(0.05, 0.5), self.rate(20, 90)
        kind = self.rng.choice(
            ["plain", "plain", "saturating", "capped", "room", "contact", "staff", "share"]
        )
        if kind == "staff":
            (supply, staff), H = self.rate(0.5, 2), f"H{len(self.free)}"
            self.flow(None, H, supply)
            self.flow(H, None, H)
            self.free[H] = staff
            self.flow(source, target, k, source, H)
            return rate * staff
        if kind == "share":
            p, share = self.rate(0.1, 0.9)
            self.flow(source, target, k, f"(1 - {p})", source)
            return rate * (1 - share)
        if kind == "contact":
            self.flow(source, target, self.rate(0.1, 1)[0], source, self.groups[g][-1], f"/N{g}")
        factors = {
            "saturating": [k, source, f"/(1 + {source} / {cap})"],
            "capped": [f"min({k} * {source}, {cap})"],
            "room": [k, source, f"(1 - {self.groups[g][-1]} / {cap})"],
        }
        self.flow(source, target, *factors.get(kind, [k, source]))
        return rate

    def add_infection(self, g, stages):
        (e, efficacy), (q, share) = self.rate(0.1, 0.9), self.rate(0.1, 0.9)
        targets = [(stages[0], [], 1)]
        if len(stages) > 1 and self.rng.random() < 0.5:
            targets = [(stages[0], [f"(1 - {q})"], 1 - share), (stages[1], [q], share)]
        for source in self.rng.sample(self.infected, min(len(self.infected), self.rng.randint(1, 3))):
            (b, beta), h = self.rate(0.05, 1), int(source[1])
            contact = self.rng.choice([[f"/N{h}"], [f"/N{h}", f"/(1 + {source} / 70)"]])
            for pool, leak, leaked in ((f"S{g}", [], 1), (f"P{g}", [f"(1 - {e})"], 1 - efficacy)):
                self.flow(pool, None, b, pool, source, *contact, *leak)
                for target, split, part in targets:
                    self.flow(None, target, b, pool, source, *contact, *leak, *split)
                    place = self.infected.index(target), self.infected.index(source)
                    self.F_for_each[pool][place] += beta * leaked * part / self.sizes[h]

    def written(self, terms):
        """A sum, with common factors pulled out, signs flipped and parts named, all at random."""
        rng, terms = self.rng, self.rng.sample(terms, len(terms))
        factors = terms[0][1]
        if len(terms) == 1:
            text = " * ".join(["1", *rng.sample(factors, len(factors))]).replace("* /", "/ ")
            return text if terms[0][0] > 0 else f"-{text}"
        if factors and rng.random() < 0.7:
            common, sign = rng.choice(factors), rng.choice([1, -1])
            inside = [
                (s * sign, f[: f.index(common)] + f[f.index(common) + 1 :]) for s, f in terms if common in f
            ]
            rest = [term for term in terms if common not in term[1]]
            text = f"{'-' if sign < 0 else ''}({self.written(inside)}) * {common}".replace("* /", "/ ")
        else:
            cut = rng.randrange(1, len(terms))
            text, rest = self.written(terms[:cut]), terms[cut:]
        if rng.random() < 0.3:
            self.define[name := f"part{len(self.define)}"] = text
            text = name
        return f"{text} - ({self.written([(-s, f) for s, f in rest])})" if rest else text

    def model(self):
        equations = {state: self.written(terms) for state, terms in self.terms.items()}
        tables = {"parameters": self.parameters, "define": self.define, "initial": self.initial}
        return Model(equations=equations, infected=self.infected, **tables)

    def number(self, state):
        F = sum(matrix * state[pool] for pool, matrix in self.F_for_each.items())
        return abs(np.linalg.eigvals(F @ np.linalg.inv(self.V))).max(), np.linalg.eigvals(
            F - self.V
        ).real.max()


def check(seed):
    drawn = Drawn(seed)
    model = drawn.model()
    found = model.r0()
    assert (found.value, found.growth_rate) == pytest.approx(drawn.number(drawn.free), rel=1e-5, abs=1e-7), (
        seed
    )

    later = drawn.free | dict.fromkeys(drawn.infected, 1e-9)  # after an outbreak that halved the susceptible
    for g in range(len(drawn.groups)):
        later[f"S{g}"] = later[f"R{g}"] = drawn.free[f"S{g}"] / 2
    now = effective(model, values_of(model, {}) | later)
    assert now.value == pytest.approx(drawn.number(later)[0], rel=1e-6, abs=1e-7), seed


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 400), marks=pytest.mark.slow)])
def test_r0_and_the_effective_number_match_matrices_built_apart(seeds):
    for seed in seeds:
        check(seed)
