import html
import json
import os
import re
import shutil
import subprocess

import pytest

from neuroobs.report.page import render

# The report allows no script, so a page around it does the measuring.
MEASURE = """
<pre id="measured"></pre>
<script>
onload = () => measured.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, root = page.documentElement;
  return {
    overflow: root.scrollWidth - root.clientWidth,
    plots: [...page.querySelectorAll("figure")].map(figure => {
      const box = figure.querySelector("svg").getBoundingClientRect();
      const inked = [...figure.querySelectorAll("[clip-path]")].filter(shape => {
        const size = shape.getBoundingClientRect(), style = getComputedStyle(shape);
        return size.width > 20 && style.stroke != "rgb(221, 221, 221)" && style.fill != "rgb(241, 239, 230)";
      });
      const cut = [...figure.querySelectorAll("text")].filter(text => {
        const at = text.getBoundingClientRect();
        return at.left < box.left - 2 || at.right > box.right + 2 || at.top < box.top - 2
          || at.bottom > box.bottom + 2;
      });
      return {width: box.width, data: inked.length, cut: cut.map(text => text.textContent)};
    }),
  };
}));
console.log("measured");
</script>
"""


def test_the_pages_draw_offline_wide_and_narrow_without_a_console_error(run, replay, sweep, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium on PATH")
    frames, counts = "", []
    for n, result in enumerate((run, replay(), sweep)):
        page = render(result)
        (tmp_path / f"{n}.html").write_text(page, encoding="utf-8")
        for width in (1300, 400):
            frames += f'<iframe src="{n}.html" width="{width}"></iframe>'
            counts.append(page.count("<figure>"))
    (tmp_path / "frames.html").write_text(f"<!doctype html>{frames}{MEASURE}", encoding="utf-8")

    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        *("--allow-file-access-from-files", "--enable-logging=stderr", "--dump-dom"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    browser = subprocess.run(
        [chromium, *flags, (tmp_path / "frames.html").as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )

    console = [line for line in browser.stderr.splitlines() if ":CONSOLE" in line]
    assert len(console) == 1, console
    assert '"measured"' in console[0]
    pages = json.loads(html.unescape(re.search(r'<pre id="measured">(.*?)</pre>', browser.stdout)[1]))
    assert [len(page["plots"]) for page in pages] == counts
    assert min(counts) >= 3
    for page in pages:
        assert page["overflow"] == 0
        assert [
            plot for plot in page["plots"] if plot["width"] < 340 or not plot["data"] or plot["cut"]
        ] == []
