import hashlib
import re
import shutil
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from support import cli, refusal

import intervalprop
from intervalprop import BoundsWarning, InputError
from intervalprop.decisions.studied import Step, StudySummary
from intervalprop.reporting.scales import scale_for

BOXES = """name,p_lower,p_upper,r,t_lower,t_upper
<b>x</b>,1.5,2.5,0.5,0.010,0.011
thick,1.5,2.5,0.5,0.015,0.016
beyond,0.2,0.5,0.5,0.015,0.016
"""
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def opened(browser):
    """Opens a report, which must fetch nothing, log nothing, and show whole within the window."""
    page, requests, messages = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", messages.append)

    def open_(path="report.html"):
        page.goto(address := Path(path).resolve().as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert not messages
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield open_
    page.close()


def text(page, selector):
    return " ".join(page.locator(selector).first.inner_text().split())


def test_a_table_leads_with_its_verdicts_and_shows_names_as_text(vessel, given, opened):
    given(vessel, boxes_csv=BOXES)
    cli('report model.ckpt boxes.csv --require "hoop <= 110" -o report.html --title "<i>Tank</i>"')
    page = opened()
    assert page.locator("b, i").count() == 0
    assert text(page, "h1") == "<i>Tank</i>"
    assert "1 fails, 1 is undecided and 1 passes" in text(page, ".headline")
    assert "fail hoop ≤ 110. The worst is <b>x</b>:" in text(page, ".headline")
    assert page.locator("section").first.get_attribute("id") == "overview"
    assert "thick ✓ pass hoop ≤ 110 83.34 MPa 26.66 MPa (24.2%)" in text(page, "#verdicts")
    cases = r"p 1.5 to 2.5 2.5▲ \S+ r 0.5 0.5 \S+ t \[m\] 0.01 to 0.011 0.01▼"
    assert re.search(cases, text(page, "#worst_cases"))
    assert "beyond the range that the runs covered" in text(page, "#flags")
    assert "fitted to 30 runs" in text(page, "#fit")
    assert hashlib.sha256(Path("boxes.csv").read_bytes()).hexdigest() in text(page, "#sources")
    assert version("intervalprop") in text(page, "#sources")


def test_a_thousand_boxes_are_all_listed_but_print_on_a_few_pages(vessel, tmp_path, opened):
    lower = np.random.default_rng(0).uniform([1.3, 0.44, 0.009], [2.4, 0.55, 0.016], (1000, 3))
    path = intervalprop.report(
        vessel, lower, lower * 1.02, require="hoop <= 100", output=tmp_path / "a.html"
    )
    page, hoop = opened(path), 1.02**2 * lower[:, 0] * lower[:, 1] / lower[:, 2]
    assert f"{(hoop > 100).sum()} fail" in text(page, ".headline")
    assert f"box {hoop.argmax() + 1}:" in text(page, ".headline")
    assert page.locator("#boxes tbody tr").count() == 1000
    assert 1 < page.pdf().count(b"/Type /Page\n") <= 6
    assert path.stat().st_size < 1e6


def test_boxes_are_named_by_two_columns_where_one_repeats(vessel, given):
    rows = [f"{design},{case},2,0.5,0.01" for design in "AB" for case in ("calm", "storm", "storm")]
    given(vessel, boxes_csv="\n".join(["design,case,p,r,t", *rows]))
    cli("report model.ckpt boxes.csv -o report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert ">B, calm" in page
    assert ">box 6 B, storm" in page


def test_a_field_names_its_worst_node(beam, given, opened):
    given(beam, boxes_csv="a_lower,a_upper,b\n1.5,2,0.5\n")
    with pytest.raises(SystemExit) as stopped:
        cli('report model.ckpt boxes.csv --require "w <= 0.5" -o report.html --exit-status')
    assert stopped.value.code == 3
    page = opened()
    assert "at node 106 (s = 0.5)" in text(page, "#fields figcaption")
    assert page.locator("#fields img").count() == 1


def test_a_network_is_reported_with_its_lack_of_an_allowance(trained, tmp_path, opened):
    model = intervalprop.load(trained("field") / "best.ckpt")
    page = intervalprop.report(model, [0.2, 0.4], [0.6, 0.5], output=tmp_path / "b.html")
    assert "The bounds allow for the network" in page.read_text(encoding="utf-8")
    model.surrogate.allowance = None
    with pytest.warns(BoundsWarning, match="no allowance"):
        intervalprop.report(
            model,
            [0.2, 0.4],
            [0.6, 0.5],
            require="v <= 20",
            output=tmp_path / "a.html",
        )
    page = opened(tmp_path / "a.html")
    assert "no allowance for the surrogate's own error" in text(page, "header")
    assert page.locator("#fields img").count() == 2
    assert text(page, "#drivers tbody").startswith("p[1]")


def test_a_value_that_a_run_of_a_study_gave_settles_a_failure(noisy, given, opened):
    given(noisy)
    steps = [Step(8, [9], [13], [10.5], [11]), Step(30, [10.2], [11.4], [10.35], [11.25])]
    summary = [0.2, 0.2], [0.6, 0.6], "solve", False, "Out of budget.", 0.01, 30, ["7: diverged"]
    StudySummary(*summary, steps).write(Path())
    cli('report . --require "y <= 11.2" -o report.html')
    page = opened()
    assert text(page, ".verdict") == "Fails"
    assert "has not converged" in text(page, "header")
    assert "y 10.2 10.35 11.25 11.4" in text(page, "#study")
    assert "7: diverged" in text(page, "#study")


def test_an_interval_field_is_reported_without_requirements(loaded, tmp_path, opened):
    basis = np.array([[1.0] * 21 + [0], [0] * 21 + [1]])
    path = intervalprop.report(loaded, [0, 0.1], [1, 0.2], basis=basis, output=tmp_path / "a.html")
    page = opened(path)
    assert "vary only as 2 modes allow" in text(page, "header")
    assert page.locator("#verdicts").count() == 0
    assert page.locator("#worst_cases .sketch").count() == 2


def test_a_range_of_decades_gets_a_logarithmic_scale():
    scale = scale_for([1e-6, 1e-2])
    assert scale(1e-4) == 50
    assert [text for _, text in scale.ticks()] == ["1e-6", "10e-6", "0.0001", "0.001", "0.01"]
    assert scale_for([-1, 3, float("inf")])(1) == 50


def test_mistakes_are_explained(vessel, given, capsys):
    given(vessel, boxes_csv=BOXES)
    assert "print that page" in refusal("report model.ckpt boxes.csv -o report.pdf", capsys)
    assert "give a file of boxes" in refusal("report model.ckpt -o report.html", capsys)
    assert "not the folder of a study" in refusal("report . -o report.html", capsys)
    assert "comes first" in refusal("report boxes.csv model.ckpt -o report.html", capsys)
    with pytest.raises(InputError, match="2 names for 1 box"):
        intervalprop.report(vessel, [2, 0.5, 0.01], [2, 0.5, 0.01], names=["a", "b"])
