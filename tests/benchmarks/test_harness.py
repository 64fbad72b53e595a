from benchmarks.harness import CorpusFolder


def test_the_test_error_leaves_out_the_pairs_that_are_in_dev(tmp_path):
    (tmp_path / "dev.gold").write_text("0-0\n0-0\n")
    links, corpus = tmp_path / "links", CorpusFolder(tmp_path)
    links.write_text("0-1\n0-1\n0-0\n0-1\n1-1\n0-1\n")
    assert corpus.test_aer(links) == ""
    (tmp_path / "test.gold").write_text("\n0-0\n0-0\n\n1-1\n")
    assert list(corpus.test_gold()) == [2, 4]
    assert corpus.test_aer(links) == 0
