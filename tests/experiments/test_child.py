from experiments.child import Child


def test_a_childs_standard_input_is_not_the_pipe_that_its_thread_reads(tmp_path, monkeypatch):
    (tmp_path / "looker.py").write_text(
        "import os, stat\nfrom experiments.child import serve\n"
        "serve(lambda parent: (parent.send(pipe=stat.S_ISFIFO(os.fstat(0).st_mode)), parent.gone.wait()))"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    child = Child("looker", "looker", {})
    assert child.expect("pipe") is False
    child.close()
