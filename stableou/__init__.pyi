# The whole public surface. `__init__.py` reads this list, and loads each name on first use.
from stableou import stable as stable
from stableou.base.errors import InputError as InputError
from stableou.estimators.protocol import Estimate as Estimate
from stableou.inference.comparison import compare as compare
from stableou.inference.fitting import fit as fit
from stableou.inference.result import Fit as Fit
from stableou.inference.warnings import FitWarning as FitWarning
from stableou.likelihood.lad import lad as lad
from stableou.likelihood.loglik import hessian as hessian
from stableou.likelihood.loglik import loglik as loglik
from stableou.likelihood.loglik import score as score
from stableou.model.model import Model as Model
from stableou.model.parameters import Parameters as Parameters
from stableou.model.path import Path as Path
from stableou.model.simulate import simulate as simulate
from stableou.report.fit.figures import plot as plot
from stableou.report.fit.page import save_report as save_report
from stableou.results import open_study as open_study
from stableou.study.from_fit import study_from as study_from
from stableou.theory.finite import finite_sample as finite_sample
from stableou.theory.information import information as information
from stableou.theory.limit import sample_limit as sample_limit
from stableou.theory.norming import norming as norming
from stableou.workflow.launch import snakefile as snakefile
from stableou.workflow.python import run_study as run_study

__version__: str
HOMES: dict[str, str]
