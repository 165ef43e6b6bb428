import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.errors import InputError
from twin.models.expression import evaluate, parse
from twin.models.file import load_model


def model_with(folder, rate="b_H * X_BH", yields='X_BH = -1, X_S = "?", X_ND = "?"'):
    text = f'name = "Mine"\nextends = "asm1"\n[processes.lysis]\nrate = """{rate}"""\nyields = {{ {yields} }}\n'
    (folder / "mine.toml").write_text(text)
    return load_model("mine.toml", folder)


def test_open_coefficients_are_solved_from_the_balances(tmp_path):
    model = model_with(tmp_path)
    assert evaluate(model.processes["lysis"].yields["X_ND"], model.defaults) == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("yields", "balance"),
    [
        ("X_BH = -1, X_S = 0.9, X_ND = 0.08", "COD"),
        ("X_BH = -1, X_S = 1", "nitrogen"),
        ("S_ND = -1, S_NH = 1", "charge"),
    ],
)
def test_a_process_that_breaks_a_balance_is_refused_by_name(tmp_path, yields, balance):
    with pytest.raises(InputError, match=f"processes.lysis.*{balance}"):
        model_with(tmp_path, yields=yields)


@pytest.mark.parametrize(
    "rate",
    [
        "__import__('os').getcwd()",
        "X_BH.real",
        "[b_H][0]",
        "lambda: 1",
        "b_H if X_BH else 1",
        "b_h",
        "9**9**9",
        "(" * 500,
        "-" * 900 + "1",
    ],
)
def test_whatever_is_not_arithmetic_is_refused(tmp_path, rate):
    with pytest.raises(InputError, match=r"processes\.lysis\.rate"):
        model_with(tmp_path, rate)


@given(st.text("xy12+-*/(). ,e", max_size=20))
def test_any_text_parses_or_is_refused(text):
    try:
        parse(text, {"x", "y"})
    except InputError as error:
        assert str(error).endswith((".", "?"))
