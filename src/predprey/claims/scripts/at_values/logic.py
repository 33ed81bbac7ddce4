"""Put a script together at one set of values: the points, the hypotheses and the conclusion."""

from collections.abc import Iterable, Sequence
from decimal import Decimal

import sympy

from predprey.claims.meaning.instance import Binding, Instance
from predprey.claims.read.forms import Form, formulas
from predprey.claims.scripts.at_values.points import WrittenCase
from predprey.exact.at_values.stability import show_by_jacobian
from predprey.exact.equilibrium import Equilibrium
from predprey.finding import Finding
from predprey.model.formulas.expression import normalise
from predprey.scripts.sheet import Sheet


def show_each(sheet: Sheet, case: Instance, findings: Iterable[Finding]) -> None:
    """Write the model, and then the steps of some findings."""
    WrittenCase.of(sheet, case)
    for found in findings:
        found.write(sheet)


def show_implication(
    sheet: Sheet, case: Instance, binding: Binding, given: Sequence[Finding], found: Finding
) -> None:
    """Show the hypotheses and then the conclusion, or its failure, for one choice of equilibria."""
    written, question = WrittenCase.of(sheet, case), case.question
    special = {relation.lhs: relation for relation in question.signs}
    positive = [p for p in question.free if p not in special]
    domain = [f"Min({', '.join(map(sheet.code, positive))}) > 0"] if positive else []
    if domain := [*domain, *map(sheet.code, special.values())]:
        sheet.check(" and ".join(domain), "the claim covers these values")
    written.show_binding(question.points, binding)
    if true := [hypothesis for hypothesis in given if hypothesis.holds]:
        sheet.comment("The hypotheses are true:")
        show_each(sheet, case, true)
    if true or question.free:
        sheet.comment("So is the conclusion:" if found.holds else "The conclusion is false:")
    show_each(sheet, case, [found])


def show_for_every_choice(
    sheet: Sheet, case: Instance, names: Sequence[str], bound: Binding, findings: Sequence[Finding]
) -> None:
    """Show every way to choose equilibria for some points, and then what was found of them."""
    WrittenCase.of(sheet, case).show_every_binding(names, bound)
    show_each(sheet, case, findings)


def show_for_one_choice(
    sheet: Sheet, case: Instance, names: Sequence[str], binding: Binding, found: Finding
) -> None:
    """Show one way to choose equilibria for some points, and then what was found of them."""
    WrittenCase.of(sheet, case).show_binding(names, binding)
    found.write(sheet)


def show_nearest(
    sheet: Sheet, case: Instance, name: str, nearest: Binding, others: Sequence[Binding]
) -> None:
    """Show that one equilibrium is nearer than some others to the numbers printed for a point."""
    written, terms = WrittenCase.of(sheet, case), []
    for printed in case.question.nearest[name]:
        true = written.formula(printed.quantity)
        claimed = sympy.Rational(*Decimal(normalise(printed.digits)).as_integer_ratio())
        terms.append(abs(true - claimed) / (abs(true) + abs(claimed)))
    note = "from the printed numbers, each error being relative"
    distance = sheet.let("distance", sympy.Add(*terms), note)
    places = [written.chosen(binding, distance) for binding in (nearest, *others)]
    has_box = any(place.box is not None for place in places)
    least, *rest = (p.interval(distance) if has_box else p.code(distance) for p in places)
    for other in rest:
        sheet.check(f"{least} <= {other}", f"so {name} is the first of these")


def show_at_point(
    sheet: Sheet, case: Instance, name: str, binding: Binding, e: Equilibrium, found: Finding
) -> None:
    """Show that a point which is given by formulas is an equilibrium, and what was found of it."""
    WrittenCase.of(sheet, case).identify(name, binding, e)
    found.write(sheet)


def show_growing_mode(sheet: Sheet, case: Instance, name: str, binding: Binding) -> None:
    """Show that a point is an equilibrium, perhaps one of a continuum, and that it is unstable."""
    written = WrittenCase.of(sheet, case)
    written.show_at_rest(name, binding)
    show_by_jacobian(written.system, written.place(name, binding), is_stable=False)


def show_certificate(
    sheet: Sheet, case: Instance, form: Form, binding: Binding, found: Finding
) -> None:
    """Derive the formulas that a certificate was handed from the paper's terms, and write it."""
    written = WrittenCase.of(sheet, case)
    if form.point and binding[form.point] is None:
        place = written.place(form.point, binding)
        if len(place.exact) == 1 and place.box is None:
            sheet.remember(place.values, place.exact[0])
    for each in formulas(form):
        formula = written.formula(each)
        if each is form.formula and not formula.is_Atom:
            formula = sheet.let("B" if form.name == "dulac" else "V", formula)
        place = written.chosen(binding, formula)
        if place.box is None:
            if place.exact:
                formula = sheet.alias(f"sympify({place.code(formula)})", place.value(formula))
            sheet.remember(case.exact(case.here.value(each), binding), formula)
    found.write(sheet)
