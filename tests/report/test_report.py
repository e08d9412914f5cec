import csv
import json
import re
from base64 import b64decode
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from small_jobs import JOBS
from support import MODEL, ROOT, changed, typed

import hpcdyn
from hpcdyn.cli import build_parser
from hpcdyn.job.reporting import page_of, print_summary
from hpcdyn.methods import METHODS, find_method
from hpcdyn.report.charts import Chart
from hpcdyn.report.molecules import Snapshots, pictures
from hpcdyn.report.plotted import Plotted, as_csv
from hpcdyn.report.rows import with_error

STORED = ROOT / "tests/io/formats/v2"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.4712e-4, 1.23e-6, "(1.471 ± 0.012)e-4"),
        (-2.00612, 0.0191, "-2.006 ± 0.019"),
        (1234.5, 321.0, "1234 ± 321"),
        (2_000_000, None, "2,000,000"),
        (0.5, float("nan"), "0.5"),
        (None, None, "unknown"),
    ],
)
def test_a_value_has_the_digits_that_its_error_allows(value, error, text):
    assert with_error(value, error) == text


def test_users_text_stays_text(capsys):
    name = "<script>[/bold]$\\x$"
    states = {"A": MODEL["states"]["A"], name: MODEL["states"]["B"]}  # which a warning names
    result = hpcdyn.run(changed(MODEL, {"states": states, "rate.to": name, "rate.trajectories": 9}))
    page = page_of({name: result, f'"{name}': result})
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    print_summary(result, "kJ/mol")
    assert name in capsys.readouterr().out


@pytest.mark.parametrize("span", [1.5, 30, 1e6])
def test_a_log_axis_is_labelled_with_plain_numbers(span):
    drawn = []
    Chart("", "", lambda axes: drawn.extend(axes.loglog([1, span], [1, span]))).as_png()
    for axis in drawn[0].axes.xaxis, drawn[0].axes.yaxis:
        texts = [label.get_text() for label in axis.get_ticklabels(which="both")]
        assert 1 in [float(text) for text in texts if text]


def command(*words):
    options = build_parser().parse_args(map(str, words))
    options.command(options)


def tables_in(page):
    texts = re.findall(r'href="data:text/csv;base64,(.*?)"', page)
    return [list(csv.reader(b64decode(text).decode().splitlines())) for text in texts]


def test_a_page_needs_no_other_file_and_has_each_figure_beside_its_result():
    result = hpcdyn.load(STORED / "pmf.h5")
    page = page_of({"a": result, "b": result})
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert page.index("The free energy is lowest") < page.index("<section")
    series = [{row[0] for row in tables_in(part)[0][1:]} for part in page.split("<section")[1:]]
    assert series == [{"a"}, {"b"}, {"a", "b"}]


@pytest.mark.parametrize("name", METHODS)
def test_every_figure_gives_its_data(name):
    for chart in find_method(name).charts({name: hpcdyn.load(STORED / f"{name}.h5")}):
        axes = Figure().add_subplot()
        header, *rows = csv.reader(
            as_csv(chart.draw_on(axes), axes.get_xlabel(), axes.get_ylabel()).splitlines()
        )
        assert all(header)
        assert {len(row) for row in rows} == {len(header)}


def test_a_maps_data_are_by_bin():
    result = hpcdyn.load(STORED.parent / "v1-pmf.h5")  # 3 by 2 bins
    rows = list(csv.reader(find_method("pmf").charts({"a": result})[0].as_files()[1].splitlines()))
    (x, y), profile = result["axes"].value, result["profile"].value
    exact = [[x[i], y[j], profile[i, j]] for i in range(3) for j in range(2)]
    assert rows[0] == ["series", "x", "y", "free energy"]
    assert np.array([row[1:] for row in rows[1:]], float) == pytest.approx(np.array(exact))


def test_a_name_is_no_formula_in_a_spreadsheet():
    text = as_csv([Plotted("=1+1", [-1.0], [np.nan])], "@x", "a,b")
    assert text == "series,'@x,\"a,b\"\n'=1+1,-1,\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    job = changed(JOBS["string"], {"string.walkers": 2, "string.iterations": 0})
    file = tmp_path_factory.mktemp("path") / "path.h5"
    hpcdyn.run(job, file)
    return file


def test_a_molecules_page_is_in_kilocalories_on_request(path, here):
    command("report", path, "--energy-unit", "kcal/mol")
    page, profile = (here / "path.html").read_text(), hpcdyn.load(path)["profile"]
    header, *rows = tables_in(page)[1]
    assert header[2:] == ["free energy (kcal/mol)", "standard error"]
    found = np.array([row[2:] for row in rows], float).T
    assert 4.184 * found == pytest.approx(np.array([profile.value, profile.error]))
    assert "kcal/mol" in re.search('class="answer">(.*?)<', page)[1]
    assert page.count("<svg") == 5


def test_the_summary_answers_first_and_the_json_keeps_its_units(path, capsys):
    result = hpcdyn.load(path)
    command("show", path, "--energy-unit", "kcal/mol")
    text = capsys.readouterr().out
    assert text.startswith("The maximum flux path climbs ")
    value, error = re.search(r"Barrier +(\S+) ± (\S+) +kcal/mol +barrier\n", text).groups()
    assert float(value) == pytest.approx(result["barrier"].value / 4.184, abs=0.1 * float(error))
    command("show", path, "--energy-unit", "kcal/mol", "--json")
    assert json.loads(capsys.readouterr().out) == result.as_json()


def test_the_dipeptide_has_its_atoms_and_bonds_even_in_an_earlier_result(path):
    result = hpcdyn.load(path)
    snapshots = Snapshots("", [""], result.arrays["reference_path"][:1])
    assert np.bincount(result.arrays["atoms/elements"].astype(int))[[1, 6, 7, 8]].tolist() == [
        12,
        6,
        2,
        2,
    ]
    for each in result, replace(result, arrays={}):
        (picture,) = pictures(each, snapshots)
        assert (picture.count("<circle"), picture.count("<path")) == (22, 2 * 21)


@pytest.mark.parametrize("seed", range(6))
def test_a_picture_keeps_the_hand_of_a_molecule(seed):
    """The four atoms' depths are only in the order of painting, which is enough for the sign."""
    frames = np.random.default_rng(seed).normal(0, 1, (1, 4, 3)) * [[[1]], [[-1]]]
    frames -= frames.mean(axis=1, keepdims=True)
    atoms = {"elements": [6, 7, 8, 16], "bonds": np.zeros((0, 2)), "alpha_carbons": []}
    result = hpcdyn.Result("", {}, arrays={f"atoms/{k}": np.array(v) for k, v in atoms.items()})
    colours = "#6b747d", "#2f63d6", "#d8382c", "#dcc12a"
    for frame, picture in zip(frames, pictures(result, Snapshots("", "ab", frames)), strict=True):
        drawn = re.findall(r'cx="(.*?)" cy="(.*?)" r=".*?" fill="(.*?)"', picture)
        order = [colours.index(colour) for *_, colour in drawn]
        plane = np.array([[float(x), -float(y)] for x, y, _ in drawn]) / 1000
        right, up = np.linalg.lstsq(frame[order], plane)[0].T
        assert (np.diff(frame[order] @ np.cross(right, up)) > -0.01).all()


def test_a_result_plots_and_displays_itself(path):
    result, axes = hpcdyn.load(path), Figure().add_subplot()
    assert result.plot("free energy", ax=axes, energy_unit="kcal/mol") is axes
    assert axes.lines[0].get_ydata() == pytest.approx(result["profile"].value / 4.184)
    with pytest.raises(hpcdyn.InputError, match='"Convergence"'):
        result.plot("nothing")
    with pytest.raises(hpcdyn.InputError, match="kcal/mol"):
        result.plot(energy_unit="kcal")
    fragment = hpcdyn.load(STORED / "pmf.h5")._repr_html_()
    assert "<html" not in fragment
    assert "<img" in fragment
    rules = re.sub(r"/\*.*?\*/", "", re.search("<style>(.*?)</style>", fragment, re.DOTALL)[1])
    selectors = ",".join(re.findall(r"([^{}]+)\{", rules)).split(",")
    assert all(selector.strip().startswith(".hpcdyn") for selector in selectors)


def test_a_result_whose_file_is_gone_still_displays(here):
    result = hpcdyn.run(typed("x^2", {"x": 0}, sample={"duration": 1}), "gone.h5")
    (here / "gone.h5").unlink()
    assert "The mean of x is" in result._repr_html_()
    assert "has been replaced or removed" in result._repr_html_()
