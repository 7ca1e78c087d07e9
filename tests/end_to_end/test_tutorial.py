"""The tutorial's files and commands give the output that it shows."""

import re
import shlex
import subprocess


def test_the_tutorial(repository, tmp_path, cli, monkeypatch):
    page = (repository / "docs" / "tutorial.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for name, content in re.findall(r"Save it as\s`(\S+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    steps, code = re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", page, re.MULTILINE), 0
    for command, shown in steps:
        program, *arguments = shlex.split(command.replace("$?", str(code)))
        if program == "safetynet-audit":
            code, printed, _ = cli(*arguments)
        else:
            printed = subprocess.check_output([program, *arguments], text=True)
        assert printed == shown, command
    assert (code, steps[-1][1].splitlines()[-1]) == (0, "VERIFIED: a record with the verdict pass")
