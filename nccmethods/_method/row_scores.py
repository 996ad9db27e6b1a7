"""What a row adds to a likelihood's score, whether or not it has the event."""

from typing import NamedTuple

from .._base.arrays import Floats


class RowScores(NamedTuple):
    """Row j's score is ``if_event * direction`` if it has the event.

    As a non-event its score is ``-expected * direction``, which depends on its follow-up.
    ``if_not`` is proportional to what ``expected`` would be if everyone were followed alike.
    ``direction`` has shape (rows, terms), and the others (rows, 1).
    """

    direction: Floats
    if_event: Floats
    if_not: Floats
    expected: Floats

    @property
    def information(self) -> Floats:
        """The row's expected part in I, per unit of weight, is this times direction direction'."""
        return self.if_event * self.expected
