from pathlib import Path


def test_the_demo_needs_nothing_and_saves_a_plot(cli):
    ours, plain = cli("demo").frame.itertuples()
    assert abs(ours.coverage - 0.9) < 0.07  # three standard deviations, for 200 and 1,000 points
    assert ours.interval_score < plain.interval_score
    assert Path("cpme-demo.png").read_bytes().startswith(b"\x89PNG")
