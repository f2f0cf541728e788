import re
from pathlib import Path

from scripts.command_reference import reference
from stanford_api.settings import Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_settings_page_lists_exactly_the_settings():
    page = (ROOT / "docs/reference" / "settings.md").read_text("utf-8")

    assert set(re.findall(r"^\| `([a-z0-9_]+)` \|", page, re.MULTILINE)) == set(
        Settings.model_fields
    )


def test_the_command_reference_is_current():
    assert (ROOT / "docs/reference" / "commands.md").read_text("utf-8") == reference(), (
        "run `make docs`"
    )


def test_the_readme_links_to_every_page():
    readme = PAGES[0].read_text("utf-8")

    paths = (page.relative_to(ROOT).as_posix() for page in PAGES[1:])
    assert [path for path in paths if f"({path})" not in readme] == []


def test_every_link_between_pages_leads_somewhere():
    broken = []
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            if not path.exists() or (anchor and anchor not in anchors(path)):
                broken.append(f"{page.name}: {target}#{anchor}")

    assert broken == []
