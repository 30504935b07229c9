"""Lists of subjects in PLINK's manner: .fam, .psam, and the .id file of a kinship."""

from pathlib import Path


def read_subjects(path: Path) -> list[str]:
    """Return the individual ids (IID): the column so headed, or else the second."""
    at, ids = 1, list[str]()
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith(("#FID", "#IID")) and not ids:
            at = line[1:].split().index("IID")
        elif (fields := line.split()) and (ids or not line.startswith("#")):
            ids.append(fields[min(at, len(fields) - 1)])
    return ids
