import pandas as pd
import pytest

import epimodels as em


@pytest.mark.parametrize(
    ("start", "stop", "in_r"), [(1, -1, ""), (-3, -1, ""), (-1, 2, "ab"), (0, 2, "ab")]
)
def test_negative_positions_do_not_count_from_the_end(start, stop, in_r):
    data = pd.DataFrame({"code": ["abc"]})
    found = em.prevalence(f'I(substr(code, {start}, {stop}) == "{in_r}") ~ 1', data, method="exact")
    assert found.estimate == 1
