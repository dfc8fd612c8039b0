import oculab


def test_every_real_file_is_inspected(real_data):
    files = [
        *real_data.glob("xdf/*.xdf"),
        *(p for p in real_data.glob("formats/*") if p.suffix in (".vhdr", ".edf", ".bdf", ".set")),
    ]
    found = {path.name: oculab.inspect(path).streams for path in files}
    assert len(found) == 10
    assert all(streams["n_samples"].max() > 0 for streams in found.values())
    assert found["clock_resets.xdf"]["clock_resets"].tolist() == [1, 1]
    assert oculab.read_raw(real_data / "xdf/muse-001.xdf").n_times == 2820
    assert all(oculab.read_raw(path).n_times for path in files if path.suffix != ".xdf")
