import numpy as np
import pytest

from jaxeeg.data.readers.selection import Column, select_channels
from jaxeeg.data.recordings import montages
from jaxeeg.data.recordings.channels import canonical_name, pick_channels
from jaxeeg.data.recordings.montages import DEAP_CHANNELS, EMOTIV_CHANNELS, SEED_CHANNELS
from jaxeeg.errors import InputError


def selected(labels, ch_names=()):
    selection = select_channels("x", [Column(label) for label in labels.split(",")], ch_names)
    return ",".join(selection.eeg.values())


def test_spellings_of_an_electrode_meet():
    spellings = {
        "EEG FP1-REF": "Fp1", "T3": "T7", "eeg t6-le": "P8", "Fc5.": "FC5", "Cz..": "Cz",
        "RAW_TP9": "TP9", "EEG.AF3": "AF3", "C3-A2": "C3", "O1:M2": "O1", " poz (µV)": "POz",
        "F3_uV": "F3", "CB1": "CB1",
    }  # fmt: skip
    assert {label: canonical_name(label) for label in spellings} == spellings


def test_other_signals_are_no_electrodes():
    for label in ("", "ECG", "EXG1", "CQ_AF3", "Delta_TP9", "HSI_AF7", "EEG 001", "Fp1-F7", "X1"):
        assert canonical_name(label) is None


def test_picks_follow_the_order_asked_for():
    assert pick_channels(DEAP_CHANNELS, ["insight"]) == [1, 7, 15, 17, 25]
    assert pick_channels(DEAP_CHANNELS, "t3, FP1,temporal") == [7, 0, 25]
    assert pick_channels(EMOTIV_CHANNELS, ["Frontal"]) == [1, 2, 11, 12]
    assert pick_channels(["EXG 0", "EXG 1"], ["exg 1"]) == [1]
    assert pick_channels(["a", "b"], ()) == [0, 1]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [("insight", "no channel Pz"), ("central", "C3, C4, Cz"), ("frontl", "mean 'frontal'")],
)
def test_missing_channels_are_named(wanted, message):
    with pytest.raises(InputError, match=message):
        pick_channels(EMOTIV_CHANNELS, [wanted])


def test_regions_partition_the_deap_cap():
    assert sorted(sum(montages.REGIONS.values(), ())) == sorted(DEAP_CHANNELS)


def test_grids_match_the_published_ones():
    size, rows, columns = montages.grid_positions(DEAP_CHANNELS)
    assert size == 9
    assert "".join(map(str, rows)) == "01223344556678860122233444556678"
    assert "".join(map(str, columns)) == "33201320132033445546875468756855"
    size, rows, columns = montages.grid_positions(["AF3", "AF4", "T7", "T8", "Pz"])
    assert (size, rows.tolist(), columns.tolist()) == (5, [0, 0, 2, 2, 3], [1, 3, 0, 4, 2])


@pytest.mark.parametrize("names", montages.MONTAGES.values())
def test_every_montage_has_cells_and_positions(names):
    _, rows, columns = montages.grid_positions(names)
    assert len(set(zip(rows, columns, strict=True))) == len(names)
    positions = np.array([channel["loc"][:3] for channel in montages.mne_info(names, 128)["chs"]])
    assert np.isfinite(positions).all()
    for left, right in montages.symmetric_pairs(names):
        np.testing.assert_allclose(positions[left] * [-1, 1, 1], positions[right], atol=0.01)


def test_pairs_and_missing_cells():
    assert len(montages.symmetric_pairs(DEAP_CHANNELS)) == 14
    assert len(montages.symmetric_pairs(SEED_CHANNELS)) == 27
    with pytest.raises(InputError, match="no cell for TP9"):
        montages.grid_positions(["TP7", "TP9"])


@pytest.mark.parametrize(
    ("labels", "eeg"),
    [
        ("COUNTER,AF3,T7,GYROX,CQ_AF3,ECG,MARKER,M1,EEG A2-A1,1", "AF3,T7"),
        ("Fp1-F7,F7-T3,ECG", "Fp1-F7,F7-T7"),
        ("F3-Cz,F4-Cz", "F3,F4"),
        ("E1,E2,E3,Cz,ECG", "E1,E2,E3,Cz"),
        ("ch1,ch2,Accel 1,Sample,Battery", "ch1,ch2"),
        ("AF3,F7,P,EEG T1-REF,POL X1,DC01,VEO,sex", "AF3,F7,P,EEG T1-REF"),
        ("Cz,1Z,2Z,1L,1LA,BIP1", "Cz,1Z,2Z,1L,1LA"),
        ("rawEeg,attention,blinkStrength", "rawEeg"),
        ("T8-P8,F7-T7,T8-P8,-", "T8-P8,F7-T7"),
        ("A1,A2,A3,A4,C3,EXG1,Status", "A1,A2,A3,A4,C3"),
    ],
)
def test_only_eeg_is_selected(labels, eeg):
    assert selected(labels) == eeg


def test_channels_can_be_named():
    assert selected("index,ch1,ch2", ["fp1", "T3"]) == "Fp1,T7"
    assert selected("index,ch1,ch2", ["-", "ECG", "Oz"]) == "Oz"
    assert selected("Cz,Right AUX,Pz", ["right aux=Oz", "Pz=-"]) == "Cz,Oz"
    assert selected("C4,ECG,C3", ["C3", "C4"]) == "C3,C4"


@pytest.mark.parametrize(
    ("labels", "names", "message"),
    [
        ("left,right", [], "recognisably EEG"),
        ("T3,T7", [], "2 channels for T7"),
        ("ch1,ch2", ["Cz"], "1 names"),
        ("C3,C4", ["F3", "F4"], "already names"),
        ("C3,C4", ["Cz=Pz"], "does not have"),
    ],
)
def test_doubtful_channels_are_refused(labels, names, message):
    with pytest.raises(InputError, match=message):
        selected(labels, names)
