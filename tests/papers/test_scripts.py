"""The five papers' scripts start from the right equations, and fail when those are changed.

`make verify` shows that they pass as they are.
"""

import ast
import json
import re
import statistics

import pytest
import sympy
from support import ROOT, shipped

RESULTS = [json.loads(path.read_bytes()) for path in sorted(ROOT.glob("data/results/*.json"))]
CLAIMS = {claim["id"]: claim for paper in RESULTS for claim in paper["claims"]}
DECIDED = {id: claim for id, claim in CLAIMS.items() if claim["verdict"] in ("holds", "refuted")}
CORRECTIONS = {f"{id}-correction": c["correction"] for id, c in CLAIMS.items() if "correction" in c}
RECORDS = DECIDED | CORRECTIONS
# These are about a general lemma or formula, and not about a paper's model.
WITHOUT_MODEL = {"OU-01", "OU-02", "OU-02-correction", "RK-33", "RK-33-correction", "SK-14"}
WITHOUT_MODEL |= {"MA-02-correction", "MA-04", "OU-08-correction"}
# These show that there is no Hopf point at the printed digits, which is true of most other models.
NO_HOPF_POINT = {"RK-14", "RK-16", "RK-17", "RK-18", "RK-19", "RK-28", "RK-29"}
# This one is true of any model whose predators do not limit themselves, and slow on any other.
GENERAL = WITHOUT_MODEL | NO_HOPF_POINT | {"MA-07"}
# Each of these changes the column of rates. `u` and `v` are its states.
CHANGES = [
    "rates - 10*Matrix([u, v])",
    "-rates",
    "rates - Matrix([1, v**2])",
    "rates + 10*Matrix([u, v])",
    "Matrix([rates[0] + u*v/3, rates[1] - u*v/7])",
    "Matrix([rates[0] + u**3 + v**3, rates[1] + u**3 + v**3])",
]


def first_assignment(tree, names=("rates", "unharvested")):
    """The position of the statement that types the model, and the name that it assigns."""
    for position, node in enumerate(tree.body):
        if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", None) in names:
            return position, node.targets[0].id
    raise LookupError("the script does not type a model")


def executed(statements, variables):
    exec(compile(ast.Module(statements, []), "<script>", "exec"), variables)
    return variables


def test_every_refutation_and_nine_in_ten_decided_claims_are_self_contained():
    assert all("script" in record for record in RECORDS.values())
    leaning = {id for id, claim in DECIDED.items() if not claim["self_contained"]}
    assert not any(DECIDED[id]["verdict"] == "refuted" for id in leaning)
    assert len(leaning) <= len(DECIDED) / 10
    for name, record in RECORDS.items():
        assert record["self_contained"] == ("NOT CHECKED" not in record["script"]), name
        assert "CRootOf" not in json.dumps(record), name


def test_the_manual_counts_the_scripts_rightly():
    manual = " ".join((ROOT / "docs" / "audit.md").read_text(encoding="utf-8").split())
    leaning = [name for name, record in RECORDS.items() if not record["self_contained"]]
    contained = sum(claim["self_contained"] for claim in DECIDED.values())
    lines = statistics.median(len(record["script"].splitlines()) for record in RECORDS.values())
    assert f"{contained} of the {len(DECIDED)} decided claims" in manual
    assert f"median script has {lines:g} lines" in manual
    assert all(name.removesuffix("-correction") in manual for name in leaning)


@pytest.mark.parametrize("path", sorted(ROOT.glob("data/scripts/*/*.py")), ids=lambda p: p.stem)
def test_a_notebooks_own_script_is_stored_and_has_the_model_files_equations(path):
    source = path.read_text(encoding="utf-8")
    assert source.partition("\n\n")[2] in RECORDS[path.stem]["script"], "run make figures"
    if path.stem in WITHOUT_MODEL:
        return
    tree = ast.parse(source)
    position, name = first_assignment(tree)
    typed = executed(tree.body[: position + 1], {})[name]
    typed = typed.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in typed.free_symbols})
    matching = []
    for file in ROOT.glob(f"data/models/{path.parent.name}*.toml"):
        model = shipped(file.stem).without_delay()
        if name == "unharvested":
            rates = model.rhs.subs({"E1": 0, "E2": 0}).subs(model.values)
        else:
            rates = model.rhs
        foreign = typed.free_symbols - rates.free_symbols  # such as the other model's harvest
        if rates.shape == typed.shape:
            matching.append((typed.subs(dict.fromkeys(foreign, 0)) - rates).expand().is_zero_matrix)
    assert any(matching)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(RECORDS.keys() - GENERAL))
def test_a_script_fails_when_the_equations_change(name):
    tree = ast.parse(RECORDS[name]["script"])
    position, variable = first_assignment(tree)
    for change in CHANGES:
        variables = executed(tree.body[: position + 1], {})
        rates = variables[variable]
        states = [s for s in rates.free_symbols if s.name in ("x", "y", "N1", "N2")]
        u, v = sorted(states, key=str)
        variables[variable] = eval(change, {"Matrix": sympy.Matrix, "rates": rates, "u": u, "v": v})
        try:
            executed(tree.body[position + 1 :], variables)
        except Exception:  # an assertion, or a step that needs a root which is no longer there
            return
    pytest.fail("no change of the equations made it fail")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(NO_HOPF_POINT))
def test_a_script_finds_the_hopf_point_in_a_range_that_has_it(name):
    script, count = re.subn(r"count_roots\(.*\)", "count_roots(0, 10)", RECORDS[name]["script"])
    assert count
    with pytest.raises(AssertionError):
        executed(ast.parse(script).body, {})
