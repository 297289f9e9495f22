"""Test where spectra are drawn, for the coordinates that real stages and clocks give."""

import numpy as np
import pytest

from ossmf.core.unmixing.result import UnmixedSpectra
from ossmf.files.inference.from_numbers import raster_grid
from ossmf.report.content.abundance_sample import AbundanceSample
from ossmf.report.content.coordinate_bins import CoordinateBins
from ossmf.report.content.map_layout import MapLayout


def scan(*counts):
    """Return the coordinates of a scan with so many steps along each. The first runs fastest."""
    return np.indices(counts[::-1]).reshape(len(counts), -1)[::-1].T.astype(float)


def layout_of(coords):
    count = len(coords)
    abundance_sample = AbundanceSample(2, 1)
    abundances = np.full((count, 2), 0.5)
    zeros = np.zeros(count, int)
    unmixed = UnmixedSpectra(abundances, abundances, abundances, residual=zeros, faults=zeros, empty=zeros > 0)
    abundance_sample.add(0, np.ones((count, 1)), coords, unmixed)
    return MapLayout(abundance_sample, ("x", "y", "z"))


def cells_of(layout):
    return np.column_stack([bins.index for bins in layout.cells])


def jittered(coords, by=0.02):
    return coords + np.random.default_rng(0).normal(0, by, coords.shape)


def test_map_cells_follow_the_scans_steps():
    steps = np.tile(np.delete(np.arange(50), [7, 8, 30]), 40)
    for jitter in 0, 0.01:
        np.testing.assert_array_equal(CoordinateBins.from_values(jittered(steps * 0.7, jitter), 30).index, steps)
    for length in 1000, 2000:
        assert CoordinateBins.from_values(np.arange(float(length)), 30).coarsen(256).count == 250
    assert CoordinateBins.from_values(np.random.default_rng(0).random(2000), 30).count == 31


@pytest.mark.parametrize("outlier", [0, -1e9, 1e308, np.inf, np.nan])
@pytest.mark.parametrize("where", [0, 700])
def test_an_outlying_coordinate_is_left_out_of_a_map_and_of_a_trace(outlier, where):
    steps = scan(40, 30)
    coords = 51234.5 + 0.05 * steps
    coords[where, 0] = outlier
    layout = layout_of(coords)
    assert layout.positions_not_drawn == [where]
    np.testing.assert_array_equal(cells_of(layout), np.delete(steps, where, axis=0))
    times = 1.8e9 + np.arange(1200.0)
    times[where] = outlier
    layout = layout_of(times[:, None])
    assert (layout.positions_not_drawn, layout.horizontal.is_time, layout.is_map) == ([where], True, False)


@pytest.mark.parametrize("odd", [-7.4, 12.5])
def test_a_point_off_the_lattice_does_not_change_its_steps(odd):
    coords = np.r_[scan(40, 30), [[odd, 3]]]
    horizontal = layout_of(coords).cells[0]
    np.testing.assert_array_equal(horizontal.index[:-1] - horizontal.index[0], coords[:-1, 0])


def test_two_regions_far_apart_are_both_drawn():
    assert layout_of(np.r_[scan(20, 20), scan(5, 10) + 200]).positions_not_drawn == []


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize("jitter", [0, 0.02])
def test_a_map_keeps_its_grid_while_it_fills(order, jitter):
    steps = scan(40, 30)[:, order]
    coords = jittered(steps, jitter)
    first_line = layout_of(coords[:30])
    assert (first_line.is_map, first_line.horizontal.column) == (False, order[0])
    for count in 50, 80, 130, 500, 1200:
        np.testing.assert_array_equal(cells_of(layout_of(coords[:count])), steps[:count])


def test_a_raster_is_found_whichever_coordinate_runs_fastest():
    assert raster_grid(scan(4, 3)) == raster_grid(scan(4, 3)[:, ::-1]) == (3, 4)
    assert raster_grid(scan(4, 3)[:-1]) is None


@pytest.mark.parametrize("steps", [scan(20, 15, 4), scan(20, 15, 4)[:340], scan(4, 20, 15)[:, [1, 2, 0]]])
@pytest.mark.parametrize("jitter", [0, 0.02])
def test_a_stack_has_layers(steps, jitter):
    layout = layout_of(jittered(steps, jitter))
    np.testing.assert_array_equal(np.c_[cells_of(layout), layout.points[:, 2]], steps)
    assert layout.layer_at(None) == steps[-1, 2]


def test_a_third_coordinate_that_is_a_time_or_a_surface_makes_no_layers():
    steps = scan(40, 30)
    for third in np.arange(1200.0), steps.sum(axis=1) // 10, jittered(np.zeros(1200)), np.r_[np.zeros(1199), 5]:
        layout = layout_of(np.c_[steps, third])
        assert (layout.is_map, len(layout.layer_depths), layout.positions_not_drawn) == (True, 0, [])


def test_a_section_is_a_map_but_a_timed_line_is_a_trace():
    x, z = scan(30, 10).T
    assert layout_of(np.c_[x, np.zeros(300), z]).vertical.name == "z"
    assert not layout_of(np.c_[np.arange(300.0), np.zeros(300), np.arange(300) * 0.1]).is_map
