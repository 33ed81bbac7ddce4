# For conda and Binder: conda env create && conda activate predprey && make figures ENV=active
name: predprey
channels:
  - conda-forge
dependencies:
  - python=3.11  # Binder reads the version only after "=", and would ignore ">="
  - make
  - pip
  - pip:
      - -c requirements.txt
      - -e .[lab,sbml,dask,site,test]
