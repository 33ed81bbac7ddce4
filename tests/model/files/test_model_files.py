"""Model files as people save and type them, and the examples of the manual."""

import os
import re

import pytest
from support import ROOT

from predprey import InputError, Model, load
from predprey.model.files import toml, xpp
from predprey.model.files.load import ModelWarning
from predprey.model.formulas import limits

CLEAN = """name = "Prédateur – proie"
[equations]
x = "r*x*(1 - x) - x*y"
y = "x*y - d*y"
[parameters]
r = "1/3"
d = 0.5
[initial]
x = 1
y = -2e-3
"""
EXPECTED = Model(
    {"x": "r*x*(1 - x) - x*y", "y": "x*y - d*y"},
    {"r": "1/3", "d": 0.5},
    {"x": 1, "y": -0.002},
    name="Prédateur – proie",
)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "model.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding, newline):
    assert load(saved(CLEAN.replace("\n", newline).encode(encoding))) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("-2e-3", "−2e−3"),
        ("-2e-3", "-2×10⁻³"),
        (" = ", "\u00a0=\u00a0"),
        ("0.5", '"0.5"'),
        ("0.5", "'0.5'"),
        ("0.5", ".5  # the predator's \"death rate"),
        ("0.5", "0.5_0"),
        ('"1/3"', "1/3"),
        ('"x*y - d*y"', "x*y − d×y"),
        ('"x*y - d*y"', "“x*y - d*y”"),
        ('"x*y - d*y"', "‘x*y - d*y’"),
        ('"x*y - d*y"', '"""x*y\n  - d*y"""'),
        ('y = "', "y' = \""),
        ('y = "', 'y’ = "'),
        ('y = "', '"y\'" = "'),
        ('y = "', 'dy/dt = "'),
        ("x = 1", "x(0) = 1."),
        ("name", "format = 1\nname"),
    ],
)
def test_as_people_type_it(saved, clean, typed):
    assert load(saved(CLEAN.replace(clean, typed))) == EXPECTED


@pytest.mark.parametrize("name", ["捕食者と被食者", "ソ表", "鹿、狼"])
def test_a_name_in_shift_jis(saved, name):
    text = CLEAN.replace(EXPECTED.name, name).replace("d*y", "d×y")
    with pytest.warns(ModelWarning, match="read as Shift-JIS"):
        model = load(saved(text.encode("shift_jis")))
    assert (model.name, model.equations) == (name, EXPECTED.equations)


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [
        ("被食者の増加率", "shift_jis"),
        ("捕食者", "gbk"),
        ("хищник", "cp1251"),
        ("kořisť", "cp1250"),
    ],
)
def test_a_comment_may_be_in_any_code_page(saved, comment, encoding):
    text = CLEAN.replace(EXPECTED.name, "").replace("0.5", f"0.5  # {comment}")
    model = load(saved(text.encode(encoding)))
    assert model.parameters == EXPECTED.parameters and not model.notes


def test_an_error_in_a_guessed_encoding_says_so(saved):
    with pytest.raises(InputError, match="line 2.*read as Windows-1252.*save it as UTF-8"):
        load(saved('[equations]\nx = "-α*x"\n'.encode("cp1253")))


@pytest.mark.parametrize(
    "pasted",
    [
        "```toml\n{}```",
        "~~~\n{}~~~\n",
        "```toml\n{}",
        "{}```",
        "Here's the model:\n\n``` toml\n{}```\n\nSave it as “model.toml”.",
    ],
)
def test_a_markdown_fence(saved, pasted):
    assert load(saved(pasted.format(CLEAN))) == EXPECTED
    line = 7 + pasted.partition("{}")[0].count("\n")
    with pytest.raises(InputError, match=rf"\(line {line}\)"):
        load(saved(pasted.format(CLEAN.replace("0.5", "0,5"))))


def test_a_fence_neither_hides_a_table_nor_leaves_a_description(saved):
    early = "```\n" + CLEAN.replace("[initial]", "```\n[initial]")
    assert load(saved(early)) == EXPECTED
    words = "Run\n```\nthis\n```\n"
    assert load(saved(f'description = """{words}"""\n{CLEAN}')).description == words


OTHER_KINDS = {
    "discrete map": [
        *(f"{key} = r*x" for key in ('"x(n)"', "x(t - 1)", '"x_k+1"')),
        'x = "r*x(n)"',
        'x = "r*x[n - 1]"',
        'time = "discrete"',
    ],
    "fractional derivative": [
        *(f"{key} = r*x" for key in ('"D^0.9 x"', "D^0.9 x", "d^αx/dt^α", '"^C D_t^q x(t)"')),
        'x = "caputo(x, 0.9)"',
        "order = 0.9",
    ],
    "diffusion": [
        *(f'x = "x + r*{term}"' for term in ("x_xx", "∇²x", "Δx", "laplacian(x)", "d^2x/dz^2")),
        'x = "r*diff(x, z, 2)"',
        '"∂x/∂t" = "r*x"',
        '"x(z, t)" = "r*x"',
        "diffusion = { x = 1 }",
    ],
    "higher derivative": ["\"x''\" = -x", "d^2x/dt^2 = -x", "d²x/dt² = -x"],
}


@pytest.mark.parametrize(
    ("kind", "line"), [(kind, line) for kind, lines in OTHER_KINDS.items() for line in lines]
)
def test_other_kinds_of_model_are_refused_by_name(kind, line):
    setting = line.startswith(("time", "order", "diffusion"))
    text = f'#\n{line}\n[equations]\nx = "x"' if setting else f"[equations]\n{line}"
    with pytest.raises(InputError, match=rf"{kind}.*\(line 2\)"):
        toml.read(text + "\n[parameters]\nr = 1")


def test_names_of_ones_own_are_not_taken_for_other_kinds():
    values = {"a_xx": 1, "Δ": 1, "r": 1}
    assert Model({"n": "Δ - n*a_xx"}, values).states
    for rate, message in [("r(n - 1) + Δ + a_xx", '"r\\*\\("'), ("a_yy*n", "not a state or")]:
        with pytest.raises(InputError, match=message):
            Model({"n": rate}, values)


def test_a_file_of_format_1_opens_whole():
    model = load(ROOT / "tests" / "model" / "files" / "format_1.toml")
    control = {
        "bounds": {"E": [0, 0.5]},
        "horizon": 20,
        "goal": "maximise",
        "running": "exp(-t/20)*E*x",
        "terminal": "y",
        "nonnegative": ["x"],
    }
    assert model == Model(
        {"x": "x*(1 - x/K) - α*x*y - E*x(t - tau)", "y": "signed*x*y - history*y"},
        {"K": 2, "α": "1/3", "E": 0.2, "tau": 1.5, "signed": 1e-9, "history": 0.3},
        {"x": 1, "y": -0.5},
        control,
        "Harvested prey",
        "Every key of format 1.",
        {"total": "x + y"},
    )


def test_greek_keys_and_inline_tables():
    model = toml.read(
        "parameters = { α = .3, µ = 1/3 }\n[equations]\nξ = α*ξ - μ\n[control]\n"
        "bounds = { α = [−1, .5] }\nhorizon = 1\ngoal = minimise\nrunning = max(ξ, 0)"
    )
    table = {"bounds": {"α": [-1, 0.5]}, "horizon": 1, "goal": "minimise", "running": "max(ξ, 0)"}
    assert model == Model({"ξ": "α*ξ - μ"}, {"α": 0.3, "μ": "1/3"}, control=table)


@pytest.mark.parametrize(
    ("clean", "typed", "message", "line"),
    [
        ("0.5", "0,5", "write 0.5", 7),
        ("0.5", '"0,5"', "write 0.5", 7),
        ("0.5", "", '"d" has no value', 7),
        ("0.5", "nan", "finite number", 7),
        ("0.5", "true", "must be a number", 7),
        ("0.5", "2020-01-02", "must be a number", 7),
        ("0.5", "1e99999999999999999999", "digits", 7),
        ("0.5", "9" * 5000, "digits", 7),
        ("0.5", "0.5\nd = 1", "appears twice", 8),
        ("0.5", '"0.5', "never closed", 7),
        ("d = 0.5", "d: 0.5", "name = value", 7),
        ("d = 0.5", "d" + ".d" * 500 + " = 1", "nested", 7),
        ("d = 0.5", "d e = 0.5", "not a name", 7),
        ("d*y", "D*y", 'equation for y uses "D", which is not a state or parameter. Did', 4),
        ('y = "', "x' = \"", "appears twice", 4),
        ("[parameters]", "[paramters]", 'Did you mean "parameters"', 5),
        ("x = 1", "X = 1", 'Did you mean "x"', 9),
        ('"Prédateur – proie"', "[1]", "name must be text", 1),
        ("name", "format = 2\nnovelty", "format 2", 1),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_name_the_file_the_line_and_the_mend(saved, clean, typed, message, line):
    with pytest.raises(InputError, match=rf"^model\.toml: .*\(line {line}\)$") as error:
        load(saved(CLEAN.replace(clean, typed)))
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (b"# nothing yet", r"no \[equations\]"),
        (bytes(range(256)), "binary"),
        (b"\0" * 64, "binary"),
        (b"#" * (limits.FILE_BYTES + 1), "larger than"),
        (b"a = " + b"[" * 5000, "nested"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_files_that_are_no_model(saved, content, message):
    with pytest.raises(InputError, match=f"^model.toml: .*{message}"):
        load(saved(content))


def test_paths_that_are_no_file(tmp_path):
    with pytest.raises(InputError, match="directory"):
        load(tmp_path)
    with pytest.raises(InputError, match="^gone.toml: there is no such file"):
        load(tmp_path / "gone.toml")
    with pytest.raises(InputError, match='Did you mean "hutchinson"'):
        load("hutchison")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe.toml")
    with pytest.raises(InputError, match="pipe"):
        load(tmp_path / "pipe.toml")


def test_a_file_of_ones_own_comes_before_a_shipped_name(saved, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    saved(CLEAN).rename("hutchinson")
    assert load("hutchinson") == EXPECTED


def test_the_manual_is_true():
    page = (ROOT / "docs" / "model-files.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    for kind, reader in (("toml", toml), ("text", xpp)):
        models = [reader.read(text) for language, text in blocks if language == kind]
        assert models and all(model.initial for model in models)
    stated = {int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", page)}
    assert {v for k, v in vars(limits).items() if re.fullmatch("[A-Z][A-Z_]+", k)} <= stated
