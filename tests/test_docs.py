"""The parts of the docs that are made from the source."""

from scripts import option_docs


def test_the_table_of_options_is_current():
    written = option_docs.PAGE.read_text(encoding="utf-8")
    assert written == option_docs.current_page(), "run python -m scripts.option_docs"
