# Both check each manifest whose folder holds a changed network, table or profile. They always
# run, because pre-commit does not pass on the names of deleted files.
- id: safetynet-audit
  name: Safety Net rules
  description: Check the business rules of each Safety Net that a commit touches.
  entry: safetynet-audit check --changed
  language: python
  files: &files (?i)\.(json|jnet|nnet|onnx|data|tflite|pt|pth|ckpt|snet|snetp|toml)$
  always_run: true
  require_serial: true
- id: safetynet-audit-system
  name: Safety Net rules
  description: The same, with a safetynet-audit that is installed already.
  entry: safetynet-audit check --changed
  language: system
  files: *files
  always_run: true
  require_serial: true
