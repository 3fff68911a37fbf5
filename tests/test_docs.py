"""The parts of the docs that are made from the source, and the guides' examples."""

import re

import pytest

import pp_storage_opt as pso
from pp_storage_opt.cli import main
from scripts import option_docs, pictures

DOCS = option_docs.PAGE.parent
GUIDES = sorted((DOCS / "guides").glob("*.md"))
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")


def blocks(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S))


def says_the_same(quoted, printed):
    """In the same words, and with figures within 1 %, as a search may end anywhere within its gap."""
    words = [NUMBER.sub("#", line).split() for line in (quoted, printed)]
    figures = [[float(each.replace(",", "")) for each in NUMBER.findall(line)] for line in (quoted, printed)]
    return words[0] == words[1] and figures[0] == pytest.approx(figures[1], rel=0.01)


def test_the_table_of_options_is_current():
    written = option_docs.PAGE.read_text(encoding="utf-8")
    assert written == option_docs.current_page(), "run python -m scripts.option_docs"


def test_the_picture_of_the_layers_is_current():
    drawn = (pictures.FOLDER / "layers.svg").read_text(encoding="utf-8")
    assert drawn == pictures.layers_svg(), "run python -m scripts.pictures layers"


def test_the_api_reference_lists_every_public_name():
    page = (DOCS / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\.\. auto\w+:: (\w+)$", page, re.MULTILINE)) == set(pso.__all__) - {"__version__"}


def test_the_readme_lists_every_guide():
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\(docs/guides/(\w+\.md)\)", readme)) == {guide.name for guide in GUIDES}


@pytest.mark.slow
@pytest.mark.parametrize("guide", [each for each in GUIDES if blocks(each, "python")], ids=lambda guide: guide.stem)
def test_a_guides_example_prints_what_the_guide_quotes(guide, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["example", "my_study"])
    exec(blocks(guide, "python"), {})
    printed = capsys.readouterr().out
    quoted = [line for line in blocks(guide, "text").splitlines() if line != "..."]
    assert quoted
    for line in quoted:
        assert any(says_the_same(line, each) for each in printed.splitlines()), f"{line}\nis not in\n{printed}"
