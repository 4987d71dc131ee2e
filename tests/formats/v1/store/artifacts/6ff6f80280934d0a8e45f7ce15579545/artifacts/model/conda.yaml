channels:
- conda-forge
dependencies:
- python=3.11.7
- pip<=23.2.1
- pip:
  - mlflow==3.18.2
  - numpy==2.4.6
  - scipy==1.17.1
  - scikit-learn==1.9.1
name: mlflow-env
