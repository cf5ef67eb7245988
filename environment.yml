# For conda: `conda env create`, `conda activate ruinlab`, then `ruinlab reproduce`.
# A test keeps this list in step with pyproject.toml.
name: ruinlab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cycler>=0.10
  - ipykernel>=6.17.1
  - ipython>=7.34
  - jinja2>=3.1
  - jupyter_client>=7.4
  - jupyter_core>=5.1
  - matplotlib>=3.9
  - mpmath>=1.3
  - nbclient>=0.8
  - nbformat>=5.7
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - pillow>=9
  - pyyaml>=6
  - scipy>=1.15
  - tqdm>=4.66
  - distributed>=2024.8
  - jupyter>=1.1
  - nbval>=0.11
  - pip
  - pip:
      - --editable .[test]
