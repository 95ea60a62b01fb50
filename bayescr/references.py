"""The papers that a methods paragraph may cite."""

from typing import NamedTuple


class Reference(NamedTuple):
    """A paper: its authors as they are cited in a sentence, its year, and its entry in a list of references."""

    cited_as: str
    year: int
    authors: str
    title_and_source: str

    def __str__(self) -> str:
        return f"{self.authors} ({self.year}). {self.title_and_source}."


REFERENCES = {
    "abril2023": Reference(
        "Abril-Pla et al.", 2023, "Abril-Pla, O. et al.",
        "PyMC: a modern, and comprehensive probabilistic programming framework in Python. PeerJ Computer Science 9",
    ),
    "bonner2011": Reference(
        "Bonner and Schwarz", 2011, "Bonner, S. J. and Schwarz, C. J.",
        "Smoothing population size estimates for time-stratified mark-recapture experiments using Bayesian "
        "P-splines. Biometrics 67",
    ),
    "burnham1993": Reference(
        "Burnham", 1993, "Burnham, K. P.",
        "A theory for combined analysis of ring recovery and recapture data. In Marked Individuals in the Study of "
        "Bird Population. Birkhäuser",
    ),
    "cowen2006": Reference(
        "Cowen and Schwarz", 2006, "Cowen, L. and Schwarz, C. J.",
        "The Jolly-Seber model with tag loss. Biometrics 62",
    ),
    "gneiting2007": Reference(
        "Gneiting and Raftery", 2007, "Gneiting, T. and Raftery, A. E.",
        "Strictly proper scoring rules, prediction, and estimation. Journal of the American Statistical "
        "Association 102",
    ),
    "hoffman2014": Reference(
        "Hoffman and Gelman", 2014, "Hoffman, M. D. and Gelman, A.",
        "The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine "
        "Learning Research 15",
    ),
    "huggins1989": Reference(
        "Huggins", 1989, "Huggins, R. M.",
        "On the statistical analysis of capture experiments. Biometrika 76",
    ),
    "kendall1997": Reference(
        "Kendall et al.", 1997, "Kendall, W. L., Nichols, J. D. and Hines, J. E.",
        "Estimating temporary emigration using capture-recapture data with Pollock's robust design. Ecology 78",
    ),
    "kumar2019": Reference(
        "Kumar et al.", 2019, "Kumar, R., Carroll, C., Hartikainen, A. and Martin, O.",
        "ArviZ: a unified library for exploratory analysis of Bayesian models in Python. Journal of Open Source "
        "Software 4",
    ),
    "laake2014": Reference(
        "Laake et al.", 2014, "Laake, J. L., Johnson, D. S., Diefenbach, D. R. and Ternent, M. A.",
        "Hidden Markov model for dependent mark loss and survival estimation. Journal of Agricultural, Biological, "
        "and Environmental Statistics 19",
    ),
    "lebreton1992": Reference(
        "Lebreton et al.", 1992, "Lebreton, J.-D., Burnham, K. P., Clobert, J. and Anderson, D. R.",
        "Modeling survival and testing biological hypotheses using marked animals: a unified approach with case "
        "studies. Ecological Monographs 62",
    ),
    "malcolm2020": Reference(
        "Malcolm-White et al.", 2020, "Malcolm-White, E., McMahon, C. R. and Cowen, L. L. E.",
        "Complete tag loss in capture-recapture studies affects abundance estimates: an elephant seal case study. "
        "Ecology and Evolution 10",
    ),
    "oldemeyer2018": Reference(
        "Oldemeyer et al.", 2018, "Oldemeyer, B. N., Copeland, T. S. and Kennedy, B. P.",
        "A multiyear hierarchical Bayesian mark-recapture model incorporating data on recurring salmonid behavior to "
        "account for sparse or missing data. Fishery Bulletin 116",
    ),
    "pledger2000": Reference(
        "Pledger", 2000, "Pledger, S.",
        "Unified maximum likelihood estimates for closed capture-recapture models using mixtures. Biometrics 56",
    ),
    "pledger2013": Reference(
        "Pledger et al.", 2013, "Pledger, S., Baker, E. and Scribner, K.",
        "Breeding return times and abundance in capture-recapture models. Biometrics 69",
    ),
    "pollock1989": Reference(
        "Pollock et al.", 1989, "Pollock, K. H., Winterstein, S. R., Bunck, C. M. and Curtis, P. D.",
        "Survival analysis in telemetry studies: the staggered entry design. Journal of Wildlife Management 53",
    ),
    "pradel2005": Reference(
        "Pradel", 2005, "Pradel, R.",
        "Multievent: an extension of multistate capture-recapture models to uncertain states. Biometrics 61",
    ),
    "rakhimberdiev2022": Reference(
        "Rakhimberdiev et al.", 2022, "Rakhimberdiev, E. et al.",
        "Misidentification errors in reencounters result in biased estimates of survival probability from CJS "
        "models: evidence and a solution using the robust design. Methods in Ecology and Evolution 13",
    ),
    "schwarz1993": Reference(
        "Schwarz et al.", 1993, "Schwarz, C. J., Schweigert, J. F. and Arnason, A. N.",
        "Estimating migration rates using tag-recovery data. Biometrics 49",
    ),
    "schwarz1996": Reference(
        "Schwarz and Arnason", 1996, "Schwarz, C. J. and Arnason, A. N.",
        "A general methodology for the analysis of capture-recapture experiments in open populations. Biometrics 52",
    ),
    "seber1970": Reference(
        "Seber", 1970, "Seber, G. A. F.",
        "Estimating time-specific survival and reporting rates for adult birds from band returns. Biometrika 57",
    ),
    "tucker2019": Reference(
        "Tucker et al.", 2019, "Tucker, A. M. et al.",
        "Effects of individual misidentification on estimates of survival in long-term mark-resight studies. "
        "The Condor 121",
    ),
    "vehtari2017": Reference(
        "Vehtari et al.", 2017, "Vehtari, A., Gelman, A. and Gabry, J.",
        "Practical Bayesian model evaluation using leave-one-out cross-validation and WAIC. Statistics and "
        "Computing 27",
    ),
    "vehtari2021": Reference(
        "Vehtari et al.", 2021, "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C.",
        "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. "
        "Bayesian Analysis 16",
    ),
}  # fmt: skip
