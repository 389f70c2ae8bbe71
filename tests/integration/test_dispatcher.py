from tests.support.manual import aimed, blocks, shell


def test_the_dispatchers_day_gives_the_events_that_the_manual_shows(kafka, name, tmp_path):
    (settings,), (run,), (shown,), scripts = (
        blocks("lifecycle.md", language, "A dispatcher's day")
        for language in ("toml", "sh", "text", "python")
    )
    (tmp_path / "dispatch.toml").write_text(settings, encoding="utf-8")
    for file, script in zip(("send.py", "read.py"), scripts, strict=True):
        (tmp_path / file).write_text(aimed(script, kafka.bootstrap_servers, name), encoding="utf-8")
    where = {"COCA_BOOTSTRAP_SERVERS": kafka.bootstrap_servers, "COCA_NAME": name}
    assert shell(f"python send.py\n{run}python read.py", tmp_path, **where).stdout == shown
