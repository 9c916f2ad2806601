"""Every line of a model file is used or named."""

import json
import os
import re
import subprocess
import sys
from functools import partial

import highspy
import numpy as np
import pytest
import scipy.optimize
import writers
from support import SHARED, TEXTBOOK, command, matrix_of, needs_shared, optimum_of, solve

import expertgen
from expertgen.problems.formats import translate
from expertgen.problems.formats.compare import is_read_as
from expertgen.problems.formats.lp import read_lp
from expertgen.problems.formats.mps import read_mps
from expertgen.problems.instance import Instance

LP = """Maximize
 profit: 5.5 a + 4 b + 3.25 c - d
Subject To
 wood: 2.5 a + 3 b + c <= 11.5
 time: 4 a + b + 2.5 c - d <= 13
 mix: a - b + e >= -1
Bounds
 0 <= c <= 3
 -2 <= d <= 1
General
 a b c
Binary
 e
End
"""
MPS = """NAME plan
OBJSENSE
    MAX
ROWS
 N profit
 L wood
 L time
 G mix
COLUMNS
 M1 'MARKER' 'INTORG'
 a profit 5.5 wood 2.5
 a time 4 mix 1
 b profit 4 wood 3
 b time 1 mix -1
 c profit 3.25 wood 1
 c time 2.5
 M2 'MARKER' 'INTEND'
 d profit -1 time -1
 e mix 1
RHS
 RHS wood 11.5 time 13
 RHS mix -1
RANGES
 RNG wood 9
BOUNDS
 UP BND a 10
 PL BND b
 UP BND c 3
 LO BND d -2
 UP BND d 1
 BV BND e
ENDATA
"""


def saved(tmp_path, text):
    (path := tmp_path / ("model.mps" if "ENDATA" in text.upper() else "model.lp")).write_text(text)
    return path


def optimum_by_scipy(model):
    sense, (rows, lhs, rhs) = -1 if model.maximise else 1, zip(*model.rows, strict=True)
    bounds, options = (model.lower, model.upper), {"mip_rel_gap": 0, "presolve": False}
    result = scipy.optimize.milp(
        sense * np.array(model.cost),
        integrality=model.integer,
        bounds=bounds,
        constraints=(np.array(rows), lhs, rhs),
        options=options,
    )
    return sense * result.fun + model.constant


@pytest.fixture(scope="module")
def ortools_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ortools")
    subprocess.run([sys.executable, writers.__file__, folder], check=True)
    return folder


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "dialect",
    [
        *(f"{tool}.{kind}" for tool in ("pulp", "pyomo", "highs", "scip", "ortools") for kind in ("lp", "mps")),
        "objsense.mps",
    ],
)
def test_what_modelling_tools_write_reads_back_without_a_remark(dialect, tmp_path, request, caplog):
    tool, _, kind = dialect.partition(".")
    for seed in writers.SEEDS:
        model, path = writers.random_model(seed), tmp_path / f"{seed}.{kind}"
        if tool == "ortools":
            path = request.getfixturevalue("ortools_files") / path.name
        else:
            model = getattr(writers, tool, partial(writers.pulp, with_objsense=True))(model, path)
        assert optimum_of(path) == pytest.approx(optimum_by_scipy(model), abs=1e-5), path.read_text()
    assert [record.message for record in caplog.records if record.name == "expertgen"] == []


def by_highs(path):
    own = highspy.Highs()
    own.silent()
    if own.readModel(str(path)) == highspy.HighsStatus.kError:
        return None
    lp = own.getLp()
    shape, matrix = (lp.num_row_, lp.num_col_), lp.a_matrix_
    rows = scipy.sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape).toarray()
    integer = [kind.value == 1 for kind in lp.integrality_] or [False] * lp.num_col_
    return canonical(
        lp.sense_.value,
        lp.offset_,
        lp.col_names_,
        lp.col_cost_,
        lp.col_lower_,
        lp.col_upper_,
        integer,
        rows,
        lp.row_lower_,
        lp.row_upper_,
    )


def by_us(path):
    problem = expertgen.load_instance(path).problem
    lp, sense = problem.lp, problem.lp.file_scale
    return canonical(
        sense,
        sense * lp.offset,
        lp.names,
        sense * lp.cost,
        problem.lower,
        problem.upper,
        lp.types <= 1,
        matrix_of(lp).toarray(),
        lp.lhs,
        lp.rhs,
    )


def canonical(sense, constant, names, cost, lower, upper, integer, rows, lhs, rhs):
    lower, upper = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
    columns = dict(zip(names, zip(cost, lower, upper, integer, strict=True), strict=True))
    entries = [sorted((name, value) for name, value in zip(names, row, strict=True) if value) for row in rows]
    return sense, constant, columns, sorted(row for row in zip(entries, lhs, rhs, strict=True) if row[0])


def mutations(text, random):
    """Each word in turn: dropped, doubled, mistyped, and replaced by another word of the file."""
    words = text.split()
    for match in re.finditer(r"\S+", text):
        word, cut = match[0], random.integers(len(match[0]))
        for new in (
            "",
            f"{word} {word}",
            word[:cut] + word[cut + 1 :],
            f"{word}x",
            f"{word}:",
            *random.choice(words, 2),
        ):
            yield text[: match.start()] + new + text[match.end() :]


@pytest.mark.parametrize("text", [LP, MPS], ids=["lp", "mps"])
def test_a_file_with_one_word_changed_is_read_as_highs_reads_it_or_named(text, tmp_path, caplog):
    path, named, agreed = saved(tmp_path, text), 0, 0
    original = by_us(path)
    assert original == by_highs(path)
    for mutated in mutations(text, np.random.default_rng(0)):
        path.write_text(mutated)
        caplog.clear()
        try:
            ours, message = by_us(path), caplog.text
        except expertgen.InputError as error:
            ours, message = None, str(error)
        if message:
            assert re.search(r"line \d+: ", message), mutated
            named += 1
        elif ours != original:  # A change of spelling that changes nothing needs no second opinion.
            assert by_highs(path) in (ours, None), mutated
            agreed += 1
    assert min(named, agreed) > 25


@needs_shared
@pytest.mark.parametrize("engine", ["scip", "textbook"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sense-in-comment.mps", 9),
        ("objsense-first.mps", 9),
        ("objsense-lower-case.mps", 20.5),
        ("no-name-line.mps", -20.5),
        ("negative-upper-bound.mps", None),
        ("three-pairs.mps", -20.5),
        ("bracket-names.lp", 9),
        ("sense-with-colon.lp", 20.5),
        ("variable-named-end.lp", 20.5),
        ("tiny-costs.lp", -4.4725e-06),
        ("user-cuts.lp", 20),
        ("one-sided-interval.lp", 6),
        ("lazy-level.lp", 10),
        ("constant-in-comment.lp", 27),
        ("comment-after-row.mps", -20),
        ("hyphen-in-row-name.lp", 20),
        ("integer-bound-inf.mps", -20),
    ],
)
def test_files_that_scip_misreads_have_their_optimum(name, expected, engine, cli):
    result = cli.json("solve", SHARED / "faults" / name, "--engine", engine)
    assert (result["status"], result["objective"]) == (
        ("optimal", pytest.approx(expected)) if expected else ("infeasible", None)
    )


@pytest.mark.parametrize(
    ("text", "old", "new", "growth"),
    [
        (LP, "profit: 5.5", "profit: 7 + 5.5", 7),
        (LP, "+ 4 b", "- 2 + 4 b + 0.5", -1.5),
        (LP, "c <= 11.5", "c + 2 <= 13.5", 0),
        (LP, "wood: 2.5 a + 3 b + c <= 11.5", "wood: -4 <= 2.5 a + 3 b + c <= 11.5", 0),
        (LP, "+ 4 b", "+ b + 3 * b", 0),
        (LP, " d", " d[0,-1]", 0),
        (LP, " d", " bin", 0),
        (LP, "\n", " ", 0),
        (LP, " d", " d[0:2]", 0),
        (LP, " d", " $d", 0),
        (LP.replace("- d", "- 1 d").replace(" d", " $d"), "wood:", "wood-use:", 0),
        *((LP, "wood:", f"{name}:", 0) for name in ("wood-limit", "oak + ash", "c[1,-2]", "a<=b", "bin-1", "2 m^3")),
        (LP, "profit:", "net-profit:", 0),
        (LP, "wood: 2.5", "wood: -inf <= 2.5", 0),
        (LP, "wood: 2.5", "wood: -1e30 <= 2.5", 0),
        (LP, "mix: a - b + e >= -1", "mix: +Infinity >= a - b + e >= -1", 0),
        (LP, "\nSubject", "\n\\* constant term = -2.5 *\\\nSubject", -2.5),
        *((LP, " time: ", f"Lazy Constraints{level}\n ", 0) for level in ("", " 1", " 3", " -1")),
        (LP, " time: ", "Lazy Constraints 2\n time: ", 0),
        (LP, " time: ", "User Cuts\n time: ", 0),
        (MPS, " L time\n G mix", "LAZYCONS 1\n L time\nLAZYCONS 3\n G mix", 0),
        (MPS, " L time\n G mix", "USERCUTS\n L time\n G mix", 0),
        (MPS, "\n", " $a remark 1\n", 0),
        (MPS, "\n", "\n $ a remark\n", 0),
        (MPS.replace("wood", "$wood"), " d ", " $d ", 0),
        *((MPS, "PL BND b", f"UP BND b {bound}", 0) for bound in ("inf", "1e30", "1e20", "1e15", "Infinity")),
        (MPS, " RHS mix -1", " RHS mix -1 profit -7", 7),
        (MPS, "\n ", "\n", 0),
        (MPS, "OBJSENSE\n    MAX", "objsense Maximize", 0),
        (MPS, " BND", "", 0),
        (MPS, "11.5", "1.15D+1", 0),
    ],
)
def test_other_spellings_are_the_same_model(text, old, new, growth, tmp_path):
    expected = optimum_of(saved(tmp_path, text)) + growth
    assert solve(saved(tmp_path, text.replace(old, new)), "scip")["objective"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "old", "new", "code", "named"),
    [
        (LP, "General", "General:", 2, "line 10: .*'General'.*no colon"),
        (LP, "Binary", "Binery", 2, "line 12: .*'Binery'.*'binary'"),
        (LP, "Bounds", "Bonuds", 2, "line 8: .*'Bonuds'.*'bounds'"),
        (LP, "Bounds", "Bounds:", 0, "line 7: 'Bounds:' is read as a row's name"),
        (LP, "Subject To", "Subjet To", 2, "line 3: .*'Subjet'"),
        (LP, "Maximize", "Maximze", 2, "line 1: .*'Maximze'"),
        (LP, "<= 13", "<= 13 14", 2, "line 6: .*'mix'"),
        (LP, " a b c", " a bb c", 0, "line 11: 'bb'"),
        (LP, "End", "End\nBounds", 2, "line 15: 'Bounds' follows"),
        (LP, "4 a + b", "4 + b", 0, "line 5: the constant 4"),
        ("\\ Generated by MPModelProtoExporter\n" + LP, "-2 <= d", "d", 0, "line 10: 'd' is read as at least 0"),
        (LP, "4 a + b", "4e-12 a + b", 0, "line 5: 'a' has 4e-12"),
        (LP, "Maximize", "Maximize multi-objectives", 2, "line 1: .*several objectives"),
        (LP, "End", "General Constraints\n g: d = MAX ( a , b )\nEnd", 2, "line 14: .*general constraints"),
        (LP, "End", "PWLObj\n a: (0, 1) (1, 2)\nEnd", 2, "line 14: .*piecewise linear"),
        (LP, "mix: a", "mix: e = 1 <-> a", 2, "line 6: '<->'"),
        (MPS, " N profit", " N profit 2 1 0 0", 2, "line 5: .*several objectives"),
        (MPS, "ENDATA", "GENCONS\n MAX g\n  d\nENDATA", 2, "line 32: .*general constraints"),
        (MPS, " RHS mix", " RHS2 mix", 0, "line 22: 'RHS2' is a second RHS"),
        (MPS, " RHS mix", " RHS time", 0, "line 22: .*second RHS value of 'time'"),
        (MPS, " RHS mix", " RHS mixx", 2, "line 22: .*'mixx'"),
        (MPS, " G mix", " G mix\n N other", 0, "line 9: .*'other'"),
        (MPS, "BND c", "BND cc", 0, "line 28: 'cc'"),
        (MPS, "BOUNDS", "BOUND", 2, "line 25: .*'BOUND'.*'bounds'"),
        (MPS, "    MAX", "    MXA", 2, "line 3: .*'MXA'"),
        (MPS, "ENDATA", "ENDATA\n UP BND b 1", 0, "line 33: 'UP'"),
    ],
)
def test_what_is_not_used_is_named_with_its_line(text, old, new, code, named, tmp_path, cli):
    found, _, message = cli("solve", saved(tmp_path, text.replace(old, new)), "--policy", "pscost")
    assert (found, bool(re.search(named, message))) == (code, True), message


def test_glpks_mps_has_its_own_sign_for_the_constant_and_its_missing_sense_is_named(tmp_path, caplog):
    plain = MPS.replace("OBJSENSE\n    MAX\n", "")
    glpks = "* Non-zeros:  14\n* Format:     Free MPS\n*\n" + plain.replace("RHS mix -1", "RHS mix -1 profit 7")
    assert optimum_of(saved(tmp_path, glpks)) == pytest.approx(optimum_of(saved(tmp_path, plain)) + 7)
    assert "line 2: GLPK writes no sense" in caplog.text


@pytest.mark.parametrize(("text", "length"), [(LP, 66_000), (MPS, 256), (MPS, 66_000)], ids=["lp", "mps", "long-mps"])
def test_a_name_that_is_too_long_for_scip_is_shortened(text, length, tmp_path):
    expected, name = optimum_of(saved(tmp_path, text)), "d" * length
    path = saved(tmp_path, re.sub(r"\bd\b", name, text).replace("wood", "w" * length))
    done = command("solve", path, "--policy", "relpscost", "--json")
    assert json.loads(done.stdout)["objective"] == pytest.approx(expected)
    assert "names of over 255 bytes" in done.stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "shown"), [(os.fsdecode(b"caf\xe9"), r"caf\xe9"), ("生産計画", "生産計画")])
def test_any_file_name_reaches_the_report_and_the_drawing(name, shown, tmp_path, cli):
    (path := tmp_path / f"{name}.lp").write_text(LP)
    assert cli("evaluate", path, "--policy", "pscost", *TEXTBOOK, "--out", out := tmp_path / name)[0] == 0
    assert all(f"{shown}.lp" in (out / file).read_text() for file in ("runs.csv", "report.html"))
    assert cli("solve", path, "--engine", "textbook", "--draw", tmp_path / "tree.svg")[0] == 0
    assert cli("generate", path, "--samples", 1, *TEXTBOOK, "--out", out / "data")[0] == 0


def test_a_remark_on_a_folders_file_comes_back_from_its_worker_once(tmp_path, cli):
    saved(tmp_path, MPS.replace("BND c", "BND cc"))
    code, _, message = cli(
        "evaluate", tmp_path, "--policy", "pscost", "--seeds", 2, "--jobs", 1, "--out", tmp_path / "out"
    )
    assert (code, message.count("line 28: 'cc'")) == (0, 1)


def test_subscripts_stay_in_the_names(tmp_path):
    assert "d[0,-1]" in expertgen.load_instance(saved(tmp_path, LP.replace(" d", " d[0,-1]"))).problem.lp.names


@pytest.mark.parametrize(("text", "digest"), [(LP, "d75503f83db16299"), (MPS, "6577533685d19369")], ids=["lp", "mps"])
def test_a_file_that_scip_reads_rightly_keeps_the_hash_that_datasets_have_of_it(text, digest, tmp_path):
    assert expertgen.load_instance(saved(tmp_path, text)).hash[:16] == digest


QUADRATIC = """Maximize
 obj: 4 x + 3 y + 2 s + [ - 2 x^2 + x * y - y^2 ] / 2
Subject To
 ball: x + [ x^2 + 2 y * y ] <= 9
 switch: z = 0 -> x + y = 1
 s + 4 z <= 5
Bounds
 2 <= s <= 4
Binary
 z
Semi-continuous
 s
SOS
 one: S2:: x:1 y:2 s:3
End
"""


@needs_shared
@pytest.mark.parametrize(
    "name", ["findRoot.lp", "mcf64-4-1.lp", "qjh_quadobj.mps", "semicon1.mps", "semi-continuous.mps", None]
)
def test_translation_keeps_the_constructs_that_are_not_linear(name, tmp_path):
    path = SHARED / "instances/formats" / name if name else saved(tmp_path, QUADRATIC)
    content = (read_lp if path.suffix == ".lp" else read_mps)(path.read_text(), "")
    original = Instance("", path.read_bytes(), path.suffix[1:])
    translated = Instance("", translate.as_mps(content).encode(), "mps")
    expected = solve(original, "scip", "relpscost")["objective"]
    assert (content.linear, solve(translated, "scip", "relpscost")["objective"]) == (
        False,
        pytest.approx(expected, abs=1e-4),
    )


@needs_shared
def test_two_quadratic_rows_have_their_optimum(cli):
    assert cli.json("solve", SHARED / "faults/two-quadratic-rows.mps")["objective"] == pytest.approx(-23)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("x * y", "2 x * y"),
        ("2 y * y", "2 x * y"),
        ("<= 9", "<= 8"),
        ("z = 0", "z = 1"),
        ("x + y = 1", "x + 2 y = 1"),
        ("2 <= s", "3 <= s"),
        ("y:2", "y:4"),
        (" s + 4 z", "User Cuts\n s + 4 z"),
        (" s + 4 z", "Lazy Constraints\n s + 4 z"),
    ],
)
def test_scip_gets_the_files_own_text_only_if_it_reads_every_construct_and_flag_alike(old, new):
    content = read_lp(QUADRATIC, "")
    with Instance("", QUADRATIC.replace(old, new).encode(), "lp").opened() as model:
        assert is_read_as(content, translate.linear_part(content), model) == (old == new)


def test_running_out_of_memory_names_the_file(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("expertgen.problems.instance.decode", lambda *_: bytes(2**62))
    code, _, message = cli("solve", saved(tmp_path, LP))
    assert (code, "model.lp: ran out of memory" in message) == (1, True)
