# .gitlab-ci.yml, with safetynet-audit as a submodule in tools/.
safety-net:
  image: python:3.11
  variables:
    GIT_SUBMODULE_STRATEGY: normal
    PIP_CACHE_DIR: $CI_PROJECT_DIR/.pip-cache
  # Each chunk is named by the hash of all that it depends on, so any earlier cache will do.
  cache:
    key: safetynet-chunks
    paths: [evidence/.chunks, .pip-cache]
    when: always
  before_script:
    # The caches are trusted, so none may come from the commit under test.
    - test -z "$(git ls-files evidence .pip-cache)"
    - apt-get update -qq
    - apt-get install -y -qq libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 fonts-dejavu-core
    - python tools/safetynet-audit/tools/install.py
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
