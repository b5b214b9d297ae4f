"""The Arabidopsis isoprenoid expression data of Wille et al. (2004)."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from nbsmodels.errors import FileError, name_some
from nbsmodels.files import read_table

_SOURCE_URL = (
    "https://raw.githubusercontent.com/INFORMSJoC/2022.0181/"
    "9aa68e14c7b0cca322c0c3217da410af92f40f6f/data/"
)
_RESPONSE_FILE, _COVARIATE_FILE = "file1used.csv", "file2used.csv"
_SHA256 = {
    _RESPONSE_FILE: "4dc8190d15b6c170a9decfdb87910b55e6840929b8af7273cbe49de0f40544c9",
    _COVARIATE_FILE: "6d47e8fba38b018bfa53b9695bbb2e31ece4eb3fb266180d3da4ea5834ecfc9a",
}
_GENE_COUNTS = {_RESPONSE_FILE: 39, _COVARIATE_FILE: 795}
_ARRAYS = [f"c{number}" for number in range(1, 119)]
_RESPONSE_GROUPS = {"Mevalonatepathway": "Y_meva", "Non-Mevalonatepathway": "Y_nonmeva"}
_TIMEOUT_SECONDS = 30


def load_isoprenoid(path: str | os.PathLike[str] | None = None, log: bool = True) -> pd.DataFrame:
    """Load the expression of 39 isoprenoid genes and 56 other pathways in *Arabidopsis thaliana*.

    Parameters
    ----------
    path : path-like, optional
        The folder that holds ``file1used.csv`` and ``file2used.csv``. By default the folder in
        ``$NBSMODELS_DATA`` if it holds them. Failing that they are downloaded once (0.7 MB) to
        the user's cache and checked by SHA-256; ``$NBSMODELS_DATA_URL`` can name a mirror.
    log : bool
        Take the natural logarithm of the intensities, which are strongly skewed.

    Returns
    -------
    pandas.DataFrame of shape (118, 834)
        One row an array. The 21 columns like ``Y_meva.AACT1`` and the 18 like ``Y_nonmeva.CMK``
        are followed by 795 like ``pathway_Calvincycle.AT3G55800``. A gene stands once for each
        of its pathways, so 56 columns repeat another.

    References
    ----------
    Wille et al. (2004), Genome Biology 5:R92, doi:10.1186/gb-2004-5-11-r92, additional data
    files 1 and 2, in the CSV copies of the GitHub repository INFORMSJoC/2022.0181.
    """
    folder = _find_or_download() if path is None else Path(path).expanduser()
    if absent := _absent_files(folder):
        raise FileError(
            f"'{folder}' is not a folder that holds {name_some(absent)}. "
            f"Get the files from {_SOURCE_URL} and pass their folder."
        )
    responses = _read_genes(folder / _RESPONSE_FILE, "Genename")
    if unknown := sorted({pathway for pathway, _ in responses.index} - set(_RESPONSE_GROUPS)):
        raise _not_the_original(folder / _RESPONSE_FILE, f"it has pathway {name_some(unknown)}")
    responses = responses.rename(index=_RESPONSE_GROUPS, level=0)
    responses = responses.iloc[np.argsort(responses.index.get_level_values(0), kind="stable")]
    covariates = _read_genes(folder / _COVARIATE_FILE, "AGI")
    names = [f"{group}.{gene}" for group, gene in responses.index]
    names += [f"pathway_{pathway}.{gene}" for pathway, gene in covariates.index]
    values = np.vstack([responses, covariates]).T
    return pd.DataFrame(np.log(values) if log else values, pd.Index(_ARRAYS, name="array"), names)


def _absent_files(folder: Path) -> list[str]:
    return [name for name in _SHA256 if not (folder / name).is_file()]


def _find_or_download() -> Path:
    configured = os.environ.get("NBSMODELS_DATA")
    if configured and not _absent_files(Path(configured).expanduser()):
        return Path(configured).expanduser()

    import pooch

    cache = Path(pooch.os_cache("nbsmodels"))
    url = (os.environ.get("NBSMODELS_DATA_URL") or _SOURCE_URL).rstrip("/")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    for name, checksum in _SHA256.items():
        try:
            pooch.retrieve(f"{url}/{name}", checksum, name, cache, downloader=downloader)
        except (OSError, ValueError) as error:
            cause = type(error).__name__ if isinstance(error, OSError) else "wrong checksum"
            raise FileError(
                f"Could not download '{name}' from {url}/ ({cause}). Get {name_some(_SHA256)} "
                f"from {_SOURCE_URL} and put them in '{configured or cache}', or in any folder "
                "that you pass as path or name in $NBSMODELS_DATA."
            ) from error
    return cache


def _read_genes(file: Path, gene_column: str) -> pd.DataFrame:
    """Return one file's intensities, indexed by pathway and gene."""
    table = read_table(file)
    labels = ["Pathwayname", gene_column]
    if absent := [name for name in labels + _ARRAYS if name not in table.columns]:
        raise _not_the_original(file, f"it lacks column {name_some(absent)}")
    if len(table) != (expected := _GENE_COUNTS[file.name]):
        raise _not_the_original(file, f"it has {len(table)} genes, not {expected}")
    if table[labels].isna().any(axis=None) or table.duplicated(labels).any():
        raise _not_the_original(file, "a gene's name or pathway is missing or repeated")
    values = table[_ARRAYS].apply(pd.to_numeric, errors="coerce").astype(float)
    if len(damaged := values.columns[~(np.isfinite(values) & (values > 0)).all()]):
        raise _not_the_original(file, f"column {name_some(damaged)} is not all positive numbers")
    return values.set_axis(pd.MultiIndex.from_frame(table[labels]))


def _not_the_original(file: Path, reason: str) -> FileError:
    return FileError(
        f"'{file}' is not the isoprenoid file: {reason}. Get it again from {_SOURCE_URL}{file.name}"
    )
