import numpy as np
import pytest

import smdp_jax as sj

TEXT = """\
# periods
3

2
1 0 4
0 2 5

3
1 0 0 10.0
1 2 1 45.5
0 2 0 20
0\t[ 1 0 0 ]\t0.5\t[ 1 2 1 ]\t5.0E-2\t[ 0 2 0 ]\t0.0\t
1\t[1 2 1]\t0.25\t[1 0 0]\t0.3\t[0 2 0]\t0\t
2\t[ 0 2 0 ]\t0.0\t[ 1 0 0 ]\t0.125\t[ 1 2 1 ]\t0.425\t
"""


def load(tmp_path, text):
    path = tmp_path / "rm_3_2_1.0_4.0.txt"
    path.write_bytes(text.encode())
    return sj.load_scenario(path)


@pytest.mark.parametrize(
    "text", [TEXT, TEXT.strip(), TEXT.replace("\n", "\r\n"), TEXT.replace("\t", " ")]
)
def test_a_file_becomes_a_network(tmp_path, text):
    network = load(tmp_path, text)
    assert (network.name, network.periods, network.overbooking) == ("rm_3_2_1.0_4.0", 3, False)
    assert network.leg_names == ("1-0", "0-2")
    assert network.class_names == ("1-2-1", "0-2-0", "1-0-0")
    assert network.capacity.tolist() == [4, 5]
    assert network.fare.tolist() == [45.5, 20, 10]
    assert network.uses.tolist() == [[1, 1], [0, 1], [1, 0]]
    probabilities = network.demand[:, None] * network.booking_curve
    np.testing.assert_allclose(probabilities, [[0.05, 0.25, 0.425], [0, 0, 0], [0.5, 0.3, 0.125]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 2 1 45.5", "1 3 1 45.5", "line 10: .*unknown leg 0-3"),
        ("0.25", "0.75", "line 13: .*period 1 add up to 1.05"),
        ("\n2\n", "\n3\n", "line 4: the count of legs is 3, but 2"),
        ("\n2\n", "\n1\n", "line 4: the count of legs is 1, but 2"),
        ("\n\n3\n", "\n\n4\n", "line 8: the count of products is 4, but 3"),
        ("periods\n3", "periods\n2", "line 14: line 2 gives the count of periods as 2, but 3"),
        ("periods\n3", "periods\n4", "line 14: .*cut short"),
        ("periods\n3", "periods\n0", "line 2: expected the count of periods"),
        ("0 2 5", "0 2 5.5", "line 6: capacity.*whole number"),
        ("0 2 5", "1 0 5", "line 6: 1-0 is already on line 5"),
        ("45.5", "nan", "line 10: a fare must be a number"),
        ("0.25", "-0.25", "line 13: a probability must be"),
        ("[1 2 1]", "[1 2 7]", "line 13: .*1-2-7 but the list of products lacks it"),
        ("[1 2 1]", "[1 0 0]", "line 13: .*1-0-0 twice"),
        ("\n1\t", "\n2\t", "line 13: expected period 1"),
    ],
)
def test_a_fault_names_its_line(tmp_path, old, new, message):
    with pytest.raises(sj.InputError, match=rf"4\.0\.txt, {message}"):
        load(tmp_path, TEXT.replace(old, new))


def test_a_file_cut_anywhere_names_its_last_line(tmp_path):
    for size in range(1, len(TEXT.rstrip())):
        cut = TEXT[:size]
        line = cut.rstrip().count("\n") + 1
        with pytest.raises(sj.InputError, match=f"line {line}: "):
            load(tmp_path, cut)


def test_a_published_file(data_dir):
    network = sj.load_scenario(data_dir / "network" / "rm_200_4_1.2_8.0.txt")
    assert network.uses.shape == (40, 8)
    assert network.demand.sum() == pytest.approx(200)
    seats_wanted = (network.demand @ network.uses).sum()
    assert seats_wanted / network.capacity.sum() == pytest.approx(1.2, abs=0.02)
