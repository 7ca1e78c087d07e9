name: safetynet-audit
description: Check a Safety Net's rules, and with a ground truth sweep every grid point.

inputs:
  bundle:
    description: A manifest, its folder, or a folder of such folders.
    required: true
  truth:
    description: The ground truth's file or folder. Without it, only the static rules are checked.
    default: ""
  out:
    description: Where an audit writes its record and dossier.
    default: safetynet-evidence
  fail-on:
    description: The least severity that fails, error or warning.
    default: error
  arguments:
    description: Further flags, separated by spaces or line breaks, such as --prove.
    default: ""

runs:
  using: composite
  steps:
    - id: python
      uses: actions/setup-python@v5
      with:
        python-version: "3.11"
        update-environment: false
    - name: Install safetynet-audit
      shell: bash
      env:
        PYTHON: ${{ steps.python.outputs.python-path }}
        TRUTH: ${{ inputs.truth }}
      run: |
        if [ -n "$TRUTH" ] && [ "$RUNNER_OS" = Linux ]; then
          sudo apt-get update -qq
          sudo apt-get install -y -qq libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 fonts-dejavu-core
        fi
        "$PYTHON" -m venv "$RUNNER_TEMP/safetynet-audit"
        "$RUNNER_TEMP/safetynet-audit/bin/pip" install --quiet \
          --constraint "$GITHUB_ACTION_PATH/constraints.txt" "$GITHUB_ACTION_PATH[tflite]"
    - name: Run safetynet-audit
      shell: bash
      # Inputs reach the script as variables, so that none is read as shell code.
      env:
        BUNDLE: ${{ inputs.bundle }}
        TRUTH: ${{ inputs.truth }}
        OUT: ${{ inputs.out }}
        FAIL_ON: ${{ inputs.fail-on }}
        ARGUMENTS: ${{ inputs.arguments }}
      run: |
        command=(check)
        if [ -n "$TRUTH" ]; then
          command=(audit --truth "$TRUTH" --out "$OUT" --resume)
        fi
        # `read` stops at the first line's end, so make one line of them all.
        read -ra further <<< "${ARGUMENTS//[$'\r\n']/ }"
        "$RUNNER_TEMP/safetynet-audit/bin/safetynet-audit" "${command[@]}" "${further[@]}" \
          --format github --summary "$GITHUB_STEP_SUMMARY" --fail-on "$FAIL_ON" -- "$BUNDLE"
