"""The parts to write a design with, and all that a design may define and see.

A design is a Python file, or an object with the same attributes. docs/researchers/extending.md starts with examples,
and covers worlds, metrics and rules for restricting. Below, a batch has n trials, K subpopulations and T periods. A
cell is one arm of one subpopulation. A patient is settled once their outcome has arrived or is known to be missing.

Functions
---------
A design needs `allocate` or `decide`. `own` holds its parameters, and what `setup` returned.

setup(protocol, parameters)
    Runs once, and returns a dict of further entries for `own`. `per_trial` declares a memory for each trial, and any
    other value is a constant. Raising `ValueError` declines the protocol, with that reason.
allocate(trial, own)
    Runs for each new patient. Returns the subpopulation, and the arm or a probability of treatment, from which the
    loop draws. Without it, or where it returns NOBODY, the available cells are taken in turn.
observe(trial, own, patient)
    Runs for each settled patient, in the order of enrolment, before their outcome enters the trial's statistics.
estimate(trial, own)
    Writes `trial.estimate` and `trial.variance`, in place of ESTIMATOR or after it. It must not change the memory. The
    audit checks the built-in estimator alone, and says nothing of these changes.
decide(trial, own)
    Runs after each settled patient, or only at the looks, and once more at the end with `trial.final` set. Writes
    `trial.status`: OPEN, BENEFIT, FUTILE or HARM. The trial stops when nothing is open, or when `trial.stop` is set.
    Patients who are still in follow-up settle afterwards. FUTILE is reported as open, unless it closed the
    subpopulation before the last tenth of the places. Without `decide`, a threshold on z selects at the end.
intervals(trial, own)
    Runs at the end. Writes `trial.lower` and `trial.upper`, in place of the estimator's 95% interval.
looks(protocol, parameters)
    Returns the numbers of settled patients at which `decide` runs before the end. Default: the protocol's.
rules(protocol, parameters)
    Returns paragraphs that state its rules in full for the simulation report, including whether futility binds. If
    `protocol.has_walk_ins`, the design chooses only the arm, and they should say so. Default: the docstring.
caveats(protocol, parameters)
    Returns sentences that warn against using it with this protocol. They are shown with its results.

A real trial is replayed from its log, so let `observe` and `decide` depend on the settled patients alone. Batches run
in parallel, so keep all memory in `own`, and draw random numbers only from `trial`.

Declarations
------------
PARAMETERS = {}
    The parameters' names and defaults.
ESTIMATOR = "naive"
    Or "ancova", "synthetic" or "posterior", which is that of syntax_plus. With `estimate`, the default is none.
OUTCOMES = ("continuous", "binary")
    The outcome types that it serves. With `estimate`, the default is the first alone. "time_to_event" needs the naive
    or ancova estimator, which is then a Cox model, or its own.
TITLE
    Its name in tables and figures. Default: the file's name.
USES_HORIZON
    Whether it plans around the horizon. If not, its curve stands for shorter trials, and one run gives its sample
    size. Default: True with `setup` or `decide`.
USES_LAMBDA
    Whether it runs once for each lambda. It always does with the synthetic estimator.
WARM_START = True
    Whether the loop first puts a patient in each cell, and refills a cell whose only patient dropped out.
RANDOMISED = False
    Whether every arm is a coin flip. There is then no warm start, arm floor or blocks, and the default choice is the
    available subpopulation with the fewest patients.
KEEPS_RATIO
    Whether it follows `allocation_ratio`. If not, it refuses any but 1. Default: True if it is randomised, or has no
    `allocate`.
BLOCKS
    Whether an environment's `blocks` give the arms. The design then chooses only the subpopulation, and has no warm
    start. Default: True without `allocate`.
SEPARATE_VARIANCES = False
    Whether it follows `assumed_sd: separate`, which needs the naive or ancova estimator, or its own. With those two,
    `variance` and `z` are then Welch's, and `noise_variance` stays pooled. Otherwise the setting means `estimated`.
CLOSES = True
    Whether a verdict ends a subpopulation's recruitment.
READS_ESTIMATES = True
    Whether `allocate` and `decide` read the estimates or `noise_variance`. To save time, set it to False, or name the
    one that does.
CHECKED = True
    Whether compiled code checks every index. With False, only a first run of 16 trials is checked.
CALIBRATED_PARAMETER
    For a design with `decide`, as in {"name": "cutoff", "lenient": 0.5, "strict": 0.99999}. See below.
FILES = []
    The data files that it reads, relative to its own. An edit to one reruns its simulations.

What a design sees
------------------
In NumPy, each array has a first axis for the n trials, which is left out here. Values are turned so that higher is
better. An estimate is of the benefit beyond the minimum effect. Without one it is 0, and its variance is infinite.

trial.allocated, measured, observed : [K, 2]
    The patients assigned to each cell, those with pre-treatment values, and those with an outcome.
trial.events : [K, 2]
    For a time to an event, the events among the observed patients.
trial.cell_means, squares : [K, 2]
    The outcome's mean, and its sum of squares around that. Subtract `trial.margin` from a difference of your own.
trial.estimate, variance : [K]
    For `allocate`, the variance counts the patients whose outcomes are still to come.
trial.z : [K]
    For `decide`, the test of the minimum effect, or minus infinity. For rates and times it need not be the estimate
    over its standard error.
trial.available, status : [K]
    Where the next patient may come from, and the verdicts so far.
trial.noise_variance, lam, settled, stop
    Sigma squared and lambda, given or estimated; the number of settled patients; and whether recruitment has ended.
trial.patient, final, margin, treated_share : one number for all trials
    The latest patient's position, from 0; whether this is the last decision; the minimum effect; and the share of
    treated patients that `allocation_ratio` asks for.
trial.pre_means : [K, T - 1]
    The pre-treatment means. Compiled code calls `pre_means`.
trial.variance_drops(target) : [K, 2]
    How far one more patient in each cell lowers the target's synthetic variance, over sigma squared. Compiled code
    calls `variance_drops`.
trial.random.uniform("name", *shape), trial.random.normal("name", *shape)
    New for each patient. Compiled code calls `draw_uniform` and `draw_normals`.
trial.features : [K, D], and trial.weights() : [K, K]
    The features, and the weights of each synthetic control. These are for NumPy code alone.
patient.subpopulation, arm, p_treatment, values, outcome, event, has_pre, has_outcome
    `values` has T entries, of which `outcome` is the last. Both flags are false in a trial that has stopped. A binary
    outcome is 1 where it is the better one. A time stays a plain time, and longer is better if
    `protocol.lower_is_better`; `trial.cell_means` ignores its censoring.
protocol.subpopulations, periods, horizon, caps, prevalence, delay, interim_looks, sigma, separate_variances
    `sigma` is None if it is estimated. The environment's settings for recruitment are there too, such as `batch_size`.
protocol.control, level
    The error rate that a design with `decide` is asked to keep. A number as `threshold` stands for the level of a
    one-sided z-test, and 0 for 5%.

One design may mix NumPy functions with `compiled` ones. In those, `abs` and arithmetic work as usual, a per-trial
number may serve as an index, and arrays have to come from `setup`.

Calibrating a parameter
-----------------------
`lenient` is the end of the parameter's range with the most false positives, and `strict` the end with the fewest.
Its default must be a float. Whenever `threshold` is an error rate, a bisection over simulated trials finds the most
lenient value that keeps it, for each horizon. It assumes that the rate falls from `lenient` to `strict`. Results have
the value in their column `threshold`, and a design file has it among its `parameters`.

If even the strict end is above the level, the run stops, though a shorter trial that only fills in a power curve is
just left out. If the lenient end is well below the level, or the rate jumps past it, the safe value is used with a
warning. With a number as `threshold`, nothing is calibrated.

The short form
--------------
A file that defines `recruit(state, estimate, variance)` is a design without memory, parameters or verdicts. It returns
each trial's subpopulation and arm. It sets ESTIMATOR, or defines `estimate(state)`, which returns the estimates and
variances as [n, K]. A subpopulation with an empty arm stays undecided. OUTCOMES and USES_LAMBDA apply as above.

`state` has `features`, `allocated`, `measured`, `observed`, `pre_means`, `available`, `lam` and `random` as a trial
does. It also has `sigma` [n], and `outcome_means` [n, K, 2] with the minimum effect taken off the treated arm.
"""

from ._core.designs.choosing import best_cell, best_subpopulation, draw_normals, draw_uniform, help_target, smaller_arm
from ._core.designs.memory import per_trial
from ._core.fits.means import difference
from ._core.fits.synthetic import variance_drops
from ._core.lanes.jit import compiled
from ._core.lanes.lanes import exp, floor, log, maximum, minimum, normal_cdf, normal_pdf, sqrt, where
from ._core.model.claims import BENEFIT, FUTILE, HARM, OPEN
from ._core.model.patient import CONTROL, TREATED
from ._core.model.trial import NOBODY, pre_means

__all__ = [
    "BENEFIT",
    "CONTROL",
    "FUTILE",
    "HARM",
    "NOBODY",
    "OPEN",
    "TREATED",
    "best_cell",
    "best_subpopulation",
    "compiled",
    "difference",
    "draw_normals",
    "draw_uniform",
    "exp",
    "floor",
    "help_target",
    "log",
    "maximum",
    "minimum",
    "normal_cdf",
    "normal_pdf",
    "per_trial",
    "pre_means",
    "smaller_arm",
    "sqrt",
    "variance_drops",
    "where",
]
