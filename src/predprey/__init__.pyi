# The public interface. To add a name, add its line here: __init__.py reads this file too.

from predprey import plot as plot
from predprey.attractors.basins import basins as basins
from predprey.attractors.exponents import lyapunov_exponents as lyapunov_exponents
from predprey.attractors.global_stability import global_stability as global_stability
from predprey.attractors.maps.orbit_diagram import orbit_diagram as orbit_diagram
from predprey.attractors.regimes import regimes as regimes
from predprey.batch.audit import audit as audit
from predprey.batch.overview import overview as overview
from predprey.batch.report import report as report
from predprey.batch.reproduce import reproduce as reproduce
from predprey.claims.checks import confirmed as confirmed
from predprey.claims.checks import decide as decide
from predprey.claims.checks import not_reproducible as not_reproducible
from predprey.claims.checks import printed_number as printed_number
from predprey.claims.ledger import Ledger as Ledger
from predprey.claims.report.attempt import attempt as attempt
from predprey.claims.report.latex import to_latex as to_latex
from predprey.continuation.bifurcations import bifurcations as bifurcations
from predprey.continuation.cycles.limit_cycles import cycles as cycles
from predprey.continuation.two_parameter.bifurcation_curves import (
    bifurcation_curves as bifurcation_curves,
)
from predprey.continuation.two_parameter.chart import stability_chart as stability_chart
from predprey.control.pontryagin import pontryagin as pontryagin
from predprey.control.solve import optimal_control as optimal_control
from predprey.display import Table as Table
from predprey.errors import ComputationError as ComputationError
from predprey.errors import InputError as InputError
from predprey.errors import PredPreyError as PredPreyError
from predprey.exact.algebra.polynomials import factor as factor
from predprey.exact.certificates.bounds.boundedness import boundedness as boundedness
from predprey.exact.certificates.bounds.regions import invariant as invariant
from predprey.exact.certificates.bounds.regions import positivity as positivity
from predprey.exact.certificates.lyapunov.functions import flow_derivative as flow_derivative
from predprey.exact.certificates.lyapunov.functions import lyapunov as lyapunov
from predprey.exact.certificates.lyapunov.functions import quadratic as quadratic
from predprey.exact.certificates.lyapunov.functions import volterra as volterra
from predprey.exact.certificates.planar.dulac import dulac as dulac
from predprey.exact.certificates.planar.persistence import persistence as persistence
from predprey.exact.deciding.identities import identical as identical
from predprey.exact.deciding.inequalities import equivalent as equivalent
from predprey.exact.deciding.inequalities import implies as implies
from predprey.exact.equilibrium import Equilibria as Equilibria
from predprey.exact.equilibrium import Equilibrium as Equilibrium
from predprey.exact.jury import jury as jury
from predprey.exact.routh import characteristic_polynomial as characteristic_polynomial
from predprey.exact.routh import routh_hurwitz as routh_hurwitz
from predprey.exact.runge_kutta import runge_kutta_order as runge_kutta_order
from predprey.exact.symbolic import symbolic_equilibria as symbolic_equilibria
from predprey.finding import Finding as Finding
from predprey.finding import all_of as all_of
from predprey.integrate.simulate import simulate as simulate
from predprey.integrate.trajectory import Trajectory as Trajectory
from predprey.model.files.load import ModelWarning as ModelWarning
from predprey.model.files.load import load as load
from predprey.model.model import Model as Model
from predprey.model.model import apply_changes as apply_changes
from predprey.steady.totals import equilibria as equilibria
from predprey.sweeps import sweep as sweep
from predprey.systems.roots import characteristic_function as characteristic_function

__version__: str
from predprey.steady.delays.every_delay import stable_for_every_delay as stable_for_every_delay
from predprey.steady.invasion.thresholds import thresholds as thresholds
