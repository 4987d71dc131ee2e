"""MLflow's interface in a real browser, after a sweep and a move of the store."""

import re

import psutil
from playwright.sync_api import expect
from support import COMMAND, SMALL, background, cli, free_port, gone, wait_for


def test_compare_a_sweep_and_read_a_report(tmp_path, page):
    (tmp_path / "before").mkdir()
    light = ["analysis.enabled=false", "analysis.learning_curve=false", "surrogate.max_degree=2"]
    cli(tmp_path / "before", "run", "-m", "screening.tolerance=0.002,0.1", *SMALL, *light)
    folder = (tmp_path / "before").rename(tmp_path / "after the move")
    elsewhere = []
    page.on(
        "request",
        lambda request: re.match(r"http://127\.0\.0\.1:|data:|blob:", request.url) or elsewhere.append(request.url),
    )

    with background([*COMMAND, "ui", "--port", free_port()], folder) as ui:
        page.goto(wait_for(lambda: re.search(r"Open (\S+)", ui.log.read_text()))[1])
        servers = psutil.Process(ui.pid).children(recursive=True)
        assert {c.laddr.ip for server in servers for c in server.net_connections() if c.status == "LISTEN"} == {
            "127.0.0.1"
        }
        expect(page.get_by_role("columnheader", name="e_rel_test").first).to_be_visible()
        page.get_by_role("row").filter(has_text="sweep screening").locator(
            "[data-component-id*=runnamecell]"
        ).first.click()
        for value in (0.002, 0.1):
            page.get_by_role("row").filter(has_text=f"tolerance={value} ").get_by_role("checkbox").check()
        page.screenshot(path=tmp_path / "runs.png")

        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.get_by_text("Comparing 2 Runs")).to_be_visible()
        for axis in ("screening.tolerance", "e_rel_test"):
            expect(page.locator(".js-plotly-plot").get_by_text(axis).first).to_be_visible()
        page.screenshot(path=tmp_path / "compare.png")

        page.get_by_role("link", name=re.compile(r"^[0-9a-f]{32}$")).first.click()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html").first.click()
        report = page.frame_locator("iframe")
        expect(report.get_by_text("The surrogate explains")).to_be_visible()
        expect(report.get_by_alt_text("predictions")).to_have_js_property("naturalWidth", 1000)
        page.get_by_text("figures", exact=True).first.click()
        # The folder slides open, and on a busy machine a click may land before its file has.
        shown = page.get_by_text("artifacts/figures/screening.png")
        wait_for(lambda: page.get_by_text("screening.png").first.click() or shown.count(), 60)
        expect(page.locator("img[src^='blob:']").first).to_have_js_property("naturalWidth", 800)
        page.screenshot(path=tmp_path / "figure.png")

        ui.terminate()
        assert ui.wait(60) == 0
        wait_for(lambda: all(map(gone, servers)), 30)
    assert elsewhere == []


def test_no_store(tmp_path):
    assert "no MLflow store" in cli(tmp_path, "ui", fails=True).stderr
    assert not list(tmp_path.iterdir())
