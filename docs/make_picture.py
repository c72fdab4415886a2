"""Take the README's picture from a run's report: python docs/make_picture.py runs/sce56_day"""

import argparse
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).with_name("report.png")
MOST_BYTES = 300_000
SHOWN = ["From the lowest to the highest voltage on the feeder", "The C1 margin"]
KEEP_ONLY = """shown => {
  for (const part of document.querySelectorAll("nav, h2, figcaption, #notes")) part.remove();
  for (const figure of document.querySelectorAll("figure")) {
    if (!shown.includes(figure.querySelector("h3").textContent)) figure.remove();
  }
  for (const parts of document.querySelectorAll(".parts:has(figure)")) parts.style.marginTop = "12px";
  document.querySelector("main").style.paddingBottom = "24px";
}"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder of a run under socp-m")
    report = parser.parse_args().folder / "report.html"
    chromium = shutil.which("chromium")
    if not (report.is_file() and chromium):
        sys.exit(f"This needs {report}, and chromium on PATH.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        page.goto(report.absolute().as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=60_000)
        page.evaluate(KEEP_ONLY, SHOWN)
        picture = page.locator("main").screenshot()
    if len(picture) > MOST_BYTES:
        sys.exit(f"The picture would take {len(picture):,} bytes, which is over {MOST_BYTES:,}. Show less.")
    PICTURE.write_bytes(picture)
    print(f"{PICTURE}: {len(picture):,} bytes")


if __name__ == "__main__":
    main()
