"""All the branches of cycles in a range, their bifurcations, and the saddle connections."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from predprey.dynamics.continuation import floquet
from predprey.dynamics.continuation.collocation import Orbit
from predprey.dynamics.continuation.connections import connections
from predprey.dynamics.continuation.equilibrium_survey import EquilibriumSurvey
from predprey.dynamics.continuation.hunt import Hunt
from predprey.dynamics.continuation.normal_form import Hopf
from predprey.dynamics.continuation.periodic import Family, Follower
from predprey.dynamics.continuation.system import System, faces, typical_size
from predprey.dynamics.diagram import Bifurcation, Branch
from predprey.dynamics.field import Array
from predprey.progress import bar

DOUBLINGS = 2  # how many times a branch of doubled period is itself followed
SHARES = (0.0, 1.0, 0.47)  # of the range, at which cycles are searched for

_ENDINGS = {
    "range": "leave the range at {at}",
    "hopf": "shrink into a Hopf point near {at}",
    "saddle": "end near {at}, where their period grows without bound",
    "period": "were left at {at}, where their period had grown a thousandfold",
    "face": "end near {at}, where a state dies out",
    "halved": "rejoin the cycles of half their period near {at}",
    "closed": "form a closed branch",
    "lost": "could not be followed past {at}",
}
_UNLISTED = {
    "torus": "At {at} a complex pair of multipliers crosses the unit circle (a torus bifurcation).",
    "invasion": "At {at} an absent state starts or ceases to invade a cycle.",
    "crossing": "Near {at} two branches of cycles cross.",
}


class CycleSurvey:
    """Follows the cycles born at Hopf points, then any others found at sample values."""

    def __init__(self, survey: EquilibriumSurvey) -> None:
        self.survey, self.span = survey, survey.high - survey.low
        size = typical_size(survey.model, survey.states)
        self.systems = [
            System(survey.model, alive, size, survey.name)
            for alive in faces(survey.model, survey.name)
        ]
        self.families: list[tuple[str, Family]] = []
        self.points: list[Bifurcation] = []
        self.notes: list[str] = []
        with bar(len(survey.hopf) + len(SHARES) + 1, "cycles") as progress:
            for y, form in survey.hopf:
                self._from_hopf(y, form)
                progress.update()
            for share in SHARES:
                self._search(survey.low * (1 - share) + survey.high * share)
                progress.update()
            if len(size) == 2 and self.systems:
                self._connect()
        self.notes += [f"The cycles {origin} {self._fate(f)}." for origin, f in self.families]
        self.branches = [branch for _, family in self.families for branch in self._cut(family)]

    def _follower(self, system: System) -> Follower:
        return Follower(system, self.survey.low, self.survey.high)

    def _from_hopf(self, y: Array, form: Hopf) -> None:
        x, value = y[:-1], y[-1]
        for _, family in self.families:
            if family.ending == "hopf" and self._reached(family) is y:
                return
        moving = abs(form.mode) / self.systems[0].size if self.systems else np.zeros(len(x))
        present = moving > 1e-9 * moving.max()
        for system in reversed(self.systems):  # the smallest face that holds the oscillation
            if system.holds(x) and system.alive[present].all():
                mode = system.tangent(x, form.mode)
                family = self._follower(system).from_hopf(system.encode(x), value, form.omega, mode)
                if not _vertical(family):
                    self._add(f"born at {self.survey.where(value)}", family)
                return

    def _reached(self, family: Family) -> Array | None:
        """The Hopf point into which a branch has shrunk."""
        last, system = family.orbits[-1], family.system
        near = [
            y
            for y, form in self.survey.hopf
            if system.holds(y[:-1])
            and abs(system.encode(y[:-1]) - last.mean).max() < 0.02
            and abs(form.omega * last.period / (2 * np.pi) - 1) < 0.02
            and abs(y[-1] - last.value) < 0.02 * self.span
        ]
        return min(near, key=lambda y: abs(y[-1] - last.value), default=None)

    def _search(self, value: float) -> None:
        states = self.survey.states_at(value)
        for system in self.systems:
            hunt = Hunt(system, value, states)
            if hunt.unresolved:
                self.notes.append(f"A cycle at {self.survey.where(value)} could not be resolved.")
            for orbit in hunt.isolated:
                if any(f.system is system and f.contains(orbit) for _, f in self.families):
                    continue
                for direction, end in ((1, self.survey.high), (-1, self.survey.low)):
                    if value != end:
                        family = self._follower(system).from_orbit(orbit, direction)
                        self._add(f"found at {self.survey.where(value)}", family)
                        if family.ending == "closed":
                            break

    def _add(self, origin: str, family: Family, depth: int = 0) -> None:
        if len(family.orbits) < 2:
            self.notes.append(f"The cycles {origin} could not be followed.")
            return
        self.families.append((origin, family))
        for i, kind in family.events.items():
            orbit, at = family.orbits[i], self.survey.where(family.orbits[i].value)
            if kind == "cycle-fold" and not _turns(family, i, self.span):
                kind = "crossing"
            if kind in _UNLISTED:
                if family.ending != "halved" or i < len(family.orbits) - 2:
                    self.notes.append(_UNLISTED[kind].format(at=at))
            elif self._list(kind, family.system, orbit) and kind == "period-doubling":
                self._double(family.system, orbit, depth)

    def _list(self, kind: Any, system: System, orbit: Orbit) -> bool:
        """Add a point, unless it is known."""
        for point in self.points:
            close = abs(point.value - orbit.value) < 1e-6 * self.span
            if point.kind == kind and close and abs((point.period or 0) / orbit.period - 1) < 1e-4:
                return False
        state = self.survey.named(system.decode(orbit(orbit.peaks()[1, :1])[0]))
        self.points.append(Bifurcation(kind, orbit.value, state, period=orbit.period))
        return True

    def _double(self, system: System, orbit: Orbit, depth: int) -> None:
        origin = f"of doubled period born at {self.survey.where(orbit.value)}"
        for _, other in self.families:
            last, before = other.orbits[-1], other.orbits[-2]
            near = abs(last.value - orbit.value) < abs(last.value - before.value) + 1e-3 * self.span
            if other.ending == "halved" and near and abs(last.period / orbit.period - 2) < 0.05:
                return
        if depth < DOUBLINGS:
            self._add(origin, self._follower(system).from_doubling(orbit), depth + 1)
        else:
            self.notes.append(f"The cycles {origin} were not followed.")

    def _connect(self) -> None:
        survey = self.survey
        ends = ("saddle", "period", "lost")
        hints = [family.orbits[-1].value for _, family in self.families if family.ending in ends]
        for value, source, target in connections(
            survey.steady, survey.curves, self.systems[0], hints
        ):
            loop = survey.steady.same(np.append(source, value), np.append(target, value))
            kind: Any = "homoclinic" if loop else "heteroclinic"
            self.points.append(
                Bifurcation(kind, value, survey.named(source), target=survey.named(target))
            )

    def _fate(self, family: Family) -> str:
        value, where = family.orbits[-1].value, self.survey.where
        if family.ending == "hopf" and (y := self._reached(family)) is not None:
            return f"shrink into the Hopf point at {where(y[-1])}"
        if family.ending in ("saddle", "period", "lost"):
            ends = [p for p in self.points if p.target]
            ends += [p for p in self.survey.points if p.kind != "hopf" and family.ending != "lost"]
            for point in sorted(ends, key=lambda p: (not p.target, abs(p.value - value))):
                if abs(point.value - value) < 1e-3 * self.span:
                    what = "connection" if point.target else "point, with unbounded period,"
                    return f"end in the {point.kind} {what} at {where(point.value)}"
        if family.ending == "range":
            return _ENDINGS["range"].format(
                at=where(np.clip(value, self.survey.low, self.survey.high))
            )
        return _ENDINGS[family.ending].format(at=f"{self.survey.name} = {value:.3g}")

    def _cut(self, family: Family) -> Iterator[Branch]:
        """A branch in stretches of one stability."""

        def stability(i: int) -> Any:
            """That of the step after an orbit, judged at the end further from neutral."""
            ends = [e for e in family.exponents[i : i + 2] if e is not None]
            return floquet.stability(max(ends, key=lambda e: abs(e.real.max())))

        names = self.survey.model.equations
        for verdict, group in groupby(range(len(family.orbits) - 1), stability):
            steps = list(group)
            orbits = family.orbits[steps[0] : steps[-1] + 2]
            extremes = family.system.decode(np.array([o.extremes(zooms=1) for o in orbits]))
            low, high = (dict(zip(names, e.T, strict=True)) for e in extremes.swapaxes(0, 1))
            values, periods = np.array([[o.value, o.period] for o in orbits]).T
            yield Branch(verdict, values, low, high, periods)


def _vertical(family: Family) -> bool:
    """Whether a branch is the closed orbits of a centre, all at one value."""
    return len(family.orbits) > 2 and all(abs(e).min() < 1e-6 for e in family.exponents[1:12])


def _turns(family: Family, i: int, span: float) -> bool:
    """Whether a branch turns back at an orbit, or is too steep there to tell."""
    before, at, after = (orbit.value for orbit in family.orbits[i - 1 : i + 2])
    return family.system.n == 2 or (before - at) * (after - at) > -((1e-8 * span) ** 2)
