"""The coordinates of a model whose cut points stand in for its intercept."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from epimodels.design.blocks import Block, Rows
from epimodels.design.products import weighted_crossproduct
from epimodels.estimate import FloatArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.linalg import Subspace


def with_cut_points(
    slopes: Coordinates, centre: FloatArray, count: int, rows: Rows[Any]
) -> Coordinates:
    """The `slopes`, and then `count` cut points, which alias what an intercept would.

    The working design of `rows` has lost its `centre`, and so have the working cut points.
    """
    if len(slopes.to_working) and _beside_a_constant(slopes, rows.sample(4096)) is not slopes:
        slopes = _beside_a_constant(slopes, rows)
    parts = (slopes.to_params, slopes.to_working, slopes.columns, slopes.space.basis)
    to_params, to_working, columns, basis = (block_diag(part, np.eye(count)) for part in parts)
    to_params[-count:, :-count] = centre @ slopes.to_params
    to_working[-count:, :-count] = columns[-count:, :-count] = -centre
    aliased = np.pad(slopes.aliased, (0, count))
    return Coordinates(to_params, to_working, columns, aliased, Subspace.spanned_by(basis))


def _beside_a_constant(slopes: Coordinates, rows: Rows[Any]) -> Coordinates:
    count, sums, products = rows.products(_moments)
    return slopes.identified_by(products - np.outer(sums, sums / count), np.diag(products))


def _moments(block: Block[Any]) -> tuple[int, FloatArray, FloatArray]:
    ones = np.ones(len(block.design))
    return len(ones), ones @ block.design, weighted_crossproduct(block.design, ones)
