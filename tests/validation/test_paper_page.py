import runpy
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_page_of_the_papers_figures_is_current():
    expected = runpy.run_path(str(DOCS / "make_paper.py"))["page"]()
    assert (DOCS / "paper.md").read_text(encoding="utf-8") == expected, "Run python docs/make_paper.py"
