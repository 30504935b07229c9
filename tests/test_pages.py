import re

import pytest

from tests.pages import BLOCK, PAGES, run_page

CODE_PAGES = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]


def words(text):
    """Return a page's words. Digits may differ between versions of NumPy."""
    return re.findall(r"[A-Za-z_]{2,}", text)


@pytest.mark.recorded
@pytest.mark.filterwarnings("ignore:The p-values are inflated")  # which a vignette sets out to show
@pytest.mark.parametrize("page", CODE_PAGES, ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, request):
    text = page.read_text(encoding="utf-8")
    if any("r_bridge" in block[3] for block in BLOCK.finditer(text)):
        request.getfixturevalue("r")
    assert words(run_page(page, tmp_path)) == words(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8"))
    for target, anchor in links:
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]
