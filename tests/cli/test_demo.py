from pathlib import Path


def test_the_demo_needs_nothing_and_saves_a_plot(cli):
    ours, plain = cli("demo").frame.itertuples()
    assert abs(ours.coverage - 0.9) < 0.04  # over three standard deviations
    assert ours.interval_score < plain.interval_score
    assert Path("cpme-demo.png").read_bytes().startswith(b"\x89PNG")
