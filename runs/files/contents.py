"""The objects that a problem file describes: its plants, goals, controller and loop.

`problem.py` checks each key alone. Here the tables are built and joined, which shows the faults that lie between
them: a goal that names a missing signal, or a swept name that nothing uses. Nothing is solved yet.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from peakgain.formulations.goals.goal import Bound, Goal, as_plants
from peakgain.formulations.goals.limits import Limits
from peakgain.models.arrays import Array
from peakgain.models.conversion.controller import Controller
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.equations.model import Model, loop_of, standard_plant
from peakgain.models.errors import InputError, unknown, within
from peakgain.models.nonlinear.lure import Lure, P, Q
from peakgain.models.plant import Plant
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Structure
from peakgain.runs.files.controller import StructureTable
from peakgain.runs.files.equations import model_of
from peakgain.runs.files.goals import GoalTable
from peakgain.runs.files.nonlinearity import FormulasTable
from peakgain.runs.files.problem import ProblemFile, grid_of

# The swept parameter that the six steps take as the centre of the asymptotic sector.
CENTER = "center"


@dataclass(frozen=True, eq=False)
class Contents:
    """What a problem file asks for.

    `controller` is a structure to tune, or a controller to judge. `stabilize` holds the plants that no goal and no loop
    names, which must still be stable. `grid` has the values of each swept parameter, and `settings` the keywords of
    a solve. With [equations] there is a `model`, and the one plant is its standard form.
    """

    plants: list[Plant]
    controller: Structure | Controller | None
    minimize: list[Goal]
    subject_to: list[Bound]
    stabilize: list[Plant]
    limits: Limits
    loop: Lure | None
    grid: dict[str, Array]
    settings: dict[str, Any]
    model: Model | None = None

    @property
    def conditions(self) -> dict[str, Any]:
        """The keywords that a problem and a design share."""
        return {"stabilize": self.stabilize, "limits": self.limits}

    @property
    def has_goals(self) -> bool:
        """False where a certificate is all that is asked for."""
        return bool(self.minimize or self.subject_to or self.stabilize)

    @property
    def loop_parameters(self) -> frozenset[str]:
        """The parameters in the plants and in the bounded goals, on which the first two of the six steps depend."""
        in_plants = (plant.parameters for plant in self.plants)
        return frozenset[str]().union(*in_plants, *(bound.goal.parameters for bound in self.subject_to))

    @property
    def is_design(self) -> bool:
        """Whether the file asks for the six steps."""
        return self.loop is not None and isinstance(self.controller, Structure) and not self.minimize


def contents_of(file: ProblemFile) -> Contents:
    """Build each table of a checked file. An error names the table at fault."""
    parameters = tuple(file.sweep)
    model = _model(file)
    plants: list[Plant] = [] if model is None else [standard_plant(model)]
    for number, plant_table in enumerate(file.plants, 1):
        with within(f"plant[{number}]" if isinstance(file.plant, list) else "plant"):
            plants.append(plant_table.build(parameters))
    views: dict[tuple[str, ...], Model] = {}  # so that goals which open the same signals share one plant

    def plants_of(table: GoalTable) -> Sequence[Plant | Model]:
        if model is None:
            if table.open:
                raise InputError("open cuts signals of [equations], and the file has none.")
            return [plants[i] for i in _plant_indices(file, table.plant)]
        if table.plant:
            raise InputError("plant chooses among several [[plant]], and the file has none.")
        if (signals := tuple(table.open or ())) not in views:
            views[signals] = model.opened(*signals) if signals else model
        return [views[signals]]

    minimize, subject_to = [], []
    for number, table in enumerate(file.minimize, 1):
        with within(f"minimize[{number}]"):
            minimize.append(table.objective(plants_of, parameters))
    for number, table in enumerate(file.subject_to, 1):
        with within(f"subject_to[{number}]"):
            subject_to.append(table.bound(plants_of, parameters))
    with within("nonlinearity"):
        loop = _loop(file, plants) if model is None else loop_of(model)
    with within("blocks" if model and file.controller is None else "controller"):
        controller, settings = _controller(file, plants[0]), _settings(file, plants[0])
    with within("limits"):
        limits = Limits(**(file.limits.to_dict() if file.limits else {}))
    contents = Contents(plants, controller, minimize, subject_to, [], limits, loop, {}, settings, model)
    contents = replace(contents, stabilize=_also_stable(file, contents))
    for number, bound in enumerate(subject_to, 1):
        if bound.tau is not None and not isinstance(controller, Structure):
            raise InputError(
                f"subject_to[{number}]: tau is a share of the best tuning, so it needs a structure. Give max."
            )
    with within("sweep"):
        return replace(
            contents, grid={_checked_sweep_name(name, contents): values for name, values in grid_of(file.sweep).items()}
        )


def _model(file: ProblemFile) -> Model | None:
    if file.equations is None:
        return None
    model = model_of(file.equations, file.blocks, tuple(file.sweep))
    with within("steady_state"):
        return model if file.steady_state is None else model.near(file.steady_state)


def _also_stable(file: ProblemFile, own: Contents) -> list[Plant]:
    """The plants that no goal and no loop names; or the whole of a model, which the goals may have opened."""
    if own.model is not None:
        is_left_to_certificate = own.is_design or (own.loop is not None and not own.has_goals)
        with within("equations"):
            return [] if is_left_to_certificate else list(as_plants("The model", own.model))
    tables = [own for table in (*file.minimize, *file.subject_to) for own in table.on_plants()]
    named = {i for table in tables for i in _plant_indices(file, table.plant)}
    return [
        plant for i, plant in enumerate(own.plants) if i not in named and not (own.loop and own.loop.plant is plant)
    ]


def _checked_sweep_name(name: str, contents: Contents) -> str:
    """A name in [sweep] that something depends on. The six steps depend on the centre of their own accord."""
    parts: list[Plant | Goal | Bound] = [*contents.plants, *contents.minimize, *contents.subject_to]
    if any(name in part.parameters for part in parts):
        return name
    if contents.is_design and name.lower() == CENTER:
        return CENTER
    key = name if name in (CENTER, "max", "tau") else CENTER
    hint = " To sweep the six steps' centre, call it center." if contents.is_design else ""
    raise InputError(f'Nothing in the problem depends on {name!r}. Use it in a goal, as in {key} = "{name}".{hint}')


def _plant_indices(file: ProblemFile, wanted: Sequence[str] | None) -> list[int]:
    """The indices of the named plants. A plant with no name goes by its number, from 1."""
    names = [table.name or str(place) for place, table in enumerate(file.plants, 1)]
    for name in wanted or ():
        if name not in names:
            raise unknown("plant", name, names)
    return [names.index(name) for name in wanted] if wanted else list(range(len(names)))


def _loop(file: ProblemFile, plants: Sequence[Plant]) -> Lure | None:
    """The non-linear loop, from [nonlinearity] or from a built-in model, round the one plant that has p and q."""
    if file.nonlinearity is None and all(table.nonlinearity() is None for table in file.plants):
        return None
    table = file.nonlinearity or FormulasTable()
    places = _plant_indices(file, None if table.plant is None else [table.plant])
    fitting = [i for i in places if P in plants[i].inputs and Q in plants[i].outputs] or places[:1]
    if len(fitting) > 1:
        raise InputError('A certificate is for one loop. Say which plant it is for, as in plant = "nominal".')
    return table.loop(plants[fitting[0]], file.plants[fitting[0]].nonlinearity())


def _controller(file: ProblemFile, plant: Plant) -> Structure | Controller | None:
    if tuned := tuned_blocks_of([plant]):
        if file.controller is not None:
            raise InputError(f"The equations tune {', '.join(tuned.names)}. Make this one of their [blocks] too.")
        assert tuned.structure is not None
        Parametrization(tuned.structure, plant.controller_shape, plant.dt)
        return tuned.structure
    if file.controller is None:
        return None
    if not all(plant.controller_shape):
        raise InputError("A controller is u = K y, so the plant needs an input u and an output y.")
    if not isinstance(file.controller, StructureTable):
        return file.controller.controller(plant.controller_shape, plant.dt)
    structure = file.controller.build()
    Parametrization(structure, plant.controller_shape, plant.dt)  # so that a fault shows now, and not at the solve
    return structure


def _settings(file: ProblemFile, plant: Plant) -> dict[str, Any]:
    settings = file.solver.settings() if file.solver else {}
    for table in (file.controller, *file.blocks.values()):
        if isinstance(table, StructureTable) and table.start_from:
            with within("start_from"):
                starts = [each.controller(plant.controller_shape, plant.dt) for each in table.start_from]
            settings["start"] = [*settings.get("start", ()), *starts]
    return settings
