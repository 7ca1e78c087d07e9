# .gitlab-ci.yml, with safetynet-audit as a submodule in tools/.
safety-net:
  image: python:3.11
  variables:
    GIT_SUBMODULE_STRATEGY: normal
  # Each chunk is named by the hash of all that it depends on, so any earlier cache will do.
  cache:
    key: safetynet-chunks
    paths: [evidence/.chunks]
    when: always
  before_script:
    # Kept chunks are trusted, so none may come from the commit under test.
    - test -z "$(git ls-files evidence)"
    - apt-get update -qq
    - apt-get install -y -qq libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 fonts-dejavu-core
    - pip install --constraint tools/safetynet-audit/constraints.txt ./tools/safetynet-audit
  script:
    - >-
      safetynet-audit audit safety-net --truth ground-truth --out evidence --resume
      --format junit --output safety-net.xml
  artifacts:
    when: always
    paths: [evidence]
    exclude: [evidence/.chunks/**]
    reports:
      junit: safety-net.xml
