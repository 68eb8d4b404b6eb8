"""The report, as a real Chromium shows it."""

import base64
import io
import re
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

import arboris
from known_models import forked_wood, write_package
from synthetic import grow_tree, scan_wood

MARKUP = "<img src=x onerror=document.title='run'> & <b>co"
pytestmark = pytest.mark.filterwarnings("ignore::arboris.ArborisWarning")


@pytest.fixture(scope="module")
def inventory(tmp_path_factory):
    clouds = [
        arboris.Cloud.from_points(scan_wood(grow_tree(i, height, dbh, lean)) + np.array([6 * i, 0, 0]), name)
        for i, (name, height, dbh, lean) in enumerate([("a", 9, 0.25, 25), (MARKUP, 6, 0.09, 0), ("c", 11, 0.3, 0)])
    ]
    clouds.append(arboris.Cloud.from_points([[20, 0, 0], [20, 0, 5]], "two points"))
    return arboris.model(clouds, tmp_path_factory.mktemp("report") / "wood & field.gpkg")


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        yield browser


def show(browser, package):
    """The report's page, and the addresses that it asked for and the errors that it logged."""
    path = arboris.report(package, package.with_suffix(".html")).path
    page, events = browser.new_page(offline=True), []
    page.on("request", lambda request: request.url == path.as_uri() or events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error.message))
    page.goto(path.as_uri())
    return page, events


@pytest.fixture(scope="module")
def shown(browser, inventory):
    return show(browser, inventory.path)


def column(page, number):
    return page.locator(f".list tbody td:nth-child({number})").all_text_contents()


def test_the_page_needs_nothing_else_and_names_stay_text(shown):
    page, events = shown
    assert events == []
    assert page.title() == "Tree inventory: wood & field"
    assert MARKUP in page.locator("#tree-2 h3").text_content()
    page.evaluate("dispatchEvent(new Event('beforeprint'))")  # Pictures far down the page wait for this, or a scroll.
    page.wait_for_function("() => Array.from(document.images).every(image => image.naturalWidth > 0)")


def test_the_totals_of_single_trees_are_their_sums(shown, inventory):
    stems, _, volume = shown[0].locator(".totals dd").all_text_contents()[:3]
    assert stems == "4"
    assert float(volume.split()[0]) == pytest.approx(sum(s["volume_m3"] for s in inventory.stems[:3]), abs=0.001)


def test_doubtful_trees_come_first(shown):
    cards = shown[0].locator("article")
    assert cards.evaluate_all("cards => cards.map(card => card.id)") == ["tree-4", "tree-1", "tree-2", "tree-3"]


def test_the_table_sorts_by_number_with_empty_cells_last(shown, inventory):
    page = shown[0]
    page.get_by_role("button", name="DBH").click()
    assert column(page, 1) == ["2", "1", "3", "4"]
    assert float(column(page, 2)[0].split()[0]) == pytest.approx(inventory.stems[1]["dbh_cm"], abs=0.05)
    page.get_by_role("button", name="DBH").click()
    assert column(page, 1) == ["3", "1", "2", "4"]


def test_the_map_and_distributions_hold_every_measured_tree(shown):
    page = shown[0]
    assert page.locator(".map polygon").count() == 3
    for chart in page.locator(".bars").all():
        assert sum(map(int, chart.locator("rect + text").all_text_contents())) == 3
    assert page.locator(".bars").count() == 2


def test_the_circle_of_a_leaning_stem_lies_on_its_points(shown):
    url = shown[0].locator("#tree-1 img").nth(1).get_attribute("src")
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))).convert("RGB"))
    points, circle = (
        np.linalg.norm(np.argwhere((pixels == colour).all(axis=2)) - 99.5, axis=1)
        for colour in ((34, 34, 34), (232, 112, 42))
    )
    assert np.median(points) == pytest.approx(np.median(circle), abs=1.5)
    assert np.std(points) < 2


def test_it_prints(shown):
    assert 2 <= shown[0].pdf().count(b"/Type /Page\n") <= 4


def test_a_long_table_shows_its_top_but_sorts_and_prints_whole(browser, tmp_path):
    page, _ = show(browser, write_package(tmp_path / "a.gpkg", [forked_wood((i, 0, 0)) for i in range(210)]))
    rows = page.locator(".list tbody tr:visible td:first-child")
    page.get_by_role("button", name="Tree").dblclick()
    assert rows.all_text_contents() == [str(number) for number in range(210, 10, -1)]
    page.emulate_media(media="print")
    assert rows.count() == 210
    page.emulate_media(media="screen")
    page.get_by_label("Show all 210 trees, not only the first 200").check()
    assert rows.count() == 210


def test_predicted_diameters_are_marked_in_table_and_chart(browser, shown, tmp_path):
    page, _ = show(browser, write_package(tmp_path / "a.gpkg", [forked_wood()], dbh_source="predicted"))
    assert column(page, 2) == ["20.0*"]
    assert [one.locator(".bars .predicted").count() for one in (page, shown[0])] == [1, 0]


def test_only_the_options_that_matter_are_named(shown):
    assert "Options: carbon_fraction = 0.47, method = fitted; all others" in shown[0].inner_text("body")


def test_a_file_that_is_no_inventory_is_refused(tmp_path):
    (tmp_path / "notes.gpkg").write_text("not a database")
    with pytest.raises(arboris.InputError, match=r"notes\.gpkg"):
        arboris.report(tmp_path / "notes.gpkg", tmp_path / "out.html")
    assert not (tmp_path / "out.html").exists()


def test_biomass_and_co2e_are_as_unsure_as_carbon(shown):
    figures = [text.split() for text in shown[0].locator(".totals dd").all_text_contents()[-3:]]
    # Nearly all of it is the default density's 145 in 536.
    assert [float(sd) / float(value) for value, _, sd, _ in figures] == pytest.approx([0.275] * 3, abs=0.01)


def test_totals_without_a_boundary_carry_a_caution(tmp_path):
    ground = np.c_[np.random.default_rng(0).uniform(-3, 3, (10_000, 2)), np.zeros(10_000)]
    plot = arboris.inventory(
        arboris.Cloud.from_points(np.vstack([ground, scan_wood(grow_tree())])), tmp_path / "a.gpkg"
    )
    page = arboris.report(plot.path, tmp_path / "a.html").path.read_text(encoding="utf-8")
    assert "No plot boundary was given" in page
    assert re.search(r"Basal area</dt><dd>[\d.]+ ± [\d.]+ m²/ha", page)


def test_a_tree_that_is_only_cut_by_the_edge_is_counted_apart_from_the_doubtful(tmp_path):
    ground = np.c_[np.random.default_rng(0).uniform(-3, 3, (10_000, 2)), np.zeros(10_000)]
    xyz = np.vstack([ground, scan_wood(grow_tree())])
    plot = arboris.inventory(arboris.Cloud.from_points(xyz[xyz[:, 0] < 0.4]), tmp_path / "a.gpkg")
    page = arboris.report(plot.path, tmp_path / "a.html").path.read_text(encoding="utf-8")
    assert plot.stems[0]["flags"] == "cut_by_edge"
    assert "edge cuts them: 1." in page
    assert "deserve a look" not in page
