"""Maps to put in reports, and ways to read a report."""

import html
import json
import re
from contextlib import contextmanager


def square(code, x, y, side=1):
    ring = [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]
    return {"type": "Feature", "id": code, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def grid(codes):
    across = int(len(codes) ** 0.5)
    features = [square(c, n % across / 8, n // across / 8, 1 / 8) for n, c in enumerate(codes)]
    return {"type": "FeatureCollection", "features": features}


def section(path, name):
    """The text of one section, as written without scripts."""
    markup = re.search(rf'<section id="{name}">(.*?)</section>', path.read_text("utf-8"), re.S)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def embedded_text(path):
    return re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"), re.S)[1]


def embedded(path):
    return json.loads(embedded_text(path))


@contextmanager
def opened(browser, path):
    """A laptop's window on the report. Any error, dialog or request fails the test."""
    page, trouble = browser.new_page(viewport={"width": 1280, "height": 720}), []
    page.set_default_timeout(180_000)
    page.on("console", lambda m: m.type in ("error", "warning") and trouble.append(m.text))
    page.on("pageerror", lambda error: trouble.append(error.stack))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url.startswith(path.as_uri()) or trouble.append(r.url))
    try:
        page.goto(path.as_uri())
        page.wait_for_function("'drawn' in document.body.dataset", polling=200)
        yield page
    finally:
        page.close()
        assert not trouble


def choose(page, unit):
    page.select_option("#scope", value=unit)
    page.wait_for_function("unit => document.body.dataset.drawn === unit", arg=unit, polling=200)


def drawn(page):
    """The number of points or bars in each chart that is shown."""
    return page.evaluate(
        """Object.fromEntries([...document.querySelectorAll(".chart[id]")]
           .filter((chart) => chart.offsetParent)
           .map((chart) => [chart.id, chart.querySelectorAll(".point").length]))"""
    )
