"""The built site: each link leads to a file, and each figure to its numbers and its code."""

import re
import subprocess
import sys
from html import unescape
from urllib.parse import unquote

import pytest
from known import ROOT

pytestmark = pytest.mark.toolchain
SITE = ROOT / "build/site/html"


def targets(page, attribute="href"):
    found = re.findall(rf'<(?:a|img) [^>]*?{attribute}="(?!\w+:)([^"#]+)', page.read_text("utf-8"))
    return [(page.parent / unquote(unescape(link))).resolve() for link in found]


def test_the_site_links_each_figure_to_its_numbers_its_pdf_and_its_code():
    command = ["make", "--assume-old=.venv/installed", "site", f"RUN={sys.executable}"]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    for page in SITE.rglob("*.html"):
        assert [path for path in targets(page) + targets(page, "src") if not path.is_file()] == []
        for alt in re.findall(r'<img [^>]*?alt="([^"]*)"', page.read_text("utf-8")):
            assert len(alt.split()) > 4, page

    gallery = {path.name for path in targets(SITE / "figures/README.html")}
    assert gallery >= {path.name for path in ROOT.glob("figures/data/*.csv")}
    assert gallery >= {path.name for path in ROOT.glob("figures/*.pdf")}

    for number, figures in {"02": "1", "03": "24", "04": "35", "05": "678"}.items():
        (page,) = SITE.glob(f"notebooks/executed/{number}_*.html")
        linked = {path.name: path for path in targets(page)}
        assert {"replication.html", f"{page.stem}.ipynb"} <= linked.keys()
        for figure in figures:
            assert f"<strong>Figure {figure}.</strong>" in page.read_text("utf-8")
            (pdf,) = ROOT.glob(f"figures/fig{figure}_*.pdf")
            table = ROOT / "figures/data" / f"{pdf.stem}.csv"
            assert linked[pdf.name].read_bytes() == pdf.read_bytes()
            assert linked[table.name].read_bytes() == table.read_bytes()
    assert "step_study" in (SITE / "_modules/hitfield/paper/studies.html").read_text("utf-8")
