"""The dashboard and the report, in a real Chromium against a running service."""

import re
from datetime import UTC, datetime

import pytest

from tests.support.browser import expect
from tests.support.plants import SMALL, plant_of, write_world
from tests.support.servers import TOKEN, Twin, eventually, twin

NAME = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """The record ends at midnight, so the plant lies where that is just past and nothing is stale yet."""
    zone = f"Etc/GMT{(datetime.now(UTC).hour + 12) % 24 - 12:+d}"
    text = f'display = "us"\ntimezone = "{zone}"\n' + SMALL.replace("Small", NAME)
    found = Twin(folder := tmp_path_factory.mktemp("dashboard"), text)
    twin("import", found.plant, *write_world(plant_of(timezone=zone), folder, 16))
    with found:
        found.idle()
        yield found


@pytest.fixture
def page(browser, service):
    """Fails its test on a console error, a script's alert or a request to another host."""
    page, trouble = browser.new_page(base_url=service.url), []
    page.on("console", lambda x: x.type == "error" and "401" not in x.text and trouble.append(x.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    page.on("request", lambda x: x.url.startswith((service.url, "file:", "blob:")) or trouble.append(x.url))
    yield page
    page.close()
    assert trouble == []


def give_token(page, token=TOKEN):
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")


@pytest.mark.parametrize("width", [1400, 380])
def test_each_view(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto("/")
    expect(page.locator("h1")).to_have_text(NAME)
    views = {
        "Outlook": "permit should hold",
        "Permit": "not the legal report",
        "Wasting": "margin for nitrification",
        "Trends": "The values",
        "Lab": "effluent ammonium, mg/L",
        "Why": "against the weeks from",
        "Balances": "It needs effluent flow",
        "Plant": "sludge age",
        "What if": "Energy is",
        "Calibration": "nitrifier growth",
    }
    for link, text in (views | {"Trust": "naive guess", "Data": "effluent ammonium"}).items():
        page.get_by_role("link", name=link, exact=True).press("Enter")
        expect(page.locator("#view")).to_contain_text(text)
        if link not in ("Data", "Permit", "Lab", "Why", "Balances"):
            expect(page.locator("twin-chart svg").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= width, link
        assert not re.search("m³|°C|kg/d|NaN|undefined", page.locator("#view").inner_text()), link


@pytest.mark.parametrize(("width", "height"), [(1366, 768), (390, 844)])
def test_the_first_screen_fits(page, width, height):
    page.set_viewport_size({"width": width, "height": height})
    page.goto("/")
    expect(page.locator("#morning")).to_contain_text(re.compile("effluent ammonium.*Flow, MGD.*Sludge age"))
    assert page.evaluate("document.getElementById('morning').getBoundingClientRect().bottom") <= height


@pytest.mark.parametrize("width", [1366, 390])
def test_wasting_a_trend_and_a_lab_result_by_keyboard(page, service, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto("/#wasting")
    page.get_by_label("Target").press_sequentially("12\n")
    volume = service.api.get("wasting?sludge_age=12").json()["target"]["volume"]
    expect(page.locator("#volume")).to_contain_text(f"Waste {float(f'{volume * 264.17:.3g}'):,.0f} gal today")
    page.get_by_role("link", name="F/M").first.press("Enter")
    page.get_by_label("Period").press("End")
    expect(page).to_have_url(re.compile("signal=food_to_mass&days=365"))
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save as CSV").press("Enter")
    assert len(saved.value.path().read_text().splitlines()) == 366
    page.goto("/#lab")
    page.get_by_label("influent COD, mg/L").press_sequentially(f"{width * 10},5\n")
    give_token(page)
    expect(page.locator("#lab")).to_contain_text("Is influent COD right?")
    page.get_by_label("influent COD, mg/L").clear()
    page.get_by_label("WAS flow, gpd").press_sequentially(f"{45000 + width}\n")
    page.get_by_role("button", name="Store these results").press("Enter")
    expect(page.locator("#lab")).to_contain_text("Stored 1")
    assert service.get("measurements/was.flow")[-1]["value"] == pytest.approx((45000 + width) / 264.172, rel=1e-5)


def test_a_wrong_token_then_recalibrating_and_rolling_back(page):
    page.goto("/#calibration")
    page.get_by_role("button", name="Recalibrate").click()
    give_token(page, "wrong")
    expect(page.locator("dialog")).to_contain_text("That token is wrong")
    give_token(page)
    expect(page.locator("#outcome")).to_contain_text(re.compile("accepted|rejected"))
    page.get_by_role("button", name="Roll back").click()
    expect(page.locator("tbody tr").first).to_contain_text("restored")


def test_a_what_if_and_advice(page):
    page.goto("/#whatif")
    page.get_by_label("aerobic DO, mg/L").fill("0")  # Nothing nitrifies, whatever the day's ensemble.
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile("aerobic.oxygen=0"))
    page.reload()
    expect(page.locator("#futures .verdict")).to_contain_text(re.compile(r"days is 99\s%.*Energy is .* less"))
    expect(page.locator("#futures")).to_contain_text(re.compile(r"The mean: ×\d.*MLSS"))
    page.get_by_role("button", name="Find settings").click()
    expect(page.locator("#advice")).to_contain_text(re.compile("risk for effluent ammonium.*aerobic sludge age"))


def test_a_case_is_set_up_saved_and_compared_and_a_search_can_be_cancelled(page, service):
    page.goto("/#studies")
    page.get_by_label("Add a change").select_option("aerobic.volume")
    page.get_by_role("textbox", name="aerobic volume, gal").fill("1200000")
    page.get_by_label("Length").select_option("3 months")
    page.get_by_label("Name", exact=True).fill(NAME)
    page.get_by_role("button", name="Save").click()
    give_token(page)
    page.get_by_role("button", name="Open").click()
    expect(page.locator("#study")).to_contain_text(re.compile("highest risk.*Month by month.*aerobic sludge age"))
    assert service.get("cases")[0]["case"]["changes"][0]["set"] == {"aerobic.volume": pytest.approx(4542.49)}
    page.get_by_label(f"Compare {NAME}").check()
    page.get_by_role("button", name="Compare").click()
    expect(page.locator("#study th").last).to_have_text(NAME)
    page.get_by_role("link", name="Capacity").click()
    page.get_by_role("button", name="Find the capacity").click()
    expect(page.get_by_label("Progress")).not_to_have_attribute("value", "0", timeout=60_000)
    page.get_by_role("button", name="Cancel").first.click()
    expect(page.locator("#capacity")).to_have_text("Cancelled.")
    eventually(lambda: service.get("progress/capacity")["progress"] is None, 10)


def test_the_months_report_is_shown_and_saved(page, service):
    page.goto("/#report")
    page.get_by_label("Period").select_option(f"month={service.get('status')['signals']['effluent.tn']['time'][:7]}")
    page.get_by_role("button", name="Make the report").click()
    expect(page.frame_locator("iframe").locator("h1")).to_contain_text(NAME, timeout=60_000)
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save the tables").click()
    assert saved.value.path().read_bytes().startswith(b"PK")


def test_an_upload_is_previewed_before_it_is_stored_and_a_period_can_be_marked(page, service):
    page.goto("/#data")
    sheet = "Datum;effluent.tkn;<img src=x>\n13.02.2024;2,5;1\n".encode("cp1252")
    page.get_by_label("File", exact=True).set_input_files({"name": "lab.csv", "mimeType": "text/csv", "buffer": sheet})
    give_token(page)
    expect(page.locator("#upload")).to_contain_text('left out: "<img src=x>"')
    assert "effluent.tkn" not in service.get("status")["signals"]
    page.get_by_role("button", name="Store these values").click()
    expect(page.locator("tbody").first).to_contain_text("effluent TKN")
    for label, text in ("From", "2024-02-13T00:00"), ("To", "2024-02-14T00:00"), ("Why", "bottle mixed up"):
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_role("button", name="Mark as bad").click()
    expect(page.get_by_role("cell", name="bottle mixed up")).to_be_visible()


def test_a_preview_can_be_corrected_and_a_double_click_stores_once(page, service):
    page.goto("/#data")
    sheet = b"Date,Bottle 7\n2024-03-13,2.5\n2024-03-14,2.7\n"
    page.get_by_label("File", exact=True).set_input_files({"name": "p.csv", "mimeType": "text/csv", "buffer": sheet})
    give_token(page)
    page.get_by_label("Signal of Bottle 7").select_option("effluent.tp")
    before = len(service.get("imports")["imports"])
    page.get_by_role("button", name="Store these values").dblclick()
    expect(page.locator("#upload")).to_contain_text("Stored 2")
    assert [x["value"] for x in service.get("measurements/effluent.tp?days=3000")] == [2.5, 2.7]
    assert len(service.get("imports")["imports"]) == before + 1
    assert '"Bottle 7" = "effluent.tp"' in service.plant.read_text(encoding="utf-8")


def test_nothing_is_sent_without_the_token_and_a_browser_can_forget_it(page, service):
    page.goto("/#calibration")
    before = service.get("calibrations")
    page.get_by_role("button", name="Recalibrate").click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("button", name="Recalibrate")).to_be_enabled()
    assert service.get("calibrations") == before
    page.goto("/#lab")
    page.get_by_label("influent COD, mg/L").press_sequentially("400\n")
    give_token(page)
    page.get_by_role("button", name="Forget the token").click()
    assert TOKEN not in page.evaluate("JSON.stringify(localStorage)")


def test_the_report_is_one_offline_file(page, service):
    twin("backtest", "plant.toml", "online.csv", "lab.csv", "--out", "out", cwd=service.folder)
    page.goto((service.folder / "out/report.html").as_uri())
    expect(page.locator("h1")).to_contain_text(NAME)
    expect(page.locator("twin-chart svg").first).to_be_visible()
