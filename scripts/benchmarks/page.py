"""The time from the move of a slider to the redrawn page, in Chromium, for the default study with `auto`."""

import shutil
import subprocess

import numpy as np

from benchmarks.own import COMMAND
from benchmarks.timing import Rows, process

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Each time runs from the slider's event until the browser has painted the frame that shows the server's reply.
_MOVES = """async (count) => {
  const slider = document.querySelector("input[type=range]"), times = [];
  for (let move = 0; move < count; move++) {
    const drawn = new Promise((resolve) => {
      const watch = new MutationObserver(() => document.body.ariaBusy === "false" && resolve(watch.disconnect()));
      watch.observe(document.body, { attributes: true });
    });
    const start = performance.now();
    slider.value = 250 + ((move * 37) % 500);
    slider.dispatchEvent(new Event("input"));
    await drawn;
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    times.push(performance.now() - start);
  }
  return times;
}"""


def redraw() -> Rows:
    from playwright.sync_api import sync_playwright

    process(*COMMAND, "run", "surrogate=auto", "analysis=none", "tracking=none", "hydra.run.dir=served")
    words = [*COMMAND, "serve", "served/surrogate.npz", "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE).new_page()
            page.goto(server.stdout.readline().split()[1])
            page.wait_for_selector("body[aria-busy=false]")
            loading = page.evaluate("performance.now()") / 1000
            times = page.evaluate(_MOVES, 200)
        finally:
            server.terminate()
    yield ["the page's first load, which ranks the inputs", f"{loading:.1f} s"]
    yield ["a move of a slider: the median and the worst of 200", f"{np.median(times):.0f} ms, {max(times):.0f} ms"]
