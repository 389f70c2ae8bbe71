"""The command that installs an extra. tests/extended/test_package.py runs it."""

import json
from importlib import metadata

import pytest

from coca_stream.extras import how_to_get

IN_A_CLONE = 'In a clone of coca-stream, run: pip install ".[plot]"'
COMMIT = {"vcs": "git", "commit_id": "abc123"}


@pytest.fixture
def advice(tmp_path, monkeypatch):
    monkeypatch.setattr(metadata, "distribution", lambda _: metadata.PathDistribution(tmp_path))

    def installed_from(origin):
        if origin is not None:
            (tmp_path / "direct_url.json").write_text(json.dumps(origin))
        return how_to_get("plot")

    return installed_from


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("https://example.com/coca.git", "https://example.com/coca.git"),
        ("https://me:secret@example.com/coca.git", "https://example.com/coca.git"),
        ("file:///home/me/coca", "file://localhost/home/me/coca"),
        ("ssh://git@example.com/coca.git", "ssh://git@example.com/coca.git"),
    ],
)
def test_from_git_it_names_the_same_commit_and_no_secret(advice, url, shown):
    expected = f"Run: pip install 'coca-stream[plot] @ git+{shown}@abc123'"
    assert advice({"url": url, "vcs_info": COMMIT}) == expected


def test_from_a_folder_it_names_the_folder_while_that_exists(advice, tmp_path):
    folder = tmp_path / "my clone"
    origin = {"url": folder.as_uri(), "dir_info": {"editable": True}}
    assert advice(origin) == IN_A_CLONE
    folder.mkdir()
    assert advice(origin) == f"Run: pip install --editable '{folder}[plot]'"


@pytest.mark.parametrize("origin", [None, {}, {"url": "https://example.com/coca.whl?token=secret"}])
def test_from_elsewhere_it_never_names_the_package_alone(advice, origin):
    assert advice(origin) == IN_A_CLONE
