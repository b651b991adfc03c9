# conda env create --file environment.yml && conda activate stableou
name: stableou
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11
  - cftime >=1.6.4
  - cloudpickle >=3.1
  - filelock >=3.30
  - immutables  # Snakemake needs it, and PyPI has no wheel for the newest Python.
  - jinja2 >=3.1.6
  - joblib >=1.5
  - llvmlite >=0.45
  - lxml >=6
  - markupsafe >=2.1
  - matplotlib-base >=3.9
  - netcdf4 >=1.7.2
  - numba >=0.62,<0.69
  - numpy >=2.0
  - packaging >=24
  - pandas >=3
  - pillow >=10
  - platformdirs >=4
  - psutil >=5.9.4
  - pyarrow >=16
  - pydantic >=2.11
  - pylatexenc >=2.10
  - rich >=13
  - ruamel.yaml >=0.19
  - scipy >=1.15
  - simpleeval >=1.0.5
  - tabulate >=0.9
  - threadpoolctl >=3.5
  - typer >=0.16
  - xarray >=2025.1.2
  - pytest
  - pip
  # conda-forge lacks these, or has older ones. The last line is this checkout.
  - pip:
      - chardet >=7.8
      - python-calamine >=0.11
      - snakemake >=9.20,<10
      - snakemake-executor-plugin-slurm >=2.8
      - .
