"""Running a notebook's code in the tests' own process, which is quicker than starting a kernel."""

from nccmethods._commands.execute import default_parameters, has_tag, read_notebook


def run_code(name, parameters):
    """Return the notebook's variables. The comparisons with lifelines are left out."""
    notebook = read_notebook(name)
    names = default_parameters(notebook) | parameters
    for cell in notebook.cells:
        left_out = has_tag(cell, "parameters") or has_tag(cell, "lifelines")
        if cell.cell_type == "code" and not left_out:
            exec(cell.source, names)
    return names
