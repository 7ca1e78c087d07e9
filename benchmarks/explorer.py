"""The size of the explorer's page, and how long Chromium takes to open it and to redraw it."""

import argparse
import shutil
import statistics
import time

from common import Subject, timed
from playwright.sync_api import sync_playwright

#: From moving a slider to the frame after the one that shows it.
MOVE = """async (value) => {
  const slider = document.querySelector("#sliders label:not([hidden]) input");
  const begun = performance.now();
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
  return performance.now() - begun;
}"""


def main() -> None:
    space = Subject(argparse.ArgumentParser(description=__doc__))
    out = space.folder.absolute() / "explorer.html"
    explored = timed("explore", space.bundle, "--truth", space.own_truth, "--out", out)
    print(f"explore: {explored}; {out.stat().st_size / 1e6:.2f} MB")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        begun = time.perf_counter()
        page.goto(out.as_uri())
        page.wait_for_selector("body[data-ready]")
        print(f"opens in {time.perf_counter() - begun:.2f} s")
        moves = [page.evaluate(MOVE, value) for value in range(30)]
    print(f"a slider redraws in {statistics.median(moves):.0f} ms, and at most {max(moves):.0f} ms")


if __name__ == "__main__":
    main()
