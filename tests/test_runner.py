"""A study resumes from its finished cells, but never from those of other code."""

from numpy.testing import assert_array_equal

from tests.runner import Runner, default_store


def test_a_finished_cell_is_read_back(tmp_path):
    first = Runner(5, 1, tmp_path).run("cell", lambda rng: [rng.random()])
    assert_array_equal(Runner(5, 1, tmp_path).run("cell", None), first)
    assert len(set(first[:, 0])) == 5


def test_other_code_gets_another_store(tmp_path):
    (source := tmp_path / "copulareg" / "_fits" / "fit.py").parent.mkdir(parents=True)
    stores = []
    for text in ("a = 1", "a = 2", "a = 1"):
        source.write_text(text)
        stores.append(default_store(tmp_path))
    assert stores[0] == stores[2] != stores[1]
