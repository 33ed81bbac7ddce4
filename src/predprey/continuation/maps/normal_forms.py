"""Whether a flip or a Neimark-Sacker bifurcation is supercritical.

The formulas are those of the projection onto the centre manifold, as Kuznetsov uses it. With A the
Jacobian, q its critical eigenvector of length 1, p the left one with <p, q> = 1, and B and C the
second and third derivatives of the map:

    flip:            l1 = -<p, C(q, q, q)>/6 + <p, B(q, (A - I)^-1 B(q, q))>/2
    Neimark-Sacker:  l1 = Re(<p, C(q, q, q*) + 2 B(q, (I - A)^-1 B(q, q*))
                                + B(q*, (m^2 I - A)^-1 B(q, q))>/m)/2

Here m is the critical multiplier, and * conjugates. If l1 < 0, a stable orbit of twice the period,
or a stable invariant curve, is born. B and C come from differences of the Jacobian, in the model's
own states.
"""

import numpy as np

from predprey.numerics.arrays import Array
from predprey.steady.maps.orbits import Orbit

_STEPS = (2e-3, 5e-4)  # relative to the states; the results of these two must agree
_AGREEMENT = 0.05
_ON_CIRCLE = 1e-5  # the critical multiplier is at most this far from where it should be
_RESONANT = 1e-3  # a multiplier this near to a third or fourth root of 1 has another normal form


def first_coefficient(orbit: Orbit, multiplier: complex) -> float | None:
    """Return l1 at an orbit with this critical multiplier, or None if its sign is not clear."""
    present, x = orbit.face.present, orbit.points[:, 0]
    if not present.any() or (
        multiplier.imag and min(abs(multiplier**k - 1) for k in (3, 4)) < _RESONANT
    ):
        return None
    A = _jacobian(orbit, x)
    values, vectors = np.linalg.eig(A)
    i = abs(values - multiplier).argmin()
    if abs(values[i] - multiplier) > _ON_CIRCLE:  # the critical mode is that of an absent state
        return None
    q, p = vectors[:, i], np.linalg.inv(vectors)[i]
    coarse, fine = (_coefficient(orbit, A, q, p, multiplier, step) for step in _STEPS)
    if not abs(coarse - fine) < _AGREEMENT * abs(fine):
        return None
    return fine + (fine - coarse) / ((_STEPS[0] / _STEPS[1]) ** 2 - 1)  # Richardson's extrapolation


def _jacobian(orbit: Orbit, x: Array) -> Array:
    """Return the Jacobian over the orbit's period at x, for the states that are present."""
    present = orbit.face.present
    return orbit.face.map.monodromy(x[:, None], orbit.p, orbit.count)[1][0][present][:, present]


def _coefficient(orbit: Orbit, A: Array, q: Array, p: Array, m: complex, step: float) -> float:
    """Return l1 from central differences with one relative step."""
    face, x = orbit.face, orbit.points[:, 0]
    sizes = np.where(face.map.signed, face.size, x)[face.present]
    h = step / abs(q / sizes).max()

    def derivatives(v: Array) -> tuple[Array, Array]:
        """Return the matrices B(v, .) and C(v, v, .), for a real direction."""
        shift = np.zeros(len(x))
        shift[face.present] = h * v
        ahead, behind = _jacobian(orbit, x + shift), _jacobian(orbit, x - shift)
        return (ahead - behind) / (2 * h), (ahead - 2 * A + behind) / h**2

    one = np.eye(len(A))
    (Ba, Caa), (Bb, Cbb) = derivatives(q.real), derivatives(q.imag)
    if not m.imag:
        return float((p @ (Ba @ np.linalg.solve(A - one, Ba @ q) / 2 - Caa @ q / 6)).real)
    Cab = (derivatives(q.real + q.imag)[1] - Caa - Cbb) / 2
    Bq, Cqq = Ba + 1j * Bb, Caa - Cbb + 2j * Cab
    mean = np.linalg.solve(one - A, Bq @ q.conj())
    second_harmonic = np.linalg.solve(m**2 * one - A, Bq @ q)
    return float((p @ (Cqq @ q.conj() + 2 * Bq @ mean + Bq.conj() @ second_harmonic) / m).real / 2)
