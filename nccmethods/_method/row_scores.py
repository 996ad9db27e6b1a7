"""What a row adds to a likelihood's score, whether or not it has the event."""

from typing import NamedTuple

from .._base.arrays import Floats


class RowScores(NamedTuple):
    """Row j's score is ``if_event * direction`` or, in proportion, ``-if_not * direction``.

    Its expected part in the information is ``information * direction direction'``, per unit of
    weight. ``direction`` has shape (rows, terms), and the others (rows, 1).
    """

    direction: Floats
    if_event: Floats
    if_not: Floats
    information: Floats
