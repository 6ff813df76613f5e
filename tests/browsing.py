"""A report in a real browser, worked as a user would."""

import io
import re
import shutil
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pytest
from PIL import Image


@contextmanager
def chromium():
    if not (program := next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)):
        pytest.skip("install Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@contextmanager
def opened(browser, folder, **options):
    """Offline. On leaving, there must have been no message, error or request."""
    context = browser.new_context(offline=True, **options)
    page, faults, address = context.new_page(), [], (folder / "report.html").as_uri()
    page.on(
        "console",
        lambda message: message.type in ("error", "warning") and faults.append(message.text),
    )
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on(
        "request",
        lambda request: request.url.startswith((address, "data:")) or faults.append(request.url),
    )
    page.goto(address)
    yield Explorer(page).settled()
    context.close()
    assert not faults


def numbers(text):
    return [float(number.replace(",", "")) for number in re.findall(r"-?\d[\d,]*\.?\d*", text)]


@dataclass
class Explorer:
    page: object

    def settled(self):
        self.page.wait_for_selector("#explorer[aria-busy=false]")
        self.page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
        return self

    def select(self, control, label):
        self.page.select_option(control, label=label)
        return self.settled()

    def go_to_date(self, number):
        self.page.locator("#day").fill(str(number))
        return self.settled()

    def find(self, words):
        """Which brings it to the middle of the map."""
        self.page.fill("#search", "")
        self.page.locator("#search").press_sequentially(words)
        self.page.press("#search", "Enter")
        return self.settled()

    def tour(self):
        """Every layer of every sheet, and the series of its first place. Returns their titles."""
        sheets = self.page.locator("#sheet option").all_text_contents()
        for title in sheets:
            if len(sheets) > 1:
                self.select("#sheet", title)
            for layer in self.page.locator("#layer option").all_text_contents():
                assert layer in self.select("#layer", layer).page.inner_text("#legend")
            assert len(self.find("").read("#facts")) > 1
        return sheets

    def spot(self, across=0.5, down=0.5):
        self.page.locator("#map").scroll_into_view_if_needed()
        box = self.page.locator("#map").bounding_box()
        return box["x"] + across * box["width"], box["y"] + down * box["height"]

    def point(self, *where):
        self.page.mouse.move(*self.spot(*where))
        return self.read("#tip")

    def read(self, box):
        """The place's `name`, and the text under each title."""
        element = self.page.locator(box)
        terms, values = (element.locator(tag).all_inner_texts() for tag in ("dt", "dd"))
        names = element.locator(".name").all_inner_texts() if element.is_visible() else []
        return dict(zip(terms, values, strict=True)) | {"name": "".join(names)}

    def column(self, title):
        heads = self.page.locator("#heads th").all_inner_texts()
        number = next(k for k, head in enumerate(heads, 1) if head.startswith(title))
        return self.page.locator(f"#rows td:nth-child({number})").all_inner_texts()

    def drawn(self, renderer, column):
        """What one of the plots' glyphs holds."""
        return self.page.evaluate(
            """([renderer, column]) => Array.from(Bokeh.documents.map((plot) =>
            plot.get_model_by_name(renderer)).find(Boolean).data_source.data[column])""",
            [renderer, column],
        )

    @property
    def width_km(self):
        return self.page.evaluate("Bokeh.documents[0].get_model_by_name('map').x_range.span")

    def colour_at(self, *where):
        """The commonest round that spot, since a line may cross it."""
        (x, y), _ = self.spot(*where), self.page.mouse.move(0, 0)
        png = self.page.screenshot(clip={"x": x - 2, "y": y - 2, "width": 5, "height": 5})
        return np.median(np.array(Image.open(io.BytesIO(png)))[..., :3], axis=(0, 1))
