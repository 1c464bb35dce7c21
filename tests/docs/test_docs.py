"""The examples in the docs are run, and their links lead somewhere."""

import doctest
import re
from pathlib import Path

import pytest

from edgewatch.config.config import load_config

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CONFIGS = [text for page in PAGES for text in re.findall(r"```toml\n(.*?)```", page.read_text(), re.S)]


@pytest.mark.parametrize("text", [text for text in CONFIGS if "model =" not in text], ids=lambda text: "toml")
def test_config_examples_load(text, tmp_path):
    (tmp_path / "c.toml").write_text(text)
    for secret in re.findall(r'_file = "([\w.-]+)"', text):
        (tmp_path / secret).write_text("a-long-enough-secret-for-a-test")
    assert load_config(tmp_path / "c.toml").rules


def test_the_python_example_gives_what_it_shows():
    result = doctest.testfile(str(ROOT / "docs/reference/python-api.md"), module_relative=False)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_files_that_the_pages_about_the_code_name_exist():
    text = "".join(
        (ROOT / f"docs/reference/{name}.md").read_text() for name in ("architecture", "stored-formats")
    )
    paths = re.findall(r"`(\w+/[\w/.]*)`", text)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [page for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
