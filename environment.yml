# For conda and Binder: conda env create && conda activate predprey && make figures ENV=active
name: predprey
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - make
  - pip
  - pip:
      - casadi>=3.7
      - heyoka>=7.0; sys_platform == 'linux'
      - ipykernel>=6.29
      - ipywidgets>=8.1
      - latex2mathml>=3.77
      - matplotlib>=3.9
      - mistune>=3.0
      - numpy>=2.0
      - papermill>=2.6
      - python-flint>=0.9
      - scipy>=1.15
      - sympy>=1.14
      - tqdm>=4.66
      - z3-solver>=4.13
      - ziamath>=0.12
      - jupyterlab>=4.2
      - python-libsbml>=5.20
      - dask[distributed]>=2025.1
      - build>=1.2
      - hypothesis>=6.100
      - import-linter>=2.0
      - mypy>=1.11
      - nbval>=0.11
      - psutil>=6.0
      - pytest>=8.3
      - pytest-xdist>=3.6
      - ruff>=0.8
      - -c requirements.txt
      - -e .
