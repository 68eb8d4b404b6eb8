"""The packages come from two folders, which setup.cfg cannot express. All else is declared there."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages("core"), "arboris_cloudcompare"],
    package_dir={"": "core", "arboris_cloudcompare": "cloudcompare_plugin/arboris_cloudcompare"},
)
