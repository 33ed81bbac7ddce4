"""In a paper's notebook with changed parameters, each output says whose values it uses."""

import pytest

import predprey as pp
from predprey import plot
from predprey.batch.pages import pages

PAPER = pp.Model({"x": "x*(r - x) - h*x"}, {"r": 2, "h": 1})
OTHER = pp.Model({"x": "x*(r - x/K)"}, {"r": 3, "K": 5})
YES = pp.identical(1, 1)


def notebook_ledger(citation="A paper", **changes):
    variables = {"changes": changes, "out": None, "figure_format": "png"}
    return pp.Ledger.for_notebook("demo", citation, variables, PAPER, OTHER)


def draw(ledger, **options):
    """The picture, the record in the results file, and the words on the image itself."""
    figure, _ = plot.panels(height=1.5)
    options = {"paper_figure": "1", "agrees": YES, "shows": "It settles."} | options
    picture = ledger.figure(figure, "run", "A run.", **options)
    return picture, ledger.to_dict()["figures"][0], figure.get_suptitle()


@pytest.mark.parametrize("changes", [{}, {"h": "1.0"}], ids=["no change", "the paper's own value"])
def test_at_the_papers_values_nothing_is_labelled(changes, capsys):
    ledger = notebook_ledger(**changes)
    picture, record, stamp = draw(ledger, models=[PAPER])
    assert (picture.title, picture.caption, stamp) == (
        "Figure 1 (agrees)",
        "A run. It settles.",
        "",
    )
    assert record["status"] == "agrees" and "changes" not in record
    assert "yours" not in ledger.check("1", "", "It is so.", YES)._repr_markdown_() + str(ledger)
    ledger.say_values(PAPER)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("models", [[PAPER.set(h=3)], []], ids=["its model", "no model named"])
def test_a_figure_at_changed_values_loses_its_status_and_what_it_showed(models):
    ledger = notebook_ledger(h=3)
    picture, record, stamp = draw(ledger, models=models)
    assert picture.title == "Figure 1, at your values (`h = 3`)"
    assert picture.caption == record["caption"] == "A run."
    assert (record["status"], record["changes"]) == (None, {"h": 3})
    assert "CHANGED" in stamp and "h = 3" in stamp
    gallery = pages([ledger.to_dict()])["figures/README.md"]
    assert "| **Figure 1**, drawn at changed values ($h$ = $3$). A run. |" in gallery


@pytest.mark.parametrize(
    "options",
    [
        {"models": [PAPER]},
        {"models": [OTHER.set(K=6)]},
        {"models": [PAPER.set(h=3).set(h=0.5)]},
        {"models": [PAPER.set(h=3)], "omit": ["h"]},
    ],
    ids=["the paper's model", "a model without it", "set anew", "varied"],
)
def test_a_figure_that_the_change_does_not_reach_keeps_its_status(options):
    picture, record, stamp = draw(notebook_ledger(h=3), **options)
    assert picture.title == "Figure 1 (agrees), based on the paper's values, not yours"
    assert (record["status"], record["caption"], stamp) == ("agrees", "A run. It settles.", "")


def test_a_figure_names_only_the_changes_that_reach_it():
    ledger = notebook_ledger(r=3, K=6)  # OTHER has r = 3 already
    paper, _ = pp.apply_changes(ledger.changes, PAPER, OTHER)
    assert draw(ledger, models=[paper])[1]["changes"] == {"r": 3}
    assert draw(notebook_ledger(r=3), models=[OTHER])[1]["status"] == "agrees"


def test_a_reconstruction_at_changed_values_still_says_that_it_is_one():
    _, record, stamp = draw(notebook_ledger(h=3), agrees=None, reconstructed=True)
    assert record["status"] is None and "RECONSTRUCTION" in stamp and "CHANGED" in stamp


def test_every_verdict_says_that_it_ignores_the_changes():
    ledger = notebook_ledger(h=3)
    ledger.about(PAPER, points={"E": {"x": "*"}})
    for claim in ledger.check("1", "", "It is so.", YES), ledger.claim("2", "", "exists(E)", at={}):
        heading = "*Verdicts use the paper's values, not yours ($h = 3$).*"
        assert claim._repr_markdown_().split("\n\n")[1] == heading
    assert "Verdicts use the paper's values, not yours" in str(ledger)


def test_a_table_is_headed_by_whose_values_it_uses(capsys):
    ledger = notebook_ledger(h="1/3")
    ledger.say_values(PAPER.set(ledger.changes))
    assert "At your values (`h = 1/3`):" in capsys.readouterr().out
    ledger.say_values(PAPER)
    assert "Based on the paper's values, not yours:" in capsys.readouterr().out


def test_the_notebook_of_a_readers_own_model_speaks_of_no_paper():
    ledger = notebook_ledger(citation="", h=3)
    picture, _, stamp = draw(ledger, paper_figure=None, agrees=None)
    assert (picture.title, stamp) == ("Figure", "")
    assert "paper" not in ledger.check("1", "", "It is so.", YES)._repr_markdown_()
