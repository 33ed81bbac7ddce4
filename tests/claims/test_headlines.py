"""A main finding is recorded beside its claim and its figure."""

import pytest

import predprey as pp


@pytest.fixture(scope="module")
def ledger():
    ledger = pp.Ledger("paper")
    same = pp.identical("x*x", "x^2")
    ledger.check("P-1", "(1)", "It is `x^2`.", same)
    for slug, number in [("two_basins", None), ("run", "1"), ("run", "2")]:
        ledger.figure(pp.plot.panels()[0], slug, "A caption.", paper_figure=number, agrees=same)
    return ledger


@pytest.mark.parametrize(
    ("name", "stem"), [("two_basins", "fig_extra_two_basins"), ("2_run", "fig_2_run")]
)
def test_a_headline_is_stored_with_the_file_of_its_figure(ledger, name, stem):
    ledger.headline("P-1", says="It is a square.", true="So it is.", figure=name)
    file = f"figures/paper/{stem}.png"
    assert ledger.to_dict()["headlines"] == [
        {"id": "P-1", "says": "It is a square.", "true": "So it is.", "figure": file}
    ]


@pytest.mark.parametrize(
    ("id", "figure", "message"),
    [("P-2", "two_basins", "P-2"), ("P-1", "basins", '"basins"'), ("P-1", "run", "1_run or 2_run")],
)
def test_an_unknown_claim_or_an_unclear_figure_is_refused(ledger, id, figure, message):
    with pytest.raises(pp.InputError, match=message):
        ledger.headline(id, says="Yes.", true="No.", figure=figure)
