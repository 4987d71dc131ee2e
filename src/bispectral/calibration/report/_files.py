"""The tables and the page of a calibration."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bispectral._files import dates_after
from bispectral._report import Image, RunFolder, png, rendered
from bispectral.calibration._samples import PosteriorSamples
from bispectral.calibration.report import _summary
from bispectral.calibration.report._figures import MOST_QUANTITIES, field_bands, figures
from bispectral.calibration.report._forecast import LEVELS, Forecast

_NUMBERS = range(1, MOST_QUANTITIES + 1)
_TABLES = [
    "samples",
    "unconverged_samples",
    "posterior",
    "field",
    "observables",
    *(f"prediction_{k}" for k in _NUMBERS),
]
_FIGURES = [
    "marginals",
    "pairs",
    "learned",
    "field",
    *(f"{kind}_{k}" for kind in ("fit", "prediction") for k in _NUMBERS),
]
FILES = ["report.html", *(f"{name}.csv" for name in _TABLES), *(f"figures/{name}.png" for name in _FIGURES)]


def write(
    posterior: PosteriorSamples, folder: RunFolder, title: str, forecasts: Sequence[Forecast]
) -> dict[str, float]:
    """Write them all, and give the metrics."""
    for name, header, rows in _tables(posterior, forecasts):
        folder.write_table(name, header, rows)
    drawn = _images(posterior, forecasts)
    for image in drawn:
        folder.write(f"figures/{image.name}.png", image.png)
    folder.write("report.html", _page(posterior, forecasts, title, drawn, folder.config, False).encode())
    metrics = posterior.metrics
    for k, forecast in enumerate(forecasts, 1):
        metrics |= {
            f"prediction_{k}_{name}_median": float(one.quantile(0.5)) for name, one in forecast.observables.items()
        }
        metrics |= {f"prediction_{k}_{name}_exceedance": chance[1] for name, chance in forecast.chances.items()}
    folder.write_metrics(metrics)
    return metrics


def embedded(posterior: PosteriorSamples) -> str:
    """The page's content, for a notebook."""
    return _page(posterior, [], _summary.title(posterior), _images(posterior, []), _summary.settings(posterior), True)


def _images(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> list[Image]:
    return [Image(name, png(figure), caption) for name, figure, caption in figures(posterior, forecasts)]


def _page(
    posterior: PosteriorSamples,
    forecasts: Sequence[Forecast],
    title: str,
    images: list[Image],
    config: str,
    embedded: bool,
) -> str:
    notes = dict.fromkeys(note for one in posterior._likelihood.experiments for note in one.source.notes)
    values = {"posterior": posterior, "forecasts": forecasts, "summary": _summary, "notes": notes, "title": title}
    return rendered(Path(__file__).with_name("page.html.jinja"), images, config=config, embedded=embedded, **values)


def _tables(posterior: PosteriorSamples, forecasts: Sequence[Forecast]) -> Iterator[tuple[str, Any, Any]]:
    frame = posterior.to_frame()
    yield "samples" if posterior.converged else "unconverged_samples", frame.columns, frame.itertuples(index=False)
    if not posterior.converged:
        return
    rows = list(_summary.rows(posterior))
    yield "posterior", rows[0], (row.values() for row in rows)
    levels = ["q05", "median", "q95", "prior_q05", "prior_median", "prior_q95"]
    if found := field_bands(posterior):
        cells, (before, after) = found[0]["cells"], found[1:]
        places = np.arange(after.shape[1]) + 1 if cells is None else cells
        yield (
            "field",
            [*(["cell"] if cells is None else "xy"[: np.ndim(cells)]), *levels],
            np.column_stack([places, *after, *before]),
        )
    observed = []
    for k, one in enumerate(forecasts, 1):
        grid = one.model.grid_.reshape(len(one.model.grid_), -1)
        header, table = (
            [*(["grid"] if grid.shape[1] == 1 else "xyz"[: grid.shape[1]]), *levels],
            np.column_stack([grid, *one.after, *one.before]).tolist(),
        )
        if one.model.origin and grid.shape[1] == 1:
            header, table = (
                [*header, "date"],
                [[*row, date] for row, date in zip(table, dates_after(one.model.origin, grid[:, 0]), strict=True)],
            )
        yield f"prediction_{k}", header, table
        for name, values in one.observables.items():
            observed.append([k, one.title, name, *values.quantile(LEVELS), *one.chances.get(name, [np.nan] * 4)])
    if observed:
        chances = ["threshold", "exceedance", "exceedance_lower", "exceedance_upper"]
        yield "observables", ["prediction", "quantity", "observable", *levels[:3], *chances], observed
