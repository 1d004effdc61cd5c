import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sae_core import Product, SaeError
from sae_core.formula import parse_formula

FILE = """
name = "p"
[source]
table = "t"
area = "a"
estimate = "y"
se = "s"
[model]
formula = "x"
"""


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ('metod = "ml"', r"\[model\]: unknown key 'metod'. Did you mean 'method'"),
        ('method = "rml"', r"\[model\] method: .*'reml'.*not 'rml'"),
        ('method = "henderson"', "does not apply to the area model"),
        ('transform = "lg"', "Did you mean 'log'"),
        ("transform = 2", "neither a transform nor a power"),
        ('type = "sub-area"', "needs a parent"),
        ('parent = "c"', 'parent needs type = "sub-area"'),
        ('[mse]\nmethod = "wang-fuller"', "needs .source. df or sample_size"),
        ("[mse]\nlevel = 95", r"\[mse\] level: .*less than 1"),
        ('[mse]\nvariant = "mse1"', "does not apply to method 'analytic'"),
        ("[benchmark]\nminimum = 2\nmaximum = 1", "minimum must be below maximum"),
        ('[benchmark]\nnational = { estimate = "total" }', "a `table` with the names"),
        ('[overrides.CO.model]\nmethod = "x"', r"unit 'CO': \[model\] method"),
        ('[overrides.CO.source]\narea = "x"', "unit 'CO': unknown key 'source'"),
        ('[schedule]\ncron = "0 6 * * *"\ntimezone = "America/Chicag"', "America/Chicago"),
        ("[publish]\nsuppress_sample_size = 3", "needs .source. sample_size"),
        ('[variance]\nformula = "log(n)"', 'formula needs model = "gvf"'),
        ('[variance]\nmodel = "gvf"\nformula = "0 + x"', "needs its intercept"),
        ("oops", "not valid TOML.*line 10"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_and_a_way_out(addition, message):
    with pytest.raises(SaeError, match=message):
        Product.from_toml(FILE + addition + "\n")


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()",
        "log(x.__class__)",
        "I(open('f'))",
        "I([c for c in x])",
        "{lambda: 1}",
        "C(x, print(1))",
        "np.log(x)",
        "y ~ x",
        "x | g",
        "0",
        "*".join(f"x{i}" for i in range(40)),
        "(" + "+".join(f"x{i}" for i in range(30)) + ")**9",
    ],
)
def test_a_formula_is_never_code_and_never_explodes(formula):
    with pytest.raises(SaeError):
        parse_formula(formula)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"xg01+-*/:^(){}`,. '", "log(", "C(", "I(", "**"]), max_size=12))
def test_any_formula_is_refused_or_gives_a_matrix(pieces):
    try:
        formula = parse_formula("".join(pieces))
    except SaeError:
        return
    data = dict.fromkeys(("", *formula.columns), np.array([1.0, 2.0, 3.0]))
    with np.errstate(all="ignore"):
        X, names = formula.design(data).matrix(data)
    assert X.shape == (3, len(names))


def test_categories_interactions_and_odd_names():
    data = {"a b": np.array([1.0, 2, 4, np.nan]), "g": np.array(["x", "y'); --", "x", "z"], object)}
    X, names = parse_formula("log2(`a b`) * g").design(data).matrix(data)
    assert names == ("Intercept", "log2(`a b`)", "g[y'); --]", "log2(`a b`):g[y'); --]")
    np.testing.assert_array_equal(X[:3], [[1, 0, 0, 0], [1, 1, 1, 1], [1, 2, 0, 0]])
    assert np.isnan(X[3]).all()
