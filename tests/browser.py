"""Opens pages in Chromium, at a phone's width and at a desktop's, and says what it finds."""

import html
import json
import os
import shutil
import subprocess

import pytest

needed = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
WIDTHS = (360, 1200)

# Everything is unfolded first. A table may be wider than the screen only in a box that scrolls.
PROBE = """<script>
function look(frame) {
  const page = frame.contentDocument;
  const all = selector => [...page.querySelectorAll(selector)];
  all('details').forEach(details => details.open = true);
  const edge = page.documentElement.clientWidth + 1;
  const scrolls = box => box && frame.contentWindow.getComputedStyle(box).overflowX == 'auto';
  const overflowing = all('body *')
    .filter(element => !scrolls(element.closest('table')?.parentElement))
    .filter(element => element.getBoundingClientRect().right > edge)
    .map(element => element.tagName);
  if (page.documentElement.scrollWidth > edge) overflowing.push('the page');
  const inner = all('a[href^="#"]');
  return {
    overflowing: overflowing,
    dead_ends: inner.map(link => link.hash).filter(hash => all(hash).length != 1),
    inner_links: inner.length,
    files: all('a:not([href^="#"])').map(link => link.href),
    markup: all('b, script').length,
    images: all('img').filter(image => image.naturalWidth > 0).length,
    requests: frame.contentWindow.performance.getEntriesByType('resource').length,
    text: page.body.innerText,
  };
}
onload = () => {
  const found = [...document.querySelectorAll('iframe')].map(look);
  document.querySelector('pre').textContent = JSON.stringify(found);
};
</script><pre></pre>"""
FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
    "--disable-background-networking", "--disable-component-update",
    "--allow-file-access-from-files", "--dump-dom", *["--no-sandbox"] * (os.geteuid() == 0),
]  # fmt: skip


def look_at(pages, scratch):
    """Return what the probe finds in each page at each width."""
    frames = []
    for page in pages:
        for width in WIDTHS:
            frames.append(f'<iframe src="{page.resolve().as_uri()}" width="{width}"></iframe>')
    probe = scratch / "probe.html"
    probe.write_text(PROBE + "".join(frames))
    command = ["chromium", *FLAGS, f"--user-data-dir={scratch}/profile", probe.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    found = json.loads(html.unescape(shown.split("<pre>")[1].split("</pre>")[0]))
    assert len(found) == len(frames)
    return found
