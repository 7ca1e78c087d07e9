# .github/workflows/safety-net.yml, with safetynet-audit as a submodule in tools/.
name: Safety Net
on: [pull_request, push]

permissions:
  contents: read

jobs:
  audit:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          lfs: true
          submodules: true
          # The comparison needs the base commit, and its LFS files.
          fetch-depth: 0
      - if: github.base_ref
        run: git lfs fetch origin "origin/$GITHUB_BASE_REF"
      # Kept chunks are trusted, so none may come from the commit under test.
      - run: rm -rf evidence
      # Each chunk is named by the hash of all that it depends on, so any earlier cache will do.
      - uses: actions/cache@v4
        with:
          path: evidence/.chunks
          key: safetynet-chunks-${{ github.sha }}
          restore-keys: safetynet-chunks-
      # The action runs `audit --resume`.
      - uses: ./tools/safetynet-audit
        with:
          bundle: safety-net
          truth: ground-truth
          out: evidence
          # Empty outside a pull request, and then nothing is compared.
          base: ${{ github.event.pull_request.base.sha }}
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: evidence
          path: evidence
