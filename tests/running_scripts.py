"""Run a verdict's script in a test, and check that a change breaks it."""

import ast

import pytest

from predprey.scripts.sheet import Sheet

ALLOWED = {"sympy", "mpmath", "numpy", "scipy"}


def written(finding):
    """The script of a finding. Unlike a claim's own, this raises any error in writing it."""
    assert finding.verdict in ("holds", "refuted"), finding
    sheet = Sheet()
    finding.write(sheet)
    return sheet.finished("A test.")


def run(text):
    """Run a script that imports only what is allowed, and that asserts something."""
    nodes = list(ast.walk(ast.parse(text)))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    assert {module.partition(".")[0] for module in modules} <= ALLOWED
    assert any(isinstance(node, ast.Assert) for node in nodes), text
    assert "CRootOf" not in text
    exec(compile(text, "<script>", "exec"), {})


def passes(finding):
    """The text of a finding's script, which is self-contained and has just run."""
    script = written(finding)
    assert script.self_contained, script.text
    run(script.text)
    return script.text


def breaks(text, old, new):
    """Check that a script fails an assertion once its first `old` in code has become `new`."""
    lines = text.splitlines()
    place = next(i for i, line in enumerate(lines) if old in line.partition("#")[0])
    lines[place] = lines[place].replace(old, new, 1)
    with pytest.raises(AssertionError):
        exec(compile("\n".join(lines), "<script>", "exec"), {})
