"""The page of `bispectral serve` in a real browser. Its numbers are held against `predict` at the inputs it shows."""

import contextlib
import io
import re
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect
from support import QUICK, SMALL, cli, serving
from werkzeug.serving import make_server

import bispectral
from bispectral import BispectralSurrogate
from bispectral.harness.server import create_app

T = np.linspace(0, 5, 41)
MARKUP = "<img src=x onerror=\"document.title='run'\">"
pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning", "ignore:X does not have valid feature")


def fitted(X, Y, grid=T, **settings):
    return BispectralSurrogate(grid, regression="gaussian_process", screening="none", **settings).fit(X, Y)


def runs(**ranges):
    generator = np.random.default_rng(0)
    return pd.DataFrame({name: generator.uniform(*ends, 40) for name, ends in ranges.items()})


def curve():
    """`rate` acts only through its square, so that a linear ranking would put it last."""
    X = runs(offset=(0, 0.3), rate=(-1, 1))
    return fitted(X, X[["offset"]].values + X[["rate"]].values ** 2 * T)


def own_end():
    X = runs(height=(0, 1), rate=(10, 22))
    Y = X[["height"]].values + X[["rate"]].values * T - 4.9 * T**2
    return fitted(X, np.where(Y < 0, np.nan, Y))


def field():
    X, places = runs(offset=(0, 0.1), rate=(0, 2)), np.indices((8, 6)).reshape(2, -1).T * [1.0, 2.0]
    Y = X[["offset"]].values + X[["rate"]].values * places[:, 0]
    Y[:, 0] = np.nan
    return fitted(X, Y, places)


def category():
    X = runs(rate=(1, 3)).assign(**{MARKUP: np.resize(["clay", "=sand()", MARKUP], 40)})
    return fitted(X, X[["rate"]].values * T + X[MARKUP].map({"clay": 0, "=sand()": 1, MARKUP: 0.5}).values[:, None])


@contextlib.contextmanager
def in_a_thread(model, folder):
    """The command's server without the command, which takes seconds to start."""
    model.save(folder / "served.npz")
    server = make_server(
        "127.0.0.1", 0, create_app(bispectral.load(folder / "served.npz"), "served.npz"), threaded=True
    )
    threading.Thread(target=server.serve_forever, args=[0.05]).start()
    try:
        yield f"http://127.0.0.1:{server.port}"
    finally:
        server.shutdown()


@contextlib.contextmanager
def opened(page, model, folder, server=in_a_thread):
    """The page of this surrogate. It must raise no error, and ask no other server for anything."""
    faults = []
    with server(model, folder) as url:
        page.set_viewport_size({"width": 1100, "height": 800})
        page.on("pageerror", faults.append)
        page.on("request", lambda one: one.url.startswith((url, "data:", "blob:")) or faults.append(one.url))
        page.goto(url)
        settle(page)
        yield
    assert faults == []


def settle(page):
    page.wait_for_selector("body[aria-busy=false]")


def slide(page, name, position):
    page.get_by_role("slider", name=name, exact=True).fill(str(position))
    settle(page)


def shown_inputs(page, model):
    """The inputs as a user reads them in the boxes and menus."""
    script = "(box) => box.selectedOptions ? box.selectedOptions[0].text : Number(box.value)"
    boxes = {row.locator("span").first.text_content(): row for row in page.locator(".control").all()}
    values = {name: boxes[name].locator("select, [type=number]").evaluate(script) for name in model.input_names_}
    return pd.DataFrame([values])


def table(page, name):
    page.wait_for_selector(f"#{name} td")
    script = "(table) => [...table.rows].map((row) => [...row.cells].map((cell) => cell.textContent))"
    header, *rows = page.locator(f"#{name}").evaluate(script)
    return pd.DataFrame(rows, columns=header).replace("", np.nan)


def downloaded(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return io.BytesIO(download.value.path().read_bytes())


def picture(page):
    return imread(downloaded(page, "Download picture"))[..., :3]


@pytest.mark.parametrize("make", [curve, own_end, field, category])
def test_a_slider_gives_the_numbers_of_predict(make, page, tmp_path):
    model = make()
    with opened(page, model, tmp_path):
        assert page.locator(".control span").first.text_content() == "rate"
        page.get_by_text("The values as a table").click()
        before, drawn = table(page, "values"), picture(page)
        slide(page, "rate", 700)
        if make is category:
            page.get_by_role("combobox").select_option(label=MARKUP)
            settle(page)
            assert page.locator("img").count() == 0 and page.title() != "run"
        X, values = shown_inputs(page, model), table(page, "values")
        predicted = model.predict(X)[0]
        for name, expected in zip(("prediction", "lower", "upper"), (predicted, *model.predict_band(X)), strict=True):
            np.testing.assert_allclose(values[name].astype(float), np.ravel(expected), rtol=1e-5, atol=1e-12)
        assert not values.equals(before) and np.isnan(predicted).any() == (make in (own_end, field))
        assert (picture(page) != drawn).any()
        observables = table(page, "observables").set_index("observable")["prediction"].astype(float)
        assert observables["peak"] == pytest.approx(np.nanmax(predicted), rel=1e-5)
        if make is own_end:
            height, rate = X.iloc[0]
            assert observables["end"] == pytest.approx((rate + np.sqrt(rate**2 + 19.6 * height)) / 9.8, abs=0.15)
        expect(page.locator("#outside")).to_be_hidden()

        page.set_viewport_size({"width": 380, "height": 700})
        slide(page, "rate", 1000)
        expect(page.locator("#outside")).to_contain_text("Beyond the training runs: rate = ")
        expect(page.locator("#plots canvas").first).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        expect(page.locator(".control.outside")).to_have_count(1)


def test_a_map_is_drawn_the_right_way_round(page, tmp_path):
    """The output rises along x alone, and its masked point is at the bottom left."""
    with opened(page, field(), tmp_path):
        slide(page, "rate", 750)
        pixels = imread(io.BytesIO(page.locator("#plots canvas").first.screenshot()))[..., :3]
    is_coloured = np.ptp(pixels, axis=2) > 0.25
    rows, columns = (np.flatnonzero(is_coloured.sum(axis=axis) > 50) for axis in (1, 0))
    columns = np.split(columns, np.flatnonzero(np.diff(columns) > 2) + 1)[0]  # without the colour bar
    green = pixels[rows[0] : rows[-1], columns[0] : columns[-1], 1]  # which rises along the colour scale
    assert green[5, -5] > green[5, 5] + 0.5 and green[5, -5] == green[-5, -5] and green[-5, 5] == 1


def test_pins_measurements_and_downloads(page, tmp_path):
    model = category()
    with opened(page, model, tmp_path):
        page.get_by_role("combobox").select_option(label="=sand()")
        settle(page)
        pinned = shown_inputs(page, model)
        page.get_by_role("button", name="Pin to compare").click()
        slide(page, "rate", 300)
        X = pd.concat([shown_inputs(page, model), pinned])
        saved = pd.read_csv(downloaded(page, "Download values"))
        np.testing.assert_allclose(saved[["prediction", "pinned_1"]].T, model.predict(X), atol=1e-9)
        inputs = downloaded(page, "Download inputs").read()

        plain = picture(page)
        page.get_by_text("Lay measurements over it").click()
        for text, said in (("time,y,sd\n1,3,0.2\n2,<5,0.2\n", "Read 2 observations"), ("no,numbers\n", "a b.csv")):
            page.locator("#file").set_input_files({"name": "a b.csv", "mimeType": "text/csv", "buffer": text.encode()})
            expect(page.locator("#notes")).to_contain_text(said)
            assert (picture(page) != plain).any() == said.startswith("Read")
        expect(page.locator("#notes")).to_have_class("caution")

    assert b",'=sand()" in inputs
    (tmp_path / "again.csv").write_bytes(inputs)
    assert "Warning" not in cli(tmp_path, "predict", "served.npz", "again.csv", "-o", "curves.csv").stderr
    np.testing.assert_allclose(pd.read_csv(tmp_path / "curves.csv"), model.predict(X), atol=1e-9)


def test_a_new_random_field_is_drawn_and_shown(page, tmp_path):
    cli(tmp_path, "run", *SMALL, *QUICK, "hydra.run.dir=study")
    model = bispectral.load(tmp_path / "study/surrogate.npz")
    with opened(page, model, tmp_path, serving):
        flat = page.locator("#fields canvas").screenshot()
        page.get_by_role("button", name="Draw anew").click()
        settle(page)
        assert page.locator("#fields canvas").screenshot() != flat
        X = shown_inputs(page, model)
        assert X.values.std() > 0.3
        peak = table(page, "observables").set_index("observable")["prediction"]["peak"]
        with warnings.catch_warnings(action="ignore"):
            assert float(peak) == pytest.approx(model.predict(X).max(), rel=1e-5)
    slide(page, "xi_1", 1)
    expect(page.get_by_role("alert")).to_have_text(re.compile("The server does not answer"))


def test_large_numbers_that_vary_little_keep_their_digits(page, tmp_path):
    X = runs(rate=(9_192_631_700, 9_192_631_800))
    model = fitted(X, 101_325 + np.sin((X.values - 9_192_631_700) / 20) * T / 100, origin="2020-03-02")
    with opened(page, model, tmp_path):
        slide(page, "rate", 613)
        box = page.get_by_label("value of rate")
        box.press("ArrowUp")
        settle(page)
        box.fill("")
        box.blur()
        X, observables = shown_inputs(page, model), table(page, "observables").set_index("observable")
        assert float(observables["prediction"]["average"]) == pytest.approx(
            np.trapezoid(model.predict(X)[0], T) / 5, abs=2e-4
        )
        low, high = map(float, observables["within the band"]["minimum"].split(" to "))
        assert high - 0.02 < low <= model.predict(X).min() <= high
        assert observables["prediction"].iloc[-1] == "2020-03-02"  # the onset
