"""The manual's commands work, its links lead somewhere, and the man pages are up to date."""

import re
import runpy
import shutil

import pytest

from tests.commands import ROOT, shell

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GENERATED = runpy.run_path(ROOT / "man" / "generate.py")["pages"]()


def script(page):
    """The page's blocks of shell and Python, in order, at a small size."""
    blocks = re.findall(
        r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S
    )
    lines = (text if kind == "sh" else f"python - <<'END'\n{text}END\n" for kind, text in blocks)
    small = 'sheet-project() { command sheet-project --pixels 64 "$@"; }\n'
    small += 'sheet-profile() { command sheet-profile "$@" --subhalo 1 --bins 50; }\n'
    return "set -e\n" + small + "".join(lines).replace("-n 32 --box 10", "-n 8 --box 4")


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands_run_and_write_what_they_name(page, tmp_path):
    commands = script(page)
    assert "-n 8" in commands
    shell(commands, cwd=tmp_path)
    outputs = re.findall(r"(?:-o|>) ([\w/]+\.\w+)", commands)
    assert outputs and all((tmp_path / name).stat().st_size for name in outputs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_every_figure_is_shown_and_every_one_shown_exists():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    shown = set(re.findall(r"figures/([\w-]+\.png)", text))
    assert shown == {path.name for path in ROOT.glob("docs/figures/*")}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if str(page.relative_to(ROOT)) not in readme] == []


def test_man_pages_and_completions_are_up_to_date():
    on_disk = {path: path.read_text() for path in ROOT.glob("man/*/*") if path.suffix != ".pyc"}
    stale = [path.name for path in on_disk | GENERATED if on_disk.get(path) != GENERATED.get(path)]
    assert stale == [], "run make man"


@pytest.mark.skipif(not shutil.which("man"), reason="needs man")
def test_the_installed_man_page_has_every_flag():
    page = shell("man --warnings sheet-run", MANWIDTH=200, MANPATH="", LC_ALL="C")
    flags = set(re.findall(r"--[a-z-]+[a-z]", shell("sheet-run --help").stdout))
    assert len(flags) > 20 and flags <= set(re.findall(r"--[a-z-]+", page.stdout))
    assert "EXAMPLES" in page.stdout and "75" in page.stdout and not page.stderr


@pytest.mark.parametrize(
    ("word", "previous", "expected"),
    [("--rel", "ic.hdf5", "--release-criterion --release-method"), ("p", "--force", "pm points")],
)
def test_bash_completes_flags_and_choices(word, previous, expected):
    line = (
        f"source man/bash/sheet-run; _sheet_run sheet-run {word} {previous}; echo ${{COMPREPLY[*]}}"
    )
    assert shell(line, cwd=ROOT).stdout.strip() == expected
