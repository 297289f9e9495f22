"""Read classic netCDF, through SciPy. A file of netCDF 4 is HDF5, and is read as such."""

from pathlib import Path

import numpy as np
from scipy.io import netcdf_file

from ossmf.errors import InputError
from ossmf.files.read_options import ReadOptions
from ossmf.files.spectra import Source

from .assemble import from_variables
from .variable import Variable


def read(path: Path, options: ReadOptions) -> Source:
    with netcdf_file(path, mmap=False) as file:
        if {"scan_index", "mass_values"} <= file.variables.keys():
            raise InputError("it holds lists of mass peaks (ANDI), which share no axis: export them binned, as a table")
        variables = {
            name: Variable.with_attributes(np.asarray(variable.data), vars(variable), dimensions=variable.dimensions)
            for name, variable in file.variables.items()
        }
    return from_variables(variables, options, "netCDF")
