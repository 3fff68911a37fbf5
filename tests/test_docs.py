"""The parts of the docs that are made from the source."""

import re

import pp_storage_opt as pso
from scripts import option_docs


def test_the_table_of_options_is_current():
    written = option_docs.PAGE.read_text(encoding="utf-8")
    assert written == option_docs.current_page(), "run python -m scripts.option_docs"


def test_the_api_reference_lists_every_public_name():
    page = option_docs.PAGE.with_name("api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\.\. auto\w+:: (\w+)$", page, re.MULTILINE)) == set(pso.__all__) - {"__version__"}
