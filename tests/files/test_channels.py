"""The right channel is chosen among dark, reference, raw and result, wherever a file keeps them."""

import numpy as np
import pytest
import sample_files
from sample_files import AXIS, BANDS, COORDS, Y, as_text, write_file

from ossmf import InputError, read_spectra

CHANNEL_TABLE = np.c_[AXIS, 0 * AXIS + 3, Y[1] + 200, Y[2], Y[0]]
CHANNELS = {"Dark": Y[3] / 8, "Reference": Y[1] + 200, "Processed": Y[0]}


def read(tmp_path, text, **options):
    return read_spectra(write_file(tmp_path / "t.txt", text), **options)


def test_the_result_is_taken_from_among_the_channels(tmp_path):
    text = "Wave,Dark,Reference,Sample [counts],Reflectance [%]\n" + as_text(CHANNEL_TABLE)
    result = read(tmp_path, text)
    assert result.channel == "Reflectance [%]" and "'Sample [counts]'" in result.notes[-1]
    np.testing.assert_array_equal(result.values, Y[:1])
    np.testing.assert_array_equal(read(tmp_path, text, channel="sample").values, Y[2:3])
    with pytest.raises(InputError, match="names no channel; there are 'Dark'"):
        read(tmp_path, text, channel="Phase")


def test_a_ratio_to_a_reference_that_was_never_taken_is_passed_over(tmp_path):
    text = "Wave,Reference,Dark,Raw data,Absorbance\n" + as_text(CHANNEL_TABLE)
    assert read(tmp_path, text).channel == "Raw data"


def test_samples_that_are_named_like_channels_are_all_read(tmp_path):
    assert len(read(tmp_path, "Wave,Sample 1,Sample 2,Blank,Reference\n" + as_text(CHANNEL_TABLE)).values) == 4


def test_long_form_with_several_values_needs_a_channel(tmp_path):
    table = np.c_[COORDS.repeat(BANDS, axis=0), np.tile(AXIS, len(Y)), -Y.ravel(), Y.ravel()]
    text = "X,Y,Wavenumber,phase,amplitude\n" + as_text(table)
    with pytest.raises(InputError, match="choose one of 'phase', 'amplitude'"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, channel="amplitude").values, Y)


def test_asking_for_a_channel_is_refused_where_there_are_none(tmp_path):
    with pytest.raises(InputError, match="no channels"):
        read_spectra(sample_files.npz(tmp_path), channel="Dark")


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        ("Dunkel,Referenz,Probe,Transmission", [3]),
        ("Noir,Référence,Échantillon,Réflectance", [3]),
        ("dark_counts,reference_counts,sample_counts,absorbance", [3]),
        ("DarkSpectrum,ReferenceSpectrum,RawSpectrum,ProcessedSpectrum", [3]),
        ("Dark,Reference,Raw,%T", [3]),
        ("Rad. (Ref.),Rad. (Target),Tgt./Ref. %", [2]),
        ("Reflect. %,Reflect. [1.0]", [0]),
        ("Dark,Intensity", [1]),
        ("Raw,Dark,Dark corrected", [2]),
        ("Dark,Reference,Sample 1,Sample 2", [2, 3]),
        ("target 1,target 2,white ref", [0, 1]),
        ("Dark,White,Milk", [0, 1, 2]),
        ("target,target,background,target", [0, 1, 2, 3]),
        ("Dark,Sample,Dark,Sample", [1, 3]),
        ("P,R,S", [0, 1, 2]),
        ("Abs (10%),Abs (blank)", [0, 1]),
    ],
)
def test_the_names_of_columns_tell_which_are_spectra(names, kept, tmp_path):
    result = read(tmp_path, f"Wavelength,{names}\n" + as_text(np.c_[AXIS, Y[: names.count(",") + 1].T]))
    np.testing.assert_array_equal(result.values, Y[kept])


@pytest.mark.parametrize(("width", "channel"), [(4, "Sample"), (5, "Scope Corrected for Dark")])
def test_a_header_of_avasoft_may_be_uneven(width, channel, tmp_path):
    header = "Wave;Dark;Reference;Sample;Scope Corrected for Dark\n[nm];[counts];[counts];[counts]\n\n"
    result = read(tmp_path, header + as_text(CHANNEL_TABLE[:, :width], ";"))
    np.testing.assert_array_equal(result.values[0], CHANNEL_TABLE[:, width - 1])
    assert (result.channel, result.axis_unit) == (channel, "nm")


def in_jcamp(folder):
    blocks = [
        f"##TITLE= EXPORT: {name.upper()} SPECTRUM\n##XYPOINTS= (XY..XY)\n{as_text(np.c_[AXIS, values])}##END=\n"
        for name, values in CHANNELS.items()
    ]
    return write_file(folder / "t.jdx", "##TITLE= EXPORT\n##JCAMP-DX= 5\n" + "".join(blocks) + "##END=\n")


def in_blocks(folder):
    return write_file(
        folder / "t.txt", "\n".join(f"[{name}]\n" + as_text(np.c_[AXIS, one]) for name, one in CHANNELS.items())
    )


def in_rows(folder):
    return write_file(folder / "t.csv", as_text([["kind", *AXIS], *([name, *one] for name, one in CHANNELS.items())]))


def in_arrays(folder):
    np.savez(folder / "t.npz", wavelength=AXIS, **CHANNELS)
    return folder / "t.npz"


@pytest.mark.parametrize("write", [in_jcamp, in_blocks, in_rows, in_arrays])
def test_channels_need_not_be_columns(write, tmp_path):
    path = write(tmp_path)
    np.testing.assert_array_equal(read_spectra(path).values, Y[:1])
    np.testing.assert_array_equal(read_spectra(path, channel="dark").values[0], CHANNELS["Dark"])


def test_classes_that_are_named_like_channels_are_all_read(tmp_path):
    rows = [[name, *row] for name, row in zip(["target", "background", "reference"] * 2, Y, strict=False)]
    np.testing.assert_array_equal(read(tmp_path, as_text([["kind", *AXIS], *rows])).values, Y[:6])


def test_many_dark_frames_are_not_the_spectra(tmp_path):
    np.savez(tmp_path / "t.npz", dark=np.ones((99, BANDS)), sample=Y)
    np.testing.assert_array_equal(read_spectra(tmp_path / "t.npz").values, Y)


def test_a_sample_in_long_form_may_be_a_channel(tmp_path):
    table = np.c_[COORDS.repeat(BANDS, axis=0), np.tile(CHANNEL_TABLE[:, :3], (len(Y), 1)), Y.ravel() + 3, Y.ravel()]
    result = read(tmp_path, "x,y,wavelength,dark,reference,sample,reflectance\n" + as_text(table))
    np.testing.assert_array_equal(result.values, Y)


def test_a_dark_file_in_a_folder_is_pointed_out(tmp_path):
    write_file(sample_files.single_files(tmp_path) / "dark.txt", as_text(np.c_[AXIS, Y[0]]))
    assert any("'dark.txt' counted" in note for note in read_spectra(tmp_path).notes)
