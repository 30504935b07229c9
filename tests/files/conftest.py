from tests.scan.conftest import data, genotypes

__all__ = ["data", "genotypes"]
