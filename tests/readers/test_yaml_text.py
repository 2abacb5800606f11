import pytest

from ranktwo._base.errors import RanktwoError
from ranktwo._base.yaml_text import load_yaml


def test_values_and_their_lines(write):
    text = "# study\na:\t1\nb:\n  c:\n    - 2\n    - {d: x}\n---\n"
    values, lines = load_yaml(write("a.yaml", text.encode("utf-16")))
    assert values == {"a": 1, "b": {"c": [2, {"d": "x"}]}}
    assert lines == {
        ("a",): 2,
        ("b",): 3,
        ("b", "c"): 4,
        ("b", "c", 0): 5,
        ("b", "c", 1): 6,
        ("b", "c", 1, "d"): 6,
    }


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-10", 1e-10),
        ("1e18", 1e18),
        ("1.5D3", 1500.0),
        ("1.", 1.0),
        ("010", 10),
        ("10_000", 10000),
        ("-.inf", float("-inf")),
        ("TRUE", True),
        ("", None),
        ("'12'", "12"),
        ("!!str 12", "12"),
        *((text, text) for text in ["1:30", "2024-01-02", "no", "0x10", "inf"]),
    ],
)
def test_scalars(write, text, value):
    loaded = load_yaml(write("a.yaml", f"a: {text}\n"))[0]["a"]
    assert (loaded, type(loaded)) == (value, type(value))


def test_aliases_are_independent_copies_and_merge(write):
    values, _ = load_yaml(write("a.yaml", "a: &x {p: 1, q: 2}\nb: *x\nc: {q: 3, <<: *x}\n"))
    assert values["b"] == values["a"]
    assert values["b"] is not values["a"]
    assert values["c"] == {"p": 1, "q": 3}


def test_a_legacy_code_page_is_refused_only_where_it_matters(write):
    assert load_yaml(write("a.yaml", "a: 1 # 20 °C\n".encode("cp1252")))[0] == {"a": 1}
    with pytest.raises(RanktwoError, match=r"line 1: .*UTF-8"):
        load_yaml(write("a.yaml", "a: modèle.nd\n".encode("cp1252")))


MULTIPLYING_ALIASES = "a0: &a0 [1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:\n  b: 1\n  c: 2\n  b: 3\n", "line 4: duplicate key 'b', first given on line 2"),
        ("a:\n\tb: 1\n", "line 2: indented with a tab"),
        ("a: [1, 2\nb: 3\n", "line 2: not valid YAML.*starts on line 1"),
        ('a: "C:\\data"\n', "Windows path"),
        ('a: "\\UFFFFFFFF"\n', "not valid YAML"),
        ("- 1\n", "key: value"),
        ("# nothing\n", "key: value"),
        ("a: 1\n---\nb: 2\n", "line 3: a second document"),
        ("a: !!python/name:math.pi\n", "tag '!!python/name:math.pi'"),
        ("[a]: 1\n", "a key must be a name"),
        ("a: &x [*x]\n", "alias"),
        pytest.param("a: " + "[" * 5000, "32 levels", id="nesting"),
        pytest.param(MULTIPLYING_ALIASES, "200,000 values", id="expansion"),
        pytest.param("a: &x 1\nb: [" + "*x," * 1001 + "]", "1000 aliases", id="aliases"),
        pytest.param("#" * 2**21 + "\n", "2 MiB", id="size"),
    ],
)
def test_refusals_name_the_cause(write, text, message):
    with pytest.raises(RanktwoError, match=message):
        load_yaml(write("a.yaml", text))
