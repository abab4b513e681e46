"""LightningDataModules and augmentations."""

from intervalprop.data.augmentation import Augmentation, GridAugmentation, KMeansAugmentation
from intervalprop.data.from_files import Field, Table
from intervalprop.data.generated import Generated
from intervalprop.data.labelled import Labelled
from intervalprop.data.module import DataModule
from intervalprop.data.runs import Runs

__all__ = [
    "Augmentation",
    "DataModule",
    "Field",
    "Generated",
    "GridAugmentation",
    "KMeansAugmentation",
    "Labelled",
    "Runs",
    "Table",
]
