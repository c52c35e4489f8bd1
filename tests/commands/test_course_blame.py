"""A fault planted on any line of the course's derivative is blamed on that line."""

import pytest

pytestmark = pytest.mark.thorough

FAULTS = {
    "a_factor": (23, "np.dot(u, v)", "2 * np.dot(u, v)"),
    "b_sign": (24, "np.sqrt", "-np.sqrt"),
    "d_factor": (25, "b**3", "2 * b**3"),
    "w_sign": (26, "- d", "+ d"),
    "eye_factor": (27, "np.eye", "2 * np.eye"),
    "b_u_sign": (29, "u / b", "-u / b"),
    "c_u_factor": (30, "2 * a", "a"),
    "d_u_factor": (31, "3 *", "2 *"),
    "w_u_sign": (32, "- np.outer", "+ np.outer"),
    "f_u_factor": (33, "2 * ", ""),
    "b_uu_sign": (36, "eye -", "eye +"),
    "c_uu_factor": (37, "2 * ", ""),
    "d_uu_factor": (38, "6 *", "3 *"),
    "z_factor": (39, "np.dot(w, u)", "2 * np.dot(w, u)"),
    "f_uu_sign": (40, "+ z", "- z"),
    "f_uu_factor": (40, "2 *", "4 *"),
    "return_sign": (41, "f_u,", "-f_u,"),
}


@pytest.fixture(scope="module")
def checks(shared_project, mended_course):
    for name, (line, right, wrong) in FAULTS.items():
        lines = mended_course.splitlines(True)
        lines[line - 1] = lines[line - 1].replace(right, wrong, 1)
        shared_project.write(f"{name}.py", "".join(lines))
    return {each["file"]: each for each in shared_project.checks()}


@pytest.mark.parametrize("name", FAULTS)
def test_the_planted_line_is_blamed(checks, name):
    check = checks[f"{name}.py"]
    assert check["status"] == "fail"
    assert check["findings"][0]["line"] == FAULTS[name][0], check["findings"][0]["message"]
