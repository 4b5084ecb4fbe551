from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stdb_formats.errors import StdbError
from stdb_formats.limits import limits
from stdb_formats.mlpq.files import is_mlpq, read_text
from stdb_formats.mlpq.parser import parse, parse_comparison
from stdb_formats.mlpq.printer import decimal, float_decimal, spell, spell_linear
from stdb_formats.mlpq.syntax import (
    Aggregate,
    Atom,
    Call,
    Comparison,
    Date,
    Number,
    Operation,
    Text,
    Variable,
)
from tests.strict_mlpq import check_strict
from tests.support import EXAMPLES, SAMPLES

x, y = Variable("x"), Variable("y")


def body(text, head="R(x, y, w)"):
    return parse(f"{head} :- {text}.").clauses[0].body


def value(node, **values):
    if isinstance(node, Number | Variable):
        return node.value if isinstance(node, Number) else Fraction(values[node.name])
    first, *rest = (value(operand, **values) for operand in node.operands)
    if not rest:
        return abs(first) if node.operator == "abs" else -first
    for operand in rest:
        name = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "^": "pow"}[node.operator]
        first = getattr(first, f"__{name}__")(operand)
    return first


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x - y + 1", 2),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2^-1x", Fraction(3, 2)),
        ("1/2x", Fraction(3, 2)),
        ("x/2/3*y", Fraction(5, 2)),
        ("x + -3y", -12),
        ("1/6 | x - y |", Fraction(1, 3)),
        ("||x - y| - 7|", 5),
        ("|x|(y - 1)|-2|", 24),
        ("(x + 1)(y + 1)x", 72),
        ("x(y + 1)^2", 108),
        ("xy^2", 75),
        ("2xxy", 90),
        ("abs(x − y) × .5", 1),
        ("1e2x + 25E-2", Fraction(1201, 4)),
        ("x /* and */ + // more\n y", 8),
        ("0." + "0" * 39 + "1", Fraction(1, 10**40)),
    ],
)
def test_arithmetic_reads_as_on_paper(text, expected):
    assert value(body(f"w = {text}")[0].right, x=3, y=5) == expected


def test_an_exponent_is_a_variable_if_the_clause_has_it():
    right = body("w = 1e5x + 2e-3 + 1e1x", "R(x, w, e5x, e)")[0].right
    assert value(right, x=1, e5x=100, e=1000) == 100 + 1997 + 10


def test_a_word_that_is_a_variable_is_no_product():
    assert body("xy = x + y, w <= xy")[1].right == Variable("xy")
    assert body("S(xy), w <= xy")[1].right == Variable("xy")
    assert body("v = 2, wv = x")[1].left == Operation("*", (Variable("w"), Variable("v")))


def test_datalog():
    (clause,) = parse(
        "Q(x, area<x, y>, count(*), MAX(x + y group id)) :- R(_, 'O''Neill', \"a\", -3, x + y),\n"
        "not S(x), !`odd name`(y), t in 1999, t >= 1987-07-04T12:00Z, t < 1987-10,\n"
        "distance(R, x, y) != 2, 0 <= x < 1, not y > 2"
    ).clauses
    total, t = Operation("+", (x, y)), Variable("t")
    assert clause.head.arguments == (
        x,
        Aggregate("area", (x, y)),
        Aggregate("count", ()),
        Aggregate("MAX", (total,), "id"),
    )
    assert clause.body == (
        Atom("R", (Variable("_"), Text("O'Neill"), Text("a"), Number(-3), total)),
        Atom("S", (x,), negated=True),
        Atom("odd name", (y,), negated=True),
        Comparison(t, "in", Number(1999)),
        Comparison(t, ">=", Date("1987-07-04T12:00Z")),
        Comparison(t, "<", Date("1987-10")),
        Comparison(Call("distance", (Variable("R"), x, y)), "!=", Number(2)),
        Comparison(Number(0), "<=", x),
        Comparison(x, "<", Number(1)),
        Comparison(y, "<=", Number(2)),
    )
    assert clause.body[6].position == (3, 1)


def test_words_that_mlpq_does_not_reserve_are_variables():
    (comparison,) = body("2in - not + sqrt <= 3", "R(in, not, sqrt)")
    assert value(comparison.left, **{"in": 5, "not": 2, "sqrt": 1}) == 9


@pytest.mark.parametrize("end", ["\n", "\r", "\r\n"])
def test_modules_comments_and_commands(end, caplog):
    lines = ["shell rm -r it's", "begin%a%", "A(1). // one", "end %b%", "display A", "begin %c%"]
    lines += ["/* B(0). */ B(", "2).", "end%c%", "stop(3).", "consult(other).", "quit"]
    program = parse(end.join(lines), "f")
    assert [clause.head.relation for clause in program.clauses] == ["A", "B", "stop"]
    assert program.clauses[1].head.position == (7, 13)
    assert caplog.messages[0] == "f, line 1, column 1: skipped the MLPQ command shell"
    assert len(caplog.messages) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R(x) :-\n  x >= 1 x <= 2.", "line 2, column 12: expected ',' or '.' but found '<='"),
        ("R(x) :- S(x) T(x).", "line 1, column 14: expected ',' or '.' but found 'T'"),
        ("R(x) :- x = 1\nR(x) :- x = 2.", "line 2, column 6: expected ',' or '.' but found ':-'"),
        ("R(x) :- x + 1.", "column 14: expected a comparison"),
        ("R(x :- x = 1.", "column 5: expected ',' or '\\)'"),
        ("R(x) :- x =", "column 12: .* the end of the text"),
        ('R(x) :- x = "a\nb".', "column 13: this string is never closed"),
        ("R(1). /* R(2).", "column 7: this comment is never closed"),
        ("R(x) :- x = 1; x = 2.", "column 14: unexpected character ';'"),
        ("begin %a%\nR(1).\n", "line 1, column 1: .*cut short"),
        ("R(1e999999999999).", "column 3: this number has more than 4,000 digits"),
        ("R(" + "9" * 5000 + ").", "column 3: this number has more than 4,000 digits"),
        ("R(x) :- x = sqrt(1, 2).", "sqrt takes one argument"),
        ((EXAMPLES / "park_tallest.txt").read_text(), "saved SQL query"),
    ],
    ids=lambda text: text[:25],
)
def test_errors_say_where(text, message):
    with pytest.raises(StdbError, match=f"^f, .*{message}"):
        parse(text, "f")


@pytest.mark.parametrize("opening", ["(", "|", "2^", "sqrt(", "f("])
def test_depth_is_limited(opening):
    text = f"R(x) :- x = {opening * 5000}1."
    with pytest.raises(StdbError, match=r"line 1, column .* stdb.limits.depth=N"):
        parse(text)
    with limits(depth=10**6), pytest.raises(StdbError, match="nested too deeply"):
        parse(text)


def test_lines_and_clauses_are_limited(tmp_path):
    text = "R(1).\n" * 30 + "R(" + "1" * 97 + ").\nR(1).\n"
    (tmp_path / "f").write_text(text)
    with limits(line=101):
        assert len(parse(read_text(tmp_path / "f", None)).clauses) == 32
        with pytest.raises(StdbError, match=r"symbols in one clause; stdb.limits.line=N"):
            parse("R(x) :- x = 1" + "\n+ 1" * 100)
    for read in (lambda: parse(text), lambda: read_text(tmp_path / "f", None)):
        with limits(line=100), pytest.raises(StdbError, match=r"line 31: .* stdb.limits.line=N"):
            read()


def test_files_are_recognised_by_content(tmp_path):
    assert all(is_mlpq(path) for path in [EXAMPLES / "park.txt", *EXAMPLES.glob("*.mlpq")])
    assert not any(is_mlpq(path) for path in [*SAMPLES.iterdir(), tmp_path / "missing"])
    (tmp_path / "bare").write_text("/* no module */\nR(x,\n  y) :- x = 1.", "utf-16")
    (tmp_path / "table").write_text("depth(m),begin %\n1,2\n")
    assert is_mlpq(tmp_path / "bare")
    assert not is_mlpq(tmp_path / "table")


leaves = (
    st.fractions(max_denominator=30).map(Number)
    | st.sampled_from(["x", "y", "xy", "e5", "in", "not", "sqrt", "a b", "`", "é"]).map(Variable)
    | st.text(max_size=4).map(Text)
    | st.just(Date("1987-07-04"))
)


def operations(inner):
    symbolic = inner.filter(lambda node: not isinstance(node, Number))  # the parser folds these
    return (
        st.builds(Operation, st.sampled_from("+*^"), st.tuples(inner, inner))
        | st.builds(Operation, st.just("/"), st.tuples(inner, symbolic))
        | st.builds(Operation, st.sampled_from(["-", "abs", "sqrt"]), st.tuples(symbolic))
    )


expressions = st.recursive(leaves, operations, max_leaves=6)


@settings(max_examples=150)
@given(st.builds(Comparison, expressions, st.sampled_from(["=", "!=", "<", "in"]), expressions))
def test_a_spelled_comparison_reads_back(comparison):
    assert parse_comparison(spell(comparison)) == comparison


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_are_spelled_in_full(number):
    check_strict(f"begin %a% R(x) :- x = {float_decimal(number)}. end %a%")
    assert float(float_decimal(number)) == number


def test_constraints_are_scaled_and_never_rounded():
    assert spell_linear([("x", -1339), ("y", 100)], "<", 7) == "1.339x - 0.1y > -0.007"
    assert spell_linear([("x", 4)], "<=", 1) == "x <= 0.25"
    assert spell_linear([("x", 3), ("e5", 2)], "=", 2**31) == "3x + 2 e5 = 2147483648.0"
    assert decimal(2**31 - 1) == "2147483647"


@pytest.mark.parametrize(
    "item",
    ["x + -3y = 1", "x = 1e5", "x = .5", "x = y", "30x = 1", "x + x = 1", 'x < "a"', "end = 1"],
)
def test_the_strict_recogniser_refuses(item):
    with pytest.raises(AssertionError):
        check_strict(f"begin %a% R(x, y) :- {item}. end %a%")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_byte_order_mark_gives_the_encoding(tmp_path, encoding):
    path, text = tmp_path / "a.txt", 'R(a) :- a = "é".'
    path.write_text(text, encoding=encoding)
    assert is_mlpq(path)
    assert read_text(path, None) == text
