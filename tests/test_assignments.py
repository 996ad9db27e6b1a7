"""The assignments: what a student's copy holds, what its checks say, and how nbgrader marks it."""

import re
import subprocess
import sys

import nbformat
import numpy as np
import pytest
from nbgrader.api import Gradebook

from nccmethods._commands.cli import main
from nccmethods._commands.execute import find_notebook, notebook_folder, read_notebook

pytestmark = pytest.mark.once

TEACHING = (notebook_folder().parent / "docs" / "teaching.md").read_text(encoding="utf-8")
NAMES = ["class1", "class2", "class3", "class4"]
each_assignment = pytest.mark.parametrize("name", NAMES)

# For each question, the variables that a student could copy from a friend's screen.
NUMBERS = {
    "class1": ["candidates", "p", "zhou samuelsen", "mean_b share_high"],
    "class2": [
        "hazard_ratios",
        "baseline patient_risk",
        "uncensored cohort_risk",
        "sensitivity ppv",
    ],
    "class3": [
        "event_variance control_variance",
        "top_influence",
        "from_cohort from_cases from_controls",
        "se interval",
    ],
    "class4": [
        "matched_ratio weighted_ratio",
        "auc_gain auc_gain_se",
        "unreachable represented",
        "design_mean mended_mean",
    ],
}
# The question, the key's text, what a student writes in its place, and what they are then told.
# nbgrader gets the first of each list, on which no later answer depends.
MISTAKES = {
    "class1": [
        (4, "b, weights=w[measured])", "b)", "mean of the sample"),
        (1, '["time"] > dozen', '["time"] >= dozen', "counted the case too"),
        (2, "*= 1 - 2 /", "-= 2 /", "added the chances"),
        (2, "= 1 - never_drawn", "= never_drawn", "chance of never being drawn"),
        (3, "1 / case_fraction", "1", "cases stand for all the events"),
        (3, "zhou[person] = 0", "zhou[person] = 1 / p[person]", "had the event"),
    ],
    "class2": [
        (4, 'w * omega[cohort["w"] > 0]', "w", "left out the censoring weights"),
        (1, "event, w)", "event, np.ones(len(w)))", "without weights"),
        (1, "np.exp(beta)", "beta", "look like coefficients"),
        (2, "1 - np.exp(-cumulative_hazard)", "cumulative_hazard", "the cumulative hazard"),
        (2, "event, w, beta", "event, np.ones(len(w)), beta", "needs the weights too"),
        (3, "1 / omega", "omega", "one over it"),
    ],
    "class3": [
        (4, ".std()", ".sem()", "Do not divide"),
        (1, "(1 - p) / p", "(1 - p) * p", "variance of an indicator"),
        (2, "w.copy()", "w", "changes w"),
        (2, "change[1] / 0.001", "change[1]", "size of the nudge"),
        (3, "np.average(b, weights=w)", "b.mean()", "subtracted the weighted mean"),
        (3, "w[~event] * weight_variance", "weight_variance", "controls alone"),
    ],
    "class4": [
        (4, "fine_study.estimate_weights()", "fine_study", "returns a new study"),
        (1, ', match={"clinic": 0}', "", "Say so with match="),
        (2, 'gain["se"]', "np.hypot(old.accuracy.se.AUC, new.accuracy.se.AUC)", "not independent"),
        (3, ', "score": 0.05', "", "both calipers"),
    ],
}


def read(folder, name):
    return nbformat.read(folder / name / f"{name}.ipynb", 4)


def key(name):
    return read(notebook_folder() / "assignments", name)


def cell(notebook, label):
    (found,) = [each for each in notebook.cells if each.id == label]
    return found


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    """The lecturer's folder and the students', as docs/teaching.md makes them."""
    folder = tmp_path_factory.mktemp("course")
    assert main(["notebooks", str(folder / "lecturer")]) == 0
    assert main(["notebooks", str(folder / "students"), "--no-solutions"]) == 0
    return folder


def handout(course, name, student):
    notebook = read(course / "students" / "assignments", name)
    cell(notebook, "student-id").source = f"student_id = {student!r}"
    return notebook


def solved(course, name, student, mistake=None):
    """Return a student's copy, with the key's answers typed into it."""
    notebook, answers = handout(course, name, student), key(name)
    for number in range(1, 5):
        label = f"answer-{number}"
        cell(notebook, label).source = re.sub(r" *### .*", "", cell(answers, label).source)
    if mistake:
        number, right, wrong, _ = mistake
        answer = cell(notebook, f"answer-{number}")
        assert answer.source.count(right) == 1
        answer.source = answer.source.replace(right, wrong)
    return notebook


def run(notebook):
    """Run a notebook as far as its first error, and return its variables."""
    variables = {}
    for each in notebook.cells:
        if each.cell_type == "code":
            exec(each.source, variables)
    return variables


def with_numbers_of(friend, notebook, name):
    """End each answer with the numbers that a friend found."""
    theirs = run(friend)
    for number, variables in enumerate(NUMBERS[name], start=1):
        for variable in variables.split():
            value = theirs[variable]
            if isinstance(value, dict):
                value = {person: float(each) for person, each in value.items()}
            else:
                value = np.asarray(value).tolist()
            cell(notebook, f"answer-{number}").source += f"\n{variable} = {value!r}"
    return notebook


def nbgrader(folder, *arguments):
    command = [sys.executable, "-m", "nbgrader", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_plan_of_the_classes_names_sections_that_exist():
    rows = re.findall(r"^\| \d+ \| (\d+), (.+?) \|", TEACHING, re.MULTILINE)
    assert rows
    for number, sections in rows:
        text = "\n".join(each.source for each in read_notebook(find_notebook(number)).cells)
        assert set(sections.split("; ")) <= set(re.findall(r"^##+ (.+)", text, re.MULTILINE))


def test_each_class_has_an_assignment():
    found = sorted(path.stem for path in notebook_folder().glob("assignments/*/*.ipynb"))
    assert found == NAMES == [f"class{k}" for k in re.findall(r"### Class (\d)", TEACHING)]


@each_assignment
def test_a_student_s_copy_holds_neither_the_key_nor_the_hidden_tests(course, name):
    copy = read(course / "students" / "assignments", name)
    text = "\n".join(each.source for each in copy.cells)
    assert re.findall(r"### |true_\w+|truth", text) == []
    assert cell(copy, "written").source == "YOUR ANSWER HERE"
    for number in range(1, 5):
        lines = cell(copy, f"answer-{number}").source.split("\n")
        left = {line.strip() for line in lines if line and not line.startswith("def ")}
        assert left == {"# YOUR CODE HERE", "raise NotImplementedError()"}
    assert not any(each.get("outputs") for each in copy.cells)
    assert not (course / "students" / "nbgrader_config.py").exists()


@each_assignment
def test_each_question_states_the_marks_that_it_carries(name):
    notebook = key(name)
    points = [cell(notebook, f"check-{k}").metadata.nbgrader.points for k in range(1, 5)]
    text = "\n".join(each.source for each in notebook.cells)
    assert re.findall(r"\((\d) marks\)", text) == [str(each) for each in points]
    assert f"There are {sum(points)} marks" in text


@pytest.mark.parametrize(
    ("name", "mistake"),
    [pytest.param(name, each, id=each[-1]) for name in NAMES for each in MISTAKES[name]],
)
def test_a_visible_check_says_what_is_wrong(course, name, mistake):
    with pytest.raises(AssertionError, match=mistake[-1]):
        run(solved(course, name, "s1", mistake))


def test_the_data_follow_the_id_whatever_its_case_or_where_it_comes_from(course, monkeypatch):
    def answer(student):
        return run(solved(course, "class2", student))["patient_risk"]

    monkeypatch.setenv("JUPYTERHUB_USER", "ab12")
    assert answer(" AB12 ") == answer("") != answer("ab13")


def submissions(course, name):
    """Return what each student hands in."""
    right = solved(course, name, "right")
    handed_in = {
        # This student's numbers were worked out before the marking, as with a pencil.
        "Right": with_numbers_of(right, solved(course, name, "right"), name),
        "blank": handout(course, name, "blank"),
        "mistaken": solved(course, name, "mistaken", MISTAKES[name][0]),
        "copier": with_numbers_of(right, solved(course, name, "copier"), name),
    }
    if name == "class1":  # all the assignments find the student in the same way
        handed_in["key"] = key(name)
        handed_in["impostor"] = handed_in["Right"]
    return handed_in


@pytest.fixture(scope="module")
def marked(course):
    """The lecturer's folder, after nbgrader has marked every assignment."""
    lecturer = course / "lecturer"
    for name in NAMES:
        for student, notebook in submissions(course, name).items():
            folder = lecturer / "submitted" / student / name
            folder.mkdir(parents=True)
            nbformat.write(notebook, folder / f"{name}.ipynb")
    nbgrader(lecturer, "generate_assignment", "class*")
    nbgrader(lecturer, "autograde", "class*")
    return lecturer


@each_assignment
def test_our_students_copy_is_the_one_that_nbgrader_makes(course, marked, name):
    ours = read(course / "students" / "assignments", name)
    theirs = read(marked / "release", name)
    assert [each.source for each in ours.cells] == [each.source for each in theirs.cells]


@each_assignment
def test_nbgrader_gives_marks_only_for_one_s_own_right_answers(marked, name):
    with Gradebook(f"sqlite:///{marked / 'gradebook.db'}") as book:
        marks = {each.student_id: each.score for each in book.assignment_submissions(name)}
        assert book.find_assignment(name).max_score == 10
    lost = cell(key(name), "check-4").metadata.nbgrader.points
    expected = {"Right": 10, "blank": 0, "mistaken": 10 - lost, "copier": 0}
    if name == "class1":
        expected |= {"key": 10, "impostor": 0}
    assert marks == expected


def test_all_assignments_find_the_student_in_the_same_way():
    helpers = {re.sub(r"assignment \d", "", cell(key(name), "helpers").source) for name in NAMES}
    assert len(helpers) == 1
