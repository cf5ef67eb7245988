"""Sweeps as a user runs them: real kernels, real signals and a real Dask cluster on loopback."""

import contextlib
import errno
import json
import os
import signal
from pathlib import Path
from unittest import mock

import psutil
import pytest
from projects import LIGHT, Project, contents, is_running, notebook_text, until

import ruinlab as rl
from ruinlab.notebook.files import read_rows
from ruinlab.workflow import cluster, provenance, sweep
from ruinlab.workflow.cli import main
from ruinlab.workflow.jobs import Job, Outcome
from ruinlab.workflow.runner import Worker

CODE = '=1+"\\"); import os; os._exit(1) # {x}'
SWEEP = ("sweep", "light", "-p", "source", "number.txt", "-p", "title", CODE)
GRID = ("--grid", "premium=1.25,2,4,5", "--grid", "claims=Erlang(2, 8)")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("sweeps"), light=LIGHT)
    del project.env["WARM_LAUNCHERS"]  # how they start and end is the point here
    (project.root / "number.txt").write_text("7")
    return project


@pytest.fixture(scope="module")
def unbroken(project):
    status, output = project.run(*SWEEP, *GRID, "--out", "unbroken", "--workers", 2)
    assert status == 0, output
    return project.root / "unbroken"


@contextlib.contextmanager
def holding(project):
    """While this lasts, sets with a premium above 2 wait. Yields a way to list their kernels."""
    hold = project.root / "hold"
    hold.write_text("")
    try:
        yield lambda: [int(pid) for pid in hold.read_text().split()]
    finally:
        hold.unlink()


def test_results_are_tidy_and_values_are_never_code(unbroken):
    frame = rl.load_sweep(unbroken)
    assert list(frame) == ["premium", "claims", "item", "row", "column", "value", "value_text"]
    table = frame.pivot(index="premium", columns="row", values="value")
    assert table["psi"].to_dict() == {1.25: 0.8, 2: 0.5, 4: 0.25, 5: 0.2}
    assert set(table["mean"]) == {0.25} and set(table["read"]) == {7}
    assert set(frame["claims"]) == {"Erlang(2, 8)"}
    assert set(frame["value_text"]) == {"", CODE}
    assert "\"'=1+" in (unbroken / "results.csv").read_text(encoding="utf-8")
    manifest = json.loads((unbroken / "manifest.json").read_bytes())
    assert manifest["format_version"] == 2 and "numpy" in manifest["versions"]
    for each in manifest["sets"]:
        assert (unbroken / "sets" / each["name"] / "light.ipynb").is_file()


def test_a_killed_sweep_leaves_no_kernel_and_resumes(project, unbroken):
    shuffled = ("--grid", "premium=5,2,4,1.25,2", *GRID[2:])
    command, out = (*SWEEP, *shuffled, "--out", "broken", "--workers", 1), project.root / "broken"
    for ending in (signal.SIGKILL, signal.SIGINT):
        with holding(project) as waiting, project.start(*command) as process:
            try:
                until(lambda: waiting() and len(list(out.glob("sets/*"))) == 2)
                started = [child.pid for child in psutil.Process(process.pid).children(True)]
                assert waiting()[0] in started
                if ending == signal.SIGKILL:
                    status, output = project.run(*command)
                    assert status == 2 and "another sweep is writing" in output
            finally:
                process.send_signal(ending)
            assert process.wait(60) != 0
            until(lambda: not any(map(is_running, started)), 30)  # noqa: B023
        with pytest.raises(ValueError, match="unfinished"):
            rl.load_sweep(out)
    before = contents(out / "sets")
    status, output = project.run(*command)
    assert status == 0 and "2 new, 2 kept" in output
    assert before.items() <= contents(out / "sets").items()
    assert (out / "results.csv").read_bytes() == (unbroken / "results.csv").read_bytes()


def test_faults_are_recorded_and_the_rest_finish(project):
    (project.root / "faults.csv").write_text("premium,title\n-1,a\n1,die\n1.5,fine\n2,hang\n")
    status, output = project.run(
        "sweep", "light", "--sets", "faults.csv", "--out", "faults", "--timeout", 4, "--workers", 1
    )
    assert status == 1 and "1 of 4 sets" in output
    _, *rows = read_rows(project.root / "faults" / "sets.csv")
    assert {row[1]: row[-2] for row in rows if row[-2]} == {
        "hang": "UserWarning: this may take long"
    }
    errors = {row[1]: row[-1] for row in rows}
    assert "ValueError: premium must be positive" in errors.pop("a")
    assert errors == {"die": "the kernel died", "fine": "", "hang": "timed out after 4 s"}
    with pytest.warns(UserWarning, match="3 of 4 sets failed"):
        assert set(rl.load_sweep(project.root / "faults")["title"]) == {"fine"}


def test_ordinary_kernels_give_the_same(project, unbroken):
    arguments = ("--grid", "premium=1.25", *GRID[2:], "--out", "plain")
    status, output = project.run(*SWEEP, *arguments, RUINLAB_FORK="0")
    assert status == 0, output
    rows = read_rows(project.root / "plain" / "results.csv")
    assert len(rows) == 7 and rows == read_rows(unbroken / "results.csv")[:7]


def test_dask_outlives_unfit_and_killed_workers_and_ends_an_abandoned_kernel(
    project, unbroken, tmp_path
):
    def dask(*arguments, **settings):
        settings |= {"DASK_TEMPORARY_DIRECTORY": str(tmp_path), "cwd": tmp_path}
        settings["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = False
        loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        return stack.enter_context(project.start(*arguments, *loopback, module="dask", **settings))

    def address():
        with contextlib.suppress(OSError, ValueError):
            return json.loads((tmp_path / "scheduler.json").read_bytes())["address"]

    with contextlib.ExitStack() as stack:
        dask("scheduler", "--port", 0, "--scheduler-file", "scheduler.json")
        # The workers start elsewhere, so the sweep's number.txt is not theirs to read.
        worker = ("worker", until(address), "--nthreads", 1, "--no-nanny")
        workers = [dask(*worker) for _ in range(2)]
        (tmp_path / "other" / "numpy-1.0.dist-info").mkdir(parents=True)
        (tmp_path / "other" / "numpy-1.0.dist-info" / "METADATA").write_text("Version: 1.0\n")
        other = os.pathsep.join([str(tmp_path / "other"), project.env["PYTHONPATH"]])
        unfit = dask(*worker, PYTHONPATH=other)
        for each in (*workers, unfit):
            assert any("Registered to" in line for line in each.stdout)
        command = (*SWEEP, *GRID, "--out", "dask", "--scheduler", address())
        with holding(project) as waiting:
            client = stack.enter_context(project.start(*command))
            kernel = until(waiting)[0]
            parents = [parent.pid for parent in psutil.Process(kernel).parents()]
            next(worker for worker in workers if worker.pid in parents).kill()
            until(lambda: not is_running(kernel), 30)
        status, output = client.finish(timeout=300)
        assert status == 0, output
        assert output.count("is left out: it has numpy 1.0, not") == 1
        results = (project.root / "dask" / "results.csv").read_bytes()
        assert results == (unbroken / "results.csv").read_bytes()

        with holding(project) as waiting:
            client = stack.enter_context(project.start(*command, "--restart"))
            kernel = until(waiting)[0]
            client.kill()
            until(lambda: not is_running(kernel), 60)


def test_no_job_is_sent_while_every_worker_is_unfit(monkeypatch, capsys):
    """A Dask worker dies of a task that it cannot import, and others may be using it."""
    client = mock.MagicMock(status="running")
    client.nthreads.return_value = {"bare": 2}
    client.run.return_value = {"bare": ModuleNotFoundError("No module named 'ruinlab'")}
    client.submit.side_effect = AssertionError("a job was sent")
    monkeypatch.setattr("distributed.Client", lambda *_, **__: client)
    monkeypatch.setattr(cluster, "_PATIENCE", 0.5)
    monkeypatch.setattr(cluster, "_POLL", 0.01)
    with pytest.raises(ValueError, match="every worker of the cluster is left out"):
        list(cluster.run_on_cluster([Job("set", "", {})], "unused", provenance.current()))
    assert capsys.readouterr().err.count("bare is left out: it cannot run ruinlab") == 1


class TestFolder:
    """What a sweep does with its folder, with an instant stand-in for the kernels."""

    @pytest.fixture
    def run(self, tmp_path, monkeypatch):
        files = {
            "contents.csv": b"item,kind,file,caption\nTable 1,table,table-1,Results.\n",
            "table-1.csv": b"quantity,value\npsi,0.8\ntitle,plain\n",
        }

        def instantly(jobs, workers):
            for job in jobs:
                ran.append(job.parameters["premium"])
                yield Outcome(job.key, "", b"{}", files)

        def run(premiums="1,2", **options):
            ran.clear()
            grid, fixed = {"premium": premiums}, {"source": "number.txt"}
            rl.sweep("light.ipynb", grid=grid, fixed=fixed, out="out", quiet=True, **options)
            return list(ran)

        ran = []
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sweep, "run_locally", instantly)
        for name in ("PACKAGE", "DATA"):
            (tmp_path / name).mkdir()
            (tmp_path / name / "file.py").write_text("1")
            monkeypatch.setattr(provenance, name, tmp_path / name)
        (tmp_path / "light.ipynb").write_text(notebook_text(LIGHT))
        (tmp_path / "number.txt").write_text("7")
        return run

    def test_only_what_is_missing_or_damaged_is_run(self, run, tmp_path):
        assert (run(), run(), run("3,1,2")) == ([1, 2], [], [3])
        next(tmp_path.glob("out/sets/premium=1_*/table-1.csv")).write_text("quantity,value\n")
        next(tmp_path.glob("out/sets/premium=3_*/light.ipynb")).unlink()
        (tmp_path / "out" / ".partial").mkdir()
        assert run("1,2,3") == [1, 3]

    @pytest.mark.parametrize(
        ("file", "old", "new", "message"),
        [
            ("light.ipynb", "1 / premium", "2 / premium", "notebook's code changed"),
            ("PACKAGE/file.py", "1", "2", "library changed"),
            ("DATA/file.py", "1", "2", "data changed"),
            ("number.txt", "7", "8", "number.txt changed"),
            ("out/manifest.json", '"numpy": "', '"numpy": "0', "version of numpy changed"),
        ],
    )
    def test_changed_code_is_not_mixed_with_old_results(
        self, run, tmp_path, file, old, new, message
    ):
        run()
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
        before = contents(tmp_path / "out")
        with pytest.raises(ValueError, match=message):
            run()
        assert contents(tmp_path / "out") == before
        assert run(restart=True) == [1, 2]

    def test_other_line_ends_change_nothing(self, run, tmp_path):
        texts = ("PACKAGE/file.py", "DATA/file.py", "number.txt")
        for name in texts:
            (tmp_path / name).write_bytes(b"1\n")
        run()
        for path in [*(tmp_path / name for name in texts), *tmp_path.glob("out/sets/*/*.csv")]:
            path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
        assert run() == []

    def test_a_full_disk_is_named_and_the_sweep_resumes(self, run, tmp_path, monkeypatch):
        def full(path, content):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        run("1")
        with monkeypatch.context() as patch, pytest.raises(OSError) as caught:
            patch.setattr(Path, "write_bytes", full)
            run()
        assert str(caught.value).startswith(f"the disk that holds {tmp_path / 'out'} is full")
        assert run() == [2]

    def test_another_sweep_is_not_overwritten(self, run):
        run()
        with pytest.raises(ValueError, match="holds another sweep"):
            run("2,3")

    @pytest.mark.parametrize("name", ["results.csv", "manifest.json", ".hidden"])
    def test_a_strangers_folder_is_not_touched(self, run, tmp_path, name):
        (tmp_path / "out").mkdir()
        (tmp_path / "out" / name).write_text("{}")
        with pytest.raises(ValueError, match="something other than a sweep"):
            run(restart=True)
        assert contents(tmp_path / "out") == {name: b"{}"}

    @pytest.mark.parametrize("name", ["set", "status", "warnings", "error"])
    def test_a_parameter_may_have_the_name_of_a_column_of_the_list(self, run, tmp_path, name):
        notebook = tmp_path / "light.ipynb"
        notebook.write_text(notebook.read_text().replace("count", name))
        rl.sweep(notebook, grid={"premium": [1], name: [7]}, out="out", quiet=True)
        header, row = read_rows(tmp_path / "out" / "sets.csv")
        assert len(set(header)) == len(header) and f"{name} #2" in header
        assert row[header.index(name)] == "7"
        assert set(rl.load_sweep("out")[name]) == {7}

    def test_parameters_come_back_exactly(self, run):
        run("1/3,inf,1.1:1.3:3")
        assert list(rl.load_sweep("out")["premium"].unique()) == [
            1 / 3,
            1.1,
            1.2,
            1.3,
            float("inf"),
        ]


def test_a_worker_with_other_code_refuses_the_job():
    job = Job("set", "", {}, provenance=provenance.current() | {"library": "another"})
    assert "library on this worker is not" in Worker().run(job).error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--grid", "premum=1"], "Did you mean premium?"),
        (["--grid", "premium=1,x"], "premium must be a number"),
        (["--grid", "count=1:2:3"], "count must be a whole number"),
        (["--grid", "claims=Erlang(2, -1)"], "claims must be a law"),
        (["--grid", "source=absent.csv"], "not a file"),
        (["--grid", "premium=1", "--grid", "premium=2"], "given twice"),
        (["--grid", "premium=1", "-p", "premium", "2"], "both fixed and swept"),
        (["--grid", "premium=1:2:1000", "--grid", "count=1:1000:1000"], "above the limit"),
        (["--grid", "output_dir=x"], "output_dir"),
        ([], "nothing to sweep"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(project, tmp_path, capsys, arguments, message):
    notebook = str(project.root / "notebooks" / "light.ipynb")
    assert main(["sweep", notebook, *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
