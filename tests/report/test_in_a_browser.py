"""The report as a reader uses it, in Chromium, from a local file."""

import os
import shutil

import pytest
import xarray as xr

from multistate.report.array_tables import ArrayTable
from multistate.report.pages.page import Page
from multistate.report.stories.projection_story import tell_projection
from tests.report.futures import future
from tests.report.reading_pages import View

pytestmark = pytest.mark.slow
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--window-size=1000,900"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
)
HOSTILE = ["<img src=x onerror=alert(1)>", "</template></script>", "a  \"b\" & 'c'", "서울"]
OVERPRINTED = """
const found = [];
for (const svg of document.querySelectorAll("svg")) {
  const frame = svg.getBoundingClientRect();
  const texts = [...svg.querySelectorAll("text")].filter((text) => text.textContent);
  const boxes = texts.map((text) => text.getBoundingClientRect());
  boxes.forEach((a, k) => {
    if (a.left < frame.left - 1 || a.right > frame.right + 1) found.push(texts[k].textContent);
    for (const b of boxes.slice(0, k)) {
      const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
      const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
      if (across > 0 && down > 1) found.push(texts[k].textContent);
    }
  });
}
return found;
"""


class Reader:
    def __init__(self, browser, folder):
        self.browser, self.path = browser, folder / "page.html"

    def open(self, page):
        page.write(self.path)
        self.browser.get_log("browser")
        self.browser.get(self.path.as_uri())

    def open_projection(self, *arguments, **keywords):
        tell_projection(page := Page(""), future(*arguments, **keywords))
        self.open(page)

    def choose(self, **labels):
        from selenium.webdriver.support.ui import WebDriverWait

        for name, label in labels.items():
            options = self.all(f'select[name="{name}"] option')
            next(x for x in options if x.get_attribute("value") == label).click()
            WebDriverWait(self.browser, 20).until_not(lambda _: self.all("[aria-busy]"))

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def view(self, title):
        parts = self.all(".part")
        part = next(x for x in parts if x.find_element("tag name", "figcaption").text == title)
        return View(part.find_element("class name", "view").get_attribute("innerHTML"))


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not (program and (driver := shutil.which("chromedriver"))):
        (pytest.fail if os.environ.get("MULTISTATE_NEEDS_BROWSER") else pytest.skip)("No Chromium")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in (*FLAGS, *["--no-sandbox"] * as_root):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.fixture
def reader(browser, tmp_path):
    yield Reader(browser, tmp_path)
    # A script's error, or a request that the page's policy refused, would be logged.
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def test_the_switches_change_every_chart_and_table(reader):
    reader.open_projection()
    assert reader.view("Population by age").caption == "All regions · Both sexes · Scenario: medium"
    assert reader.view("Population by age").column("2020")[0] == 54_000
    reader.choose(Region="South", Sex="M", Scenario="high")
    men = 3 * 2 * 2000 * (1.02 * 1.01) ** 20
    assert reader.view("Population by age").column("2040")[0] == round(men)
    assert reader.view("Population by region").column("2040")[2] == round(men)
    assert reader.view("Population").plotted("y", "high")[-1] == pytest.approx(men, rel=1e-3)
    reader.choose(Region="All regions", Sex="Both sexes", Scenario="medium")
    assert reader.view("Population by age").column("2020")[0] == 54_000


def test_labels_stay_text(reader):
    reader.open_projection(HOSTILE)
    for k, label in enumerate(HOSTILE, 1):
        reader.choose(Region=label)
        view = reader.view("Population by year")
        assert f"Region: {' '.join(label.split())}" in view.caption
        assert view.column("low")[0] == 9000 * k
    assert (len(reader.all("img")), len(reader.all("script"))) == (0, 1)


@pytest.mark.parametrize("count", [4, 17, 51])
def test_no_text_overprints_or_is_cut_off(reader, count):
    names = ["NSW", "Chungcheongnam-do", "MECKLENBURG-WESTERN POMERANIA AND MORE", "세종특별자치시"]
    reader.open_projection([*names, *map(str, range(count - 4))], range(0, 90, 5))
    assert reader.browser.execute_script(OVERPRINTED) == []
    reader.choose(Region="NSW", Sex="F")
    assert reader.browser.execute_script(OVERPRINTED) == []


def test_a_part_with_no_total_names_what_it_shows(reader):
    counts = future()["population"].sel(scenario="low", year=2020, state="North", drop=True)
    page = Page("")
    page.add_table(ArrayTable("Counts", counts, 0, amounts=True), ["sex"])
    page.add_table(ArrayTable("Rates", counts / 1e5, 2), ["sex"])
    reader.open(page)
    for sex, shown, rate in (("M", "M", 0.02), ("Both sexes", "F", 0.01)):
        reader.choose(Sex=sex)
        view = reader.view("Rates")
        assert (view.caption, view.column("population")[0]) == (f"Sex: {shown}", rate)
        warned = [note.text for note in reader.all(".lacking") if note.is_displayed()]
        assert warned == [f"This has no view for “{sex}”. It shows:"] * (sex != shown)


def test_on_paper_a_wide_table_keeps_every_column(reader):
    states = [f"State{k}" for k in range(51)]
    flows = xr.DataArray([[1e6] * 51] * 51, {"origin": states, "destination": states})
    page = Page("")
    page.add_table(ArrayTable("Flows", flows, 0))
    reader.open(page)
    reader.browser.print_page()
    reader.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        blocks = [table for table in reader.all("table") if table.is_displayed()]
        assert max(table.size["width"] for table in blocks) < 672  # A4, less its margins.
        headings = [table.find_element("tag name", "thead").text.split() for table in blocks]
    finally:
        reader.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert [name for _, *names in headings for name in names] == states
    assert {first for first, *_ in headings} == {"origin"}
