"""axe-core, with all the rules that it runs by default."""

from axe_playwright_python.sync_playwright import Axe


def axe_violations(page):
    found = Axe().run(page).response["violations"]
    return [(rule["id"], [node["html"][:120] for node in rule["nodes"][:3]]) for rule in found]
