from .results import Results as Results
from .studies.pooling import fit_group as fit_group
from .studies.runner import Study as Study
from .studies.runner import study as study
