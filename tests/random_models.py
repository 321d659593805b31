"""Random compartmental models with pulses, switches, events and empty compartments, and their right answers.

Each model is written twice: as text for calib, and as Python for SciPy, which is given every breakpoint in time.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from cases import timed
from scipy.integrate import solve_ivp

import calib
from calib.inference.check import ALLOWED, check, choose_scheme
from calib.inference.optimum import FINE
from calib.solve import Scheme

UNTIL = 84.0
STIFF = Scheme("rodas", tolerance=1e-9)
TIMES = np.arange(0, UNTIL + 1, 7)
STATES = "S", "E", "I", "R", "V"
TURNS = np.arange(-3, 40)

# Shapes in time, with a time a, a width w and a period p. Each has its text; its value at t, where m is a time
# well inside the same smooth piece; and its breakpoints.
SHAPES = {
    "step": ("step(t - a#)", lambda t, m, a, w, p: m > a, lambda a, w, p: [a]),
    "pulse": (
        "(step(t - a#) - step(t - a# - w#))",
        lambda t, m, a, w, p: a < m < a + w,
        lambda a, w, p: [a, a + w],
    ),
    "window": (
        "step(t - a#) * step(a# + w# - t)",
        lambda t, m, a, w, p: a < m < a + w,
        lambda a, w, p: [a, a + w],
    ),
    "sign": ("(1 + sign(a# - t)) / 2", lambda t, m, a, w, p: m < a, lambda a, w, p: [a]),
    "repeated": (
        "step(w# - mod(t - a#, p#))",
        lambda t, m, a, w, p: (m - a) % p < w,
        lambda a, w, p: np.r_[a % p + p * TURNS, a % p + w + p * TURNS],
    ),
    "stairs": ("floor(t / p#) / 10", lambda t, m, a, w, p: m // p / 10, lambda a, w, p: p * TURNS),
    "ceiling": (
        "1 / ceil((t + 16) / p#)",
        lambda t, m, a, w, p: 1 / ((m + 16) // p + 1),
        lambda a, w, p: p * TURNS - 16,
    ),
    "ramp": (
        "min(max(t - a#, 0) / p#, 1)",
        lambda t, m, a, w, p: min(max(t - a, 0) / p, 1),
        lambda a, w, p: [a, a + p],
    ),
    "spike": (
        "max(1 - abs(t - a#) / w#, 0)",
        lambda t, m, a, w, p: max(1 - abs(t - a) / w, 0),
        lambda a, w, p: [a - w, a, a + w],
    ),
    "half wave": (
        "max(sin(2 * pi * (t - a#) / p#), 0)",
        lambda t, m, a, w, p: max(np.sin(2 * np.pi * (t - a) / p), 0),
        lambda a, w, p: a % p + p * TURNS / 2,
    ),
    "crests": (
        "step(cos(2 * pi * (t - a#) / p#) - cos(pi * w# / p#))",
        lambda t, m, a, w, p: (m - a + w / 2) % p < w,
        lambda a, w, p: np.r_[a % p - w / 2 + p * TURNS, a % p + w / 2 + p * TURNS],
    ),
    "parabola": (
        "step(w#^2 - (t - a#)^2)",
        lambda t, m, a, w, p: abs(m - a) < w,
        lambda a, w, p: [a - w, a + w],
    ),
}
# One infected state's equation, with its gain {f} * I and its losses {g} * I and mu * I, bracketed in several ways.
BRACKETS = (
    "{f} * I - {g} * I - mu * I",
    "({f} - {g}) * I - mu * I",
    "I * ({f} - ({g} + mu))",
    "-(mu * I - ({f} - {g}) * I)",
    "({f} - mu) * I - I * {g}",
)


class RandomModel:
    """S, E, I, R and V, with births. Transmission, vaccination and imports may each follow a shape in time."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)

        def spread(low, high):
            return float(np.exp(rng.uniform(np.log(low), np.log(high))))

        def sometimes(chance):
            return rng.random() < chance

        n = spread(1e3, 1e7)
        self.latent, self.bracket = sometimes(0.5), rng.choice(BRACKETS)
        self.threshold, self.beds, self.doses, self.trigger, self.late = (sometimes(0.25) for _ in range(5))
        self.stock = sometimes(0.15)
        self.shapes = {use: rng.choice(list(SHAPES)) for use in ("b", "v", "m") if sometimes(0.6)}
        self.values = {
            "N": n,
            "I0": 0.0 if "m" in self.shapes and sometimes(0.6) else n * spread(1e-5, 1e-2),
            "beta": spread(0.2, 1),
            "gamma": spread(0.08, 0.3),
            "sigma": spread(0.2, 1) if sometimes(0.85) else spread(1e2, 1e4),  # the second kind is stiff
            "mu": spread(1e-4, 1e-2),
            "cut": rng.uniform(0.2, 0.9),
            "v": spread(0.005, 0.3),
            "seed": n * spread(1e-5, 1e-3),
            "c": n * spread(0.01, 0.3),
            "beds": n * spread(1e-3, 3e-2),
            "t_dose": rng.uniform(1, 70),
            "alarm": n * spread(2e-3, 5e-2),
            "t0": rng.uniform(-15, 15),
            "supply": n * spread(1e-2, 0.1),
        }
        for use in self.shapes:
            a = rng.uniform(3, 60) if sometimes(0.7) else float(rng.integers(3, 60))
            self.values |= {f"a{use}": a, f"w{use}": spread(0.01, 3), f"p{use}": spread(7, 30)}
        if self.shapes.get("m") == "stairs":  # before time 0 they would import a negative number of cases
            self.values["t0"] = abs(self.values["t0"])
        self.tables = self._tables()
        # A fitted time that sits on an observation or another switch has no two-sided derivative.
        text = str(self.tables | {"parameters": ""})
        movable = [
            name for name, value in self.values.items() if name in text and not float(value).is_integer()
        ]
        self.free = [name for name in movable if name == "beta" or sometimes(0.5)]

    def _tables(self):
        def shape(use):
            return SHAPES[self.shapes[use]][0].replace("#", use) if use in self.shapes else "0"

        force = f"beta * (1 - cut * {shape('b')})" + (" * (1 - 0.3 * step(R - c))" if self.threshold else "")
        define = {
            "contact": f"{force} * S / N",
            "infections": "contact * I",
            "vaccinated": f"v * S * {shape('v')}" + (" + supply * step(S - N / 10)" if self.stock else ""),
            "imported": f"seed * {shape('m')}",
            "treated": "0.1 * min(I, beds)" if self.beds else "0",
        }
        own = self.bracket.format(f="0" if self.latent else f"{force} * S / N", g="gamma")
        equations = {
            "S": "mu * (N - S) - infections - vaccinated",
            "E": "infections - (sigma + mu) * E" if self.latent else "0",
            "I": own + " + imported - treated" + (" + sigma * E" if self.latent else ""),
            "R": "gamma * I + treated - mu * R",
            "V": "vaccinated - mu * V",
        }
        events = [{"at": ["t_dose", 35], "set": {"S": "0.8 * S", "V": "V + 0.2 * S"}}] if self.doses else []
        if self.trigger:
            events.append({"when": "I > alarm", "set": {"I": "0.3 * I", "R": "R + 0.7 * I"}})
        tables = {"parameters": self.values, "define": define, "equations": equations, "events": events}
        tables |= {"initial": {"S": "N - I0", "I": "I0"}, "infected": ["E", "I"] if self.latent else ["I"]}
        return tables | ({"start_time": "t0"} if self.late else {})

    def _shape(self, use, q, t, m):
        if use not in self.shapes:
            return 0.0
        return float(SHAPES[self.shapes[use]][1](t, m, *(q[key + use] for key in "awp")))

    def _rates(self, t, y, q, m, on):
        s, e, i, r, v, _ = y
        force = q["beta"] * (1 - q["cut"] * self._shape("b", q, t, m)) * (0.7 if on["threshold"] else 1)
        infections, mu = force * s * i / q["N"], q["mu"]
        vaccinated = q["v"] * s * self._shape("v", q, t, m)
        spare = mu * (q["N"] - s) - infections - vaccinated
        vaccinated += {"over": q["supply"], "held": spare, "under": 0}[on["stock"]]
        treated = 0.1 * (q["beds"] if on["beds"] else i) if self.beds else 0
        onset = q["sigma"] * e if self.latent else infections
        return [
            mu * (q["N"] - s) - infections - vaccinated,
            infections - onset - mu * e,
            onset + q["seed"] * self._shape("m", q, t, m) - (q["gamma"] + mu) * i - treated,
            q["gamma"] * i + treated - mu * r,
            vaccinated - mu * v,
            infections,
        ]

    def _spare(self, t, y, q, m, on):
        """How fast S would grow with no doses from the supply."""
        return self._rates(t, y, q, m, on | {"stock": "under"})[0]

    def _edges(self, q, m, on):
        """For each switch on a state, a function that falls through zero when it changes."""
        edges = {}
        for name, state, level in (("threshold", 3, "c"), ("beds", 2, "beds"), ("trigger", 2, "alarm")):
            if getattr(self, name):
                side = 1 if on[name] else -1
                edges[name] = lambda t, y, *_, s=side, n=state, c=q[level]: s * (y[n] - c)
        if self.stock:
            edges["stock"] = {
                "over": lambda t, y, *_: y[0] - q["N"] / 10,
                "held": lambda t, y, *_: self._spare(t, y, q, m, on),
                "under": lambda t, y, *_: q["N"] / 10 * (1 + 1e-13) - y[0],
            }[on["stock"]]
        for edge in edges.values():
            edge.terminal, edge.direction = True, -1
        return edges

    def _sides(self, y, q):
        stock = "over" if self.stock and y[0] > q["N"] / 10 else "under"
        over = {"threshold": self.threshold and y[3] > q["c"], "beds": y[2] > q["beds"]}
        return over | {"trigger": y[2] > q["alarm"], "stock": stock}

    def _piece(self, t, end, y, q, on):
        m = (t + end) / 2
        options = {"method": "LSODA" if self.latent and q["sigma"] > 10 else "DOP853", "max_step": 0.5}
        while t < end:
            if on["stock"] == "held" and self._spare(t, y, q, m, on) < 0:
                on["stock"] = "under"
            edges = self._edges(q, m, on)
            run = solve_ivp(
                self._rates, (t, end), y, args=(q, m, on), events=list(edges.values()) or None, rtol=1e-12,
                atol=1e-18 * q["N"], **options,
            )  # fmt: skip
            assert run.success
            t, y = run.t[-1], run.y[:, -1].copy()
            for name, times in zip(edges, run.t_events or [], strict=True):
                if len(times) and name == "stock":
                    held = on[name] != "held" and self._spare(t, y, q, m, on) > 0
                    on[name], y[0] = "held" if held else "under", q["N"] / 10
                elif len(times) and name == "trigger" and not on[name]:
                    y[2:4] += np.array([-0.7, 0.7]) * y[2]
                    on |= self._sides(y, q) | {"stock": on["stock"]}
                elif len(times):
                    on[name] = not on[name]
        return y

    def curves(self, q):
        """Each state at TIMES, then the infections in each week."""
        start = q["t0"] if self.late else 0.0
        doses = [t for t in (q["t_dose"], 35) if self.doses and t >= start]
        breaks = [SHAPES[name][2](*(q[key + use] for key in "awp")) for use, name in self.shapes.items()]
        early = [a - 12 * q["p" + use] for a, use in zip(breaks, self.shapes, strict=True) if len(a) > 9]
        stops = np.unique(np.concatenate([[start], TIMES, doses, *breaks, *early]))
        y = np.array([q["N"] - q["I0"], 0, q["I0"], 0, 0, 0])
        on, rows = self._sides(y, q), dict.fromkeys(TIMES, y)
        for t, end in pairwise(stops[(stops >= start) & (stops <= UNTIL)]):
            y = self._piece(t, end, y, q, on) if end - t > 1e-11 else y.copy()
            if end in doses:
                y[[0, 4]] += np.array([-0.2, 0.2]) * y[0]
                on["stock"] = self._sides(y, q)["stock"]
            rows[end] = y
        table = np.array([rows[t] for t in TIMES]).T
        return [*table[:5], np.diff(table[5])]

    def r0(self):
        """At t = 0, with births balancing any vaccination; None where the supply leaves that in doubt."""
        q = self.values
        if self.stock:
            return None
        # An instant after 0 is inside the piece that holds at 0.
        susceptible = q["mu"] / (q["mu"] + q["v"] * self._shape("v", q, 0, 1e-9))
        surviving = q["sigma"] / (q["sigma"] + q["mu"]) if self.latent else 1
        force = q["beta"] * (1 - q["cut"] * self._shape("b", q, 0, 1e-9))
        return force * susceptible * surviving / (q["gamma"] + q["mu"] + (0.1 if self.beds else 0))


@dataclass
class Verdict:
    """Each is right, refused, warned or wrong; or None where there is nothing to compare."""

    curves: str
    gradient: str | None = None
    r0: str | None = None
    detail: str = ""


def judge(seed):
    """Curves must be right to 1e-5 of their peaks, gradients to 0.1% and R0 to 1e-6."""
    case = RandomModel(seed)
    exact = case.curves(case.values)
    data = {**timed(TIMES, **dict(zip(STATES, exact, strict=False))), **timed(TIMES[1:], cases=exact[-1])}
    observe = {name: {"value": name} for name in STATES} | {"cases": {"sum": "infections"}}
    try:
        model = calib.Model(**case.tables)
        fit = calib.Problem(model, data, observe, {name: {"start": case.values[name]} for name in case.free})
        r0, x = _judge_r0(case, model), fit.start[None]
        scheme = choose_scheme(fit, x, FINE)
    except calib.InputError as error:
        return Verdict("refused", detail=str(error))
    checked = check(fit, x, scheme)
    if not checked or checked.worst > ALLOWED:
        return Verdict("warned" if checked else "refused", r0=r0, detail=f"{scheme} {checked}")
    peaks = [np.abs(curve).max() + 1e-12 * case.values["N"] for curve in exact]
    for solver in (scheme, STIFF):
        found = zip(fit.predict(x, solver), exact, peaks, strict=True)
        if not (error := np.max([np.abs(a[0] - b).max() / peak for a, b, peak in found])) <= ALLOWED:
            return Verdict("wrong", r0=r0, detail=f"{solver} is off by {error:.1e}")
    gradient, detail = _judge_gradient(case, fit, scheme, peaks)
    return Verdict("right", gradient, r0, detail)


def _judge_gradient(case, fit, scheme, peaks):
    """The slope of a random weighted sum of the curves, in a random direction."""
    x, rng = fit.start, case.rng
    weights = [rng.normal(size=len(one.ends)) / peak for one, peak in zip(fit.observed, peaks, strict=True)]
    move = 1e-6 * x * rng.normal(size=len(x))

    def slope(up, down):
        return np.concatenate([w * (a - b) / 2 for w, a, b in zip(weights, up, down, strict=True)])

    terms = slope(
        *(case.curves(case.values | dict(zip(fit.names, x + m, strict=True))) for m in (move, -move))
    )
    found = {
        "differences": slope(*zip(*fit.predict(np.array([x + move, x - move]), scheme), strict=True)).sum()
    }
    for solver in filter(fit.runs.can_pull_back, (scheme, STIFF)):
        gradient = fit.runs.members[0].pull_back(x[None], solver, [w[None] for w in weights])
        found[f"the adjoint of {solver}"] = gradient[0] @ move
    wrong = {
        way: got
        for way, got in found.items()
        if not abs(got - terms.sum()) <= 1e-3 * np.linalg.norm(terms) + 1e-11
    }
    return ("wrong", f"{scheme}: {wrong} for {terms.sum()}") if wrong else ("right", "")


def _judge_r0(case, model):
    if (exact := case.r0()) is None:
        return None
    found = model.r0()
    if abs(found.value - exact) <= 1e-6 * exact:
        return "right"
    return "wrong" if not found.warnings else "refused" if np.isnan(found.value) else "warned"
