"""Which source files a job runs, so that the DAG reruns just what an edit can change."""

from pathlib import Path

from glcascade.runtime.imports import imported_files, module_file


def sources(*modules: str) -> list[str]:
    """The files of these modules and of all in this package that they import. Short names are the study's."""
    files = [module_file(name if name.startswith("glcascade.") else f"glcascade.study.{name}") for name in modules]
    found = {path for file in files if file is not None for path in imported_files(file)}
    root = Path.cwd()
    return sorted(str(path.relative_to(root) if path.is_relative_to(root) else path) for path in found)
