"""The page as headless Chromium lays it out. It opens local files only."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")

WIDTHS = (360, 800, 1400)
# The page allows no script, so one outside measures it in frames.
MEASURE = """
onload = () => document.body.textContent = JSON.stringify(Array.from(frames, ({document: page}) => {
  const all = query => [...page.querySelectorAll(query)];
  const [above, below] = all("mfrac > *").map(part => part.getBoundingClientRect());
  return {
    title: page.title,
    spill: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    hidden: all(".equations").map(block => block.scrollWidth - block.clientWidth),
    images: all("img").map(image => image.naturalWidth > 0),
    is_stacked: above.bottom <= below.top,
    has_menu: page.querySelector("nav").offsetWidth > 0,
  };
}));
"""


def chromium(folder, *arguments):
    quiet = ["disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    quiet += ["disable-component-update", "disable-sync", f"user-data-dir={folder / 'profile'}"]
    quiet += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, "--headless", *(f"--{flag}" for flag in quiet), *arguments]
    return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()


def test_it_fits_every_width_and_shows_its_maths_and_figures(report, tmp_path):
    source = html.escape(report.html)
    frames = "".join(f'<iframe width="{width}" height="900" srcdoc="{source}"></iframe>' for width in WIDTHS)
    file = tmp_path / "frames.html"
    file.write_text(f'<meta charset="utf-8"><script>{MEASURE}</script><body>{frames}', encoding="utf-8")
    shown = chromium(tmp_path, "--dump-dom", file.as_uri())
    measured = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1]))
    for width, page in zip(WIDTHS, measured, strict=True):
        assert page == {
            "title": "My models",
            "spill": 0,
            "hidden": [0, 0, 0],
            "images": [True] * 3,
            "is_stacked": True,
            "has_menu": width > 1200,
        }


def test_each_model_is_printed_from_a_new_page(report, tmp_path):
    report.save(tmp_path / "page.html")
    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}", (tmp_path / "page.html").as_uri())
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "page.pdf").read_bytes())) <= 8
