"""The keywords and values of R, statsmodels, scikit-learn and others, and how we spell them."""

from nbsmodels.api.keywords import FitKeywords, FormulaKeywords
from nbsmodels.errors import suggest

# Short names resemble each other by chance, so only a slip of the fingers counts as near.
_NEAR = 0.8

_NO_INTERCEPT = "Every model has an intercept, and it cannot be removed."
_ADJUSTERS = "Put columns that are never penalised after '|' in the formula, or in adjusters=."
_SCALING = "Columns are always standardised inside, and results are in the data's own units."
_GRID = "The grid of penalties comes from the data; lam= fixes one, and plot_path() shows all."
_SOLVERS = "The solvers run until they meet their optimality conditions, and warn if they cannot."

# Other packages' keywords; then ours, if we have one; then what else to know.
_KEYWORDS: tuple[tuple[str, str, str], ...] = (
    ("seed random_seed rng set_seed", "random_state", ""),
    ("vcov cov covariance se se_type robust vce", "cov_type", "It takes 'HC3' or 'HAC', for one."),
    ("maxlags lags lag nlags", "cov_kwds", "Write cov_type='HAC', cov_kwds={'maxlags': 4}."),
    ("clusters cluster_by cluster_entity clustervar", "cluster", ""),
    ("lambda lambda_ lambdas lamb lmbda reg_param", "lam", "It is on standardised columns."),
    ("s", "lam", "'cv' is lambda.min, and 'cv1se' is lambda.1se."),
    ("criterion", "lam", "It takes 'cv', 'cv1se' or 'ebic'."),
    ("l1_wt mixture mix", "l1_ratio", ""),
    ("nfolds nfold n_folds folds k kfold n_splits foldid fold", "cv", ""),
    ("weight sample_weight sample_weights wts w aweights var_weights", "weights", ""),
    ("freq_weights", "", "Repeat the rows; weights= are precisions, as in statsmodels' WLS."),
    ("rows mask where", "subset", ""),
    ("na_action na_rm dropna drop_na na nan_policy", "missing", ""),
    ("fdr q level sig_level significance", "alpha", "It is the share of false blocks allowed."),
    ("conf_level confidence", "", "Pass alpha= to summary() or conf_int()."),
    ("p_adjust adjust correction multitest", "error_control", ""),
    ("nperm n_perm permutations n_resamples", "n_permutations", ""),
    ("ncores n_cores cores parallel threads n_threads nthreads workers", "n_jobs", ""),
    ("verbose disp trace trace_it quiet", "progress", ""),
    ("ebayes moderated shrink_variance", "moderate", ""),
    ("penalty solver", "estimator", ""),
    ("relax refit", "estimator", "Write estimator='relaxed'."),
    ("group x_groups y_groups index", "groups", ""),
    ("df dataframe frame", "data", ""),
    ("fml", "formula", ""),
    ("eval_env", "context", ""),
    ("dfmax pmax gmax", "max_groups", "It caps the groups of selector='stepwise'."),
    ("penalty_factor group_multiplier", "", _ADJUSTERS),
    ("adjusters covariates controls fixef absorb", "", _ADJUSTERS),
    ("intercept fit_intercept hasconst add_constant", "", _NO_INTERCEPT),
    ("standardize standardise normalize scale center standardize_response", "", _SCALING),
    ("link", "family", "Each family has one link: identity, logit or log."),
    ("exposure", "offset", "Give its logarithm, as in 'y ~ x + offset(log(exposure))'."),
    ("contrasts", "", "Write them in the formula, as in C(site, contr.sum)."),
    ("alphas n_alphas nlambda lambda_min_ratio eps", "", _GRID),
    ("tol thresh max_iter maxiter maxit warm_start start_params", "", _SOLVERS),
    ("positive lower_limits upper_limits", "", "Coefficients cannot be bounded."),
    ("scoring type_measure", "", "Cross-validation always uses the squared error."),
)
_BY_KEYWORD = {name: (ours, more) for names, ours, more in _KEYWORDS for name in names.split()}

# For each of our keywords, the values that others give it and what to write.
_VALUES: dict[str, dict[str, str]] = {
    "estimator": {
        "lasso glmnet": "estimator='nbslasso', with selector='none' for the plain lasso",
        "ridge": "l1_ratio=0, with selector='none' for plain ridge regression",
        "elasticnet elastic_net enet": "l1_ratio=0.5",
        "lm wls least_squares": "estimator='ols', joint=True",
    },
    "lam": {"lambda_min min": "lam='cv'", "lambda_1se 1se": "lam='cv1se'", "bic aic": "lam='ebic'"},
    "cov_type": {
        "robust hetero hc white": "cov_type='HC1' or 'HC3'",
        "iid classical unadjusted": "cov_type='nonrobust'",
        "clustered crv1 cr1": "cluster='column'",
        "nw newey_west neweywest kernel": "cov_type='HAC', cov_kwds={'maxlags': 4}",
    },
    "error_control": {
        "fdr fdr_bh": "error_control='bh'",
        "fdr_by": "error_control='by'",
        "bonferroni fwer": "error_control='holm'",
    },
    "missing": {"omit na_omit": "missing='drop'", "none fail na_fail": "missing='raise'"},
}


def _plain(word: str) -> str:
    return word.lower().replace(".", "_").replace("-", "_")


def keyword_hint(name: str, taken: list[str]) -> str:
    """Say what to write for a keyword that is not among those `taken`, and where."""
    ours, hint = name, suggest(name, taken, _NEAR)
    if _plain(name) in _BY_KEYWORD:
        ours, more = _BY_KEYWORD[_plain(name)]
        if ours == "cv" and "folds" in taken:
            return " Did you mean 'folds'? The penalty's folds are cv=."
        if ours in taken or not ours or not hint:
            hint = f" {f'Here it is {ours}=.' if ours else 'There is none here.'} {more}".rstrip()
    if ours in taken or "Did you mean" in hint:
        return hint
    if ours in FormulaKeywords.names():
        return f"{hint} Pass it where the model is built."
    return hint + " Pass it to fit()." * (ours in FitKeywords.names())


def our_spelling(keyword: str, value: str) -> str | None:
    """Return what to write for a value that only other packages take."""
    known = _VALUES.get(keyword, {})
    return next((ours for theirs, ours in known.items() if _plain(value) in theirs.split()), None)
