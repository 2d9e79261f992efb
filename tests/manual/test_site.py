"""The site that `make docs` builds is whole, and works from disk with no network."""

import re
import subprocess
import sys
from html import unescape
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from tests.release.interface import documented
from tests.support.browser import opened

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("mkdocs", reason="make docs installs it")
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-d", folder], cwd=Path(__file__).parents[2], check=True)
    return folder


def test_every_link_leads_somewhere_and_nothing_is_fetched(site):
    pages = {page: page.read_text("utf-8") for page in site.rglob("*.html") if page.name != "404.html"}
    for page, text in pages.items():
        for tag, link in re.findall(r'<(\w+)\s[^>]*?\b(?:href|src)="([^"]*)"', text):
            url = urlsplit(unescape(link))
            if url.netloc:
                assert tag == "a", (page, link)
                continue
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            assert target.is_file(), (page, link)
            assert not url.fragment or f'id="{unquote(url.fragment)}"' in pages[target], (page, link)


def test_the_reference_has_every_public_name(site):
    for name in documented():
        assert f'id="{name}"' in (site / "reference" / f"{name.rpartition('.')[0]}.html").read_text("utf-8")
    assert "--max-trials" in (site / "reference" / "commands.html").read_text("utf-8")


def test_the_search_finds_a_guide_and_a_function(site):
    with opened(site / "tutorials" / "arm.html") as page:
        for words, found in [("AprilTag", "boards.html"), ("load_run", "reference/experiments.html")]:
            search = page.get_by_role("textbox", name="Search")
            search.clear()
            search.press_sequentially(words)
            page.locator(f'.md-search-result a[href*="{found}"]').first.wait_for(timeout=60_000)
