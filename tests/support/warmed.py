"""What each forked command starts from."""

import gc
import importlib

from tests.support.plants import plant_of, steady_of

for name in "api", "cli.main", "cli.status", "onboarding.review", "onboarding.draft", "web.server", "web.report":
    importlib.import_module(f"twin.{name}")
steady_of(plant_of())
gc.freeze()
