"""What a problem file asks for: to tune, to evaluate and certify, the six steps, or a sweep of any of these."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from peakgain.analysis.lure.certify import certify
from peakgain.formulations.goal import Bound, Goal
from peakgain.models.arrays import Array
from peakgain.models.controller import Controller
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.structures.structure import Structure
from peakgain.runs.files.document import read_document
from peakgain.runs.files.problem import ProblemFile, read_problem
from peakgain.runs.files.table import within
