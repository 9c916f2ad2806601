import bz2
import codecs
import gzip
import lzma

import pytest
from support import KNAPSACK, solve

import expertgen
from expertgen.base.files import read_toml
from expertgen.problems import optima

LP = """Maximize
 obj: 5 café + 4 y + 3
Subject To
 c1: 6 café + 4 y <= 24
 c2: café + 2 y <= 6
General
 café y
End
"""
MPS = """NAME small
OBJSENSE
    MAX
ROWS
 N  obj
 L  c1
 L  c2
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    café      obj                  5   c1                   6
    café      c2                   1
    y         obj                  4   c1                   4
    y         c2                   2
    MARKER    'MARKER'                 'INTEND'
RHS
    RHS       c1                  24   c2                   6
    RHS       obj                 -3
BOUNDS
 UP BND       café                10
 UP BND       y                   10
ENDATA
"""
VARIANTS = {
    "plain": ("{}", str.encode),
    "bom": ("{}", lambda text: codecs.BOM_UTF8 + text.encode()),
    "utf16": ("{}", lambda text: text.encode("utf-16")),
    "utf16-big-endian-without-mark": ("{}", lambda text: text.encode("utf-16-be")),
    "latin1": ("{}", lambda text: text.encode("latin-1")),
    "crlf": ("{}", lambda text: text.replace("\n", "\r\n").encode()),
    "no-final-newline": ("{}", lambda text: text.rstrip().encode()),
    "gzip": ("{}.gz", lambda text: gzip.compress(text.encode())),
    "bzip2": ("{}.BZ2", lambda text: bz2.compress(text.encode("utf-16"))),
    "xz": ("{}.xz", lambda text: lzma.compress(text.encode())),
}


@pytest.fixture(params=VARIANTS)
def saved(request, tmp_path):
    def save(extension, text):
        name, encode = VARIANTS[request.param]
        path = tmp_path / "a folder" / name.format(f"my file.v2.{extension}")
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(encode(text))
        return path

    return save


@pytest.mark.parametrize(
    ("extension", "text"), [("lp", LP), ("LP", "\\ a comment\n" + LP), ("MPS", MPS)], ids=["lp", "LP", "MPS"]
)
def test_a_model_is_the_same_however_it_was_saved(saved, extension, text):
    path = saved(extension, text)
    assert [solve(path, engine)["objective"] for engine in ("scip", "textbook")] == pytest.approx([23, 23])
    assert expertgen.load_instance(path).problem.lp.names == ("café", "y")


def test_optima_and_recipes_are_the_same_however_they_were_saved(saved):
    assert optima.read_solu(saved("SOLU", "=opt= café 1.5\n=inf= b\n=best= c 2\n")) == {"café": 1.5}
    assert read_toml(saved("TOML", 'out = "café"\nseed = 3\n')) == {"out": "café", "seed": 3}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        *((f"empty.{kind}", b"", "empty") for kind in ("lp", "mps")),
        *((f"prose.{kind}", b"Dear reader,\nthis is the end\n", "not an") for kind in ("lp", "mps")),
        ("minutes.lp", b"Minutes of the meeting\nEnd\n", "not an LP"),
        ("cut.lp", LP[: LP.index("General")].encode(), "truncated"),
        ("cut.mps", MPS[: MPS.index("BOUNDS")].encode(), "truncated"),
        ("cut.mps.gz", gzip.compress(MPS.encode())[:-20], "truncated"),
        ("cut.lp.bz2", bz2.compress(LP.encode())[:-20], "truncated"),
        ("binary.mps", bytes(range(256)), "text"),
        ("syntax.lp", LP.replace("<= 24", "<= <= ?").encode(), "line 4"),
        ("typo.mps", MPS.replace("y         c2", "y         c3").encode(), "c3"),
        ("number.mps", MPS.replace("  24", " 2,4").encode(), "2,4"),
        ("model.txt", LP.encode(), ".mps or .lp"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_cause(name, content, cause, tmp_path, cli):
    (tmp_path / name).write_bytes(content)
    message = cli.refuses("solve", tmp_path / name)
    assert name in message
    assert cause in message.replace(name, "")


@pytest.mark.parametrize("text", ["", "Dear reader", "=opt= a", "=opt= a 1,5", "=opt= a 1\n=opt= a 2"])
def test_a_bad_solu_file_is_refused_by_name(text, tmp_path, cli):
    (tmp_path / "my.solu").write_text(text)
    assert "my.solu" in cli.refuses("solve", KNAPSACK, "--solu", tmp_path / "my.solu")


def test_the_file_limit_counts_decompressed_bytes_and_can_be_raised(tmp_path, cli, monkeypatch):
    (path := tmp_path / "big.lp.gz").write_bytes(gzip.compress((LP + "\n" * 3_000_000).encode()))
    monkeypatch.setenv("EXPERTGEN_MAX_FILE_MB", "1")
    assert "EXPERTGEN_MAX_FILE_MB" in cli.refuses("solve", path)
    monkeypatch.setenv("EXPERTGEN_MAX_FILE_MB", "4")
    assert cli.json("solve", path)["objective"] == pytest.approx(23)


def test_the_limit_on_generated_instances_can_be_changed(cli, monkeypatch):
    assert "EXPERTGEN_MAX_NONZEROS" in cli.refuses("solve", "setcover:rows=1000000,cols=1000000")
    monkeypatch.setenv("EXPERTGEN_MAX_NONZEROS", "100")
    assert "limit of 100" in cli.refuses("solve", KNAPSACK)


def test_a_computed_optimum_is_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("EXPERTGEN_CACHE", str(tmp_path))
    instance = expertgen.load_instance(KNAPSACK)
    expected = pytest.approx(solve(instance)["objective"])
    assert optima.optimum(instance) == expected
    monkeypatch.setattr(type(instance), "opened", None)  # No solver can be had from here on.
    assert optima.optimum(instance) == expected


@pytest.mark.parametrize(
    ("filler", "content"),
    [
        ("\n" * 9_000_000, "MB of text"),
        (" more: " + "+x" * 400_000 + ">= 0\n", "words"),
        (" more: " + "".join(f"+y{j}" for j in range(60_000)) + ">= 0\n", "variables and rows"),
    ],
    ids=["text", "words", "variables"],
)
def test_a_file_that_would_not_fit_in_memory_is_refused(filler, content, tmp_path, cli, monkeypatch):
    (path := tmp_path / "big.lp.gz").write_bytes(gzip.compress(f"min\n x\nst\n c: x >= 1\n{filler}end\n".encode()))
    monkeypatch.setenv("EXPERTGEN_MAX_MEMORY_MB", "100")
    message = cli.refuses("solve", path)
    assert (content in message, "EXPERTGEN_MAX_MEMORY_MB" in message) == (True, True)


def test_a_model_from_an_lp_file_is_named_after_that_file(tmp_path):
    (path := tmp_path / "plan.lp").write_text(LP)
    assert expertgen.load_instance(path).model().getProbName() == str(path)


def test_a_star_after_two_fields_begins_a_comment_unless_it_begins_a_name(tmp_path):
    rows = "ROWS\n N loss\n L room *shelf\n L *cap * a name\n"
    columns = "COLUMNS\n a loss -4 room 3 *first\n a *cap 1\n b loss -3 room 2\n"
    (path := tmp_path / "star.mps").write_text(
        f"NAME\n{rows}{columns}RHS\n rhs room 7 *cap 1\nBOUNDS\n UI bnd a 5 * whole\n UI bnd b 5\nENDATA\n"
    )
    assert solve(path)["objective"] == pytest.approx(-10)
