import pickle
from html.parser import HTMLParser

import pandas as pd
import pytest

from epimodels.estimate import HypothesisTest, wald_estimate
from epimodels.report import Summary, Table

MARKUP = ["<script>alert(1)</script>", '"><img src=x>', "a &lt; b & c", "$5 to $10", "</pre><b>"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("label", MARKUP)
def test_labels_stay_text_in_html(label):
    page = Page(Summary(label, Table([label], [label], [[label]]))._repr_html_())
    assert page.tags <= {"div", "pre", "table", "thead", "tbody", "tr", "th", "td", "span"}
    assert "".join(page.texts).count(label) == 4
    assert max(text.count("$") for text in page.texts) <= 1  # no pair for MathJax to find


def test_html_leaves_colours_to_the_notebook():
    html = Summary("text", Table(["a"], ["b"], [["c"]]))._repr_html_()
    assert html.count("color:") == html.count("color:inherit")


def test_summary_pickles_and_shows_itself():
    summary = Summary("Title", "", Table(["a"], ["row"], [["1"]]))
    copy = pickle.loads(pickle.dumps(summary))
    assert str(copy) == repr(copy) == "Title\n\n    a\nrow 1"
    assert copy._repr_html_() == summary._repr_html_()


def test_a_control_character_cannot_break_a_row():
    assert str(Table(["n"], ["a\nb\x1b"], [["1"]])).split("\n") == ["         n", r"a\nb\x1b 1"]


def test_a_table_without_rows_shows_its_headings():
    assert str(Table(["a", "b"], [], [])) == " a b"


@pytest.mark.parametrize("cells", [[], [["1"]], [["1", "2"], ["3", "4"]]])
def test_cells_must_match_the_labels(cells):
    with pytest.raises(ValueError, match="1 rows of 2 strings"):
        Table(["a", "b"], ["row"], cells)


@pytest.mark.parametrize("label", MARKUP)
def test_labels_stay_text_in_estimates_and_tests(label):
    estimate = wald_estimate([1.0], 1, name=label, index=pd.Index([label], name=label))
    for result in (estimate, HypothesisTest(1, 1, 0.3, label)):
        page = Page(result._repr_html_())
        assert page.tags <= {"div", "p", "table", "thead", "tbody", "tr", "th", "td", "span"}
        assert label in "".join(page.texts)
        assert max(text.count("$") for text in page.texts) <= 1
