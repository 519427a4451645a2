# Runs test_array.py on the emulated bench at every push. This folder is the repository's root.
name: Array
on: [push, pull_request]

jobs:
  emulated:
    runs-on: ubuntu-latest
    env:
      # Where pip finds hwisac: a git URL, or a wheel in this repository. `hwisac init` fills in
      # where it was installed from, if it can tell. The repository variable takes its place.
      HWISAC_SOURCE: ${{ vars.HWISAC_SOURCE || '@SOURCE@' }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: pip install pytest "${HWISAC_SOURCE:?Set the repository variable to the git URL or a wheel of hwisac}"
      - run: pytest --junitxml=results.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: results
          path: results.xml
