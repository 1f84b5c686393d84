"""The HTML report."""

import csv
import os
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import wavedesign as wd

NAMES = ['=<b id="x">&amp; {{ 7*7 }} $\\a$ 協議</b>', "second"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def saved(protocol, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    protocols = {NAMES[0]: replace(protocol, notes=["<i id='x'>note</i>"]), NAMES[1]: protocol.with_b("1,2")}
    return folder, wd.validate(
        protocols, diameter="5,7", k="2,8", engine="bloch-torrey", draws=50, output=folder
    )


def check(html, result):
    page = Page(html)
    assert NAMES[0] in page.text
    assert not [tag for tag, attributes in page.tags if tag == "script" or attributes.get("id") == "x"]
    links = [
        value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert sum(tag == "img" and bool(attributes["alt"]) for tag, attributes in page.tags) == 9
    before_the_plots = Page(html[: html.index("<img")]).text
    assert all(sentence in before_the_plots for said in result.verdict.values() for sentence in said)


@pytest.mark.thorough
def test_the_page_stands_alone_and_names_stay_text(saved):
    folder, result = saved
    check((folder / "report.html").read_text(encoding="utf-8"), result)
    with (folder / "results.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["protocol"] == "'" + NAMES[0]


def test_the_page_in_chromium(saved, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    folder, result = saved
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", f"--user-data-dir={tmp_path}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, "--enable-logging=stderr", "--dump-dom", (folder / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120)
    check(shown.stdout, result)
    assert ":CONSOLE" not in shown.stderr


def test_a_notebook_shows_the_verdict(saved):
    page = Page(saved[1]._repr_html_())
    assert NAMES[0] in page.text
    assert saved[1].verdict["second"][0] in page.text


@pytest.mark.thorough
def test_one_point_and_an_undetermined_parameter_still_make_a_report(protocol, tmp_path):
    # Stretched to share Γ, the two cannot show exchange.
    short = protocol.waveforms["short"]
    gamma = wd.metrics.gamma(short)
    wide = protocol.waveforms["wide"]
    waveforms = {"short": short, "wide": wd.Waveform(wide.t * gamma / wd.metrics.gamma(wide), wide.g)}
    for resumed in (0, 1):
        result = wd.validate(
            waveforms, b="1:4", diameter=6, k=5, engine="bloch-torrey", draws=20, output=tmp_path
        )
        assert result.resumed == resumed
    assert "cannot determine k" in Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["k_fit"] == ""
