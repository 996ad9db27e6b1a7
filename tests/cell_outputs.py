"""The numbers that one cell of a notebook showed when it was saved."""

import re

from nccmethods._commands.execute import find_notebook, read_notebook

NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")


class Output:
    """The text shown by the one cell whose code holds these words. Index it by a line's label."""

    def __init__(self, number, code):
        cells = read_notebook(find_notebook(number)).cells
        (cell,) = [cell for cell in cells if cell.cell_type == "code" and code in cell.source]
        self.text = ""
        for output in cell.outputs:
            data = output.get("data", {})
            self.text += output.get("text") or data.get("text/markdown") or data["text/plain"]
            self.text += "\n"

    def rows(self, label):
        """Return the numbers that follow a label, for each line that has it."""
        lines = re.findall(rf"(?:^| ){re.escape(label)}(?!\w)(.*)", self.text, re.M)
        found = [NUMBER.findall(line) for line in lines]
        return [[float(number.replace(",", "")) for number in row] for row in found if row]

    def __getitem__(self, label):
        return self.rows(label)[0]
