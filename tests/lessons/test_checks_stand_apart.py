"""A student can skip a lesson's checks, and a copy without solutions still runs them."""

import ast
import builtins
import re

import pytest

from nccmethods._commands.execute import find_notebook, has_tag, read_notebook

pytestmark = [pytest.mark.once, pytest.mark.parametrize("number", ["03", "04", "06"])]


def three_parts(number):
    """Return the cells of the lesson, of its exercises and of its checks."""
    cells = read_notebook(find_notebook(number)).cells
    first_lines = [cell.source.partition("\n")[0] for cell in cells]
    exercises = first_lines.index("## Exercises")
    checks = next(k for k, line in enumerate(first_lines) if line.startswith("## Checks"))
    return cells[:exercises], cells[exercises:checks], cells[checks:]


def names_in(cells):
    """Return the names that these cells' code reads, and those that it binds."""
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    read = set()
    bound = set(dir(builtins))
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Name):
            (read if isinstance(node.ctx, ast.Load) else bound).add(node.id)
        elif isinstance(node, ast.FunctionDef):
            bound.add(node.name)
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
        elif isinstance(node, ast.alias):
            bound.add(node.asname or node.name)
    return read, bound


def test_each_exercise_needs_only_the_lesson(number):
    lesson, exercises, _ = three_parts(number)
    _, known = names_in(lesson)
    for cell in exercises:
        read, bound = names_in([cell])
        if cell.cell_type == "markdown":
            read = set(re.findall(r"`([A-Za-z_]\w*)[^`]*`", cell.source))
        assert read <= known | bound, cell.source


def test_the_checks_need_no_solution(number):
    lesson, _, checks = three_parts(number)
    read, bound = names_in(lesson + checks)
    assert read <= bound


def test_the_code_of_the_checks_is_folded(number):
    *_, checks = three_parts(number)
    assert all(has_tag(cell, "plumbing") for cell in checks if cell.cell_type == "code")
