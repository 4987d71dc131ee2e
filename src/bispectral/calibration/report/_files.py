"""The files of a calibration: its CSV tables, its figures, and the page that shows them.

A forecast is a surrogate's prediction under the prior and the posterior. Its bands are the 5%, 50% and 95% quantiles
(`LEVELS`) at each grid point, and its observables are numbers read off each curve, such as the peak. An exceedance is
the chance that an observable passes a threshold, with 95% limits.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files import dates_after
from bispectral._report import Image, RunFolder, draw, render_page
from bispectral.calibration._samples import PosteriorSamples
from bispectral.calibration.report import _summary
from bispectral.calibration.report._field import FIELD_NAMES, field_bands
from bispectral.calibration.report._figures import MOST_QUANTITIES, figures
from bispectral.calibration.report._forecast import LEVELS, Forecast

_NUMBERS = range(1, MOST_QUANTITIES + 1)
_TABLES = [
    "samples",
    "unconverged_samples",
    "experiments",
    "posterior",
    *FIELD_NAMES,
    "observables",
    *(f"prediction_{k}" for k in _NUMBERS),
]
_FIGURES = [
    "marginals",
    "pairs",
    "learned",
    *FIELD_NAMES,
    *(f"{kind}_{k}" for kind in ("fit", "prediction") for k in _NUMBERS),
]
# The files that an earlier calibration may have left in a folder, and that a new one moves aside.
FILES = ["report.html", *(f"{name}.csv" for name in _TABLES), *(f"figures/{name}.png" for name in _FIGURES)]

_QUANTILE_COLUMNS = ("q05", "median", "q95")
_BAND_COLUMNS = (*_QUANTILE_COLUMNS, "prior_q05", "prior_median", "prior_q95")
_EXCEEDANCE_COLUMNS = ("threshold", "exceedance", "exceedance_lower", "exceedance_upper")


def write_report(
    posterior: PosteriorSamples, folder: RunFolder, title: str, forecasts: Sequence[Forecast]
) -> dict[str, float]:
    """Write the tables, the figures, report.html and metrics.json to `folder`, and return the metrics."""
    for name, header, rows in _tables(posterior, forecasts):
        folder.write_table(name, header, rows)
    images = _images(posterior, forecasts)
    for image in images:
        folder.write(f"figures/{image.name}.png", image.png)
    folder.write("report.html", _page(posterior, forecasts, title, images, folder.config, embedded=False).encode())
    metrics = posterior.metrics
    for number, forecast in enumerate(forecasts, 1):
        for name, distribution in forecast.observables.items():
            metrics[f"prediction_{number}_{name}_median"] = float(distribution.quantile(0.5))
        for name, exceedance in forecast.exceedances.items():
            metrics[f"prediction_{number}_{name}_exceedance"] = exceedance.chance
    folder.write_metrics(metrics)
    return metrics


def report_parts(posterior: PosteriorSamples) -> tuple[dict[str, Any], Callable[[], Iterator[tuple[Any, str]]]]:
    """Return the header and rows of each table by name, and a function that draws the figures with their captions."""
    tables = {name: (list(header), list(rows)) for name, header, rows in _tables(posterior, [])}
    return tables, lambda: ((figure, caption) for _, figure, caption in figures(posterior, []))


def notebook_html(posterior: PosteriorSamples) -> str:
    """Return the report as a fragment of HTML, for a notebook to show."""
    title = _summary.default_title(posterior)
    return _page(posterior, [], title, _images(posterior, []), _summary.settings_yaml(posterior), embedded=True)


def _images(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> list[Image]:
    """Draw every figure, and return each as a PNG with its name and caption."""
    return draw(figures(posterior, forecasts))


def _page(
    posterior: PosteriorSamples,
    forecasts: Sequence[Forecast],
    title: str,
    images: list[Image],
    config: str,
    *,
    embedded: bool,
) -> str:
    """Return the report as HTML, with the YAML `config` at its end. An `embedded` page has no head of its own."""
    # Each note once, in order.
    notes = dict.fromkeys(note for experiment in posterior._likelihood.experiments for note in experiment.source.notes)
    values = {"posterior": posterior, "forecasts": forecasts, "summary": _summary, "notes": notes, "title": title}
    return render_page(Path(__file__).with_name("page.html.jinja"), images, config=config, embedded=embedded, **values)


def _tables(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> Iterator[tuple[str, Any, Any]]:
    """Yield the name, the header and the rows of each table. Without convergence there are only the samples."""
    frame = posterior.to_frame()
    if not posterior.converged:
        yield "unconverged_samples", frame.columns, frame.itertuples(index=False)
        return
    yield "samples", frame.columns, frame.itertuples(index=False)

    if settings := posterior._settings:
        laws = posterior._likelihood.prior.laws
        yield "experiments", list(settings[0]), ([laws[k]._as_written(v) for k, v in one.items()] for one in settings)

    rows = list(_summary.input_rows(posterior))
    yield "posterior", list(rows[0]), (row.values() for row in rows)

    for name, field in zip(FIELD_NAMES, field_bands(posterior), strict=False):
        coordinates = ["cell"] if field.cells is None else [title[0] for title in field.labels.axes]
        table = np.column_stack([field.places, *field.posterior_band, *field.prior_band])
        yield name, [*coordinates, *_BAND_COLUMNS], table

    for number, forecast in enumerate(forecasts, 1):
        yield f"prediction_{number}", *_forecast_table(forecast)

    if observables := list(_observable_rows(forecasts)):
        header = ["prediction", "quantity", "observable", *_QUANTILE_COLUMNS, *_EXCEEDANCE_COLUMNS]
        yield "observables", header, observables


def _forecast_table(forecast: Forecast) -> tuple[list[str], list[list[Any]]]:
    """Return the header and the rows of a forecast's bands: a row for each grid point, with its date if it has one."""
    model = forecast.model
    grid = model.grid_.reshape(len(model.grid_), -1)
    dimensions = grid.shape[1]
    coordinates = ["grid"] if dimensions == 1 else ["x", "y", "z"][:dimensions]
    header = [*coordinates, *_BAND_COLUMNS]
    rows = np.column_stack([grid, *forecast.posterior_band, *forecast.prior_band]).tolist()
    if model.origin and dimensions == 1:
        header.append("date")
        for row, date in zip(rows, dates_after(model.origin, grid[:, 0]), strict=True):
            row.append(date)
    return header, rows


def _observable_rows(forecasts: Sequence[Forecast]) -> Iterator[list[Any]]:
    """Yield the rows of observables.csv. An observable without a threshold has NaN in the columns of its exceedance."""
    for number, forecast in enumerate(forecasts, 1):
        for name, distribution in forecast.observables.items():
            exceedance = forecast.exceedances.get(name, [np.nan] * len(_EXCEEDANCE_COLUMNS))
            yield [number, forecast.title, name, *distribution.quantile(LEVELS), *exceedance]
