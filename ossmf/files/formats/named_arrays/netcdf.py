"""Classic netCDF, through SciPy. netCDF 4 is HDF5."""

from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .assemble import from_variables
from .variable import Variable


def read(path: Path, choices: ReadOptions) -> Source:
    with netcdf_file(path, mmap=False) as file:
        if {"scan_index", "mass_values"} <= file.variables.keys():
            raise InputError("it holds lists of mass peaks (ANDI), which share no axis: export them binned, as a table")
        variables = {
            name: Variable.with_attributes(np.asarray(one.data), vars(one), dimensions=one.dimensions)
            for name, one in file.variables.items()
        }
    return from_variables(variables, choices, "netCDF")
