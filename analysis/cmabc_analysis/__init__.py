"""Reads the result folders of cmabc_hpc. The names in `__all__` are the public API."""

from cmabc_analysis.errors import ResultError
from cmabc_analysis.results.reader import Result, open_result
from cmabc_analysis.results.runs import Dataset, Population, Run
from cmabc_analysis.summary import summarise

__all__ = ["Dataset", "Population", "Result", "ResultError", "Run", "open_result", "summarise"]
