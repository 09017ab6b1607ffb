"""Tables as people save them, turned into observations. Pandas is imported only to hold dates."""

from dsgejax.data.parameters import read_mode_file, read_parameters
from dsgejax.data.sample import Sample, load_sample
from dsgejax.data.sources import SUFFIXES

__all__ = ["SUFFIXES", "Sample", "load_sample", "read_mode_file", "read_parameters"]
